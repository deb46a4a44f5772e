"""Uses of DOLFINx's assembly, each of which must give the same with `accelerate` as without.

Run as a program, it checks them all on the ranks that it is given.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import (  # before `accelerate`, as a program may import them
    apply_lifting,
    assemble_matrix,
    assemble_vector,
    create_matrix,
    create_vector,
)
from petsc4py import PETSc

import harness

from forms import QUICK

COMM = MPI.COMM_WORLD


class Setting:
    """A vector and a scalar unknown, with all kinds of integral, and a multiplier on a submesh."""

    def __init__(self):
        self.mesh = domain = mesh.create_unit_square(COMM, 5, 4)
        self.V = V = fem.functionspace(domain, ("Lagrange", 2, (2,)))
        self.Q = Q = fem.functionspace(domain, ("Lagrange", 1))
        self.u, self.p, self.g = u, p, g = fem.Function(V), fem.Function(Q), fem.Function(V)
        self.c, self.points = fem.Constant(domain, 2.0), domain.geometry.x.copy()
        top = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[1], 1))
        self.tags = mesh.meshtags(domain, 1, top, 1)
        ds = ufl.Measure("ds", domain, subdomain_data=self.tags)
        edge, to_edge, *_ = mesh.create_submesh(domain, 1, top)
        self.M = fem.functionspace(edge, ("Lagrange", 1))
        v, q, dx = ufl.TestFunction(V), ufl.TestFunction(Q), ufl.dx(degree=2)
        F = [
            (self.c + u[0] ** 2) * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx
            + p * ufl.div(v) * dx
            + u[1] ** 2 * v[0] * ds(1),
            (u[0].dx(1) + p**2) * q * dx + ufl.jump(ufl.grad(p))[0] * ufl.avg(q) * ufl.dS,
        ]
        J = [[ufl.derivative(row, w) for w in (u, p)] for row in F]
        tie = p * ufl.TrialFunction(Q) * ufl.TestFunction(self.M) * ds(1)
        with harness.accelerate("never"):
            self.F, self.J = (fem.form(each, jit_options=QUICK) for each in (F, J))
            self.tie = fem.form(tie, jit_options=QUICK, entity_maps=[to_edge])
        self.a, self.L = self.J[0][0], self.F[0]
        left = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[0], 0))
        self.bcs = [
            fem.dirichletbc(g, fem.locate_dofs_topological(V, 1, left)),
            fem.dirichletbc(0.3, fem.locate_dofs_topological(V.sub(1), 1, top), V.sub(1)),
            fem.dirichletbc(0.7, fem.locate_dofs_topological(Q, 1, left), Q),
        ]

    def reset(self):
        self.mesh.geometry.x[:], self.c.value = self.points, 2.0
        self.u.interpolate(lambda x: np.sin(x[:2] + x[0] * x[1]))
        self.g.interpolate(lambda x: 1 + x[:2])
        self.p.interpolate(lambda x: np.cos(3 * x[0]) + x[1])


def entries(A):
    """This rank's rows, and their pattern."""
    A.assemble()
    if A.getType() == "nest":
        return np.hstack([entries(A.getNestSubMatrix(i, j)) for i in (0, 1) for j in (0, 1)])
    return np.hstack(A.convert("aij", PETSc.Mat()).getValuesCSR())


def with_ghosts(b):
    if b.getType() == "nest":
        return np.hstack(list(map(with_ghosts, b.getNestSubVecs())))
    with b.localForm() as local:
        return local.array.copy()


def adding_into_a_matrix(s):
    A = create_matrix(s.a)
    yield entries(assemble_matrix(A, s.a, s.bcs))
    yield entries(assemble_matrix(A, s.a, s.bcs, diag=3.0))
    A.zeroEntries()
    yield entries(assemble_matrix(assemble_matrix(A, s.a), s.a, bcs=s.bcs[:1]))
    B = assemble_matrix(s.a, s.bcs[1:], -2.0)
    yield entries(B)
    for structure in (PETSc.Mat.Structure.SAME, PETSc.Mat.Structure.DIFFERENT):
        A.axpy(0.5, B, structure)
        yield entries(assemble_matrix(A, s.a))
    yield entries(assemble_matrix(A.duplicate(), s.a))
    A.transpose()
    if A.getLGMap()[0]:
        yield entries(assemble_matrix(A, s.a))
    B.zeroRowsLocal(np.array([0, 3], np.int32))
    yield entries(assemble_matrix(B, s.a))


def a_solver_sees_the_new_matrix(s):
    A, b = create_matrix(s.a), assemble_vector(s.L)
    ksp, x = PETSc.KSP().create(COMM), b.duplicate()
    ksp.setOperators(A)
    ksp.setType("preonly")
    ksp.getPC().setType("lu")
    for s.c.value in (1.0, 2.0, 5.0):
        A.zeroEntries()
        assemble_matrix(A, s.a, s.bcs).assemble()
        ksp.solve(b, x)
        yield np.append(x.array, A.norm())


def blocks_and_nests(s):
    by_block = fem.bcs_by_block(fem.extract_function_spaces(s.F), s.bcs)
    for kind in ("mpi", "nest"):
        A = create_matrix(s.J, kind if kind == "nest" else None)
        for diag in (1.0, 2.0, 3.0):
            yield entries(assemble_matrix(A, s.J, s.bcs, diag))
        b = assemble_vector(s.F, kind=kind)
        yield with_ghosts(assemble_vector(b, s.F))
        x0 = assemble_vector(s.F, kind=kind)
        yield with_ghosts(apply_lifting(b, s.J, by_block, x0, -0.5))


def rectangular_forms_and_submeshes(s):
    for form in (s.J[0][1], s.J[1][0], s.tie):
        A = assemble_matrix(form, s.bcs)
        yield entries(A)
        yield entries(assemble_matrix(A, form, s.bcs))
    yield with_ghosts(apply_lifting(create_vector(s.M), [s.tie], [s.bcs[2:]]))


def lifting(s):
    b = assemble_vector(s.L)
    yield with_ghosts(apply_lifting(b, [s.a], [s.bcs[:2]]))
    yield with_ghosts(apply_lifting(b, [s.a], [s.bcs[:2]], [s.u.x.petsc_vec], -1.0))
    s.g.x.array[:] *= 3
    yield with_ghosts(apply_lifting(b, [s.a], [s.bcs[1::-1]], alpha=0.25))
    yield with_ghosts(apply_lifting(b, [s.a], [s.bcs[:1]], [s.g.x.petsc_vec]))
    yield with_ghosts(apply_lifting(b, [None, s.J[0][1], s.a], [[], s.bcs[2:], []]))


def changes(s):
    A, x = create_matrix(s.a), s.mesh.geometry.x
    for change in (
        lambda: None,
        lambda: s.u.x.petsc_vec.scale(2.0),  # leaves the ghosts stale, as DOLFINx reads them
        lambda: s.c.value.fill(7.0),
        lambda: np.add(x, 0.1 * x**2, out=x),
    ):
        change()
        yield entries(assemble_matrix(A, s.a, s.bcs))
        yield with_ghosts(apply_lifting(assemble_vector(s.L), [s.a], [s.bcs[:2]]))


def a_vector_that_is_a_coefficient(s):
    yield with_ghosts(assemble_vector(s.u.x.petsc_vec, s.L))
    yield with_ghosts(apply_lifting(s.u.x.petsc_vec, [s.a], [s.bcs[:2]]))


def packed_values(s):
    a, L = ((fem.pack_constants(f), fem.petsc.pack_coefficients(f)) for f in (s.a, s.L))
    s.u.x.array[:], s.c.value = 0.5, 9.0
    for k in ((0, 1), (0,), (1,)):
        (ca, wa), (cL, wL) = ([f[i] if i in k else None for i in (0, 1)] for f in (a, L))
        yield entries(assemble_matrix(s.a, s.bcs, constants=ca, coeffs=wa))
        b = assemble_vector(s.L, cL, wL)
        ca, wa = (None if each is None else [each] for each in (ca, wa))
        yield with_ghosts(apply_lifting(b, [s.a], [s.bcs[:2]], constants=ca, coeffs=wa))


def other_matrix_types(s):
    for kind in ("baij", "is"):
        A = assemble_matrix(s.a, kind=kind)
        yield entries(A)
        yield entries(assemble_matrix(A, s.a))


ON_KERNELS = [
    adding_into_a_matrix,
    a_solver_sees_the_new_matrix,
    blocks_and_nests,
    rectangular_forms_and_submeshes,
    lifting,
    changes,
    a_vector_that_is_a_coefficient,
]
LEFT = {packed_values: "its own packed", other_matrix_types: "not AIJ"}


def check(setting, use, when="always"):
    setting.reset()
    expected = list(use(setting))
    setting.reset()
    with harness.accelerate(when) as acceleration:
        found = list(use(setting))
    for k, (ours, theirs) in enumerate(zip(found, expected, strict=True)):
        np.testing.assert_allclose(ours, theirs, 1e-10, 1e-11, err_msg=f"{use.__name__}, {k}")
    assert acceleration.forms
    for form in acceleration.forms if when == "always" else []:
        if use in LEFT:
            assert LEFT[use] in form.fallback and not form.kernel_calls, form
        else:
            assert form.kernel_calls == form.calls, form


if __name__ == "__main__":
    setting = Setting()
    for use in [*ON_KERNELS, *LEFT]:
        check(setting, use)
        for rank in range(COMM.size):  # one rank alone takes the kernels
            check(setting, use, "always" if rank == COMM.rank else "never")
    print("agreed")
