"""Small problems for the linear solvers. Under mpiexec, this prints how each strategy did."""

import json
from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem, assign
from petsc4py import PETSc
from ufl import div, dot, dx, grad, inner

from harness.fem.linear_solvers import LinearSolver
from harness.fem.options import DIRECT_NEWTON, options_set

JIT = {"cffi_extra_compile_args": ["-O0"]}


@dataclass
class Problem:
    F: object
    u: object
    bcs: list
    load: fem.Constant
    loads: tuple = (0.5, 1.0)
    kind: str | None = None
    constants: dict = field(default_factory=dict)

    def values(self):
        """A copy of the owned entries."""
        parts = self.u if isinstance(self.u, list) else [self.u]
        return np.concatenate([each.x.petsc_vec.array_r for each in parts])


def side(V, axis=0, at=0.0, to=None):
    dimension = V.mesh.topology.dim - 1
    facets = mesh.locate_entities_boundary(V.mesh, dimension, lambda x: np.isclose(x[axis], at))
    return fem.locate_dofs_topological(V if to is None else (V, to), dimension, facets)


def diffusion(cells=8, degree=2, dimension=2):
    """Its Jacobian is symmetric at the start, and not after."""
    create = {1: mesh.create_unit_interval, 2: mesh.create_unit_square, 3: mesh.create_unit_cube}
    V = fem.functionspace(create[dimension](MPI.COMM_WORLD, *[cells] * dimension), ("P", degree))
    u, v, load = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)
    old, rate = fem.Function(V), fem.Constant(V.mesh, 0.0)
    F = ((1 + u**2) * dot(grad(u), grad(v)) + (rate * (u - old) - 3 * load) * v) * dx(degree=4)
    bcs = [fem.dirichletbc(load, side(V), V)]
    return Problem(F, u, bcs, load, constants={"old": old, "rate": rate})


def solid(cells=(6, 6), poisson=0.3, degree=2):
    """St Venant-Kirchhoff in pascals, on rollers: the conditions hold single components."""
    domain = mesh.create_unit_square(MPI.COMM_WORLD, *cells, mesh.CellType.quadrilateral)
    V = fem.functionspace(domain, ("P", degree, (2,)))
    u, v, load = fem.Function(V), ufl.TestFunction(V), fem.Constant(domain, 0.0)
    lame = fem.Constant(domain, 2 * poisson / (1 - 2 * poisson))
    F = ufl.Identity(2) + grad(u)
    E = (F.T * F - ufl.Identity(2)) / 2
    stress = F * (2 * E + lame * ufl.tr(E) * ufl.Identity(2))
    R = 1e10 * (inner(stress, grad(v)) + load * v[1]) * dx(degree=4)
    bcs = [fem.dirichletbc(0.0, side(V.sub(i), i), V.sub(i)) for i in range(2)]
    bcs.append(fem.dirichletbc(load, side(V.sub(0), 0, 1.0), V.sub(0)))
    return Problem(R, u, bcs, load, (0.02, 0.04))


def flow(kind="mixed"):
    """Navier-Stokes, a saddle point: in one mixed space, or as a list of forms."""
    domain = mesh.create_unit_square(MPI.COMM_WORLD, 5, 5)
    elements = [element("P", "triangle", 2, shape=(2,)), element("P", "triangle", 1)]
    V, Q = (fem.functionspace(domain, each) for each in elements)
    if kind == "mixed":
        W = fem.functionspace(domain, mixed_element(elements))
        w = fem.Function(W)
        (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
        bc = fem.dirichletbc(fem.Function(V), side(W.sub(0), to=V), W.sub(0))
    else:
        u, p = w = [fem.Function(V), fem.Function(Q)]
        v, q = ufl.TestFunction(V), ufl.TestFunction(Q)
        bc = fem.dirichletbc(np.zeros(2), side(V), V)
    load = fem.Constant(domain, 0.0)
    momentum = inner(grad(u), grad(v)) + dot(grad(u) * u, v) - p * div(v) - load * v[1]
    F = [momentum * dx, -div(u) * q * dx]
    if kind == "mixed":
        return Problem(F[0] + F[1], w, [bc], load)
    return Problem(F, w, [bc], load, kind=kind)


def dolfinx_problem(problem):
    return NonlinearProblem(
        problem.F,
        problem.u,
        bcs=problem.bcs,
        kind=problem.kind,
        petsc_options_prefix="test_",
        jit_options=JIT,
    )


class Solver:
    """A problem under a strategy. With `shell`, the SNES sees only products and the diagonal."""

    def __init__(self, problem, name, options=None, build=dolfinx_problem, shell=False, **hints):
        self.problem, self.built = problem, build(problem)
        self.snes, self.jacobians = self.built.solver, 0
        self._jacobian = self.snes.getJacobian()[2]
        self.use_matrix()
        if shell:
            operator = PETSc.Mat().createPython(self.built.A.getSizes(), self, self.snes.comm)
            self.snes.setJacobian(self._update, operator.setUp(), operator)
        hints = {"F": problem.F, "use_matrix": self.use_matrix} | hints
        self.strategy = LinearSolver(
            name, u=problem.u, bcs=problem.bcs, petsc_options=options, **hints
        )
        self.strategy.attach(self.snes)

    def use_matrix(self):
        self.snes.setJacobian(self._update, self.built.A, self.built.A)

    def _update(self, snes, x, A, P):
        function, args, kwargs = self._jacobian
        function(snes, x, self.built.A, self.built.A, *args, **kwargs)
        A.assemble()
        self.jacobians += 1

    def mult(self, operator, x, y):
        self.built.A.mult(x, y)

    def getDiagonal(self, operator, diagonal):
        self.built.A.getDiagonal(diagonal)

    def solve(self):
        x = self.built.x
        assign(self.problem.u, x)
        self.strategy.solve(x)
        for part in x.getNestSubVecs() if x.getType() == "nest" else [x]:
            part.ghostUpdate()
        assign(x, self.problem.u)
        return self.snes.getConvergedReason() > 0

    def run(self):
        for load in self.problem.loads:
            self.problem.load.value = load
            assert self.solve(), self.strategy.reason
        return self.problem.values()


def reference(problem):
    """The solution by DOLFINx and MUMPS alone."""
    built = dolfinx_problem(problem)
    with options_set("test_", DIRECT_NEWTON | {"snes_error_if_not_converged": True}):
        built.solver.setFromOptions()
        for load in problem.loads:
            problem.load.value = load
            built.solve()
    return problem.values()


def distance(values, expected):
    total = MPI.COMM_WORLD.allreduce
    return float(np.sqrt(total(np.sum((values - expected) ** 2)) / total(np.sum(expected**2))))


if __name__ == "__main__":
    stalls = {"ksp_max_it": 1}
    runs = {
        "direct": (solid, "direct", {}),
        "reused": (solid, "reused", {}),
        "amg": (solid, "amg", {}),
        "multigrid": (solid, "multigrid", {}),
        "multigrid, shell": (solid, "multigrid", {"shell": True}),
        "multigrid, no form": (solid, "multigrid", {"F": None}),
        "reused, incomplete": (lambda: diffusion(8, 1, 3), "auto", {}),
        "reused, list": (lambda: flow("mpi"), "auto", {}),
        "reused, fallback": (lambda: diffusion(8, 1, 3), "auto", {"options": stalls}),
    }
    results = {}
    for label, (make, name, arguments) in runs.items():
        solver = Solver(make(), name, **arguments)
        error = distance(solver.run(), reference(make()))
        results[label] = [solver.strategy.chosen, error, solver.snes.getLinearSolveIterations()]
        solver.strategy.destroy()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(results))
