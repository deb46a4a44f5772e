"""The paper's weighting of a nonlinear term: eq. (8) as printed, or divided by m = ∫W."""

from dataclasses import replace
from typing import Any

import basix
import numpy as np
from ufl import classes, sobolevspace

from harness.algebra.calculus import rewrite, substitute
from harness.algebra.expression import ONE, ZERO, Expression, apply, symbol, symbols_of, walk
from harness.algebra.structure import largest, split
from harness.compiler.analysis.plan import Plan
from harness.compiler.analysis.terminals import (
    GEOMETRY,
    INPUT,
    Operator,
    has_role,
    is_scalar,
    is_unknown,
    trial,
)
from harness.compiler.analysis.terms import Region, Rule, Term, default_rule
from harness.compiler.symbols import Field, Operand
from harness.errors import NotApplicableError

TEST_FUNCTIONS = "test functions as weights"
CELL_INDICATORS = "cell indicators as weights"


def _weight(plan: Plan, test: Operator) -> Operand | None:
    """The scalar basis behind a test operator; None for a Piola-mapped element."""
    plain = plan.pullback.operator(replace(test, derivatives=(), side=0))
    return plain.value if plain.op == "symbol" else None


def _positive(plan: Plan, weight: Operand, region: Region, rule: Rule) -> bool:
    """Whether each basis function that touches the region's entities has a positive integral."""
    tables = plan.pullback.tables
    for facet in range(1 if region.kind == "cell" else len(basix.topology(tables.cell)[-2])):
        values = tables.values(weight.table, region, rule, [(facet, 0, 0)])
        if np.any((np.array(rule.weights) @ values)[values.any(axis=0)] < 1e-10):
            return False
    return True


def require_weights(plan: Plan, test: Operator) -> Operand:
    """Refuse an element whose basis functions cannot serve as the weights W_j."""
    weight, mesh = _weight(plan, test), plan.pullback.terminals.mesh
    element = plan.pullback.tables.element(test.index)
    name = f"this degree-{element.embedded_superdegree} element on a {mesh.ufl_cell().cellname}"
    if weight is None:
        cause = "is Piola-mapped, so it has no scalar weights with positive integrals"
    elif plan.weights == "literal" or element.has_custom_quadrature:
        return weight
    else:
        rule = default_rule(mesh, "cell", element.embedded_superdegree)
        if _positive(plan, weight, Region("cell"), rule):
            return weight
        cause = "has weights whose integrals are not positive"
    raise NotApplicableError(
        f"`{plan.weights}` needs test functions with positive integrals, but {name} {cause}. "
        "Use `pointwise`, or degree 1."
    )


def jumps(plan: Plan, expression: Expression) -> bool:
    """Whether the known part of an expression may be discontinuous in space."""
    terminals = plan.pullback.terminals

    def rough(leaf: Any) -> bool:
        if has_role(leaf, GEOMETRY):
            return terminals.geometry[leaf.index] is not classes.SpatialCoordinate
        if has_role(leaf, INPUT):
            return terminals.inputs[leaf.index].ufl_element() not in sobolevspace.H1
        return False

    return any(map(rough, expression.symbols)) or any(
        node.op in ("lt", "le", "eq") and not all(map(is_scalar, node.symbols))
        for node in walk(_known_fields(expression))
    )


def _known_fields(expression: Expression) -> list[Expression]:
    known = largest([expression], lambda leaf: not is_unknown(leaf))
    return [node for node in known if not all(map(is_scalar, node.symbols))]


def _keeps_order(plan: Plan, term: Term, g: Expression, interfaces: bool) -> bool:
    """An average across a jump is wrong by O(1), unless g is linear in what jumps."""
    rough = {
        node: symbol(("rough", i)) for i, node in enumerate(_known_fields(g)) if jumps(plan, node)
    }
    if split(rewrite([g], rough)[0], lambda leaf: isinstance(leaf, tuple)).nonlinear is not ZERO:
        return False
    orders = {len(leaf.derivatives) for leaf in g.symbols if is_unknown(leaf)}
    return max(orders) <= (1 if term.region.kind == "cell" and not interfaces else 0)


def _is_p1_flux(plan: Plan, term: Term, test: Operator, g: Expression) -> bool:
    pullback = plan.pullback
    values = [replace(leaf, derivatives=()) for leaf in g.symbols if is_unknown(leaf)]
    return (
        term.region.kind == "cell"
        and term.rule.degree >= 0
        and len(test.derivatives) == 1
        and pullback.degree(pullback.measure(term.region)) == pullback.degree(symbol(test)) == 0
        and all(pullback.degree(symbol(value)) <= 1 for value in values)
    )


def _weigh_rows(plan: Plan, term: Term, rows: dict[Field, tuple[Operator, Expression]]) -> None:
    """g·v becomes m ∘ g°(A x / m, a / m), or g°(A x, a) as printed."""
    term = replace(term, weights=TEST_FUNCTIONS)
    products = {
        symbol(leaf): plan.matrix(
            "A",
            [term.holding({(v, trial(leaf)): ONE for v, g in rows.values() if leaf in g.symbols})],
        )
        for leaf in filter(is_unknown, symbols_of(g for _, g in rows.values()))
    }
    for field, (test, g) in rows.items():
        known = {
            node: plan.vector("a", [term.holding({(test,): node})]) for node in _known_fields(g)
        }
        m = scale = ONE
        if plan.weights == "averaged" or not term.region.whole:
            m = plan.vector("m", [term.holding({(test,): ONE})])
            scale = m if plan.weights == "averaged" else ONE
        function = (
            scale * rewrite([g], {old: new / scale for old, new in (products | known).items()})[0]
        )
        plan.add_rows(
            field, apply("where", 1 if term.region.whole else apply("lt", 0, m), function, 0)
        )


def _weigh_cells(plan: Plan, term: Term) -> Term:
    """The mean of a P1 operator over a simplex is its value at the centroid."""
    terminals = plan.pullback.terminals
    entries = term.entries
    if plan.weights == "literal":
        volume = terminals.quantity(classes.CellVolume)
        unknowns = filter(is_unknown, symbols_of(entries.values()))
        values = substitute(entries.values(), {leaf: volume * symbol(leaf) for leaf in unknowns})
        entries = {key: value / volume for key, value in zip(entries, values, strict=True)}
    return term.holding(
        entries, rule=default_rule(terminals.mesh, "cell", 1), weights=CELL_INDICATORS
    )


def weigh(plan: Plan, term: Term, interfaces: bool) -> list[Term]:
    """Move the g·v parts of a nonlinear term into the plan's rows; return those left on cells.

    `interfaces` says that the problem has discontinuous data, so that gradients may jump.
    """
    rows: dict[Field, tuple[Operator, Expression]] = {}
    fluxes, rest = {}, {}
    for key, g in term.entries.items():
        (test,) = key
        weight = require_weights(plan, test)
        if _is_p1_flux(plan, term, test, g):
            fluxes[key] = g
        elif (
            not test.derivatives
            and term.region.kind != "interior_facet"
            and _positive(plan, weight, term.region, term.rule)
            and _keeps_order(plan, term, g, interfaces)
        ):
            first, others = rows.get(weight.field, (test, ZERO))  # symmetric tensors repeat fields
            rows[weight.field] = first, others + g
        else:
            rest[key] = g
    if rows:
        _weigh_rows(plan, term, rows)
        plan.note(f"g·v on {term.region}: {TEST_FUNCTIONS}")
    return [_weigh_cells(plan, term.holding(fluxes)), term.holding(rest)]
