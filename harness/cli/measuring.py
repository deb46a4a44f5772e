"""The commands that check: a record, the paper's claims, and the speed."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from harness.cli import options as o
from harness.cli import terminal
from harness.cli.output import deliver, working, world


def verify(
    record: Annotated[Path, Argument(metavar="RECORD", help="A record's JSON file.")],
    case: Annotated[
        Path | None, Option("--case", metavar="FILE", help="The case file, if it is not bundled.")
    ] = None,
    mesh: o.Mesh = None,
) -> None:
    """Run a record again, and compare errors, quantities and iteration counts."""
    world()
    from harness.experiments import verify as checking

    verdict = checking.verify(record, case, mesh)
    for text in verdict.notes + [f"mismatch: {text}" for text in verdict.mismatches]:
        terminal.line(text)
    terminal.line(
        f"{record}: {verdict.compared - len(verdict.mismatches)} of {verdict.compared} values "
        f"agree (relative {checking.RELATIVE:g} plus absolute {verdict.absolute:g}; iteration "
        f"counts within {checking.LONG_ITERATION:.0%}; times are not compared)."
    )
    raise typer.Exit(int(bool(verdict.mismatches)))


def claims(out: o.Out = o.DEFAULT_OUT, as_json: o.Json = False) -> None:
    """Test each of the paper's claims, and give a verdict."""
    with working(out, as_json):
        from harness.experiments.claims import suite

        record = suite.claims(lambda text: terminal.line(text, stderr=True))
    deliver(record, out, as_json)


def bench(
    quick: Annotated[bool, Option("--quick", help="Smaller problems: about a minute.")] = False,
    out: o.Out = o.DEFAULT_OUT,
    as_json: o.Json = False,
) -> None:
    """Measure speed and memory against DOLFINx and other assemblers."""
    with working(out, as_json):
        from harness.experiments.benchmark import suite

        record = suite.bench(quick, progress=lambda text: terminal.line(text, stderr=True))
    path = deliver(record, out, as_json)
    from harness.report.figures import save
    from harness.report.speed_ups import speed_up_figure

    if (figure := speed_up_figure(record)) is not None:
        terminal.line(f"Figure:  {save(figure, path.with_suffix(''), ('png',))}", stderr=as_json)
    raise typer.Exit(int(bool(record.failures)))
