"""Symbolic differentiation, the SJT chain rule, and substitution."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

from harness.algebra.expression import ONE, ZERO, Expression, apply, symbol, symbols_of, walk

type _Rule = Callable[..., Expression]


def _per(a: Expression, b: Expression) -> Expression:
    return apply("per", a, b)


def _bessel(op: str) -> _Rule:
    return lambda f, n, a, dn, da: 0.5 * (apply(op, n - 1, a) - apply(op, n + 1, a)) * da


def _quotient(f: Expression, a: Expression, b: Expression, *slopes: Expression) -> Expression:
    """The textbook rule squares b, which overflows long before a / b does."""
    return _per(slopes[0] - f * slopes[1], b)


# The derivative of f = op(a, b, ...), given those of its operands: rule(f, a, b, ..., da, db, ...).
# Each forms no larger or smaller intermediate value than UFL's rule, and resolves ties as it does.
_RULES: dict[str, _Rule] = {
    "add": lambda f, a, b, da, db: da + db,
    "mul": lambda f, a, b, da, db: da * b + a * db,
    "div": _quotient,
    "per": _quotient,
    "fma": lambda f, a, b, c, da, db, dc: apply("fma", da, b, apply("fma", a, db, dc)),
    "pow": lambda f, a, b, da, db: da * b * a ** (b - 1) + f * (apply("log", a) * db),
    "abs": lambda f, a, da: (apply("lt", 0, a) - apply("lt", a, 0)) * da,
    "min": lambda f, a, b, da, db: apply("where", apply("lt", a, b), da, db),
    "max": lambda f, a, b, da, db: apply("where", apply("lt", b, a), da, db),
    "where": lambda f, c, a, b, dc, da, db: apply("where", c, da, db),
    "sqrt": lambda f, a, da: _per(da, 2 * f),
    "exp": lambda f, a, da: da * f,
    "log": lambda f, a, da: _per(da, a),
    "sin": lambda f, a, da: da * apply("cos", a),
    "cos": lambda f, a, da: da * -apply("sin", a),
    "tan": lambda f, a, da: da * (1 + f**2),
    "sinh": lambda f, a, da: da * apply("cosh", a),
    "cosh": lambda f, a, da: da * apply("sinh", a),
    "tanh": lambda f, a, da: da * apply("cosh", a) ** -2,
    "asin": lambda f, a, da: _per(da, apply("sqrt", 1 - a**2)),
    "acos": lambda f, a, da: _per(-da, apply("sqrt", 1 - a**2)),
    "atan": lambda f, a, da: _per(da, 1 + a**2),
    "atan2": lambda f, a, b, da, db: _per(b * da - a * db, a**2 + b**2),
    "erf": lambda f, a, da: da * (2 / math.sqrt(math.pi) * apply("exp", -(a**2))),
    "jn": _bessel("jn"),
    "yn": _bessel("yn"),
    **dict.fromkeys(("lt", "le", "eq"), lambda *_: ZERO),
}


def tangents(roots: Iterable[Expression], seeds: Mapping[Any, Expression]) -> list[Expression]:
    """The change of each root, to first order, when each symbol changes by its seed."""
    roots, moving = list(roots), frozenset(seeds)
    slope: dict[Expression, Expression] = {}
    for node in walk(roots, stop=lambda node: moving.isdisjoint(node.symbols)):
        if moving.isdisjoint(node.symbols):
            slope[node] = ZERO
        elif node.op == "symbol":
            slope[node] = seeds[node.value]
        else:
            slope[node] = _RULES[node.op](node, *node.args, *(slope[arg] for arg in node.args))
    return [slope[root] for root in roots]


def derivative(root: Expression, variable: Hashable) -> Expression:
    """The partial derivative of `root` in one symbol."""
    return tangents([root], {variable: ONE})[0]


def sjt_factors(
    functions: Iterable[Expression], is_product: Callable[[Any], bool]
) -> dict[Any, list[Expression]]:
    """The SJT chain rule, eqs. (34) to (36f):

        ∂/∂x f°(A_1 x, ..., A_n x) = Σ_i A_i ◊ ∂_i f°

    `is_product` picks the symbols that stand for an A_i x. For each of them, the result has the
    vector ∂_i f° of each function. Every Jacobian here is made from these: by SciPy in
    `Formulation`, row by row in the row kernel, and point by point in the cell kernel.
    """
    functions = list(functions)
    products = filter(is_product, symbols_of(functions))
    return {product: tangents(functions, {product: ONE}) for product in products}


def rewrite(roots: Iterable[Expression], new: Mapping[Expression, Expression]) -> list[Expression]:
    """Replace whole subexpressions."""
    roots = list(roots)
    done: dict[Expression, Expression] = {}
    for node in walk(roots, stop=new.__contains__):
        if node in new or not node.args:
            done[node] = new.get(node, node)
        else:
            args = tuple(done[arg] for arg in node.args)
            done[node] = node if args == node.args else apply(node.op, *args)
    return [done[root] for root in roots]


def substitute(roots: Iterable[Expression], new: Mapping[Any, Expression]) -> list[Expression]:
    """Replace symbols."""
    return rewrite(roots, {symbol(old): value for old, value in new.items()})
