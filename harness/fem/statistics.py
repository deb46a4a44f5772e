"""Where a problem's time went."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Statistics:
    """The seconds that one problem has taken on this rank, and its counts.

    Attributes:
        compile: Seconds to derive and compile the form. Zero with a full cache.
        start_up: Seconds to find the compiled form in the cache and load it.
        allocation: Seconds for the sparsity pattern and the PETSc objects.
        integration_once: Seconds for the matrices, vectors and geometry, at construction.
        residual: Seconds in residuals.
        jacobian: Seconds in Jacobians. A matrix-free product counts as linear solve, not here.
        residuals: The number of residuals.
        jacobians: The number of Jacobians.
        integrations: How often the matrices were integrated: once, unless the mesh has moved.
        linear_solver: The strategy in use, if one was asked for. "auto" shows as what it chose.
        linear_solver_reason: What that strategy does on this problem, and why it was taken.
    """

    compile: float = 0.0
    start_up: float = 0.0
    allocation: float = 0.0
    integration_once: float = 0.0
    residual: float = 0.0
    jacobian: float = 0.0
    residuals: int = 0
    jacobians: int = 0
    integrations: int = 0
    linear_solver: str | None = None
    linear_solver_reason: str | None = None
