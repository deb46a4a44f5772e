"""Interleaved measurements, so that a drift of the machine touches all entrants alike."""

import time
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from harness.records.schema import Timing


def timing(seconds: Iterable[float]) -> Timing:
    values = list(seconds)
    low, median, high = np.percentile(values, [25, 50, 75]).tolist()
    return Timing(median=median, low=low, high=high, repeats=len(values))


def clock(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def interleave[T](tasks: Mapping[str, Callable[[], T]], repeats: int) -> dict[str, list[T]]:
    """Run the tasks in turn, starting each round with the next one."""
    names = list(tasks)
    results: dict[str, list[T]] = {name: [] for name in names}
    for count in range(repeats):
        for name in names[count % len(names) :] + names[: count % len(names)]:
            results[name].append(tasks[name]())
    return results
