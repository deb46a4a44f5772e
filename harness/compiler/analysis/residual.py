"""Plan a UFL residual: fold its linear part into D and b, and weight the rest."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from harness.algebra.expression import ZERO, Expression, symbol
from harness.algebra.structure import split
from harness.compiler.analysis import averaging
from harness.compiler.analysis.plan import Plan, by_constants, differentiated
from harness.compiler.analysis.terminals import UNKNOWN, Terminals, is_unknown
from harness.compiler.analysis.terms import DIRAC, Rule, Term, jacobian_rules, terms_of
from harness.errors import InputError

# Each takes a nonlinear term, and returns the parts of it that stay sampled at points.
WEIGHTINGS: dict[str, Callable[[Plan, Term, bool], list[Term]]] = {
    "pointwise": lambda plan, term, interfaces: [term],
    "averaged": averaging.weigh,
    "literal": averaging.weigh,
}


def bilinear_terms(name: str, forms: Any, terminals: Terminals) -> list[Term]:
    """The terms of a bilinear form, or of a square table of them."""
    table = forms if isinstance(forms, Sequence) else [[forms]]
    count = len(terminals.unknowns)
    if len(table) != count or any(not isinstance(r, Sequence) or len(r) != count for r in table):
        raise InputError(
            f"{name} must have {count} × {count} blocks, one for each pair of unknowns"
        )
    return [
        term
        for i, row in enumerate(table)
        for j, form in enumerate(row)
        for term, _ in terms_of(form, terminals, i, j)
    ]


def _fold(
    plan: Plan,
    linear: Term,
    sampled: list[Term],
    rules: dict[int, Rule],
    D: dict[Expression, list[Term]],
) -> Term:
    """Add to D what one matrix can serve in both residual and Jacobian, and return the rest.

    A pair of operators that the `sampled` terms need anyway stays with them, where it is free.
    """
    matrix = differentiated(linear)
    paid = {
        key for term in sampled if term.weights == DIRAC for key in differentiated(term).entries
    }

    def agrees(key: Any) -> bool:
        own, rule = matrix.holding({key: matrix.entries[key]}), rules.get(key[1].index, matrix.rule)
        return rule == own.rule or (plan.is_exact(own) and plan.is_exact(replace(own, rule=rule)))

    shared = {
        key: value for key, value in matrix.entries.items() if key not in paid and agrees(key)
    }
    static, rest = by_constants(matrix.holding(shared, weights=averaging.TEST_FUNCTIONS))
    for factor, part in static.items():
        D.setdefault(factor, []).append(part)
    left = {key: value for key, value in matrix.entries.items() if key not in shared} | rest.entries
    entries: dict[Any, Expression] = {}
    for (test, basis), value in left.items():
        entries[test,] = entries.get((test,), ZERO) + value * symbol(replace(basis, role=UNKNOWN))
    return linear.holding(entries)


def plan_residual(plan: Plan, forms: Sequence[Any]) -> None:
    terminals = plan.pullback.terminals
    count = len(terminals.unknowns)
    if len(forms) != count:
        raise InputError(f"there are {len(forms)} residual forms for {count} unknowns")
    terms: list[tuple[Term, dict[int, Rule]]] = []
    for block, form in enumerate(forms):
        own = terms_of(form, terminals, block)
        # `pointwise` repeats DOLFINx's Jacobian; the others take the exact derivative.
        repeats = plan.weights == "pointwise" and plan.rows_in_jacobian
        tables = [jacobian_rules(form, terminals, j) for j in range(count * repeats)]
        terms += [(t, {j: r[key] for j, r in enumerate(tables) if key in r}) for t, key in own]
    if not any(is_unknown(s) for t, _ in terms for g in t.entries.values() for s in g.symbols):
        raise InputError(
            "the residual does not depend on u: pass the Function that F is written in"
        )
    interfaces = any(
        not term.region.whole or any(averaging.jumps(plan, g) for g in term.entries.values())
        for term, _ in terms
        if term.region.kind == "cell"
    )

    loads: list[Term] = []
    D: dict[Expression, list[Term]] = {}
    for term, rules in terms:
        parts = {key: split(g, is_unknown) for key, g in term.entries.items()}
        load, linear, nonlinear = (
            term.holding({k: p[i] for k, p in parts.items()}) for i in range(3)
        )
        loads.append(
            term.holding({k: -g for k, g in load.entries.items()}, weights=averaging.TEST_FUNCTIONS)
        )
        sampled = WEIGHTINGS[plan.weights](plan, nonlinear, interfaces)
        for part in _joined([*sampled, _fold(plan, linear, sampled, rules, D)]):
            plan.residual.append(part)
            kinds = sorted({"g·∇v" if test.derivatives else "g·v" for (test,) in part.entries})
            plan.note(f"{' and '.join(kinds)} on {part.region}: {part.weights}")
            if plan.rows_in_jacobian:
                jacobian = differentiated(part)
                for j in range(count):
                    columns = {k: g for k, g in jacobian.entries.items() if k[1].index == j}
                    plan.jacobian.append(jacobian.holding(columns, rule=rules.get(j, part.rule)))
    for factor, matrices in D.items():
        plan.add_rows(None, factor * plan.matrix("D", matrices))
    plan.add_rows(None, -plan.vector("b", loads))


def _joined(terms: list[Term]) -> list[Term]:
    """Sum the parts of one integral that have the same weights."""
    joined: dict[str, Term] = {}
    for term in terms:
        before = joined[term.weights].entries if term.weights in joined else {}
        keys = before | term.entries
        joined[term.weights] = term.holding(
            {key: before.get(key, ZERO) + term.entries.get(key, ZERO) for key in keys}
        )
    return [term for term in joined.values() if term.entries]
