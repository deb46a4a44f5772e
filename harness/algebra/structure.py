"""Find the structure of an expression: its linear part, its factors, its degree."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from harness.algebra.expression import (
    ONE,
    ZERO,
    Expression,
    apply,
    symbols_of,
    walk,
)

type Test = Callable[[Any], bool]


def _chosen(roots: list[Expression], test: Test) -> frozenset[object]:
    return frozenset(filter(test, symbols_of(roots)))


class Parts(NamedTuple):
    constant: Expression
    linear: Expression
    nonlinear: Expression


def split(root: Expression, is_variable: Test) -> Parts:
    """Write `root` as a sum of three parts. Products of variable factors are left whole."""
    variables = _chosen([root], is_variable)

    def fixed(node: Expression) -> bool:
        return variables.isdisjoint(node.symbols)

    parts: dict[Expression, Parts] = {}
    for node in walk([root], stop=fixed):
        args = node.args
        if fixed(node):
            parts[node] = Parts(node, ZERO, ZERO)
        elif node.op == "symbol":
            parts[node] = Parts(ZERO, node, ZERO)
        elif node.op == "add":
            parts[node] = Parts(*map(Expression.__add__, parts[args[0]], parts[args[1]]))
        elif node.op == "mul" and any(map(fixed, args)):
            factor, rest = args if fixed(args[0]) else args[::-1]
            parts[node] = Parts(*(factor * part for part in parts[rest]))
        elif node.op in ("div", "per") and fixed(args[1]):
            parts[node] = Parts(*(apply(node.op, part, args[1]) for part in parts[args[0]]))
        elif node.op == "where" and fixed(args[0]):
            branches = zip(parts[args[1]], parts[args[2]], strict=True)
            parts[node] = Parts(*(apply("where", args[0], a, b) for a, b in branches))
        else:
            parts[node] = Parts(ZERO, ZERO, node)
    return parts[root]


def largest(roots: Iterable[Expression], test: Test) -> list[Expression]:
    """The largest subexpressions that have symbols, all of which pass `test`."""
    roots = list(roots)
    allowed = _chosen(roots, test)

    def inside(node: Expression) -> bool:
        return node.symbols <= allowed

    return [node for node in walk(roots, stop=inside) if node.symbols and inside(node)]


type Scaling = tuple[tuple[str, Expression], ...]


def peel(root: Expression, is_outer: Callable[[Expression], bool]) -> tuple[Scaling, Expression]:
    """Take off the outermost factors and divisors that pass `is_outer`, and return the core.

    For outer a and b, `a * (g / b)` gives `(("mul", a), ("div", b))` and g. A linear operation,
    such as an integral, can then act on g alone. Nothing is multiplied out or regrouped.
    """
    steps = []
    while root is not ONE:
        if is_outer(root):
            step, root = ("mul", root), ONE
        elif root.op == "mul" and is_outer(root.args[0]):
            step, root = ("mul", root.args[0]), root.args[1]
        elif root.op in ("mul", "div", "per") and is_outer(root.args[1]):
            step, root = (root.op, root.args[1]), root.args[0]
        else:
            break
        steps.append(step)
    return tuple(steps), root


def scaled(core: Expression, steps: Scaling) -> Expression:
    """Put back what `peel` took off, in the order in which it was written."""
    for op, factor in reversed(steps):
        core = apply(op, core, factor)
    return core


def degree(root: Expression, degree_of: Callable[[Any], float]) -> float:
    """The polynomial degree, given that of each symbol; infinite for other functions."""
    known: dict[Expression, float] = {}
    for node in walk([root]):
        args = [known[arg] for arg in node.args]
        if node.op == "symbol":
            known[node] = degree_of(node.value)
        elif not any(args):
            known[node] = 0
        elif node.op == "mul":
            known[node] = sum(args)
        elif node.op in ("div", "per") and args[1] == 0:
            known[node] = args[0]
        elif node.op == "add" or (node.op == "where" and args[0] == 0):
            known[node] = max(args)
        elif node.op == "pow" and node.args[1].op == "number":
            power = node.args[1].value
            known[node] = args[0] * power if power > 0 and power.is_integer() else math.inf
        else:
            known[node] = math.inf
    return known[root]
