"""Bind an artefact to a mesh and its inputs, and run it into PETSc's vectors and matrices."""

import mpi4py.MPI  # noqa: F401  (loads libmpi, which DOLFINx and PETSc then find)
