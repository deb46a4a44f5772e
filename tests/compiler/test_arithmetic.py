"""The kernels lose no digits and no range that DOLFINx keeps.

The judge is P1 assembly on triangles, written here in long doubles, which have three more digits
and a far wider range. Its Jacobian is the complex-step derivative.
"""

import itertools
from types import SimpleNamespace

from mpi4py import MPI

import basix
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

from harness import HadamardProblem

import forms

pytestmark = pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs long doubles")
EPS, FACTOR = np.finfo(float).eps, 16
STEP = np.longdouble(10) ** -1500
POINTS, WEIGHTS = basix.make_quadrature(basix.CellType.triangle, 2)
DX = ufl.dx(degree=2)
# The offset of u, the scale of the differences from it, and the corner of the mesh.
SETTINGS = [
    *itertools.product([0.0, 1700.0, 1e8], [1.0], [0.0, 5e6]),
    *itertools.product([0.0], [1e-150, 1e-100, 1e-20, 1e20, 1e100, 1e150], [0.0, 1e8]),
]


def composed(seed, with_fields):
    """A random function of order one, whose operands are not. It takes UFL or NumPy values."""

    def function(z, library):
        rng = np.random.default_rng(seed)

        def pick(*options):
            return options[rng.integers(len(options))]()

        def small():
            return pick(
                *[lambda: z.u - z.T, lambda: z.T - z.u, lambda: z.slope]
                + [lambda: z.u - z.w] * with_fields
            )

        def term(depth):
            if depth == 0:
                return pick(
                    lambda: small() / z.s,
                    lambda: small() * z.r,
                    lambda: z.r * (z.r * (small() * small())),
                    lambda: small() * (z.r * small()) * (z.r * small()) * z.r,
                    lambda: small() / (2 * z.s + small()),
                    lambda: (z.s * z.s) * (3 * z.s + small()) ** -2,
                    *[lambda: (z.x - z.c) * (z.x - z.c)] * with_fields,
                )
            a, b = term(depth - 1), term(rng.integers(depth))
            return pick(
                lambda: a * b,
                lambda: a * a * a - b,
                lambda: (a + 1) * (b - 2),
                lambda: a / (2 + b * b),
                lambda: library.exp(390 + library.sin(a)) / (1 + library.exp(390 + library.sin(b))),
                lambda: library.sqrt(z.s + z.s * (a * a)) / library.sqrt(z.s),
                lambda: library.tanh(a) + b,
            )

        return term(2) + (z.u - z.T) / z.s, (1 + term(0) ** 2) * z.slope * z.r

    return function


class Stage:
    def __init__(self):
        self.mesh = forms.make_mesh("triangle", 4)
        self._nodes = self.mesh.geometry.x.copy()
        self.u, self.v = forms.unknown_on(self.mesh, ("P", 1))
        self.w, self.V = fem.Function(self.u.function_space), self.u.function_space
        self.constants = {name: fem.Constant(self.mesh, 1.0) for name in "Tsrc"}
        x = ufl.SpatialCoordinate(self.mesh)[0]
        self.symbols = SimpleNamespace(
            u=self.u, w=self.w, slope=self.u.dx(0), x=x, **self.constants
        )

    def set(self, offset, scale, corner):
        self.mesh.geometry.x[:, :2] = self._nodes[:, :2] + corner
        for seed, function in enumerate((self.u, self.w)):
            function.x.array[:] = (
                offset + scale * forms.random_function(self.V, seed, 0.2, 0.4).x.array
            )
        for name, value in zip("Tsrc", (offset, scale, 1 / scale, corner + 0.5), strict=True):
            self.constants[name].value = value

    def operators(self):
        """Value and x-derivative at the points as matrices, the weights, and each point's x."""
        nodes = self.mesh.geometry.x[self.mesh.geometry.dofmaps[0]].astype(np.longdouble)
        points = POINTS.astype(np.longdouble)
        phi = np.column_stack([1 - points.sum(axis=1), points])
        (ax, ay, _), (bx, by, _) = ((nodes[:, k] - nodes[:, 0]).T for k in (1, 2))
        det = ax * by - ay * bx
        slopes = np.column_stack([ay - by, by, -ay]) / det[:, None]
        value, slope = np.zeros((2, len(nodes), len(points), len(self.u.x.array)), np.longdouble)
        for cell, dofs in enumerate(self.V.dofmap.list):
            value[cell][:, dofs], slope[cell][:, dofs] = phi, slopes[cell]
        flat = (each.reshape(-1, each.shape[-1]) for each in (value, slope))
        return *flat, np.outer(abs(det), WEIGHTS).ravel(), (nodes[..., 0] @ phi.T).ravel()

    def numbers(self, kind=np.longdouble):
        return {name: kind(c.value) for name, c in self.constants.items()}


def with_jacobian(residual, u, step=STEP):
    """R(u) and its Jacobian. `residual` takes one state in each column."""
    values = residual(u[:, None] + 1j * step * np.eye(len(u), dtype=u.dtype))
    return values[:, 0].real, values.imag / step


def dense(problem):
    b, A = forms.evaluate(problem)
    return b.array.copy(), A[:, :]


def errors(found, exact):
    return [float(abs(a - b).max() / abs(b).max()) for a, b in zip(found, exact, strict=True)]


def count_as_accurate(ours, standard, exact, setting):
    """Assert it wherever the standard is accurate, and say how often that was."""
    pairs = zip(errors(ours, exact), errors(standard, exact), strict=True)
    judged = [(mine, theirs) for mine, theirs in pairs if theirs < 1e-5]
    assert all(mine <= FACTOR * max(theirs, 2 * EPS) for mine, theirs in judged), (setting, judged)
    return len(judged)


@pytest.mark.parametrize("seed", range(6))
def test_pointwise_is_as_accurate_as_dolfinx(seed):
    stage, function, judged = Stage(), composed(seed, with_fields=True), 0
    source, flux = function(stage.symbols, ufl)
    ours, theirs = forms.both((source * stage.v + flux * stage.v.dx(0)) * DX, stage.u)
    for setting in SETTINGS:
        stage.set(*setting)
        B, G, weights, x = stage.operators()
        known = {"w": (B @ stage.w.x.array)[:, None], "x": x[:, None], **stage.numbers()}

        def residual(u, B=B, G=G, weights=weights[:, None], known=known):
            slope = G @ (u - known["T"])  # exact, and the same derivative
            source, flux = function(SimpleNamespace(u=B @ u, slope=slope, **known), np)
            return B.T @ (weights * source) + G.T @ (weights * flux)

        exact = with_jacobian(residual, stage.u.x.array.astype(np.longdouble))
        judged += count_as_accurate(dense(ours), dense(theirs), exact, setting)
    assert judged >= len(SETTINGS)


@pytest.mark.parametrize("seed", range(4))
def test_averaged_is_as_accurate_as_its_equations_in_doubles(seed):
    """The standard has DOLFINx's vectors of the operators, and NumPy's Hadamard functions."""
    stage, function, judged = Stage(), composed(seed, with_fields=False), 0
    z, v = stage.symbols, stage.v
    linear = (z.r * z.slope * v.dx(0) + (z.x - z.c) * (z.x - z.c) * v) * DX
    F = function(z, ufl)[0] * v * DX + linear
    ours = HadamardProblem(F, stage.u, weights="averaged", petsc_options_prefix="a_")
    parts = [v * DX, z.u * v * DX, z.slope * v * DX, linear]
    parts = fem.form(
        parts + [ufl.derivative(part, stage.u) for part in parts[1:]], jit_options=forms.QUICK
    )
    for setting in SETTINGS:
        stage.set(*setting)
        B, G, weights, x = stage.operators()
        known, T = stage.numbers(), B.T * weights

        def residual(u, B=B, G=G, T=T, weights=weights, x=x, known=known):
            m, slope = T.sum(axis=1)[:, None], G @ (u - known["T"])
            means = SimpleNamespace(u=T @ B @ u / m, slope=T @ slope / m, **known)
            load = T @ (x - known["c"])[:, None] ** 2
            return m * function(means, np)[0] + known["r"] * (G.T * weights) @ slope + load

        m, value, slope, rest = (fem.assemble_vector(part).array.copy() for part in parts[:4])
        M, C, D = (fem.assemble_matrix(part).to_dense() for part in parts[4:])
        step = 1e-30 * setting[1]
        with np.errstate(all="ignore"):
            means = {"u": value[:, None] + 1j * step * M, "slope": slope[:, None] + 1j * step * C}
            means = {name: each / m[:, None] for name, each in means.items()}
            g = m[:, None] * function(SimpleNamespace(**means, **stage.numbers(float)), np)[0]
        exact = with_jacobian(residual, stage.u.x.array.astype(np.longdouble))
        standard = g[:, 0].real + rest, g.imag / step + D
        judged += count_as_accurate(dense(ours), standard, exact, setting)
    assert judged >= len(SETTINGS)


def test_values_that_are_exact_in_dolfinx_are_exact_here():
    """Each component has an exact value, on cells of size one."""
    domain = mesh.create_interval(MPI.COMM_WORLD, 16, [0, 16])
    V = fem.functionspace(domain, ("DG", 0))
    u, w, tiny = fem.Function(V), fem.Function(V), fem.Constant(domain, 1e-312)
    u.x.array[:] = w.x.array[:] = 1e8 + np.random.default_rng(0).uniform(0, 1, 16)
    table = [
        (1e20 * (u * u - w * w), 0.0),  # a fused multiply-add would leave the product's rounding
        (1e20 * (u / w - 1), 0.0),  # and so would a reciprocal
        ((u - w) * 1e20 + 1e-20, 1e-20),
        (tiny * (u / w) / tiny, 1.0),
    ]
    for g, expected in table:
        problem = HadamardProblem(g * ufl.TestFunction(V) * ufl.dx, u, petsc_options_prefix="e_")
        b, A = dense(problem)
        assert np.all(b == expected) and np.isfinite(A).all()


@pytest.mark.parametrize("weights", ["pointwise", "averaged"])
def test_a_saturated_logistic_has_no_slope(weights):
    u, v = forms.unknown_on(forms.make_mesh("triangle"), ("P", 1))
    F = (ufl.exp(u) / (1 + ufl.exp(u)) + 1e-3 * u) * v * DX
    u.x.array[:] = 390.0
    problem = HadamardProblem(F, u, weights=weights, petsc_options_prefix="q_")
    assert dense(problem)[1].sum() == pytest.approx(1e-3, rel=1e-12)


@pytest.mark.parametrize(
    "flags",
    [
        ["-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"],
        ["-Ofast -freciprocal-math", "-ffp-contract=fast", "-fsingle-precision-constant"],
    ],
)
def test_flags_cannot_change_the_arithmetic(flags):
    u, v = forms.unknown_on(forms.make_mesh("triangle"), ("P", 1))
    F = (ufl.exp(u) / 0.3 + ((u + 1e8) - 1e8) * u) * v * DX
    plain, loose = (
        dense(
            HadamardProblem(
                F,
                u,
                petsc_options_prefix="f_",
                jit_options={"cffi_extra_compile_args": ["-O3", "-march=native", *more]},
            )
        )
        for more in ([], flags)
    )
    assert all(map(np.array_equal, plain, loose))
    assert np.float64(1e-310) * 0.5 > 0  # loading the library has not turned on flush-to-zero
