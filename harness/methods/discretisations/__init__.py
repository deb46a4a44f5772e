"""The paper's other weightings. Each supplies matrices for a case's differential equation."""

import mpi4py.MPI  # noqa: F401  (loads libmpi, which DOLFINx and PETSc then find)
