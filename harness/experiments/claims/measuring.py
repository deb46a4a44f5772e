"""What the experiments share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from harness.experiments.benchmark.timing import interleave
from harness.experiments.request import Request
from harness.experiments.runs import execute
from harness.records.schema import RunRecord

HOLDS, REPAIRED, FAILS = "holds", "holds after repair", "fails"
CONVERGES, SECOND_ORDER = 0.9, 1.8
type Orders = dict[str, float | None]
type Problem = tuple[str, dict[str, Any], int]


def solved(case: str, parameters: Mapping[str, Any] | None = None, **settings: Any) -> RunRecord:
    return execute(Request.of(case, parameters, **settings), "study", sampled=False)


def orders(problems: Sequence[Problem], *methods: str, **settings: Any) -> list[Orders]:
    """For each method, the L2 order on each (case, parameters, n), from n to 2n cells."""
    found: list[Orders] = [{} for _ in methods]
    for case, parameters, cells in problems:
        record = solved(case, parameters, cells=[cells, 2 * cells], methods=methods, **settings)
        for method, table in zip(methods, found, strict=True):
            table[label(case, parameters)] = (
                record.orders[method].l2 if method in record.orders else None
            )
    return found


def label(case: str, parameters: Mapping[str, Any]) -> str:
    return " ".join([case, *(f"{name}={value}" for name, value in parameters.items())])


def reach(found: Orders, order: float) -> bool:
    return all(value is not None and value >= order for value in found.values())


def convergence_verdict(printed: Orders, repaired: Orders) -> str:
    return (
        HOLDS if reach(printed, CONVERGES) else REPAIRED if reach(repaired, SECOND_ORDER) else FAILS
    )


CONVERGENCE_RULE = (
    f"it holds if every order as printed is at least {CONVERGES}; it holds after repair if every "
    f"repaired order is at least {SECOND_ORDER}; otherwise it fails."
)


def listed(
    values: Mapping[str, float | None], style: str = "{:z.2f}", missing: str = "no solution"
) -> str:
    texts = {
        name: missing if value is None else style.format(value) for name, value in values.items()
    }
    return ", ".join(f"{text} ({name})" for name, text in texts.items())


def only_when(passed: Mapping[str, bool], condition: str) -> str:
    """It holds if all pass and fails if none does."""
    return (
        HOLDS
        if all(passed.values())
        else f"holds only when {condition}"
        if any(passed.values())
        else FAILS
    )


def medians(tasks: dict[str, Any], repeats: int = 5) -> dict[str, float]:
    return {name: float(np.median(times)) for name, times in interleave(tasks, repeats).items()}
