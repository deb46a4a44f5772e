"""The two matrix forms that the claim races compute what they should."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

from harness import Grid
from harness.experiments.claims.kronecker import hadamard_form, kronecker_form


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_both_forms_agree_with_dolfinx(dim):
    V = fem.functionspace(Grid(4).box(dim).mesh, ("P", 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    u.x.array[:] = x = np.random.default_rng(0).random(u.x.array.size)

    def weighted(f):
        return fem.assemble_vector(fem.form(f * ufl.dx)).array

    diffusion, slope = ufl.dot(ufl.grad(u), ufl.grad(v)), sum(ufl.grad(u))
    product = weighted(u * v) * weighted(slope * v) / weighted(v)
    step = np.random.default_rng(1).random(x.size)
    for form, expected in (
        (hadamard_form(V), weighted(diffusion) + product),
        (kronecker_form(V, 4), weighted(diffusion + u * slope * v)),
    ):
        central = (form.evaluate(x + step)[0] - form.evaluate(x - step)[0]) / 2  # R is quadratic
        residual, J = form.evaluate(x)
        assert residual == pytest.approx(expected, abs=1e-12)
        assert J @ step == pytest.approx(central, abs=1e-12)
