"""Start a Python process that finds this package, and is no part of our own MPI job."""

import os
from pathlib import Path

import harness
from harness.experiments.scripts.flags import flags_variable

# By these, a child would take itself for one of the ranks that the launcher has started.
_OF_THE_JOB = (
    *("PMI_", "PMIX_", "HYDI_", "MPI_LOCAL", "OMPI_COMM_", "OMPI_APP_", "OMPI_UNIVERSE_"),
    *("OMPI_MCA_ess", "OMPI_MCA_orte_", "OMPI_MCA_pmix", "PRTE_"),
)


def child_environment() -> dict[str, str]:
    """The environment variables for such a process. It has one thread, unless they ask for more."""
    kept = {name: text for name, text in os.environ.items() if not name.startswith(_OF_THE_JOB)}
    paths = [*filter(None, [kept.get("PYTHONPATH")]), str(Path(harness.__file__).parents[1])]
    defaults = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "Agg"}
    return defaults | kept | flags_variable() | {"PYTHONPATH": os.pathsep.join(paths)}
