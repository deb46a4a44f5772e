"""The performance page, from a record of `bench`."""

from collections.abc import Callable, Iterator

from harness.names import BASELINE
from harness.records.schema import Benchmark, BenchRecord, Entrant, Timing
from harness.report.document import Block, Heading, origin
from harness.report.table import Cell, Number, Table, significant

_SHAPES = {
    "interval": "intervals",
    "triangle": "triangles",
    "quadrilateral": "quadrilaterals",
    "tetrahedron": "tetrahedra",
    "hexahedron": "hexahedra",
}


def _name(each: Benchmark) -> str:
    family = "Q" if each.cell_type in ("quadrilateral", "hexahedron") else "P"
    power = {"interval": "", "triangle": "²", "quadrilateral": "²"}.get(each.cell_type, "³")
    return (
        f"{each.case}, {family}{each.degree}, {each.cells}{power} "
        f"{_SHAPES.get(each.cell_type, each.cell_type)}"
    )


def _ms(timing: Timing | None) -> Number:
    """The median, and half the distance between the quartiles."""
    if timing is None:
        return Number(None)
    spread = f" ±{(timing.high - timing.low) / 2 / timing.median:.0%}" * (timing.repeats > 1)
    return significant(1e3 * timing.median, spread)


def _value(entrant: Entrant | None, key: str, unit: str = "×", scale: float = 1.0) -> Number:
    return significant(
        scale * entrant.values[key] if entrant and key in entrant.values else None, unit
    )


type _Columns = dict[str, Callable[[Entrant], Cell]]


def _table(
    caption: str,
    benchmarks: list[Benchmark],
    columns: _Columns,
    keep: Callable[[Entrant], object] = bool,
) -> Table:
    rows: list[list[Cell]] = [
        [
            _name(each),
            Number(each.dofs, "{:,}"),
            entrant.name,
            *(cell(entrant) for cell in columns.values()),
        ]
        for each in benchmarks
        for entrant in filter(keep, each.entrants)
    ]
    return Table(caption, ["problem", "dofs", "method", *columns], rows)


def _kernels(group: list[Benchmark]) -> Iterator[Block]:
    yield Heading("One residual and one Jacobian")
    yield (
        "Both are called through SNES, and end in a PETSc matrix with its Dirichlet rows set. "
        "Inside `solve()`, plain Newton lets `averaged` write both in one pass, and the mesh and "
        "inputs are checked for "
        'changes once. "Separate calls" is the cost outside `solve()`, with two passes and a check '
        "in each. The peers (DOLFINx into its own CSR matrix, NGSolve and scikit-fem) get the same "
        'mesh, state and quadrature, and impose no Dirichlet rows. "Difference" is the larger '
        "relative difference from `galerkin` of the residual and of J times a random vector; "
        "`averaged` is another discretisation, so its difference is of the size of the "
        "truncation error."
    )
    yield _table(
        "iteration",
        group,
        {
            "ms": lambda e: _ms(e.timings.get("iteration")),
            "speed-up": lambda e: _value(e, "speed_up"),
            "separate\ncalls": lambda e: _value(e, "speed_up_separate_calls"),
            "difference": lambda e: Number(
                e.values["difference"] if e.name != BASELINE else None, "{:.0e}"
            ),
        },
    )
    yield Heading("The one-time integration")
    yield (
        "In iterations of `galerkin`, without compilation. The set-up adds the sparsity pattern "
        "and the PETSc objects. It has paid for itself when the iterations have saved what it "
        "costs beyond the set-up of `galerkin`."
    )
    yield _table(
        "set-up",
        group,
        {
            "integration,\nms": lambda e: _ms(e.timings.get("integration_once")),
            "in\niterations": lambda e: _value(e, "once_in_iterations", ""),
            "whole set-up,\nin iterations": lambda e: _value(e, "set_up_in_iterations", ""),
            "paid for after\niterations": lambda e: _value(e, "pays_back_after", ""),
        },
        lambda e: "integration_once" in e.timings,
    )
    yield Heading("Bandwidth")
    yield (
        "The bytes that the row kernel must read and write, each counted once, over its time. The "
        "copy moves as many bytes, half read and half written, in the same rounds. The last column "
        "takes the time of the whole iteration instead. The kernel moves the entries of x and J "
        "one at a time and the copy does not, so the share is lower on a CPU whose memory is fast "
        "beside its gathers and scatters, and on a core that is shared."
    )
    yield _table(
        "bandwidth",
        group,
        {
            "MB": lambda e: _value(e, "bytes", "", 1e-6),
            "GB/s": lambda e: _value(e, "bytes_per_second", "", 1e-9),
            "copy, GB/s": lambda e: _value(e, "copy_bytes_per_second", "", 1e-9),
            "share": lambda e: _value(e, "share_of_copy_bandwidth", "%", 100),
            "in the\niteration": lambda e: _value(e, "share_in_iteration", "%", 100),
        },
        lambda e: "bytes" in e.values,
    )


def _solves(group: list[Benchmark]) -> Iterator[Block]:
    yield Heading("Time to solution")
    yield (
        "Start-up and set-up included, compilation apart, with the same start, tolerances and "
        "linear solver: CG with Jacobi for `allen-cahn`, a banded LU in 1D, and MUMPS elsewhere. "
        "The ceiling is the time of `galerkin` over that of the quickest method's linear solves. "
        '"Per iteration" compares residuals and Jacobians within these solves.'
    )
    rows: list[list[Cell]] = []
    for each in group:
        base, others = each.entrants[0], [each.entrant(name) for name in ("averaged", "pointwise")]
        ratios = [_value(e, key) for key in ("speed_up", "speed_up_per_iteration") for e in others]
        rows.append(
            [
                _name(each),
                Number(each.dofs, "{:,}"),
                _ms(base.timings["total"]),
                *ratios[:2],
                _value(base, "ceiling"),
                *ratios[2:],
            ]
        )
    yield Table(
        "solves",
        [
            "problem",
            "dofs",
            "galerkin, ms",
            "averaged",
            "pointwise",
            "ceiling",
            "per iteration:\naveraged",
            "per iteration:\npointwise",
        ],
        rows,
    )
    capped = [each.case for each in group if each.entrants[0].values["ceiling"] < 2]
    slower = [
        f"`{e.name}` on `{each.case}` ({e.values['speed_up']:.2f}×)"
        for each in group
        for e in each.entrants
        if e.values["speed_up"] < 1
    ]
    yield Heading("Where the method gains little")
    if capped:
        yield (
            f"A direct solver dominates. In {len(capped)} of these {len(group)} solves "
            f"({', '.join(capped)}), even free assembly could not halve the time."
        )
    if slower:
        yield f"In this run, these were slower than `galerkin`: {', '.join(slower)}."
    yield (
        "In 1D, DOLFINx adds only one or two cell contributions to each matrix entry, so there "
        "is little integration to save, and writing the Jacobian at all bounds the gain per "
        "iteration. With a few hundred dofs, the fixed cost of the set-up is more than the whole "
        "conventional solve. A solve of one iteration hardly pays for the integration. A mesh "
        "that moves between solves is integrated again each time."
    )


def _memory(group: list[Benchmark]) -> Iterator[Block]:
    yield Heading("Peak memory")
    yield (
        "Of a fresh process that makes the mesh, builds, and evaluates once, less that of its "
        "imports. A linear solver's memory is left out, as it would hide the difference."
    )
    yield _table(
        "memory",
        group,
        {
            "MB": lambda e: _value(e, "bytes", "", 1e-6),
            "ratio": lambda e: _value(e, "ratio"),
            "with the imports": lambda e: _value(e, "ratio_with_imports"),
        },
    )


def _growth(group: list[Benchmark]) -> Iterator[Block]:
    yield Heading("Ten times the dofs")
    yield (
        "One iteration from cold caches, and peak memory, for each dof; and their growth from a "
        "mesh with a tenth of the dofs."
    )
    yield _table(
        "growth",
        group,
        {
            "ns per dof": lambda e: _value(e, "large_seconds_per_dof", "", 1e9),
            "time growth": lambda e: _value(e, "time_growth"),
            "bytes per dof": lambda e: _value(e, "large_bytes_per_dof", ""),
            "memory growth": lambda e: _value(e, "memory_growth"),
        },
    )


def _ranks(group: list[Benchmark]) -> Iterator[Block]:
    yield Heading("Two ranks")
    yield _table(
        "ranks",
        group,
        {
            "one rank, ms": lambda e: _ms(e.timings["one_rank"]),
            "two ranks, ms": lambda e: _ms(e.timings["two_ranks"]),
            "speed-up": lambda e: _value(e, "speed_up"),
        },
    )
    yield Heading("Beyond one machine: a model, not a measurement")
    yield (
        "Let a rank own n dofs with z matrix entries in a row, and have g ghost dofs and k "
        "neighbours. For P1, z is about 7 on triangles and 15 on tetrahedra, and g is about 4 "
        "n^(1/2) and 6 n^(2/3), half of them on the rank's own cells. With memory bandwidth B "
        "for each rank, and a network of latency α and bandwidth β, an iteration takes about "
        "(memory bytes)/B + α (messages + log₂ ranks for each reduction) + (network bytes)/β."
    )
    yield Table(
        "model",
        [
            "for one iteration",
            "averaged, with K matrices",
            "pointwise, with c cells a dof, d dofs and s stored numbers a cell",
        ],
        [
            ["memory bytes for each dof", "z (8 K + 11) + 50", "c (4 d² + 8 d + 16 s) + 24 z + 70"],
            ["network bytes for each dof", "16 g/n", "(24 + 4 z) g/n"],
            ["messages for each dof", "2 k/n", "4 k/n"],
            ["reductions of one number", "4", "3"],
        ],
    )
    yield (
        "So the network's share falls as n^(−1/2) in 2D and n^(−1/3) in 3D. Ranks on one node "
        "share its memory bandwidth, which bounds `averaged` first. The linear solver is not in "
        "the model."
    )


def _compile(group: list[Benchmark]) -> Iterator[Block]:
    yield Heading("Compilation")
    yield (
        "From UFL to loaded code, with an empty cache and with a full one. For `galerkin` this "
        "is FFCx. A warm start compiles nothing, but a Hadamard build derives its form again."
    )
    yield _table(
        "compile",
        group,
        {
            "cold, ms": lambda e: _ms(e.timings["cold"]),
            "against FFCx": lambda e: _value(e, "ratio"),
            "warm, ms": lambda e: _ms(e.timings["warm"]),
        },
    )


_SECTIONS = {
    "kernels": _kernels,
    "solves": _solves,
    "memory": _memory,
    "growth": _growth,
    "ranks": _ranks,
    "compile": _compile,
}


def performance_page(record: BenchRecord) -> tuple[str, list[Block]]:
    blocks: list[Block] = [
        f"All figures come from one run of `python -m harness bench{' --quick' * record.quick}`, "
        "on one core unless stated. The entrants take turns. A time is a median, ± half the "
        "distance between the quartiles, and a speed-up is a ratio of medians. The baseline, "
        "`galerkin`, is DOLFINx assembling into PETSc. Both sides are compiled with `-O3 "
        "-march=native`. Sources are interpolated beforehand, so the baseline does not evaluate "
        "them at each iteration.",
        origin(record.environment),
    ]
    for name, section in _SECTIONS.items():
        if group := [each for each in record.benchmarks if each.group == name]:
            blocks += section(group)
    if record.failures:
        blocks += [Heading("Measurements that failed"), *record.failures]
    if record.notes:
        blocks += [Heading("Notes"), " ".join(record.notes)]
    return "Performance", blocks
