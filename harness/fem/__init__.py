"""What a DOLFINx user calls."""

import mpi4py.MPI  # noqa: F401  (loads libmpi, which DOLFINx and PETSc then find)
