"""Build a model by each method, and solve it with each solver."""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem

from harness.compiler.analysis.notation import vector
from harness.compiler.analysis.terms import DIRAC
from harness.errors import NotApplicableError
from harness.fem.kronecker import KroneckerProblem
from harness.fem.matrix_problem import MatrixProblem
from harness.fem.options import DIRECT_NEWTON, options_set
from harness.fem.problem import HadamardProblem
from harness.methods import iterations, uncoupling
from harness.methods.discretisations import boundary_1d, boundary_2d, collocation, weighted
from harness.methods.discretisations.equation import Equation, Scheme
from harness.methods.system import PREFIX, Outcome, Solve, System
from harness.modelling.ffcx_cache import compile_form
from harness.modelling.grid import Grid
from harness.modelling.model import Model
from harness.records.schema import Seconds, Settings

SOLVERS: dict[str, Callable[[System, Settings], Solve]] = {
    "newton": iterations.newton,
    "picard": iterations.picard,
    "anderson": iterations.picard,
    "fd1": iterations.finite_differences,
    "fd2": iterations.finite_differences,
    "uncoupled": uncoupling.uncoupled,
    "uncoupled-dense": uncoupling.uncoupled,
}
_PRINTABLE: dict[str, Callable[..., Scheme]] = {
    "least-squares": weighted.least_squares,
    "spectral": weighted.spectral,
    "mixed": weighted.mixed,
    "bem": boundary_1d.boundary_elements,
}
SCHEMES: dict[str, Callable[..., Scheme]] = {
    **_PRINTABLE,
    **{
        f"{name}-literal": functools.partial(make, printed=True)
        for name, make in _PRINTABLE.items()
    },
    **{
        family: functools.partial(weighted.mixed, mixture=dict.fromkeys(weighted.OPERATORS, family))
        for family in ("subdomain", "moments", "collocation")
    },
    "drbem": boundary_2d.dual_reciprocity,
    "mrbem": functools.partial(boundary_2d.dual_reciprocity, multiple=True),
    "finite-difference": collocation.finite_difference,
    "finite-volume": collocation.finite_volume,
    "chebyshev": collocation.chebyshev_collocation,
    "rbf": collocation.radial_basis,
}


def residual_of(model: Model, method: str) -> Any:
    """The UFL residual, or the case's own formulation for the paper's two weightings."""
    if model.hadamard is None or method not in ("averaged", "literal"):
        return model.F
    test = ufl.TestFunction(model.u.function_space)
    ones = sum(test[index] for index in np.ndindex(test.ufl_shape)) if test.ufl_shape else test
    return model.hadamard(vector(ones * ufl.dx) if method == "averaged" else 1.0)


@dataclass
class Build:
    """A problem that is ready to solve, and the time that it has taken so far."""

    model: Model
    system: System
    spent: dict[str, float]
    weights: list[str] = field(default_factory=list)
    scheme: Scheme | None = None
    solving: float = 0.0

    @property
    def dofs(self) -> int:
        return self.system.x.getSize()

    def solve(self, settings: Settings) -> list[Outcome]:
        """Solve each step until one fails. The model's work between steps is not timed."""
        outcomes, solve = [], None
        for _ in self.model.steps():
            start = time.perf_counter()
            solve = solve or SOLVERS[settings.solver](self.system, settings)
            if settings.solver != "newton":  # only the exact Jacobian undoes DOLFINx's lifting
                self.model.impose_conditions()
            outcomes.append(solve())
            self.solving += time.perf_counter() - start
            if outcomes[-1].failure:
                break
        return outcomes

    def seconds(self) -> Seconds:
        """Those of the slowest rank. `linear_solve` is the solver's time outside R and J."""
        parts = self.spent | self.system.seconds
        parts["linear_solve"] = self.solving - sum(self.system.seconds.values())
        parts["total"] = sum(parts.values()) - parts["compile"]
        return Seconds(**max(self.model.mesh.comm.allgather(parts), key=lambda each: each["total"]))


def build(method: str, model: Model, grid: Grid, settings: Settings) -> Build:
    options = DIRECT_NEWTON | dict(model.petsc_options)
    shared: dict[str, Any] = {
        "bcs": list(model.bcs),
        "petsc_options": options,
        "petsc_options_prefix": PREFIX,
    }
    spent, weights, scheme = {"compile": 0.0, "integration_once": 0.0}, [], None
    start = time.perf_counter()
    if method == "galerkin":
        comm, jacobian = model.mesh.comm, fem.forms.derivative_block(model.F, model.u)
        F, J = compile_form(model.F, comm), compile_form(jacobian, comm)
        spent["compile"] = time.perf_counter() - start
        with options_set(PREFIX, options):  # NonlinearProblem would leave them in the database
            problem = NonlinearProblem(
                F, model.u, J=J, kind="mpi" if isinstance(F, list) else None, **shared
            )
    elif method in SCHEMES:
        mixture = {"mixture": settings.weights} if method.startswith("mixed") else {}
        try:
            equation = Equation(model, next(iter(grid.made.values()), None))
            scheme = SCHEMES[method](equation, grid.cells, **mixture)
        except NotApplicableError as error:
            raise NotApplicableError(f"`{method}` does not apply: {error}") from None
        spent["integration_once"] = time.perf_counter() - start
        problem = MatrixProblem(scheme.residual, scheme.start, options)
    else:
        if method == "kronecker":
            problem = KroneckerProblem(model.F, model.u, **shared)
        else:
            problem = HadamardProblem(residual_of(model, method), model.u, weights=method, **shared)
            weights = problem._plan.notes
            if method == "literal" and weights and all(note.endswith(DIRAC) for note in weights):
                raise NotApplicableError(
                    "`literal` does not apply: eq. (8) weights none of these terms on this element."
                )
        spent = dict(problem._seconds)
    spent["allocation"] = time.perf_counter() - start - sum(spent.values())
    return Build(model, System(problem, options), spent, weights, scheme)
