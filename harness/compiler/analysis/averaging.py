"""The paper's weighting of a nonlinear term: eq. (8) as printed, or divided by m = ∫W."""

from dataclasses import replace

import basix
import msgspec
import numpy as np
from ufl import sobolevspace

from harness.algebra.calculus import rewrite, substitute
from harness.algebra.expression import ONE, ZERO, Expression, apply, symbol, symbols_of, walk
from harness.algebra.structure import largest, split
from harness.compiler.analysis.draft import Draft
from harness.compiler.elements import default_rule, points_in_cell, tabulate
from harness.compiler.hadamard import Rule, Term, WeightFunctions
from harness.compiler.symbols import (
    Field,
    PhysicalOperator,
    Quantity,
    Role,
    has_role,
    is_scalar,
    is_unknown,
    with_role,
)
from harness.errors import NotApplicableError

_LEAST_INTEGRAL = 1e-10  # on the reference cell, a smaller ∫W is zero but for rounding


def _positive(draft: Draft, test: PhysicalOperator, kind: str, rule: Rule) -> bool:
    """Whether each basis function that touches such an entity has a positive integral on it."""
    mesh, element = draft.statement.meshes[0], draft.degrees.scalar_element(test)
    for facet in range(1 if kind == "cell" else len(basix.topology(mesh.basix_cell())[-2])):
        points = points_in_cell(mesh, kind, rule, facet, 0)
        values = tabulate(element, (0,) * points.shape[1], points)
        if np.any((np.array(rule.point_weights) @ values)[values.any(axis=0)] < _LEAST_INTEGRAL):
            return False
    return True


def require_weight_functions(draft: Draft, test: PhysicalOperator) -> None:
    """Refuse an element whose basis functions cannot serve as the W_j."""
    mesh, element = draft.statement.meshes[0], draft.statement.spaces[test.index].ufl_element()
    degree, weights = element.embedded_superdegree, draft.options.weights
    if not draft.degrees.is_plain(test):
        cause = "is Piola-mapped, so it has no scalar weights with positive integrals"
    elif (
        weights == "literal"
        or element.has_custom_quadrature
        or _positive(draft, test, "cell", default_rule(mesh, "cell", degree))
    ):
        return
    else:
        cause = "has weights whose integrals are not positive"
    raise NotApplicableError(
        f"`{weights}` needs test functions with positive integrals, but this degree-{degree} "
        f"element on a {mesh.ufl_cell().cellname} {cause}. Use `pointwise`, or degree 1."
    )


def jumps(draft: Draft, expression: Expression) -> bool:
    """Whether the known part of an expression may be discontinuous in space."""

    def rough(leaf: PhysicalOperator | Quantity) -> bool:
        if isinstance(leaf, Quantity):
            return leaf.kind != "SpatialCoordinate"
        if has_role(leaf, Role.INPUT):
            return draft.statement.inputs[leaf.index].ufl_element() not in sobolevspace.H1
        return False

    return any(map(rough, expression.symbols)) or any(
        node.op in ("lt", "le", "eq") and not all(map(is_scalar, node.symbols))
        for node in walk(_known_fields(expression))
    )


def _known_fields(expression: Expression) -> list[Expression]:
    known = largest([expression], lambda leaf: not is_unknown(leaf))
    return [node for node in known if not all(map(is_scalar, node.symbols))]


def _keeps_order(draft: Draft, term: Term, g: Expression, interfaces: bool) -> bool:
    """An average across a jump is wrong by O(1), unless g is linear in what jumps."""
    rough = {node: symbol(i) for i, node in enumerate(_known_fields(g)) if jumps(draft, node)}
    if split(rewrite([g], rough)[0], lambda leaf: isinstance(leaf, int)).nonlinear is not ZERO:
        return False
    orders = {len(leaf.derivatives) for leaf in g.symbols if is_unknown(leaf)}
    return max(orders) <= (1 if term.region.kind == "cell" and not interfaces else 0)


def _is_p1_flux(draft: Draft, term: Term, test: PhysicalOperator, g: Expression) -> bool:
    values = [msgspec.structs.replace(s, derivatives=()) for s in g.symbols if is_unknown(s)]
    return (
        term.region.kind == "cell"
        and term.rule.exact_to >= 0
        and len(test.derivatives) == 1
        and draft.degrees.of_symbol(test) == 0
        and all(draft.degrees.of_symbol(value) <= 1 for value in values)
    )


def _weigh_rows(
    draft: Draft, term: Term, rows: dict[Field, tuple[PhysicalOperator, Expression]]
) -> None:
    """g·v becomes m ∘ g°(A x / m, a / m), or g°(A x, a) as printed."""
    term, averaged = term.holding({}, WeightFunctions.TEST), draft.options.weights == "averaged"
    products = {}
    for leaf in filter(is_unknown, symbols_of(g for _, g in rows.values())):
        pairs = [(v, with_role(leaf, Role.TRIAL)) for v, g in rows.values() if leaf in g.symbols]
        products[symbol(leaf)] = draft.matrix("A", [term.holding(dict.fromkeys(pairs, ONE))])
    for field, (test, g) in rows.items():
        known = {
            node: draft.vector("a", [term.holding({(test,): node})]) for node in _known_fields(g)
        }
        m = scale = ONE
        if averaged or not term.region.whole:
            m = draft.vector("m", [term.holding({(test,): ONE})])
            scale = m if averaged else ONE
        means = {old: new / scale for old, new in (products | known).items()}
        touched = ONE if term.region.whole else apply("lt", 0, m)
        draft.add_rows(field, apply("where", touched, scale * rewrite([g], means)[0], 0))


def _weigh_cells(draft: Draft, term: Term) -> Term:
    """The mean of a P1 operator over a simplex is its value at the centroid."""
    entries = term.entries
    if draft.options.weights == "literal":
        volume = symbol(Quantity("CellVolume"))
        unknowns = filter(is_unknown, symbols_of(entries.values()))
        values = substitute(entries.values(), {leaf: volume * symbol(leaf) for leaf in unknowns})
        entries = {key: value / volume for key, value in zip(entries, values, strict=True)}
    centroid = default_rule(draft.statement.meshes[0], "cell", 1)
    return replace(term, rule=centroid).holding(entries, WeightFunctions.CELLS)


def weigh(draft: Draft, term: Term, interfaces: bool) -> list[Term]:
    """Move the g·v parts of a nonlinear term into the rows; return those that stay on cells.

    `interfaces` says that the problem has discontinuous data, so that gradients may jump.
    """
    rows: dict[Field, tuple[PhysicalOperator, Expression]] = {}
    fluxes, rest = {}, {}
    for key, g in term.entries.items():
        (test,) = key
        require_weight_functions(draft, test)
        if _is_p1_flux(draft, term, test, g):
            fluxes[key] = g
        elif (
            not test.derivatives
            and term.region.kind in ("cell", "exterior_facet")
            and _positive(draft, test, term.region.kind, term.rule)
            and _keeps_order(draft, term, g, interfaces)
        ):
            field = draft.degrees.field(test)
            first, others = rows.get(field, (test, ZERO))  # symmetric tensors repeat fields
            rows[field] = first, others + g
        else:
            rest[key] = g
    if rows:
        _weigh_rows(draft, term, rows)
        draft.note(f"g·v on {term.region}: {WeightFunctions.TEST}")
    return [_weigh_cells(draft, term.holding(fluxes)), term.holding(rest)]
