"""What a SNES will do between its calls to the residual and the Jacobian."""

import ctypes
from collections.abc import Callable, Iterable

from petsc4py import PETSc

from harness.assembly.storage import petsc_call

# With these, SNES uses a Jacobian after it has asked for another residual.
_KEEPS_JACOBIAN = ("snes_lag_jacobian", "snes_test", "snes_compare", "snes_mf", "snes_fd")
_PLAIN_LINE_SEARCHES = ("basic", "none", "bt", "cp", "l2", "secant")


def keeps_jacobian(snes: PETSc.SNES, options: Iterable[str] = ()) -> bool:
    names = [*options, *PETSc.Options(snes.getOptionsPrefix()).getAll()]
    return any(name.lstrip("-").lower().startswith(_KEEPS_JACOBIAN) for name in names)


def calls_only(snes: PETSc.SNES, *callbacks: Callable[..., None]) -> bool:
    """Whether the user has left this residual and Jacobian in place."""
    functions = (each and each[0] for each in (snes.getFunction()[1], snes.getJacobian()[2]))
    return tuple(functions) == callbacks


def is_plain_newton(snes: PETSc.SNES) -> bool:
    """Plain Newton is done with J when it asks for R."""
    lag = ctypes.c_int()
    petsc_call("SNESGetLagJacobian", snes.handle, ctypes.byref(lag))
    return (
        lag.value == 1
        and snes.getType() == PETSc.SNES.Type.NEWTONLS
        and snes.getLineSearch().getType() in _PLAIN_LINE_SEARCHES
        and not (keeps_jacobian(snes) or snes.hasNPC() or snes.getUseMF() or snes.getUseFD())
    )


def has_hooks(snes: PETSc.SNES) -> bool:
    """Whether a monitor, an update, a test or a Python solver is attached. petsc4py keeps them
    in each object's dictionary."""
    ksp = snes.getKSP()
    own = "__function__", "__jacobian__", "__history__"
    # A nonlinear preconditioner and the blocks of a field split can have hooks of their own.
    return (
        snes.hasNPC()
        or ksp.getPC().getType() in ("fieldsplit", "mg", "composite", "ksp")
        or any(
            part.getType() == "python"
            or any(value is not None for key, value in part.getDict().items() if key not in own)
            for part in (snes, snes.getLineSearch(), ksp, ksp.getPC())
        )
    )
