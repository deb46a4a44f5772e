"""Which workloads `bench` measures, in full and in its quick mode."""

import functools
from collections.abc import Callable, Iterator

from mpi4py import MPI

from harness.errors import InputError, SolveError
from harness.experiments.benchmark import peers, processes
from harness.experiments.benchmark.kernels import kernels
from harness.experiments.benchmark.solves import solves
from harness.experiments.benchmark.workloads import Workload
from harness.experiments.runs import release, warm_up
from harness.records.environment import environment
from harness.records.schema import Benchmark, BenchRecord

SEED = 0
_3D = {"dim": 3}
type Step = tuple[str, Workload, Callable[[Workload], Benchmark]]


def _full(notes: list[str], timed: bool) -> Iterator[Step]:
    scalar = [
        Workload(case, cells, degree, parameters)
        for cells, degree, parameters in ((500, 1, {}), (50, 1, _3D), (160, 2, {}), (23, 2, _3D))
        for case in ("diffusion", "bratu")
    ]
    solid = Workload("hyperelasticity", 8, 2)
    for each in [*scalar, solid]:
        yield (
            "kernels",
            each,
            functools.partial(kernels, seed=SEED, repeats=15 * timed, notes=notes),
        )
    # Every bundled case with at least 10,000 dofs. Short solves are repeated more often.
    for each, repeats in [
        (Workload("allen-cahn", 40), 3),
        *((Workload(case, 20000), 41) for case in ("beam", "slab", "sine", "exponential")),
        *(
            (Workload(case, 100), 21)
            for case in ("diffusion", "bratu", "minimal-surface", "radiation")
        ),
        (Workload("burgers", 100), 5),
        (Workload("cahn-hilliard", 72), 5),
        (Workload("cavity", 34, 2), 9),
        (Workload("plate", 25, 2), 9),
        (solid, 3),
    ]:
        yield "solves", each, functools.partial(solves, repeats=repeats * timed)
    if not timed:
        return
    for each in [*scalar[:4], scalar[6], solid]:
        yield "memory", each, processes.memory
    yield (
        "growth",
        scalar[0],
        functools.partial(processes.growth, large=Workload("diffusion", 1581), rounds=2),
    )
    for each in scalar[:4] if processes.launcher() else []:
        yield "ranks", each, functools.partial(processes.ranks, rounds=7)
    for each in (
        Workload("beam", 8),
        Workload("diffusion", 8),
        Workload("bratu", 4, 1, _3D),
        Workload("diffusion", 4, 1, _3D),
        Workload("cavity", 4, 2),
        Workload("hyperelasticity", 2, 2),
    ):
        yield "compile", each, functools.partial(processes.compilation, rounds=5)


def _quick(notes: list[str], timed: bool) -> Iterator[Step]:
    square = Workload("diffusion", 250)
    for each in (
        square,
        Workload("bratu", 20, 1, _3D),
        Workload("diffusion", 80, 2),
        Workload("hyperelasticity", 4, 2),
    ):
        yield (
            "kernels",
            each,
            functools.partial(
                kernels, seed=SEED, repeats=5 * timed, notes=notes, outside=each is square
            ),
        )
    for each in (Workload("allen-cahn", 16), Workload("bratu", 100)):
        yield "solves", each, functools.partial(solves, repeats=3 * timed)
    if timed:
        yield "memory", square, processes.memory
        yield "compile", Workload("bratu", 8), functools.partial(processes.compilation, rounds=1)


def bench(
    quick: bool = False,
    checks_only: bool = False,
    progress: Callable[[str], None] = lambda text: None,
) -> BenchRecord:
    if MPI.COMM_WORLD.size > 1:
        raise InputError(
            "run `bench` without mpiexec: it measures one core, and starts its own ranks"
        )
    warm_up()
    notes = [
        f"{name} is not installed; the `peers` extra adds it."
        for name, module in (("NGSolve", "ngsolve"), ("scikit-fem", "skfem"))
        if not peers.installed(module)
    ]
    steps = list((_quick if quick else _full)(notes, not checks_only))
    results, failures = [], []
    for count, (group, workload, measure) in enumerate(steps, start=1):
        progress(f"[{count}/{len(steps)}] {group}: {workload}")
        try:
            results.append(measure(workload))
        except SolveError as error:  # the other measurements are still worth keeping
            failures.append(str(error))
        release(MPI.COMM_WORLD)
    return BenchRecord(
        kind="bench",
        environment=environment(1),
        quick=quick,
        seed=SEED,
        benchmarks=results,
        notes=list(dict.fromkeys(notes)),
        failures=failures,
    )
