"""A plan as text, in the paper's notation."""

from collections import Counter
from typing import Any

import numpy as np
from ufl import classes

from harness.algebra.calculus import substitute
from harness.algebra.expression import ZERO, Expression, symbol, symbols_of, total
from harness.algebra.printing import typeset
from harness.compiler.analysis.plan import Integrated, Plan
from harness.compiler.analysis.terminals import (
    GEOMETRY,
    INPUT,
    TEST,
    Operator,
    is_scalar,
    is_unknown,
)
from harness.compiler.analysis.terms import Term
from harness.compiler.symbols import MatrixRow, Scalar, VectorRow


def _numbered(items: list[Integrated]) -> list[str]:
    totals, seen = Counter(item.letter for item in items), Counter[str]()
    names = []
    for item in items:
        seen[item.letter] += 1
        names.append(item.letter + (str(seen[item.letter]) if totals[item.letter] > 1 else ""))
    return names


class _Names:
    def __init__(self, plan: Plan) -> None:
        self.terminals = plan.pullback.terminals
        self.matrices, self.vectors = _numbered(plan.matrices), _numbered(plan.vectors)

    def __call__(self, leaf: Any) -> str:
        if isinstance(leaf, str):
            return leaf
        if isinstance(leaf, MatrixRow):
            return f"({self.matrices[leaf.index]} x)"
        if isinstance(leaf, VectorRow):
            return self.vectors[leaf.index]
        return f"c{leaf.index + 1}" if isinstance(leaf, Scalar) else self.operator(leaf)

    def operator(self, leaf: Operator, sided: bool = False) -> str:
        terminals = self.terminals
        index = f"[{','.join(map(str, leaf.component))}]" if leaf.component else ""
        if leaf.role == GEOMETRY:
            kind = terminals.geometry[leaf.index]
            name = {classes.SpatialCoordinate: "X", classes.FacetNormal: "n"}.get(
                kind, kind.__name__
            )
        elif leaf.role == INPUT:
            given = terminals.inputs[leaf.index].name
            name = f"w{leaf.index + 1}" if given == "f" else given
        else:
            several = len(terminals.unknowns) > 1
            name = ("v" if leaf.role == TEST else "u") + (str(leaf.index) if several else "")
        slopes = "".join(f"∂{'xyz'[axis]}" for axis in leaf.derivatives)
        side = "(−)" if leaf.side else "(+)" * sided
        return f"{slopes}({name}{index}){side}" if slopes else f"{name}{index}{side}"


def _integral(term: Term, names: _Names) -> str:
    def product(key: tuple[Operator, ...]) -> Expression:
        sided = term.region.kind == "interior_facet"
        return symbol("·".join(names.operator(operator, sided) for operator in reversed(key)))

    integrand = total(value * product(key) for key, value in term.entries.items())
    (text,), pieces = typeset([integrand], names, lambda _: True)
    text = f"({text})" if integrand.op == "add" else text
    return f"∫ {text} {term.region}" + (f", with {', '.join(pieces)}" if pieces else "")


def explain(plan: Plan) -> str:
    names, terminals = _Names(plan), plan.pullback.terminals
    fields = plan.pullback.fields()
    summands, legend = [], []
    for field, function in sorted(plan.rows.items(), key=lambda item: item[0] is not None):
        where = f"   (rows of field {fields.index(field)})" if field and len(fields) > 1 else ""
        summands += [("", function, where)] * (function is not ZERO)
    for items, labels in ((plan.matrices, names.matrices), (plan.vectors, names.vectors)):
        for item, label in zip(items, labels, strict=True):
            text = " + ".join(_integral(term, names) for term in item.terms) or "the identity"
            legend.append(
                f"{label} = {text}   [{item.terms[0].weights if item.terms else 'no weights'}]"
            )

    samples = tests = 0
    for term in plan.residual:
        count, sided = len(term.rule.weights), term.region.kind == "interior_facet"
        entity = "cell" if term.region.kind == "cell" else "facet"
        place = f"at {count} point{'s' * (count > 1)} of each {entity} of {term.region}"
        new = {}
        for leaf in filter(is_unknown, symbols_of(term.entries.values())):
            samples += 1
            new[leaf] = symbol(f"(B{samples} x)")
            legend.append(f"B{samples} = {names.operator(leaf, sided)} {place}   [{term.weights}]")
        for (test,), g in zip(term.entries, substitute(term.entries.values(), new), strict=True):
            tests += 1
            summands.append((f"T{tests}", g, ""))
            legend.append(f"T{tests} = quadrature weights × {names.operator(test, sided)} {place}")

    texts, pieces = typeset([g for _, g, _ in summands], names, is_scalar)
    lines = [
        ("R(x) = " if i == 0 else "     + ") + (f"{T} [{text}]" if T else text) + where
        for i, ((T, _, where), text) in enumerate(zip(summands, texts, strict=True))
    ]
    legend += [
        f"c{i + 1} = {value:.6g}   [a Constant]"
        for i, value in enumerate(np.ravel(terminals.scalars()))
    ]
    jacobian = (
        "J(x) = Σ T (A ◊ ∂f°/∂(A x)), over the matrices and operators that act on x"
        if plan.rows_in_jacobian
        else "J(x) is the form that was given, with Dirac weights"
    )
    indented = [f"  {line}" for line in [*pieces, *legend]]
    return "\n".join([f"Weights: {plan.weights}", "", *lines, jacobian, "", "where", *indented])
