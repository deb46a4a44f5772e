"""All the figures of a record: as Matplotlib objects, or as files."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path

from matplotlib.figure import Figure

from harness.records.schema import CompareRecord, RunRecord, SweepRecord
from harness.report import charts
from harness.report.fields import over_the_domain
from harness.report.script_chart import where_time_goes
from harness.report.style import SCREEN, Look

_ONE_MESH: dict[str, Callable[[RunRecord, Look], Figure | None]] = {
    "solutions": functools.partial(over_the_domain, part="values"),
    "errors": functools.partial(over_the_domain, part="errors"),
    "local-errors": functools.partial(over_the_domain, part="local_errors"),
    "newton": charts.history,
    "time": charts.breakdown,
}
_MESHES = {
    "convergence": charts.convergence,
    "work-precision": charts.work_precision,
    "speed-up": charts.speed_against_size,
}
CAPTIONS = {
    "solutions": "The solution by each method.",
    "errors": "The solution less the reference.",
    "local-errors": "The root mean square of the error over the cells around each vertex.",
    "newton": "How the iteration converged.",
    "time": "The parts of the time to solution. The dashed line marks the quickest linear solves.",
    "convergence": "The error as the mesh is refined. A triangle shows the slope of a whole order.",
    "work-precision": "The error against the time to solution, with one point for each mesh.",
    "speed-up": "The speed-up of the whole solve against the size of the problem.",
    "forms": "The time of the whole script, and the parts of its most costly forms.",
    "branch": "The solutions as the parameter varies.",
}
# Without dates, the same record gives the same bytes.
_UNDATED = {".png": {"Software": None}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


def figures(
    record: RunRecord | SweepRecord | CompareRecord, look: Look = SCREEN
) -> dict[str, Figure]:
    """Make the figures of a record. Nothing is saved, and pyplot is not involved.

    Args:
        record: A run, a study, a sweep or a comparison.
        look: The width, and whether there are titles; `style.JOURNAL` suits a paper.

    Returns:
        Those figures that have something to show, by kind. A run has "solutions", "errors",
        "local-errors", "newton" and "time". A study adds "convergence", "work-precision" and
        "speed-up". A sweep has "branch", and a comparison "forms".
        `get_label()` gives the title of each.
    """
    with look.applied():
        if isinstance(record, SweepRecord):
            made = {"branch": charts.branches(record, look)}
        elif isinstance(record, CompareRecord):
            made = {"forms": where_time_goes(record, look)}
        else:
            several = len({run.cells for run in record.runs}) > 1
            kinds = {**(_MESHES if several else {}), **_ONE_MESH}
            made = {kind: make(record, look) for kind, make in kinds.items()}
    return {kind: figure for kind, figure in made.items() if figure is not None}


def save(figure: Figure, stem: Path, formats: tuple[str, ...]) -> Path:
    """Write a figure as `stem`.png, .pdf or .svg, and return the last path."""
    for suffix in formats:
        path = stem.with_name(f"{stem.name}.{suffix}")
        figure.savefig(path, metadata=_UNDATED[path.suffix])
    return path


def draw(
    record: RunRecord | SweepRecord | CompareRecord,
    stem: Path,
    formats: tuple[str, ...],
    look: Look = SCREEN,
) -> Iterator[tuple[str, Path]]:
    """Save each figure as `stem`-kind.format, and yield its kind and its last path."""
    for kind, figure in figures(record, look).items():
        yield kind, save(figure, stem.with_name(f"{stem.name}-{kind}"), formats)
