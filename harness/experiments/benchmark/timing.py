"""Interleaved measurements, so that a drift of the machine touches all entrants alike."""

import time
from collections.abc import Callable

from harness.experiments.repeats import interleave
from harness.records.timings import timing

__all__ = ["clock", "interleave", "timing"]


def clock(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
