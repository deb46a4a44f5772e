"""The commands that solve a case."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from harness.cli import options as o
from harness.cli import terminal
from harness.cli.output import deliver, finish, working, world
from harness.errors import InputError, choose
from harness.report.pages import page


def run(
    case: o.CaseName,
    cells: o.Cells = None,
    degree: o.Degree = None,
    methods: o.Methods = None,
    assignments: o.Assignments = None,
    solver: o.Solver = None,
    relaxation: o.Relaxation = None,
    weights: o.Weights = None,
    mesh: o.Mesh = None,
    paraview: Annotated[
        bool, Option("--paraview", help="Save each solution for ParaView.")
    ] = False,
    out: o.Out = o.DEFAULT_OUT,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Build a case by each method, solve it, and compare."""
    solutions: dict[str, Any] = {}
    with working(out, as_json):
        from harness.experiments.request import Request
        from harness.experiments.runs import execute

        given: Any = o.settings(methods, solver, relaxation, weights)
        request = Request.of(
            case, o.pairs("--set", assignments), cells, degree, mesh=mesh, force=force, **given
        )
        record = execute(request, keep=solutions.__setitem__ if paraview else None)
    path = deliver(record, out, as_json)
    for method, solution in solutions.items():
        from dolfinx.io import VTKFile

        target = path.with_name(f"{path.stem}-fields") / f"{method}.pvd"
        with VTKFile(solution.function_space.mesh.comm, target, "w") as file:
            file.write_function(solution)
        terminal.line(f"Field:   {target}", stderr=as_json)
    finish(record)


def study(
    case: Annotated[
        str, Argument(metavar="CASE|FILE.toml", help="A case to refine, or a study file.")
    ],
    cells: Annotated[
        str | None,
        Option("--cells", metavar="N,N,...", help="The meshes; one number is the coarsest."),
    ] = None,
    levels: Annotated[
        int | None, Option("--levels", metavar="N", help="How many meshes, each twice as fine.")
    ] = None,
    degree: o.Degree = None,
    methods: o.Methods = None,
    assignments: o.Assignments = None,
    solver: o.Solver = None,
    relaxation: o.Relaxation = None,
    weights: o.Weights = None,
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="Where the results go.")
    ] = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Refine a case and report the observed orders; or run a study file, resumably."""
    given: Any = o.settings(methods, solver, relaxation, weights)
    if case.lower().endswith(".toml"):
        if given or assignments or (cells, levels, degree) != (None,) * 3:
            raise InputError(
                "a study file holds its own settings; only --out, --json and --force apply"
            )
        _study_file(Path(case), out, as_json, force)
        return
    out = out or o.DEFAULT_OUT
    with working(out, as_json):
        from harness.experiments.request import Request, refinements
        from harness.experiments.runs import execute

        try:
            sizes = [int(text) for text in o.names([cells]) or []] if cells else []
        except ValueError:
            raise InputError(f"--cells takes whole numbers, as in 8,16,32, not {cells!r}") from None
        request = Request.of(
            case, o.pairs("--set", assignments), sizes or None, degree, force=force, **given
        )
        record = execute(refinements(request, bool(sizes), levels), "study")
    deliver(record, out, as_json)
    finish(record)


def _study_file(path: Path, out: Path | None, as_json: bool, force: bool) -> None:
    from rich import progress

    from harness.records import store

    out = out or o.DEFAULT_OUT / store.safe_name(path.stem)
    records, failures, resumed = [], [], 0
    with working(out, as_json):
        from harness.experiments.studies import Job
        from harness.experiments.study_file import read_study

        jobs = list({job.stem: job for job in map(Job.of, read_study(path, force))}.values())
        screen = terminal.console(stderr=True)
        columns = (
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TextColumn("{task.description}", markup=False),
        )
        # No refresh thread runs beside the solves that are timed.
        with progress.Progress(*columns, console=screen, auto_refresh=False) as bar:
            task = bar.add_task("", total=len(jobs))
            for count, job in enumerate(jobs):
                bar.update(task, description=str(job), completed=count, refresh=True)
                result = job.stored(out)
                resumed += result is not None
                if result is None and not screen.is_terminal:
                    terminal.line(f"[{count + 1}/{len(jobs)}] {job}", stderr=True)
                outcome = result or job.run(out)
                if isinstance(outcome, str):
                    failures.append({"run": str(job), "reason": outcome})
                    continue
                records.append(outcome)
                failed = [
                    f"{r.method}: {r.failure}" for r in outcome.runs if r.consistent and r.failure
                ]
                failures += [{"run": str(job), "reason": "; ".join(failed)}] * bool(failed)
            bar.update(task, description="done", completed=len(jobs), refresh=True)
    if not as_json:
        from harness.report.merging import merged

        for record in merged(list(records)):
            heading, blocks = page(record)
            terminal.show(heading, blocks[:1])
            terminal.line("")
        terminal.line(f"{len(records)} records in {out}; {resumed} were there already.")
        terminal.line(f"For figures and tables: python -m harness report {out}")
    elif world().rank == 0:
        sys.stdout.write(
            store.dumps({"schema_version": 1, "records": records, "failures": failures})
        )
    for failure in failures:
        terminal.line(f"failed: {failure['run']}: {failure['reason']}", stderr=True)
    raise typer.Exit(int(bool(failures)))


def sweep(
    case: o.CaseName,
    over: Annotated[str, Option("--over", metavar="NAME", help="The parameter to vary.")],
    start: Annotated[float, Option("--from", metavar="X", help="Its first value.")] = 0.0,
    stop: Annotated[
        float | None, Option("--to", metavar="X", help="Stop beyond this value.")
    ] = None,
    steps: Annotated[int, Option("--steps", metavar="N", help="The most steps to take.")] = 60,
    cells: o.Cells = None,
    degree: o.Degree = None,
    methods: o.Methods = None,
    assignments: o.Assignments = None,
    mesh: o.Mesh = None,
    out: o.Out = o.DEFAULT_OUT,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Follow the solution in one parameter, through folds."""
    with working(out, as_json):
        from harness.experiments import sweeps

        record = sweeps.sweep(
            case,
            over,
            o.pairs("--set", assignments),
            start=start,
            stop=stop,
            steps=steps,
            cells=cells,
            degree=degree,
            methods=o.names(methods),
            mesh=mesh,
            force=force,
        )
    deliver(record, out, as_json)
    finish(record)


def explain(
    case: o.CaseName,
    degree: o.Degree = None,
    methods: o.Methods = None,
    assignments: o.Assignments = None,
    mesh: o.Mesh = None,
) -> None:
    """Print the Hadamard form of a case, with the weights of each operator."""
    world()
    from harness.compiler.analysis.explain import explain as text_of
    from harness.compiler.analysis.residual import WEIGHTINGS
    from harness.errors import NotApplicableError
    from harness.experiments.request import Request
    from harness.fem.problem import make_plan
    from harness.methods.builds import residual_of

    chosen = [
        choose("weighting", name, WEIGHTINGS)
        for name in o.names(methods) or ["averaged", "pointwise"]
    ]
    request = Request.of(case, o.pairs("--set", assignments), degree=degree, mesh=mesh)
    model = request.case.build(request.grid(request.settings.cells[0]), request.parameters)
    for k, method in enumerate(chosen):
        try:
            with request.case.blame():
                text = text_of(make_plan(residual_of(model, method), model.u, method))
        except NotApplicableError as error:
            if len(chosen) == 1:
                raise
            text = f"Weights: {method}\n\n{error}"
        terminal.line("\n" * (k > 0) + text)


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
        f"agree (relative {checking.RELATIVE:g} plus absolute {checking.ABSOLUTE:g}; iteration "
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
    deliver(record, out, as_json)
    raise typer.Exit(int(bool(record.failures)))
