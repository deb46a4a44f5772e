"""The PETSc options that every method of a run is given."""

import contextlib
import re
from collections.abc import Iterator, Mapping

from petsc4py import PETSc

from harness.errors import InputError
from harness.methods.banded import MUMPS, BandedLU
from harness.modelling.model import Model
from harness.names import METHODS
from harness.records.schema import Settings

type Options = dict[str, str | int | float | None]

DIRECT: Options = {"ksp_type": "preonly", **MUMPS}  # type: ignore[dict-item]
BANDED: Options = {
    "ksp_type": "preonly",
    "pc_type": "python",
    "pc_python_type": f"{BandedLU.__module__}.{BandedLU.__name__}",
}
# The test is on the step. A test on the residual would meet its round-off floor on fine meshes,
# and two builds of the same equations could then stop one iteration apart.
NEWTON: Options = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "basic",
    "snes_rtol": 0.0,
    "snes_atol": 1e-50,
    "snes_stol": 1e-7,
    "snes_max_it": 60,
    "snes_divergence_tolerance": 1e30,
}


def solver_options(method: str, model: Model, settings: Settings) -> Options:
    """Choose the options of one solve. They are the same for all methods of a run.

    Args:
        method: The method that is about to be built.
        model: The problem. Its own options replace the defaults.
        settings: The run's settings. Their options replace the model's.

    Returns:
        The options, without a prefix.
    """
    given = dict(model.petsc_options) | {k: v or None for k, v in settings.petsc.items()}
    banded = (
        settings.direct_solver == "auto"
        and model.mesh.topology.dim == 1
        and model.mesh.comm.size == 1  # PETSc's own LU is serial
        and not any(METHODS[name].dense for name in (method, *settings.methods))
        and not settings.solver.startswith("uncoupled")  # it factorises blocks, with MUMPS
        and not any(name.startswith(("ksp_type", "pc_", "mat_")) for name in given)
    )
    options = NEWTON | (BANDED if banded else DIRECT)
    if given.get("pc_type", "lu") not in ("lu", "cholesky"):  # MUMPS has no ILU, for one
        options = {name: value for name, value in options.items() if name not in MUMPS}
    return options | given


def linear_solver_name(options: Options, fell_back: bool) -> str:
    """Name a linear solver for the reader of a table.

    Args:
        options: What `solver_options` gave.
        fell_back: Whether the banded LU has handed over to MUMPS.

    Returns:
        For example "MUMPS", "banded LU" or "cg with jacobi".
    """
    name = str(options["pc_type"])
    if options.get("pc_python_type") == BANDED["pc_python_type"]:
        name = "MUMPS, as the banded LU met a zero pivot" if fell_back else "banded LU"
    elif name in ("lu", "cholesky"):
        package = options["pc_factor_mat_solver_type"]
        name = "MUMPS" if (package, name) == ("mumps", "lu") else f"{name} ({package})"
    return name if options["ksp_type"] == "preonly" else f"{options['ksp_type']} with {name}"


@contextlib.contextmanager
def blaming(given: Mapping[str, str]) -> Iterator[None]:
    """Report an error of PETSc's as one in the options that the user gave, if there are any.

    Args:
        given: The options of `--petsc`.

    Raises:
        InputError: With PETSc's own explanation.
    """
    try:
        yield
    except PETSc.Error as error:
        if not given or isinstance(error.__cause__, KeyboardInterrupt):
            raise
        # Each line starts with the rank. Those that name a function are PETSc's traceback.
        lines = (re.sub(r"^\[ *\d+\] *", "", line) for line in str(error).splitlines()[1:])
        cause = ": ".join(line.rstrip(". ") for line in lines if line and "() at " not in line)
        options = " ".join(f"{name}={value}".rstrip("=") for name, value in given.items())
        raise InputError(
            f"PETSc cannot solve with {options}: {cause or error.ierr}. Change or drop that option."
        ) from None
