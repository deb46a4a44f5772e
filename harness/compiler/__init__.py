"""From forms to an artefact. `pipeline.py` lists the stages."""

import mpi4py.MPI  # noqa: F401  (loads libmpi, which DOLFINx and PETSc then find)
