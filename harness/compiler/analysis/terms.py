"""Read a UFL form as terms: a region, a quadrature rule, and a function of linear operators."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import basix
import numpy as np
import ufl
from ffcx.element_interface import create_quadrature
from ufl.algorithms import compute_form_data, extract_elements
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor
from ufl.algorithms.check_arities import ArityMismatch

from harness.algebra.calculus import derivatives
from harness.algebra.expression import ZERO, Expression, symbols_of
from harness.compiler.analysis.scalarise import refuse, scalarise
from harness.compiler.analysis.terminals import TEST, TRIAL, Operator, Terminals, has_role, position
from harness.errors import InputError, UnsupportedFormError

MEASURES = {"cell": "dx", "exterior_facet": "ds", "interior_facet": "dS"}
DIRAC = "Dirac weights"
EVERYWHERE = "otherwise"  # UFL's subdomain id for an integral with no tag


@dataclass(frozen=True)
class Region:
    """The cells or facets with the tags `ids` in the problem's `markers`-th subdomain data."""

    kind: str
    ids: tuple[Any, ...] = (EVERYWHERE,)
    markers: int | None = None

    @property
    def whole(self) -> bool:
        return self == Region("cell")

    def __str__(self) -> str:
        measure = MEASURES[self.kind]
        return " + ".join(measure if i == EVERYWHERE else f"{measure}({i})" for i in self.ids)


@dataclass(frozen=True)
class Rule:
    """Points and weights on the reference entity. `degree` is -1 unless it is a default rule."""

    points: tuple[tuple[float, ...], ...]
    weights: tuple[float, ...]
    degree: int = field(default=-1, compare=False)

    @staticmethod
    def of(points: Any, weights: Any, degree: int = -1) -> "Rule":
        rows = tuple(map(tuple, np.asarray(points, dtype=float).tolist()))
        return Rule(rows, tuple(np.asarray(weights, dtype=float).tolist()), degree)


@dataclass(frozen=True)
class Term:
    """∫ Σ coefficient × test operator (× trial operator) over a region."""

    region: Region
    rule: Rule
    entries: dict[tuple[Operator, ...], Expression]
    weights: str = DIRAC

    def holding(self, entries: dict[tuple[Operator, ...], Expression], **changes: Any) -> "Term":
        return replace(self, entries={k: e for k, e in entries.items() if e is not ZERO}, **changes)


def entity_name(mesh: Any, kind: str) -> str:
    cell = mesh.ufl_cell()
    if kind == "cell":
        return cell.cellname
    if len(cell.facet_types) > 1:
        raise UnsupportedFormError(f"{MEASURES[kind]} on {cell.cellname} cells is not supported")
    return cell.facet_types[0].cellname


def default_rule(mesh: Any, kind: str, degree: int) -> Rule:
    points, weights = create_quadrature(entity_name(mesh, kind), degree, "default", [])
    return Rule.of(points, weights, degree)


def _rule(mesh: Any, integral: Any, arguments: Any) -> Rule:
    """The rule that FFCx takes for this integral."""
    metadata, entity = integral.metadata(), entity_name(mesh, integral.integral_type())
    for element in extract_elements(integral):
        if element.has_custom_quadrature:
            return Rule.of(*element.custom_quadrature())
    scheme = metadata.get("quadrature_rule", "default")
    if scheme == "custom":
        return Rule.of(metadata["quadrature_points"], metadata["quadrature_weights"])
    if scheme == "vertex" and entity != "vertex":
        cell = basix.CellType[entity]
        points = basix.geometry(cell)
        return Rule.of(points, np.full(len(points), basix.cell.volume(cell) / len(points)))
    degree = metadata.get("quadrature_degree", -1)
    if degree < 0:
        degree = int(np.max(metadata["estimated_polynomial_degree"]))
        degree += compute_integrand_scaling_factor(integral)[1]  # of |J| on curved cells
    elements = [argument.ufl_element() for argument in arguments]
    standard = scheme == "default" and all(e.polyset_type.name == "standard" for e in elements)
    points, weights = create_quadrature(entity, degree, scheme, elements)
    return Rule.of(points, weights, degree if standard else -1)


def _integrals(form: Any) -> Iterator[tuple[Any, Any, Any]]:
    """Each integral as FFCx groups them, with its subdomain ids and a key for its metadata."""
    try:
        data = compute_form_data(form, do_append_everywhere_integrals=False)
    except (ValueError, ArityMismatch) as error:
        raise UnsupportedFormError(f"UFL cannot process the form: {error}") from error
    for group in data.integral_data:
        for integral in group.integrals:
            own = {k: v for k, v in integral.metadata().items() if not k.startswith("estimated")}
            yield (
                integral,
                group.subdomain_id,
                (integral.integral_type(), repr(sorted(own.items()))),
            )


def is_zero(form: Any) -> bool:
    empty = isinstance(form, ufl.Form) and form.empty()
    return form is None or empty or isinstance(form, ufl.ZeroBaseForm)


def _check(form: Any, terminals: Terminals, blocks: tuple[int, ...]) -> None:
    if not isinstance(form, ufl.Form):
        raise refuse(form, "a UFL form (a sum of integrals) is needed here")
    for integral in form.integrals():
        if integral.integral_type() not in MEASURES:
            raise refuse(integral, f"{integral.integral_type()} integrals; use dx, ds or dS")
        if integral.ufl_domain() != terminals.domain:
            raise refuse(integral, "it is over another mesh, and forms across meshes are not built")
        for kind in (ufl.classes.CoordinateDerivative, ufl.classes.BaseFormOperator):
            for node in extract_type(integral, kind):
                raise refuse(node, "it is not a pointwise function of linear operators")
        for node in extract_type(integral, ufl.classes.ComplexValue):
            raise refuse(node, "it is complex, and scalars must be real")
    if [argument.number() for argument in form.arguments()] != list(range(len(blocks))):
        wanted = ("one test function", "one test and one trial function")[len(blocks) - 1]
        raise InputError(
            f"the form must have {wanted}, but it has {len(form.arguments())} arguments. "
            "A residual uses the Function u in place of a trial function; "
            "for several spaces, pass a list of forms (ufl.extract_blocks)."
        )
    for argument, block in zip(form.arguments(), blocks, strict=True):
        terminals.check_argument(argument, block)


def _region(form: Any, terminals: Terminals, kind: str, ids: tuple[Any, ...]) -> Region:
    if ids == (EVERYWHERE,):
        return Region(kind)
    given = {id(d): d for d in form.subdomain_data()[terminals.domain][kind] if d is not None}
    if len(given) != 1:
        raise InputError(
            f"{Region(kind, ids)} needs one subdomain_data for its measure, not {len(given)}"
        )
    return Region(kind, ids, position(terminals.markers, *given.values()))


def terms_of(form: Any, terminals: Terminals, *blocks: int) -> list[tuple[Term, Any]]:
    """The terms of a form whose test (and trial) function belongs to the unknowns `blocks`.

    Each comes with the key under which `jacobian_rules` lists it.
    """
    if is_zero(form):
        return []
    _check(form, terminals, blocks)
    terms = []
    for integral, ids, key in _integrals(form):
        integrand = scalarise(integral.integrand(), functools.partial(terminals.leaf, blocks))
        entries: dict[tuple[Operator, ...], Expression] = {(): integrand}
        for role in (TEST, TRIAL)[: len(blocks)]:
            entries = {
                (*operators, leaf): slope
                for leaf in symbols_of(entries.values())
                if has_role(leaf, role)
                for operators, slope in zip(
                    entries, derivatives(entries.values(), leaf), strict=True
                )
            }
        region = _region(form, terminals, integral.integral_type(), ids)
        term = Term(region, _rule(terminals.mesh, integral, form.arguments()), {})
        terms.append((term.holding(entries), (ids[0], key)))
    return terms


def jacobian_rules(form: Any, terminals: Terminals, unknown: int) -> dict[Any, Rule]:
    """The rules that DOLFINx takes for ∂form/∂u.

    UFL estimates their degree afresh, so they can differ from those of the residual.
    """
    if is_zero(form):
        return {}
    u = terminals.unknowns[unknown]
    jacobian = ufl.derivative(
        form, u, ufl.Argument(u.function_space, 1, form.arguments()[0].part())
    )
    return {
        (tag, key): _rule(terminals.mesh, integral, jacobian.arguments())
        for integral, ids, key in _integrals(jacobian)
        for tag in ids
    }
