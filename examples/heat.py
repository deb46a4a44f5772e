"""Nonlinear heat conduction in a cube, by backward Euler and DOLFINx's NewtonSolver.

python -m harness compare examples/heat.py [-- CELLS STEPS]
"""

import sys

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NewtonSolverNonlinearProblem
from dolfinx.nls.petsc import NewtonSolver

cells, steps = map(int, sys.argv[1:] or (24, 30))
domain = mesh.create_unit_cube(MPI.COMM_WORLD, cells, cells, cells)
V = fem.functionspace(domain, ("Lagrange", 1))
u, old, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)

dt, source = 0.005, 20.0
flux = (1 + u**2) * ufl.grad(u)
F = ((u - old) / dt - source) * v * ufl.dx + ufl.inner(flux, ufl.grad(v)) * ufl.dx
cold = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
problem = NewtonSolverNonlinearProblem(F, u, [fem.dirichletbc(0.0, cold, V)])

solver = NewtonSolver(domain.comm, problem)
solver.krylov_solver.setType("bcgs")
solver.krylov_solver.getPC().setType("jacobi")

for _ in range(steps):
    old.x.array[:] = u.x.array
    solver.solve(u)
print("hottest:", u.x.petsc_vec.max()[1])
