"""The cost of a residual and of a matrix-free product J v, as the degree rises."""

import functools

import numpy as np
import ufl
from dolfinx import fem

from harness.experiments.benchmark.timing import clock, interleave, timing
from harness.experiments.benchmark.workloads import Workload
from harness.fem import HadamardProblem, as_in_solve
from harness.modelling.grid import Grid
from harness.records.schema import Benchmark, Entrant


def operator(workload: Workload, repeats: int) -> Benchmark:
    """Time −div((1 + u²) ∇u) on hexahedra, with degree + 1 Gauss points in each direction.

    Args:
        workload: Gives the cells and the degree.
        repeats: How often each is timed.

    Returns:
        One entrant, `pointwise`.
    """
    mesh = Grid(workload.cells).box(3, tensor=True).mesh
    V = fem.functionspace(mesh, ("P", workload.degree))
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = (1 + u**2) * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx(degree=2 * workload.degree)
    problem = HadamardProblem(F, u, petsc_options_prefix="operator_", kind="matfree")
    snes, x, product = problem.solver, problem.x, problem.x.duplicate()
    x.array_w[:] = np.sin(V.tabulate_dof_coordinates().sum(axis=1))
    with as_in_solve(problem):
        snes.computeJacobian(x, problem.A, problem.A)
        work = {
            "residual": functools.partial(snes.computeFunction, x, problem.b),
            "product": functools.partial(problem.A.mult, x, product),
        }
        times = interleave({name: functools.partial(clock, w) for name, w in work.items()}, repeats)
    timings, dofs = {name: timing(each) for name, each in times.items()}, x.getSize()
    values = {f"{name}_per_dof": each.median / dofs for name, each in timings.items()}
    return Benchmark(
        group="degrees",
        case=workload.case,
        parameters={},
        cells=workload.cells,
        degree=workload.degree,
        cell_type="hexahedron",
        dofs=dofs,
        entrants=[Entrant(name="pointwise", timings=timings, values=values)],
    )
