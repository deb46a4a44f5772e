"""`claims`: an experiment and a computed verdict for each claim of the paper."""

import mpi4py.MPI  # noqa: F401  (loads libmpi, which DOLFINx and PETSc then find)
