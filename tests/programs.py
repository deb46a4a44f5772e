"""DOLFINx programs of each kind. Each returns its iteration counts and its final Functions.

Run as a program, it checks them all on the ranks that it is given.
"""

import contextlib
import functools
import io
import runpy
import sys
from pathlib import Path
from unittest import mock

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, jit, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc
from ufl import derivative, div, dot, dx, grad, inner

import harness

from forms import QUICK

COMM = MPI.COMM_WORLD
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def example(name, *arguments):
    path = Path(__file__).parents[1] / "examples" / f"{name}.py"
    with (
        mock.patch.object(sys, "argv", [name, *arguments]),
        contextlib.redirect_stdout(io.StringIO()) as printed,
    ):
        names = runpy.run_path(str(path))
    return [line for line in printed.getvalue().splitlines() if "iterations" in line], [names["u"]]


def side(V, axis, value):
    return fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[axis], value))


class Callbacks:
    """What programs write around SNES and TAO."""

    def __init__(self, energy, u, bcs):
        F = derivative(energy, u)
        self.energy, self.L, self.a = fem.form([energy, F, derivative(F, u)])
        self.u, self.bcs = u, bcs
        self.b, self.A = petsc.create_vector(u.function_space), petsc.create_matrix(self.a)

    def take(self, x):
        x.copy(self.u.x.petsc_vec)
        self.u.x.scatter_forward()

    def objective(self, _, x):
        self.take(x)
        return COMM.allreduce(fem.assemble_scalar(self.energy))

    def residual(self, _, x, b):
        self.take(x)
        with b.localForm() as local:
            local.set(0.0)
        petsc.assemble_vector(b, self.L)
        petsc.apply_lifting(b, [self.a], [self.bcs], [x], -1.0)
        b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        petsc.set_bc(b, self.bcs, x, -1.0)

    def jacobian(self, _, x, A, P):
        A.zeroEntries()
        petsc.assemble_matrix(A, self.a, self.bcs).assemble()


def fracture():
    """Alternate minimisation: the program's own SNES, and TAO for the bounded damage."""
    V = fem.functionspace(mesh.create_unit_square(COMM, 8, 4), ("Lagrange", 1))
    u, damage, low, high = (fem.Function(V) for _ in range(4))
    pull = fem.Constant(V.mesh, 0.0)
    energy = ((1 - damage) ** 2 + 1e-3) * inner(grad(u), grad(u)) / 2 * dx
    energy += (damage**2 + 0.04 * inner(grad(damage), grad(damage))) * dx
    bcs = [fem.dirichletbc(0.0, side(V, 0, 0), V), fem.dirichletbc(pull, side(V, 0, 1), V)]
    elastic, brittle = Callbacks(energy, u, bcs), Callbacks(energy, damage, [])
    high.x.array[:] = 1
    low.interpolate(lambda x: 0.9 * np.isclose(x[0], 0.5) * (x[1] < 0.3))
    snes, tao = PETSc.SNES().create(COMM), PETSc.TAO().create(COMM)
    snes.setFunction(elastic.residual, elastic.b)
    snes.setJacobian(elastic.jacobian, elastic.A)
    snes.getKSP().setType("preonly")
    snes.getKSP().getPC().setType("lu")
    tao.setType("tron")
    tao.setObjective(brittle.objective)
    tao.setGradient(brittle.residual, brittle.b)
    tao.setHessian(brittle.jacobian, brittle.A)
    tao.setVariableBounds(low.x.petsc_vec, high.x.petsc_vec)
    tao.setTolerances(gatol=1e-7)
    counts = []
    for pull.value in (0.3, 0.6, 0.9):
        x, y = u.x.petsc_vec.copy(), low.x.petsc_vec.copy()
        snes.solve(None, x)
        tao.solve(y)
        assert snes.getConvergedReason() > 0 and tao.getConvergedReason() > 0
        y.copy(low.x.petsc_vec)
        counts += [snes.getIterationNumber(), tao.getIterationNumber()]
    return counts, [u, damage]


def projection():
    """Chorin's method in a cavity, with LinearProblem and a lagged convecting velocity."""
    domain = mesh.create_unit_square(COMM, 4, 4)
    V, Q = fem.functionspace(domain, ("P", 2, (2,))), fem.functionspace(domain, ("P", 1))
    u, guess, p = fem.Function(V), fem.Function(V), fem.Function(Q)
    w, v, r, q = (*(f(S) for S in (V, Q) for f in (ufl.TrialFunction, ufl.TestFunction)),)
    walls = np.unique(np.hstack([side(V, 0, 0), side(V, 0, 1), side(V, 1, 0)]))
    bcs = [fem.dirichletbc(np.array([1.0, 0.0]), side(V, 1, 1), V)]
    bcs += [fem.dirichletbc(np.zeros(2), walls, V)]
    momentum = inner(10 * w + dot(grad(w), u), v) + 0.01 * inner(grad(w), grad(v))
    level = [fem.dirichletbc(0.0, side(Q, 1, 0), Q)]
    problems = [
        petsc.LinearProblem(a * dx, L * dx, bcs=b, u=x, petsc_options_prefix="p", petsc_options=LU)
        for a, L, b, x in [
            (momentum, 10 * inner(u, v), bcs, guess),
            (inner(grad(r), grad(q)), -10 * div(guess) * q, level, p),
            (inner(w, v), inner(guess - grad(p) / 10, v), [], u),
        ]
    ]
    for problem in problems * 3:
        problem.solve()
    return [], [u, p]


def multiplier():
    """A nonlinear boundary condition, imposed by a multiplier on a submesh."""
    domain = mesh.create_unit_square(COMM, 5, 5)
    top = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[1], 1))
    edge, to_edge, *_ = mesh.create_submesh(domain, 1, top)
    ds = ufl.Measure("ds", domain, subdomain_data=mesh.meshtags(domain, 1, top, 1))(1)
    V, M = (fem.functionspace(each, ("Lagrange", 1)) for each in (domain, edge))
    u, force, x = fem.Function(V), fem.Function(M), ufl.SpatialCoordinate(domain)
    v, m = ufl.TestFunction(V), ufl.TestFunction(M)
    problem = petsc.NonlinearProblem(
        [inner(grad(u), grad(v)) * dx(domain) + force * v * ds, (u + u**3 - x[0]) * m * ds],
        [u, force],
        bcs=[fem.dirichletbc(0.1, side(V, 1, 0), V)],
        entity_maps=[to_edge],
        petsc_options_prefix="tie_",
        petsc_options=LU | {"snes_error_if_not_converged": True},
    )
    problem.solve()
    return [problem.solver.getIterationNumber()], [u, force]


PROGRAMS = {
    "heat": functools.partial(example, "heat", "3", "3"),
    "plasticity": functools.partial(example, "plasticity", "2"),
    "contact": functools.partial(example, "contact", "4"),
    "fracture": fracture,
    "projection": projection,
    "multiplier": multiplier,
}


def check(name):
    options = jit.get_options
    with (
        mock.patch.object(jit, "get_options", lambda given=None: options(QUICK | (given or {}))),
        mock.patch("harness.fem.compiling.FLAGS", ("-O0",)),
    ):
        counts, expected = PROGRAMS[name]()
        with harness.accelerate("always") as acceleration:
            our_counts, found = PROGRAMS[name]()
    assert our_counts == counts
    for ours, theirs in zip(found, expected, strict=True):
        assert theirs.x.petsc_vec.norm() > 1e-3
        np.testing.assert_allclose(ours.x.array, theirs.x.array, rtol=1e-7, atol=1e-9)
    for form in acceleration.forms:
        assert form.kernel_calls == form.calls or form.fallback == "it has no integrals", form
    assert len(acceleration.forms) >= 2


if __name__ == "__main__":
    for name in PROGRAMS:
        check(name)
    print("agreed")
