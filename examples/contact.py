"""A round punch is pressed into a neo-Hookean block, with a penalty and NonlinearProblem.

python -m harness compare examples/contact.py [-- CELLS]
"""

import sys

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

(cells,) = map(int, sys.argv[1:] or [80])
domain = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells, mesh.CellType.quadrilateral)
V = fem.functionspace(domain, ("Lagrange", 2, (2,)))
u, depth = fem.Function(V), fem.Constant(domain, 0.0)

top = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[1], 1))
ds = ufl.Measure("ds", domain, subdomain_data=mesh.meshtags(domain, 1, top, 1))
x = ufl.SpatialCoordinate(domain) + u
overlap = ufl.max_value(x[1] - (1 - depth + (x[0] - 0.5) ** 2), 0)

F = ufl.Identity(2) + ufl.grad(u)
volume = ufl.ln(ufl.det(F))
stored = (ufl.inner(F, F) - 2) / 2 - volume + volume**2
energy = stored * ufl.dx(degree=4) + 100 * overlap**2 * ds(1, degree=4)

bottom = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[1], 0))
problem = NonlinearProblem(
    ufl.derivative(energy, u),
    u,
    bcs=[fem.dirichletbc(np.zeros(2), bottom, V)],
    petsc_options_prefix="punch_",
    petsc_options={
        "snes_error_if_not_converged": True,
        "ksp_type": "preonly",
        "pc_type": "cholesky",
        "pc_factor_mat_solver_type": "mumps",
    },
)
for depth.value in np.linspace(0.01, 0.1, 10):
    problem.solve()
    print(f"depth {depth.value:.2f}: {problem.solver.getIterationNumber()} iterations")
