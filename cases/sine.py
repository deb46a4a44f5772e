"""A boundary value problem with the sine of a slope, eq. (24).

    y″ + sin y′ + source = 0,    y(0) = 0,    y(1) = end

The paper has source = end = 1. The reference comes from shooting.
"""

from typing import Any

import numpy as np
from dolfinx import fem
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from ufl import TestFunction, dx, sin

from harness import Grid, Model, Point, Strong

CELLS = 32
EXTRACT = "dolfinx"


def build(grid: Grid, source: float = 1.0, end: float = 1.0) -> Model:
    domain = grid.box(1)
    V = fem.functionspace(domain.mesh, ("P", grid.degree))
    y, v = fem.Function(V), TestFunction(V)
    y.interpolate(lambda x: end * x[0])
    f = fem.Constant(domain.mesh, source)
    exact = solution(source, end)
    return Model(
        F=-y.dx(0) * v.dx(0) * dx + (sin(y.dx(0)) + f) * v * dx,
        u=y,
        bcs=[domain.dirichlet(V, 0.0, "left"), domain.dirichlet(V, end, "right")],
        strong=Strong(y.dx(0).dx(0) + sin(y.dx(0)) + f, {"left": 0.0, "right": end}),
        exact=lambda x: exact(x[0])[0] if x.size else x[0],
        quantities={"midpoint": Point(y, [0.5])},
        expected={"midpoint": float(exact(0.5)[0])},
        constants={"source": f},
    )


def solution(source: float, end: float) -> Any:
    """(y, y′) as a function of x."""

    def shoot(slope: float) -> Any:
        return solve_ivp(
            lambda x, y: [y[1], -np.sin(y[1]) - source],
            (0, 1),
            [0, slope],
            "DOP853",
            dense_output=True,
            rtol=1e-13,
            atol=1e-14,
        ).sol

    middle = end + source / 2  # |sin| ≤ 1 keeps the slope within 1/2 of this
    return shoot(
        brentq(lambda slope: shoot(slope)(1.0)[0] - end, middle - 1, middle + 1, xtol=1e-14)
    )
