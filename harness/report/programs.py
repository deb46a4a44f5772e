"""The section of the performance page on unchanged programs."""

from collections.abc import Iterator

from harness.records.schema import Benchmark
from harness.report.document import Block, Heading
from harness.report.table import Cell, Number, Table, with_spread

_PROGRAMS = {
    "assembly": "one matrix assembly",
    "transient": "{steps} time steps",
    "one-solve": "a single solve",
    "tiny-mesh": "{steps} steps on a tiny mesh",
    "moving-mesh": "{steps} steps, moving mesh",
    "new-forms": "{steps} steps, new forms in each",
}


def _row(each: Benchmark) -> list[Cell]:
    return [
        _PROGRAMS.get(each.case, each.case).format_map(each.parameters),
        f"P{each.degree}, {each.parameters['dim']}D",
        Number(each.dofs, "{:,}"),
        *(with_spread(time, 1e3) for side in each.entrants for time in side.timings.values()),
        Number(each.entrants[-1].values["speed_up"], "{:.2f}×"),
    ]


def programs_section(group: list[Benchmark]) -> Iterator[Block]:
    """Describe the benchmarks of the group "programs".

    Args:
        group: Those benchmarks.

    Returns:
        A heading, a paragraph and a table.
    """
    yield Heading("Unchanged programs")
    yield (
        "A DOLFINx program for nonlinear heat conduction runs with and without "
        "`harness.accelerate()`, with the same compiler flags and a full cache. The rows for one "
        "assembly time `assemble_matrix` into a matrix that DOLFINx made, as the median of the "
        "later half of the calls. The other rows time the whole process, imports included, with "
        "`NewtonSolver`, GMRES and Jacobi's preconditioner. The last four are the cases with the "
        "least to gain, where the aim is to lose at most 5%."
    )
    headers = ["program", "element", "dofs", "DOLFINx,\nms", "accelerated,\nms", "speed-up"]
    yield Table("programs", headers, list(map(_row, group)))
