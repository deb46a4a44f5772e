"""The benchmark's whole solves at a glance: the figure, and the README's headline."""

import statistics
from typing import Any

from matplotlib import ticker
from matplotlib.figure import Figure

from harness.records.schema import Benchmark, BenchRecord
from harness.report.notation import problem_name
from harness.report.style import SCREEN, Look, canvas, line

_SOLIDS = ("hyperelasticity", "cantilever")


def _gain(each: Benchmark, key: str = "speed_up", method: str = "pointwise") -> float | None:
    entrant = each.entrant(method)
    return entrant.values.get(key) if entrant else None


def _whole_solves(record: BenchRecord) -> list[Benchmark]:
    """By falling gain. An older record has one linear solver for each case, and no `best`."""
    groups = ([each for each in record.benchmarks if each.group == g] for g in ("best", "solves"))
    return sorted(next(filter(None, groups), []), key=lambda each: -(_gain(each) or 0))


def speed_up_figure(record: BenchRecord, look: Look = SCREEN) -> Figure | None:
    """Draw the speed-up of each whole solve.

    Args:
        record: A record of `bench`.
        look: The layout.

    Returns:
        The figure, not saved; None if the record has no whole solve.
    """
    if not (solves := _whole_solves(record)):
        return None
    rival = "its quickest strategy" if solves[0].group == "best" else "the same linear solver"
    series: list[tuple[str, str, dict[str, Any]]] = [
        ("pointwise", "speed_up", {"markerfacecolor": line("pointwise")["color"], "markersize": 7}),
        ("averaged", "speed_up", {}),
        (
            "pointwise",
            "speed_up_over_direct",
            {"marker": "|", "color": "#777777", "markersize": 8}
            | {"label": "pointwise over DOLFINx with direct\n(partly the solver's gain)"},
        ),
    ]
    with look.applied():
        title = f"Time to solution on one core, against DOLFINx with {rival}"
        figure = canvas(look, title, 1.1 + 0.22 * len(solves))
        axes = figure.add_subplot(xscale="log", xlabel="speed-up")
        for method, key, style in series:
            found = [(v, k) for k, each in enumerate(solves) if (v := _gain(each, key, method))]
            if found:
                marks: dict[str, Any] = line(method) | {"linestyle": ""} | style
                axes.plot(*zip(*found, strict=True), **marks)
        axes.axvline(1, color="black", linewidth=0.8)
        axes.set_yticks(range(len(solves)), [problem_name(each) for each in solves])
        axes.set_ylim(len(solves) - 0.5, -0.5)
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}×"))
        axes.xaxis.set_minor_locator(ticker.NullLocator())
        axes.grid(True)
        figure.legend(loc="outside lower center", ncols=3)
    return figure


def _span(values: list[float]) -> str:
    low, high = (f"{v:.0f}" if v >= 9.95 else f"{v:.1f}" for v in (min(values), max(values)))
    return f"{low}×" if low == high else f"{low}–{high}×"


def headline(record: BenchRecord) -> str | None:
    """Sum up best against best, in Markdown.

    Args:
        record: A record of `bench`.

    Returns:
        A table by kind of problem, and a sentence with the median over all problems. None if the
        record has no such group.
    """
    if not (solves := [each for each in record.benchmarks if each.group == "best"]):
        return None
    kinds: dict[str, list[Benchmark]] = {}
    for each in solves:
        kind = {"interval": "1D", "triangle": "2D", "quadrilateral": "2D"}.get(each.cell_type)
        if each.case in _SOLIDS:
            kind = "3D solids of degree 2 and 3"
        kinds.setdefault(kind or f"3D, `{each.case}`", []).append(each)
    rows = [
        f"| {kind} | {len(group)} | "
        + " | ".join(
            _span([_gain(each, key) or 0 for each in group])
            for key in ("speed_up", "speed_up_over_direct")
        )
        + " |"
        for kind, group in sorted(kinds.items())
    ]
    median = statistics.median(_gain(each) or 0 for each in solves)
    lines = [
        "| whole solve by `pointwise`, on one core | problems | over DOLFINx at its best "
        "| over DOLFINx with MUMPS |",
        "| --- | ---: | ---: | ---: |",
        *rows,
        "",
        f"The median over these {len(solves)} is {median:.1f}×. Each side has its quickest",
        "linear solver, and pays for its start-up and set-up. The last column is against what most",
        "programs do, and is partly the solver's gain.",
    ]
    return "\n".join(lines) + "\n"
