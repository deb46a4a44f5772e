"""A first-order equation with an exponential, eq. (28).

    y′ − rate e^(−y) = 0,    y(0) = 0,    y = ln(1 + rate x)

The paper has rate = 1.
"""

import math

from dolfinx import fem
from ufl import TestFunction, dx, exp, ln

from harness import Grid, InputError, Model, Point, Strong

CELLS = 32
EXTRACT = "dolfinx"


def build(grid: Grid, rate: float = 1.0) -> Model:
    if rate <= -1:
        raise InputError("there is no solution on [0, 1] unless rate > -1")
    domain = grid.box(1)
    V = fem.functionspace(domain.mesh, ("P", grid.degree))
    y, v = fem.Function(V), TestFunction(V)
    c = fem.Constant(domain.mesh, rate)
    equation = y.dx(0) - c * exp(-y)
    return Model(
        F=equation * v * dx,
        u=y,
        bcs=[domain.dirichlet(V, 0.0, "left")],
        strong=Strong(equation, {"left": 0.0}),
        exact=ln(1 + c * domain.x[0]),
        quantities={"end_value": Point(y, [1.0])},
        expected={"end_value": math.log1p(rate)},
        constants={"rate": c},
    )
