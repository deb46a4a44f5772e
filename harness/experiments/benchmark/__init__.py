"""`bench`: speed and memory, against DOLFINx and other assemblers."""

import mpi4py.MPI  # noqa: F401  (loads libmpi, which DOLFINx and PETSc then find)
