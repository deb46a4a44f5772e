"""Newton, Picard, and Newton with a finite-difference Jacobian. Each works on any build."""

import contextlib
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from harness.errors import SolveError
from harness.fem import options_set
from harness.methods.system import Solve, System, outcome_of
from harness.records.schema import Settings


def newton(system: System, settings: Settings) -> Solve:
    snes = system.problem.solver
    with options_set(snes.getOptionsPrefix(), {"snes_linesearch_damping": settings.relaxation}):
        snes.getLineSearch().setFromOptions()

    def solve() -> None:
        options = {} if system.steered else system.options  # a strategy sets its own
        with options_set(snes.getOptionsPrefix(), options), contextlib.suppress(SolveError):
            system.problem.solve()

    return lambda: outcome_of(snes, solve)


def picard(system: System, settings: Settings) -> Solve:
    """D x_new = b − N(x), where D is the linear part of R about the start, factorised once.

    That is a fixed point of x − D⁻¹R(x), which PETSc relaxes, or accelerates as Anderson does.
    """
    ksp, residual = system.configured(PETSc.KSP, "linear_part"), system.x.duplicate()
    ksp.setOperators(system.probe(None))

    def step(snes: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
        system.residual(x, residual)
        ksp.solve(residual, out)

    options: dict[str, object] = {
        "snes_type": "nrichardson",
        "snes_linesearch_damping": settings.relaxation,
    }
    if settings.solver == "anderson":
        options = {
            "snes_type": "anderson",
            "snes_anderson_m": 10,
            "snes_anderson_beta": settings.relaxation,
        }
    snes = system.configured(PETSc.SNES, "picard", snes_max_it=500, snes_stol=0.0, **options)
    snes.setFunction(step, system.x.duplicate())
    snes.setConvergenceTest(_small_step)
    return lambda: system.solve_with(snes)


def _small_step(snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
    """Picard's "residual" is its step. Convergence is linear, so the step must be tiny."""
    reasons, step, size = PETSc.SNES.ConvergedReason, norms[2], snes.getSolution().norm()
    if not step < 1e30:
        return reasons.DIVERGED_DTOL
    return reasons.CONVERGED_SNORM_RELATIVE if step <= 1e-11 * size else reasons.ITERATING


def finite_differences(system: System, settings: Settings) -> Solve:
    """PETSc's coloured forward differences (fd1), or the mean of forward and backward (fd2)."""
    J = system.probe(np.random.default_rng(settings.seed))  # for its pattern alone
    second_order = settings.solver == "fd2"
    increment = {
        "mat_fd_coloring_err": np.finfo(float).eps ** (1 / (2 + second_order)),
        "mat_fd_type": "wp",
    }

    def differences(sign: float) -> Callable[[PETSc.Vec], PETSc.Mat]:
        """Forward differences of y → sign R(sign y), taken at y = sign x."""
        # PETSc's own work vectors have no ghosts, which DOLFINx needs.
        point, inner, value = (system.x.duplicate() for _ in range(3))
        matrix = J.duplicate()

        def mirrored(snes: PETSc.SNES, y: PETSc.Vec, out: PETSc.Vec) -> None:
            inner.array_w[:] = sign * y.array_r
            system.residual(inner, value)
            out.array_w[:] = sign * value.array_r

        helper = system.configured(PETSc.SNES, "differences", snes_fd_color=True)
        helper.setFunction(mirrored, base := system.x.duplicate())
        helper.setSolution(point)
        helper.setJacobian(None, matrix, matrix)
        matrix.setOptionsPrefix(helper.getOptionsPrefix())

        def evaluate(x: PETSc.Vec) -> PETSc.Mat:
            point.array_w[:] = sign * x.array_r
            helper.computeFunction(point, base)
            with options_set(helper.getOptionsPrefix(), increment):
                helper.computeJacobian(point, matrix, matrix)
            return matrix

        return evaluate

    sides = [differences(sign) for sign in (1.0, -1.0)[: 1 + second_order]]

    def jacobian(snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, P: PETSc.Mat) -> None:
        J.zeroEntries()
        for side in sides:
            J.axpy(1 / len(sides), side(x), PETSc.Mat.Structure.SAME_NONZERO_PATTERN)

    snes = system.configured(PETSc.SNES, "fd", snes_linesearch_damping=settings.relaxation)
    snes.setFunction(lambda snes, x, out: system.residual(x, out), system.x.duplicate())
    snes.setJacobian(jacobian, J, J)
    return lambda: system.solve_with(snes)
