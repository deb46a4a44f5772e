"""Von Mises plasticity with hardening: a clamped strip is bent, and bent back.

The plastic strain lives in a quadrature space, and the program has its own Newton loop.

    python -m harness compare examples/plasticity.py [-- CELLS]
"""

import sys

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import apply_lifting, assemble_matrix, assemble_vector, create_matrix, set_bc
from petsc4py import PETSc

(cells,) = map(int, sys.argv[1:] or [40])
domain = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (4, 1)], (4 * cells, cells))
V = fem.functionspace(domain, ("Lagrange", 2, (2,)))
Q = fem.functionspace(domain, basix.ufl.quadrature_element("triangle", (3, 3), degree=2))
u, step, plastic, updated = fem.Function(V), fem.Function(V), fem.Function(Q), fem.Function(Q)
mu, lam, hardening, limit = 80.0, 120.0, 20.0, 0.5


def strain(w):
    e = ufl.sym(ufl.grad(w))
    return ufl.as_matrix([[e[0, 0], e[0, 1], 0], [e[1, 0], e[1, 1], 0], [0, 0, 0]])


# The return mapping has a closed form for linear kinematic hardening.
trial = 2 * mu * ufl.dev(strain(u) - plastic) - hardening * plastic
size = ufl.sqrt(ufl.inner(trial, trial) + 1e-20)
# A step starts exactly on the yield surface; without the margin, rounding would pick the tangent.
excess = ufl.conditional(size > limit + 1e-9, size - limit, 0)
flowed = plastic + excess / (2 * mu + hardening) * trial / size
stress = lam * ufl.tr(strain(u)) * ufl.Identity(3) + 2 * mu * (strain(u) - flowed)
F = ufl.inner(stress, strain(ufl.TestFunction(V))) * ufl.dx(degree=2)
residual, jacobian = fem.form(F), fem.form(ufl.derivative(F, u))
update = fem.Expression(flowed, Q.element.interpolation_points)

shift = fem.Constant(domain, (0.0, 0.0))
left, right = (fem.locate_dofs_geometrical(V, lambda x, a=a: np.isclose(x[0], a)) for a in (0, 4))
bcs = [fem.dirichletbc(np.zeros(2), left, V), fem.dirichletbc(shift, right, V)]

A, ksp = create_matrix(jacobian), PETSc.KSP().create(domain.comm)
ksp.setOperators(A)
ksp.setType("preonly")
ksp.getPC().setType("cholesky")
ksp.getPC().setFactorSolverType("mumps")

for shift.value[1] in 0.06 * np.sin(np.linspace(0.3, 3, 10)):
    for iteration in range(30):
        b = assemble_vector(residual)
        apply_lifting(b, [jacobian], [bcs], [u.x.petsc_vec], -1.0)
        b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        set_bc(b, bcs, u.x.petsc_vec, -1.0)
        if b.norm() < 1e-9:
            print(f"shift {shift.value[1]:.4f}: {iteration} iterations")
            break
        A.zeroEntries()
        assemble_matrix(A, jacobian, bcs)
        A.assemble()
        ksp.solve(b, step.x.petsc_vec)
        step.x.scatter_forward()
        u.x.array[:] -= step.x.array
    else:
        raise RuntimeError("Newton's method has not converged")
    updated.interpolate(update)
    plastic.x.array[:] = updated.x.array
