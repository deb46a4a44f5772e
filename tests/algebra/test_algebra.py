"""Theorem 2.1, the SJT products and the Jacobian rules, on seeded random matrices."""

import numpy as np
import pytest
from scipy import sparse

from harness import Formulation, InputError, MatrixProblem, SolveError, unknown
from harness.algebra import hadamard_function, hadamard_power, hadamard_product, sjt_post, sjt_pre
from harness.algebra.calculus import derivative
from harness.algebra.expression import apply, evaluate, number, symbol
from harness.algebra.structure import peel, scaled, split

seeds = pytest.mark.parametrize("seed", range(8))
storage = pytest.mark.parametrize("kind", [np.array, sparse.csr_array, sparse.coo_matrix])


def dense(A):
    return A.toarray() if sparse.issparse(A) else A


def matrices(rng, count, shape):
    return [rng.normal(size=shape) * (rng.random(shape) < 0.7) for _ in range(count)]


def complex_step(function, x):
    return np.column_stack([function(x + 1e-30j * e).imag / 1e-30 for e in np.eye(len(x))])


@seeds
@storage
def test_theorem_2_1_identities(seed, kind):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 6, 2)
    A, B, Q = matrices(rng, 3, (n, m))
    product = dense(hadamard_product(kind(A), kind(B)))
    assert np.array_equal(product, dense(hadamard_product(B, kind(A))))
    assert np.allclose(3 * product, dense(hadamard_product(kind(3 * A), B)))
    summed = dense(hadamard_product(kind(A), kind(Q))) + dense(hadamard_product(kind(B), kind(Q)))
    assert np.allclose(dense(hadamard_product(kind(A + B), kind(Q))), summed)
    E_n, E_m = (np.column_stack([np.kron(e, e) for e in np.eye(k)]) for k in (n, m))
    assert np.allclose(product, E_n.T @ np.kron(A, B) @ E_m)


@seeds
def test_theorem_2_1_bounds_for_semidefinite_matrices(seed):
    A, B = (M @ M.T for M in matrices(np.random.default_rng(seed), 2, (4, 4)))
    values, own = np.linalg.eigvalsh(hadamard_product(A, B)), np.linalg.eigvalsh(A)
    assert own[0] * B.diagonal().min() - 1e-10 <= values[0]
    assert values[-1] <= own[-1] * B.diagonal().max() + 1e-10
    assert np.linalg.det(A) * np.linalg.det(B) <= np.prod(values) + 1e-10


def test_non_negative_entries_are_not_enough_for_9f():
    A = np.array([[0.0, 1.0], [1.0, 0.0]])
    assert np.linalg.det(A) ** 2 > np.linalg.det(hadamard_product(A, A))


@storage
def test_powers_and_functions_treat_zeros_as_entries(kind):
    A = np.array([[0.0, 2.0], [4.0, 0.0]])
    assert np.array_equal(dense(hadamard_power(kind(A), 0)), np.ones((2, 2)))
    assert np.array_equal(dense(hadamard_power(kind(A), 2)), [[0, 4], [16, 0]])
    assert np.array_equal(dense(hadamard_power(kind(A + 1), -1)), 1 / (A + 1))
    assert np.array_equal(dense(hadamard_function(np.cos, kind(A))), np.cos(A))
    assert sparse.issparse(hadamard_function(np.sin, kind(A))) == sparse.issparse(kind(A))
    with pytest.raises(InputError, match="zero entry"):
        hadamard_power(kind(A), -1)


@seeds
@storage
def test_sjt_products_scale_rows_and_columns(seed, kind):
    rng = np.random.default_rng(seed)
    (A,), u, v = matrices(rng, 1, (3, 5)), rng.normal(size=3), rng.normal(size=5)
    assert np.allclose(dense(sjt_post(kind(A), u)), np.diag(u) @ A)
    assert np.allclose(dense(sjt_pre(v, kind(A))), A @ np.diag(v))
    with pytest.raises(InputError, match="row"):
        sjt_post(kind(A), v)


RULES = {
    "34": lambda A, B, c, x: (A @ x) * (B @ x),
    "35": lambda A, B, c, x: A @ x**3,
    "36a": lambda A, B, c, x: c * (A @ x),
    "36b": lambda A, B, c, x: (A @ x + 20) ** 1.5,
    "36c": lambda A, B, c, x: (A @ x**2) * (B @ x**3),
    "36d": lambda A, B, c, x: np.sin(A @ x),
    "36e": lambda A, B, c, x: np.exp(A @ x),
    "36f": lambda A, B, c, x: np.tanh(B @ np.cos(A @ x + x) - c) / x + A @ (B @ x),
    "27": lambda A, B, c, x: B @ x + np.sin(A @ x + c) - c,
}


@seeds
@storage
@pytest.mark.parametrize("rule", RULES)
def test_jacobian_rules(rule, kind, seed):
    rng = np.random.default_rng(seed)
    (A, B), c, x = matrices(rng, 2, (5, 5)), rng.normal(size=5), rng.uniform(0.5, 1.5, 5)
    form = Formulation(RULES[rule](kind(A), kind(B), c, unknown()))
    assert np.allclose(form.residual(x), RULES[rule](A, B, c, x), rtol=1e-13)
    assert np.allclose(
        dense(form.jacobian(x)), complex_step(lambda z: RULES[rule](A, B, c, z), x), rtol=1e-11
    )
    assert sparse.issparse(form.jacobian(x)) == (kind is not np.array)


def random_expression(rng, depth):
    if depth == 0:
        return [*map(symbol, "abuv"), number(rng.normal())][rng.integers(5)]
    a, b = random_expression(rng, depth - 1), random_expression(rng, rng.integers(depth))
    choices = [
        a + b,
        a - b,
        a * b,
        a * b,
        np.sin(a),
        a / (2 + b**2),
        apply("where", apply("lt", symbol("a"), 0), a, b),
    ]
    return choices[rng.integers(len(choices))]


@pytest.mark.parametrize("seed", range(60))
def test_splitting_and_peeling_keep_the_value(seed):
    rng = np.random.default_rng(seed)
    f, values = random_expression(rng, 5), {name: rng.normal(size=6) for name in "abuv"}
    parts = split(f, "uv".__contains__)
    assert np.allclose(*evaluate([f, sum(parts)], values))
    outer = symbol("a") * (f / symbol("b"))
    steps, core = peel(outer, lambda node: node.symbols <= {"a", "b"})
    assert steps and scaled(core, steps) is outer
    assert parts.constant.symbols <= {"a", "b"}
    assert derivative(parts.linear, "u").symbols <= {"a", "b"}
    assert all(factor.symbols <= {"a", "b"} for _, factor in steps)


def test_mistakes_in_a_formulation_are_named():
    x = unknown()
    with pytest.raises(InputError, match=r"lengths \[2, 3\]"):
        Formulation(np.eye(3) @ x + np.ones(2)).residual(np.ones(3))
    with pytest.raises(InputError, match="applied to 2 entries"):
        Formulation(np.eye(3) @ x).residual(np.ones(2))
    with pytest.raises(InputError, match="exactly one"):
        Formulation(x * unknown())
    with pytest.raises(InputError, match="with `@`"):
        np.eye(2) * x


def test_matrix_problem_solves_or_raises():
    x = unknown()
    assert np.allclose(
        MatrixProblem(np.diag([1.0, 2.0]) @ x**3 - 16.0, [1.0, 1.0]).solve(), [16 ** (1 / 3), 2]
    )
    with pytest.raises(SolveError):
        MatrixProblem(x**2 + 1.0, [0.3]).solve()
