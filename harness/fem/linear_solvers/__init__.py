"""Strategies for the linear solves of Newton's method, for any problem that has a SNES.

traits          what the choice rests on: the element, the size and shape of the mesh, the ranks
recipes         a strategy's PETSc options, and the choice of `auto`
preconditioner  a recipe, installed in a KSP
coarse          the degree-1 level of p-multigrid
spaces          constrained dofs and rigid-body modes
reuse           when to renew the Jacobian and the preconditioner, and how far to solve
strategy        `LinearSolver`, which joins these and falls back
"""

from harness.fem.linear_solvers.coarse import Assemble, Assembled, dolfinx_assembler
from harness.fem.linear_solvers.strategy import LinearSolver

__all__ = ["Assemble", "Assembled", "LinearSolver", "dolfinx_assembler"]
