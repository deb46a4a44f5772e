"""Physical operators in terms of reference tables and geometry. UFL supplies the mappings."""

import functools
from typing import Any

import basix
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.apply_function_pullbacks import apply_function_pullbacks
from ufl.algorithms.apply_geometry_lowering import apply_geometry_lowering

from harness.algebra.calculus import derivative, substitute
from harness.algebra.expression import ONE, ZERO, Expression, number, symbol, symbols_of
from harness.algebra.structure import degree
from harness.compiler.analysis.scalarise import Component, refuse, scalarise
from harness.compiler.analysis.terminals import GEOMETRY, INPUT, TEST, UNKNOWN, Operator, Terminals
from harness.compiler.analysis.terms import Region, Term
from harness.compiler.codegen.cells import Integrand
from harness.compiler.lowering.tables import MESH, WEIGHT, Tables
from harness.compiler.symbols import COORDINATES, STATE, Entry, Field, Operand, Scalar

_KEPT = (classes.Jacobian, classes.CellCoordinate)
_BY_FACET = {
    classes.ReferenceNormal: basix.cell.facet_outward_normals,
    classes.CellFacetJacobian: basix.cell.facet_jacobians,
    classes.FacetOrientation: basix.cell.facet_orientations,
    classes.ReferenceFacetVolume: basix.cell.facet_reference_volumes,
}


def _lowered(expression: Any, order: int) -> Any:
    gradient = (
        classes.ReferenceGrad if isinstance(expression, classes.GeometricQuantity) else ufl.grad
    )
    for _ in range(order):
        expression = gradient(expression)
    expression = apply_function_pullbacks(apply_derivatives(apply_algebra_lowering(expression)))
    for _ in range(2):  # derivatives of geometry bring in more geometry
        expression = apply_derivatives(apply_geometry_lowering(expression, _KEPT))
    return expression


class Pullback:
    def __init__(self, terminals: Terminals) -> None:
        self.terminals = terminals
        self.tables = Tables(terminals)
        self._lowered: dict[Any, Any] = {}
        self._operators: dict[Operator, Expression] = {}

    def operator(self, operator: Operator) -> Expression:
        if operator not in self._operators:
            geometric = operator.role == GEOMETRY
            space = MESH if geometric else self.terminals.space_of(operator)
            source = self.terminals.geometry[operator.index] if geometric else space
            key = source, len(operator.derivatives)
            if key not in self._lowered:
                terminal = (
                    source(self.terminals.domain)  # type: ignore[operator]
                    if geometric
                    else ufl.Coefficient(self.terminals.spaces[space])
                )
                self._lowered[key] = _lowered(terminal, key[1])
            names = {UNKNOWN: STATE, INPUT: f"input{operator.index}"}
            leaf = functools.partial(self._leaf, names.get(operator.role, operator.role), space)
            component = operator.component + operator.derivatives
            self._operators[operator] = scalarise(
                self._lowered[key], leaf, component, operator.side, reference=True
            )
        return self._operators[operator]

    def _operand(self, array: str, *basis: Any) -> Expression:
        field, table = self.tables.basis(*basis)
        vanishes = table.literal and not any(table.literal)
        return ZERO if vanishes else symbol(Operand(array, field, table))

    def _leaf(
        self, array: str, space: int, terminal: Any, at: Component, directions: Component, side: int
    ) -> Expression:
        kind, tables, cell = type(terminal), self.tables, self.tables.cell
        if kind is classes.Coefficient:
            shape = terminal.ufl_element().reference_value_shape
            flat = int(np.ravel_multi_index(at, shape)) if at else 0
            return self._operand(array, space, flat, directions, side)
        if kind in (classes.SpatialCoordinate, classes.Jacobian):
            return self._operand(COORDINATES, MESH, at[0], tuple(sorted(at[1:] + directions)), side)
        if directions:
            raise refuse(terminal, "its derivative is not available")
        if kind in _BY_FACET:
            values = np.array([row[at] for row in np.asarray(_BY_FACET[kind](cell))])
            return symbol(Entry(tables.by_facet(f"{kind.__name__}{at}", values, side)))
        if kind is classes.CellCoordinate:
            return symbol(Entry(tables.coordinate(at[0], side)))
        if kind is classes.QuadratureWeight:
            return symbol(Entry(WEIGHT))
        if kind is classes.ReferenceCellVolume:
            return number(basix.cell.volume(cell))
        if kind is classes.CellOrientation:
            return ONE

        topology = basix.topology(cell)

        def vertex(local: int, of_facet: bool = False) -> Expression:
            vertices = [facet[local] if of_facet else local for facet in topology[-2]]
            field = tables.basis(MESH, at[1], (), side)[0]
            return symbol(Operand(COORDINATES, field, tables.at_vertex(vertices, side)))

        if kind is classes.CellVertices:
            return vertex(at[0])
        if kind is classes.CellEdgeVectors:
            start, end = topology[1][at[0]]
            return vertex(start) - vertex(end)
        if kind is classes.FacetEdgeVectors:
            start, end = basix.topology(basix.cell.subentity_types(cell)[-2][0])[1][at[0]]
            return vertex(start, of_facet=True) - vertex(end, of_facet=True)
        raise refuse(terminal, "this geometric quantity is not available")

    def measure(self, region: Region) -> Expression:
        """The ratio of physical to reference volume."""
        if region.kind != "cell" and self.terminals.mesh.topology.dim == 1:
            return ONE
        on_cell = region.kind == "cell"
        kind = classes.JacobianDeterminant if on_cell else classes.FacetJacobianDeterminant
        return abs(self.operator(self.terminals.quantity(kind).value))

    def linear_map(self, operator: Operator) -> dict[Operand, Expression]:
        """A test or trial operator as Σ geometry × reference operand."""
        expression = self.operator(operator)
        return {
            leaf: derivative(expression, leaf)
            for leaf in symbols_of([expression])
            if isinstance(leaf, Operand) and leaf.array == operator.role
        }

    def fields(self) -> list[Field]:
        """The scalar fields of all unknowns."""
        found = (
            operand.field
            for space, u in enumerate(self.terminals.unknowns)
            for component in np.ndindex(u.ufl_shape)
            for operand in self.linear_map(Operator(TEST, space, component))
        )
        return list(dict.fromkeys(found))

    def integrand(self, term: Term) -> Integrand:
        """The term on the reference entity, with the quadrature weight in it."""
        physical = [
            leaf for leaf in symbols_of(term.entries.values()) if isinstance(leaf, Operator)
        ]
        values = substitute(term.entries.values(), {p: self.operator(p) for p in physical})
        scale = self.measure(term.region) * symbol(Entry(WEIGHT))
        entries: dict[Any, Expression] = {
            key: value * scale for key, value in zip(term.entries, values, strict=True)
        }
        for axis in range(max(map(len, entries), default=0)):
            maps = {key[axis]: self.linear_map(key[axis]) for key in entries}
            mapped: dict[Any, Expression] = {}
            for key, value in entries.items():
                for operand, factor in maps[key[axis]].items():
                    new = (*key[:axis], operand, *key[axis + 1 :])
                    mapped[new] = mapped.get(new, ZERO) + factor * value
            entries = mapped
        return {key: value for key, value in entries.items() if value is not ZERO}

    def degree(self, expression: Expression) -> float:
        """The polynomial degree of a physical or reference expression on one cell."""

        def of(leaf: Any) -> float:
            if isinstance(leaf, Operator):
                return degree(self.operator(leaf), of)
            return 0 if isinstance(leaf, Scalar) else self.tables.degree(leaf.table)

        return degree(expression, of)

    def exact_degree(self, term: Term) -> float:
        """The lowest degree of quadrature that is sure to be exact for `term`."""
        return self.degree(self.measure(term.region)) + max(
            self.degree(value) + sum(self.degree(symbol(operator)) for operator in key)
            for key, value in term.entries.items()
        )
