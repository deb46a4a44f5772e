"""LinearSolver: a strategy for the linear solves of one nonlinear problem."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from harness.errors import InputError, choose
from harness.fem.linear_solvers.coarse import Assemble, CoarseLevel, dolfinx_assembler
from harness.fem.linear_solvers.preconditioner import Preconditioner, replace_pc
from harness.fem.linear_solvers.recipes import STRATEGIES, Options, Recipe, recipes_for
from harness.fem.linear_solvers.reuse import Reuse
from harness.fem.linear_solvers.spaces import constrained
from harness.fem.linear_solvers.traits import traits_of
from harness.fem.options import NEWTON, options_set, reason_of

_NOT_CONVERGED = 91  # PETSC_ERR_NOT_CONVERGED
_LINEAR_FAILURE = PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE


class LinearSolver:
    """A strategy for the SNES of a `NonlinearProblem` or a `HadamardProblem`.

    Make it, `attach` it to the SNES, and call its `solve` in place of the SNES's. All three are
    collective.

    Args:
        name: "auto", "direct", "reused", "amg" or "multigrid".
        F: The residual. Only `multigrid` reads it, and only if it is one UFL form.
        u: The unknown, or a list of them.
        bcs: The Dirichlet conditions. The list may change between solves.
        petsc_options: The user's own options, which replace those of the strategy.
        J: The Jacobian, if it is not the derivative of `F`.
        assemble: Makes the coarse matrix of `multigrid` from a bilinear form and its conditions.
            By default DOLFINx does.
        unsymmetric: True if the Jacobian is known not to be symmetric. Otherwise it is tested.
        use_matrix: Called before a fallback from a matrix-free Jacobian. It must give the SNES an
            assembled one, with `setJacobian`. Without it there is no such fallback.

    Raises:
        InputError: If there is no such strategy.
        NotApplicableError: If it does not suit the element or the options.
    """

    def __init__(
        self,
        name: str,
        F: object,
        u: fem.Function | Sequence[fem.Function],
        bcs: Sequence[fem.DirichletBC] | None = None,
        petsc_options: Options | None = None,
        J: object = None,
        assemble: Assemble | None = None,
        *,
        unsymmetric: bool = False,
        use_matrix: Callable[[], None] | None = None,
    ) -> None:
        self._given = {key.lstrip("-"): value for key, value in (petsc_options or {}).items()}
        name = choose("linear solver", name, STRATEGIES)
        self._recipes = recipes_for(name, traits_of(u), self._given)
        self._recipe, self._level = self._recipes[0], 0
        form = F if J is None else J
        self._form = form if isinstance(form, ufl.Form) else None
        self._u, self._bcs = u, () if bcs is None else bcs
        self._assemble, self._use_matrix = assemble or dolfinx_assembler(), use_matrix
        self._unsymmetric = unsymmetric
        self._snes: PETSc.SNES | None = None
        self._start: PETSc.Vec | None = None
        self._preconditioner: Preconditioner | None = None
        self._reuse: Reuse | None = None
        self._known_bcs: list[fem.DirichletBC] = []

    @property
    def chosen(self) -> str:
        """The strategy in use. It is never "auto", and a fallback changes it."""
        return self._recipe.name

    @property
    def reason(self) -> str:
        """What the strategy does on this problem, and why it was taken."""
        return self._recipe.reason

    @property
    def options(self) -> Options:
        """The PETSc options in force: Newton's, the strategy's, and over both the user's."""
        if self._preconditioner is not None:
            return {**NEWTON, **self._preconditioner.options}
        return {**NEWTON, **self._recipe.options, **self._overrides}

    @property
    def matrix_free(self) -> bool:
        """Whether the Jacobian needs only `mult` and `getDiagonal`."""
        smoother = self.options.get("mg_levels_pc_type")
        return self.chosen == "multigrid" and self._form is not None and smoother == "jacobi"

    @property
    def keeps_jacobian(self) -> bool:
        """Whether a Jacobian may be used after later residuals, which must then leave it alone."""
        return self.chosen != "direct"

    @property
    def _overrides(self) -> Options:
        """The user's options. A fallback drops those that describe the solver which has failed."""
        if self._level == 0:
            return self._given
        failed = ("ksp_type", "ksp_max_it", "ksp_norm_type", "ksp_pc_side", "pc_")
        return {key: value for key, value in self._given.items() if not key.startswith(failed)}

    def attach(self, snes: PETSc.SNES) -> None:
        """Configure a SNES that has its callbacks, its matrices and an options prefix.

        Args:
            snes: The problem's solver.

        Raises:
            InputError: If its Jacobian is a shell, and the strategy needs a matrix.
        """
        kind = snes.getJacobian()[1].getType()
        if kind == PETSc.Mat.Type.PYTHON and not self.matrix_free and "pc_type" not in self._given:
            raise InputError(
                f"the linear solver `{self.chosen}` needs an assembled Jacobian. "
                "Use `multigrid`, or a kind of matrix that is not matrix-free."
            )
        if kind == PETSc.Mat.Type.NEST:  # which PETSc's own LU cannot read
            self._recipes = [
                recipe
                for recipe in self._recipes
                if recipe.options.get("pc_factor_mat_solver_type") != "petsc"
            ]
            self._recipe = self._recipes[0]
        self._snes = snes
        with options_set(snes.getOptionsPrefix(), self.options):
            snes.setFromOptions()

    def solve(self, x: PETSc.Vec) -> None:
        """Solve from `x`, into `x`. The SNES then holds the reason and counts of the last attempt.

        Args:
            x: The SNES's solution vector.

        Raises:
            RuntimeError: If no SNES is attached.
            PETSc.Error: If the solve fails, and `snes_error_if_not_converged` is set.
        """
        snes = self._snes
        if snes is None:
            raise RuntimeError("this LinearSolver has no SNES: call attach(snes) first")
        if self.chosen == "direct":
            self._attempt(snes, x)
            return
        if list(map(id, self._bcs)) != list(map(id, self._known_bcs)) and self._reuse is not None:
            self._take(snes, self._level, self._recipe)
        self._start = start = x.copy(self._start)
        with _errors_deferred(snes):
            self._solve_or_fall_back(snes, x, start)

    def _solve_or_fall_back(self, snes: PETSc.SNES, x: PETSc.Vec, start: PETSc.Vec) -> None:
        level, recipe, last = self._level, self._recipe, len(self._recipes) - 1
        cautious = False
        while True:
            try:
                self._attempt(snes, x, cautious)
            except PETSc.Error:  # as when PETSc's own LU finds no entry on the diagonal
                if self._level == last or not self._has_matrix(snes):
                    raise
                snes.setConvergedReason(_LINEAR_FAILURE)
                self._reuse = None
            if snes.getConvergedReason() > 0:
                return
            linear, reuse = snes.getConvergedReason() == _LINEAR_FAILURE, self._reuse
            if reuse is not None and (reuse.misled or (reuse.gambled and not linear)):
                cautious = True
            elif self._level < last and self._has_matrix(snes):
                # Another preconditioner can mend a linear solve, but hardly Newton's method.
                below = self._level + 1 if linear else last
                cause = f"`{self.chosen}` failed ({self.reason}; {reason_of(snes)})"
                new = self._recipes[below]
                self._take(snes, below, replace(new, reason=f"{new.reason}, as {cause}"))
            else:
                break
            start.copy(x)
        if self._level != level:  # the fault was not the strategy's, so a smaller step may use it
            self._take(snes, level, recipe)

    def _has_matrix(self, snes: PETSc.SNES) -> bool:
        if snes.getJacobian()[1].getType() != PETSc.Mat.Type.PYTHON:
            return True
        if self._use_matrix is not None:
            self._use_matrix()
        return self._use_matrix is not None

    def _take(self, snes: PETSc.SNES, level: int, recipe: Recipe) -> None:
        """Start afresh with a recipe."""
        self._release()
        self._level, self._recipe = level, recipe
        ksp = snes.getKSP()
        replace_pc(ksp)
        ksp.setOperators(*snes.getJacobian()[:2])
        ksp.setNormType(PETSc.KSP.NormType.DEFAULT)
        with options_set(snes.getOptionsPrefix(), self.options):
            strict = ksp.getErrorIfNotConverged()
            ksp.setFromOptions()
            ksp.setErrorIfNotConverged(strict)

    def _attempt(self, snes: PETSc.SNES, x: PETSc.Vec, cautious: bool = False) -> None:
        with contextlib.ExitStack() as stack:
            if self.chosen == "direct":
                stack.enter_context(options_set(snes.getOptionsPrefix(), self.options))
            else:
                self._reuse = self._reuse or self._new_reuse(snes)
                stack.enter_context(options_set(snes.getOptionsPrefix(), self._overrides))
                stack.enter_context(self._reuse.steering(cautious))
            snes.solve(None, x)

    def _new_reuse(self, snes: PETSc.SNES) -> Reuse:
        # Holding the conditions keeps their ids from being given to new ones.
        self._known_bcs = list(self._bcs)
        several = isinstance(self._u, Sequence)
        u = self._u[0] if isinstance(self._u, Sequence) else self._u
        V = u.function_space
        held = constrained(V, self._known_bcs)
        self._preconditioner = Preconditioner(
            snes,
            self._recipe,
            self._overrides,
            V,
            lambda: CoarseLevel(u, held, self._form, self._assemble),
            symmetric=not self._unsymmetric,
        )
        owned = held[: V.dofmap.index_map.size_local * V.dofmap.index_map_bs]
        return Reuse(snes, self._preconditioner, None if several else np.flatnonzero(owned))

    def _release(self) -> None:
        if self._preconditioner is not None:
            self._preconditioner.destroy()
        self._preconditioner = self._reuse = None

    def destroy(self) -> None:
        """Free the PETSc objects that the strategy has made. The SNES stays its owner's."""
        self._release()
        if self._start is not None:
            self._start.destroy()
        self._snes = self._start = None


@contextlib.contextmanager
def _errors_deferred(snes: PETSc.SNES) -> Iterator[None]:
    """Raise the errors that `*_error_if_not_converged` asks for only after the last attempt."""
    ksp = snes.getKSP()
    nonlinear, linear = snes.getErrorIfNotConverged(), ksp.getErrorIfNotConverged()
    snes.setErrorIfNotConverged(False)
    ksp.setErrorIfNotConverged(False)
    try:
        yield
    finally:
        snes.setErrorIfNotConverged(nonlinear)
        ksp.setErrorIfNotConverged(linear)
    reason = snes.getConvergedReason()
    if (nonlinear and reason < 0) or (linear and reason == _LINEAR_FAILURE):
        error = PETSc.Error(_NOT_CONVERGED)
        error.add_note(f"The solve has not converged: {reason_of(snes)}.")
        raise error
