"""A built problem of any kind, as the ways of iterating see it, with a clock on its callbacks."""

import re
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx.fem.petsc import assign
from petsc4py import PETSc

from harness.fem import only_measures, options_set, reason_of
from harness.methods.banded import BandedLU

PREFIX = "harness_"


@dataclass(frozen=True)
class Outcome:
    iterations: int
    history: list[float]
    failure: str | None


type Solve = Callable[[], Outcome]


def _timed(name: str, function: Any, seconds: dict[str, float], calls: Counter[str]) -> Any:
    def timed(*args: Any, **kwargs: Any) -> None:
        start = time.perf_counter()
        function(*args, **kwargs)
        seconds[name] += time.perf_counter() - start
        calls[name] += 1

    return only_measures(timed, function)


def outcome_of(snes: PETSc.SNES, solve: Callable[[], Any]) -> Outcome:
    snes.setConvergenceHistory(snes.getTolerances()[3] + 1, reset=True)
    solve()
    history = snes.getConvergenceHistory()[0].tolist()
    if snes.getConvergedReason() > 0:
        return Outcome(snes.getIterationNumber(), history, None)
    # PETSc counts the iterations that it finished. The one that broke down counts here too.
    reasons = PETSc.SNES.ConvergedReason
    finished = snes.getConvergedReason() in (reasons.DIVERGED_MAX_IT, reasons.DIVERGED_DTOL)
    iterations = max(snes.getIterationNumber(), len(history) - finished)
    return Outcome(iterations, history, reason_of(snes))


class System:
    """Wraps a NonlinearProblem, a HadamardProblem or a MatrixProblem."""

    def __init__(self, problem: Any, options: Mapping[str, Any]) -> None:
        self.problem, self.options = problem, dict(options)
        self.x, self.comm = problem.x, problem.x.comm
        self.seconds, self.calls = {"residual": 0.0, "jacobian": 0.0}, Counter[str]()
        snes = problem.solver
        self._solvers = [snes]
        _, (function, args, kwargs) = snes.getFunction()
        snes.setFunction(
            _timed("residual", function, self.seconds, self.calls), problem.b, args, kwargs
        )
        _, _, (function, args, kwargs) = snes.getJacobian()
        snes.setJacobian(
            _timed("jacobian", function, self.seconds, self.calls),
            problem.A,
            problem.A,
            args,
            kwargs,
        )

    def residual(self, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self.problem.solver.computeFunction(x, out)

    def jacobian(self, x: PETSc.Vec) -> PETSc.Mat:
        self.problem.solver.computeJacobian(x, self.problem.A, self.problem.A)
        return self.problem.A

    def load(self) -> None:
        """Copy u to x."""
        if isinstance(self.problem.u, np.ndarray):
            self.x.array_w[:] = self.problem.u
        else:
            assign(self.problem.u, self.x)

    def store(self) -> None:
        """Copy x to u."""
        if isinstance(self.problem.u, np.ndarray):
            self.problem.u[:] = self.x.array_r
        else:
            self.x.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
            assign(self.x, self.problem.u)

    def probe(self, rng: np.random.Generator | None) -> PETSc.Mat:
        """A copy of the Jacobian at u, or at a small random state. u is left as it was."""
        self.load()
        state = self.x.duplicate()
        size = state.getLocalSize()
        state.array_w[:] = self.x.array_r if rng is None else rng.uniform(0, 1e-3, size)
        J = self.jacobian(state).copy()
        self.store()
        return J

    def configured(self, kind: type, name: str, **changes: Any) -> Any:
        """A new SNES or KSP with this problem's options."""
        solver = kind().create(self.comm)
        solver.setOptionsPrefix(f"{PREFIX}{name}_")
        with options_set(f"{PREFIX}{name}_", self.options | changes):
            solver.setFromOptions()
        self._solvers.append(solver)
        return solver

    @property
    def fell_back(self) -> bool:
        """Whether the banded LU of any solver has handed over to MUMPS."""
        alive = filter(None, self._solvers)
        pcs = [(s.getKSP() if isinstance(s, PETSc.SNES) else s).getPC() for s in alive]
        contexts = [pc.getPythonContext() for pc in pcs if pc.getType() == "python"]
        return any(isinstance(each, BandedLU) and each.fell_back for each in contexts)

    def unused(self, names: Iterable[str]) -> list[str]:
        """Find the options that PETSc ignores, by one linear solve with all of them.

        Args:
            names: Some of this problem's options.

        Returns:
            Those that neither Newton's method nor its linear solver read.
        """
        prefix, snes = f"{PREFIX}trial_", PETSc.SNES().create(self.comm)
        snes.setOptionsPrefix(prefix)
        printing = [name for name in self.options if re.search("view|monitor|reason", name)]
        with options_set(prefix, {k: v for k, v in self.options.items() if k not in printing}):
            snes.setFromOptions()
            ksp, J = snes.getKSP(), self.probe(None)
            ksp.setOperators(J)
            ksp.solve(J @ self.x, self.x.duplicate())
            used = PETSc.Options().used
            return [name for name in names if name not in printing and not used(prefix + name)]

    def solve_with(self, snes: PETSc.SNES) -> Outcome:
        """Run another SNES on x, from u and back to u."""
        self.load()
        with options_set(snes.getOptionsPrefix(), self.options):
            outcome = outcome_of(snes, lambda: snes.solve(None, self.x))
        self.store()
        return outcome
