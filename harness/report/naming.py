"""Name the files of a report by the case, and by what tells its records apart."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Sequence

from harness.records.schema import CaseRecord, CompareRecord, Record, SweepRecord
from harness.records.store import safe_name

_LONGEST = 150  # bytes: a file system allows 255, and the kind of figure follows


def _family(record: Record) -> str:
    name = safe_name(record.case if isinstance(record, CaseRecord | CompareRecord) else record.kind)
    return name + "-sweep" * isinstance(record, SweepRecord)


def _problem(record: CaseRecord) -> dict[str, object]:
    found: dict[str, object] = {
        "mesh": record.mesh_file and record.mesh_file.name.rpartition(".")[0],
        "ranks": record.environment.ranks,
    }
    for name, value in dataclasses.asdict(record.settings).items():
        if name not in ("cells", "methods", "repeat"):
            found |= value if isinstance(value, dict) else {name: value}
    if isinstance(record, SweepRecord):
        found["over"] = record.span.over
    return record.parameters | {k: v for k, v in found.items() if k not in record.parameters}


def _extent(record: CaseRecord) -> dict[str, object]:
    cells = "+".join(map(str, record.settings.cells))
    return {"cells": cells, "methods": "+".join(record.settings.methods)}


def _word(name: str, value: object) -> str:
    text = str(value).removesuffix(".0") if isinstance(value, float) else str(value)
    return "-" + re.sub(r"[^\w+=.-]+", "_", f"{name}={text}")[:60]


def stems(records: Sequence[Record]) -> list[str]:
    """Name each record, as in beam, or beam-load=5 and beam-load=10.

    Args:
        records: All those of one report.

    Returns:
        File names without a suffix, which differ even if letter case is ignored. Records that
        nothing tells apart are numbered from the second on, as in beam.2.
    """
    names = [_family(record) for record in records]
    for describe in (_problem, _extent):
        namesakes: dict[str, dict[int, dict[str, object]]] = defaultdict(dict)
        for k, record in enumerate(records):
            if isinstance(record, CaseRecord):
                namesakes[names[k]][k] = describe(record)
        for group in namesakes.values():
            for k, own in group.items():
                names[k] += "".join(
                    _word(name, value)
                    for name, value in own.items()
                    if value is not None and any(o.get(name) != value for o in group.values())
                )
    taken: set[str] = set()
    for k, name in enumerate(names):
        short = name.encode()[:_LONGEST].decode(errors="ignore")
        names[k], count = short, 1
        while names[k].casefold() in taken:
            count += 1
            names[k] = f"{short}.{count}"
        taken.add(names[k].casefold())
    return names
