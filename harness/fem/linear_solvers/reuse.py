"""When to renew the Jacobian and the preconditioner, and how far to solve each linear system.

Every rule counts iterations or compares norms. None reads a clock, so two builds of the same
equations take the same decisions, and so do two runs.
"""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from harness.fem.linear_solvers.preconditioner import Preconditioner

# The error that may remain, as a share of the step that `snes_stol` allows.
_REMAINDER = 0.01
# A Jacobian is kept while an iteration shrinks the error by this factor. With factors an
# iteration is cheap, so more of them are worth while.
_KEEP_WITH_FACTORS, _KEEP = 0.05, 0.003
# The loosest linear tolerance, and that of a step which only confirms convergence.
_LOOSEST, _LAST = 1e-2, 0.1
# Where Newton's method makes the residual grow this much, as on a slender solid that bends, loose
# solves take it off its path. They double its iterations, or lose the solution.
_GROWTH, _DELICATE, _DELICATE_LAST = 30.0, 1e-5, 1e-3
# Once the steps add up to this share of the solution, a new Jacobian gets a new smoother.
_FAR = 0.05


class Reuse:
    """Steers a SNES through its Jacobian callback and the hooks around its linear solves.

    Args:
        snes: The solver.
        preconditioner: Its preconditioner.
        held: The owned entries whose rows and columns are those of the identity, if known.

    Attributes:
        gambled: Whether the last solve took a step with an old Jacobian.
        misled: Whether it was ended because that made the residual grow.
    """

    def __init__(
        self, snes: PETSc.SNES, preconditioner: Preconditioner, held: NDArray[np.intp] | None
    ) -> None:
        self._snes, self._preconditioner, self._held = snes, preconditioner, held
        self._recipe, self._overrides = preconditioner.recipe, preconditioner.overrides
        self._limit = int(str(self._overrides.get("ksp_max_it", self._recipe.limit)))
        self.gambled = False
        self._due = True  # the next linear solve gets a new preconditioner
        self._behind = False  # the preconditioner is that of an earlier Jacobian
        self._per_digit = self._excess = self._credit = 0.0
        self._travelled = 0.0  # the sum of the steps since the smoother was set up
        self._smoother_due = False
        self._carry = False  # the next solve starts with the Jacobian of the last
        self._grew = self._delicate = False  # the residual grew in this solve; in the last
        self._kept = self.misled = self._retrying = self._apart = False
        self._residual = self._step = self._contraction = self._stol = 0.0
        self._rtol, self._values = self._recipe.first_rtol, np.zeros(0)

    @contextlib.contextmanager
    def steering(self, cautious: bool) -> Iterator[None]:
        """Steer one solve. If `cautious`, each iteration gets a new Jacobian."""
        snes, ksp = self._snes, self._snes.getKSP()
        A, P, (jacobian, args, kwargs) = snes.getJacobian()

        def maybe_jacobian(snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, P: PETSc.Mat) -> None:
            if not self._plan(x, cautious):
                jacobian(snes, x, A, P, *args, **kwargs)

        self._stol, self.gambled, self.misled = snes.getTolerances()[2], False, False
        snes.setJacobian(maybe_jacobian, A, P)
        ksp.setPreSolve(self._before)
        ksp.setPostSolve(self._after)
        try:
            yield
            if self._has_stalled():
                snes.setConvergedReason(PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE)
        finally:
            ksp.setPreSolve(None)
            ksp.setPostSolve(None)
            snes.setJacobian(jacobian, A, P, args, kwargs)
            snes.setTolerances(stol=self._stol)
            if snes.getConvergedReason() <= 0:
                self._due = True

    def _has_stalled(self) -> bool:
        """Whether the step test was passed only because the preconditioner misses the residual.

        A residual that has stopped falling may also be round-off. A Jacobi step tells which.
        """
        snes = self._snes
        by_step = snes.getConvergedReason() == PETSc.SNES.ConvergedReason.CONVERGED_SNORM_RELATIVE
        if not by_step or self._recipe.factors or snes.getFunctionNorm() < 0.5 * self._residual:
            return False
        step = snes.getJacobian()[1].getDiagonal()
        step.reciprocal()  # which leaves zeros alone
        step.pointwiseMult(step, snes.getFunction()[0])
        size = step.norm()
        step.destroy()
        return bool(size > self._stol * snes.getSolution().norm())

    def _plan(self, x: PETSc.Vec, cautious: bool) -> bool:
        """Set the tolerances of the coming iteration, and say whether it keeps the Jacobian."""
        snes, ksp = self._snes, self._snes.getKSP()
        iteration, residual = snes.getIterationNumber(), snes.getFunctionNorm()
        size = x.norm()
        allowed = self._stol * size
        first, tightest = self._recipe.first_rtol, self._recipe.first_rtol / 10
        if iteration == 0:
            keep, self._carry, step = self._carry, True, 0.0
            rtol = min(max(0.3 * self._contraction, tightest), first) if keep else first
            self._delicate, self._grew = self._grew, False
            if self._delicate:
                rtol = _DELICATE
        else:
            step = snes.getSolutionUpdate().norm()
            shrunk = residual / self._residual if self._residual else 1.0
            grew = shrunk > 1 and step > allowed
            self.misled = grew and self._kept and iteration == 1
            self._grew |= grew and shrunk > _GROWTH
            # The residual meets its round-off floor before the step does.
            contraction = step / self._step if self._kept and self._step else shrunk
            if self._grew and self._step:  # its fall is then no sign that the solution is near
                contraction = max(contraction, step / self._step)
            keep = contraction < (_KEEP_WITH_FACTORS if self._recipe.factors else _KEEP)
            self._carry &= keep
            self._contraction = contraction
            # Solving further than Newton's method will follow, or than is asked, is wasted.
            rtol = 0.3 * contraction if keep else 0.3 * contraction**2
            rtol = min(max(rtol, tightest), _LOOSEST)
            # The worse the preconditioner, the more error its norm of the residual can hide.
            last = min(_LAST, 1 / max(self._per_digit, 1.0) ** 2)
            if self._delicate or self._grew:
                rtol, last = _DELICATE, _DELICATE_LAST
            if coming := step * min(shrunk, 1.0):
                rtol = max(rtol, min(0.5 * _REMAINDER * allowed / coming, last))
        self._kept = keep = keep and not (cautious or self._due)
        self._residual, self._step = residual, step
        self.gambled |= keep
        self._travelled += step
        if not keep:
            self._behind, self._smoother_due = True, self._travelled > _FAR * size
            self._due |= self._recipe.renewal == 0 or self._overrides.get("ksp_type") == "preonly"
        self._rtol = max(ksp.rtol, 1e-16) if "ksp_rtol" in self._overrides else rtol

        # A step s leaves an error of about s × rtol, or of s² / (the step before) with an old
        # Jacobian. The step test is tightened until either is within the remainder.
        share = 1.0 if self._exact() else min(1.0, _REMAINDER / self._rtol)
        if keep and allowed:
            share = min(share, math.sqrt(_REMAINDER * step / allowed), 0.5 * step / allowed)
        snes.setTolerances(stol=share * self._stol)
        return keep

    def _exact(self) -> bool:
        """Whether the preconditioner of the coming solve is the inverse of its matrix."""
        A, P = self._snes.getJacobian()[:2]
        return self._recipe.factors and (self._due or not self._behind) and A == P

    def _prepare(self, ksp: PETSc.KSP) -> None:
        if self._due:
            self._preconditioner.renew()
            self._due = self._behind = False
            self._per_digit = self._excess = self._travelled = 0.0
        elif self._smoother_due:
            self._preconditioner.renew_smoother()
            self._travelled = 0.0
        self._smoother_due = False
        ksp.getPC().setReusePreconditioner(True)
        if self._recipe.factors and "ksp_type" not in self._overrides:
            ksp.setType(PETSc.KSP.Type.PREONLY if self._exact() else PETSc.KSP.Type.GMRES)
        limit = self._limit
        if self._recipe.pace is not None and "ksp_max_it" not in self._overrides:
            limit = min(limit, math.ceil(self._credit + self._recipe.pace * self._digits()))
        if self._behind:
            limit = min(limit, math.ceil(self._expected()) + self._recipe.renewal)
        ksp.setTolerances(rtol=self._rtol, max_it=limit)

    def _digits(self) -> float:
        return -math.log10(self._rtol)

    def _expected(self) -> float:
        """The iterations that a new preconditioner would take."""
        return self._per_digit * self._digits()

    def _before(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._retrying:
            return
        self._prepare(ksp)
        # The Dirichlet rows are solved apart. They then hold exactly, and their scale, which has
        # nothing to do with that of the equations, stays out of the norms.
        self._apart = self._held is not None and not self._exact()
        if self._apart:
            with b as entries:
                self._values = entries[self._held]
                entries[self._held] = 0.0

    def _after(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._retrying:
            return
        wasted = 0
        if ksp.getConvergedReason() < 0 and self._behind and not self.misled:
            wasted, self._due, self._retrying = ksp.getIterationNumber(), True, True
            try:
                self._prepare(ksp)
                ksp.solve(b, x)
            finally:
                self._retrying = False
        iterations = ksp.getIterationNumber()
        if self._behind:
            # Renew once the extra iterations have cost as much as that does.
            self._excess += max(iterations - self._expected(), 0.0)
            self._due = self._excess >= self._recipe.renewal
        elif not self._exact():
            self._per_digit = max(self._per_digit, iterations / self._digits())
        if (pace := self._recipe.pace) is not None:
            # Easy systems leave room for a hard one, as near a point of buckling.
            self._credit = min(max(self._credit + pace * self._digits() - iterations, 0), 10 * pace)
        ksp.setIterationNumber(iterations + wasted)
        for vector in (b, x) if self._apart else ():
            with vector as entries:
                entries[self._held] = self._values
        if self.misled:  # ends the solve, which then starts again with a new Jacobian
            ksp.setConvergedReason(PETSc.KSP.ConvergedReason.DIVERGED_BREAKDOWN)
