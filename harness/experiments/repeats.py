"""Time short solves several times, in turns, so that a drift of the machine touches all alike."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

from harness.records.schema import Seconds
from harness.records.timings import median_repeat

BUDGET = 2.0  # seconds that the repeats may add to one `run` or `study`
MOST_REPEATS = 15


def interleave[T](tasks: Mapping[str, Callable[[], T]], repeats: int) -> dict[str, list[T]]:
    """Run the tasks in turn, starting each round with the next one.

    Args:
        tasks: The work, by name.
        repeats: The number of rounds.

    Returns:
        What each task returned in each round.
    """
    names = list(tasks)
    results: dict[str, list[T]] = {name: [] for name in names}
    for count in range(repeats if names else 0):
        for name in names[count % len(names) :] + names[: count % len(names)]:
            results[name].append(tasks[name]())
    return results


def affordable(round_seconds: float, meshes: int) -> int:
    """How often to time each solve, the first time included.

    Args:
        round_seconds: How long it took to build and solve once by every method.
        meshes: The number of meshes that share the budget.

    Returns:
        At least 1. Never 2, since two times have no middle one.
    """
    repeats = min(MOST_REPEATS, 1 + int(BUDGET / meshes / max(round_seconds, 1e-9)))
    return 3 if repeats == 2 else repeats


def typical(repeats: Sequence[Seconds], first: Seconds) -> Seconds:
    """The times that a record keeps.

    Args:
        repeats: The timed solves, which all found the cache full.
        first: The build before them, which filled the cache if it had to.

    Returns:
        The median repeat. Its `compile` is what the first build took beyond a start-up.
    """
    middle = median_repeat(repeats)
    cold = first.compile and max(first.compile + first.start_up - middle.start_up, 0.0)
    return dataclasses.replace(middle, compile=cold)
