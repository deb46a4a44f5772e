"""Time stepping that keeps one form, and so one set of matrices, for all steps."""

from collections.abc import Callable, Iterator, Sequence

from mpi4py import MPI  # noqa: F401  (loads libmpi for DOLFINx)

from dolfinx import fem

from harness.errors import InputError
from harness.modelling.domain import Interpolant


class BDF2:
    """The second-order backward difference in time, with equal steps.

    Write `rate * (u - history)` for ∂u/∂t in the form, and give `march` to the Model:

        time = BDF2(u, end_time=1.0, steps=20)
        F = time.rate * (u - time.history) * v * dx + dot(grad(u), grad(v)) * dx
        start = interpolated(exp(-time.time) * sin(pi * x[0]), V)
        Model(F=F, u=u, steps=lambda: time.march(lambda: start.update(u)))

    Args:
        u: The unknown.
        end_time: The time after the last step. The first step starts at 0.
        steps: The number of steps.

    Attributes:
        time: A Constant that holds the time of the step being solved.
        rate: The Constant 3 / (2 Δt).
        history: The Function (4 uⁿ − uⁿ⁻¹) / 3, of the two latest solutions.

    Raises:
        InputError: If `end_time` or `steps` is not positive.
    """

    def __init__(self, u: fem.Function, end_time: float, steps: int) -> None:
        if end_time <= 0 or steps < 1:
            raise InputError("end_time and steps must be positive")
        mesh = u.function_space.mesh
        self._u, self._steps, self._dt = u, steps, end_time / steps
        self.time = fem.Constant(mesh, 0.0)
        self.rate = fem.Constant(mesh, 1.5 / self._dt)
        self.history = fem.Function(u.function_space, name="history")

    def march(
        self,
        start: Callable[[], object],
        moving: Sequence[Interpolant] = (),
        bcs: Sequence[fem.DirichletBC] = (),
    ) -> Iterator[None]:
        """Set up each step in turn, as a Model's `steps` must.

        Args:
            start: Sets u to its value at `time`. It is called for t = −Δt and for t = 0. If it
                ignores `time`, the solution is only of first order in Δt.
            moving: Data from `interpolated` that depend on `time`. Each step updates them.
            bcs: Conditions whose new values are written into u before each step.

        Yields:
            Once for each step, when it is ready to be solved.
        """
        now = self._u.x.array
        levels = []
        for t in (-self._dt, 0.0):
            self.time.value = t
            start()
            levels.append(now.copy())
        before = levels[0]
        for step in range(1, self._steps + 1):
            self.time.value = step * self._dt
            self.history.x.array[:] = (4 * now - before) / 3
            before[:] = now
            for function in moving:
                function.update()
            for bc in bcs:
                bc.set(now)
            yield
