"""Sum factorisation: find the tables that are Kronecker products of one-dimensional ones.

On a hexahedron with n points and n nodes along each axis, such a table is applied in 3 n⁴
operations in place of n⁶.
"""

import functools
import itertools

import numpy as np

from harness.compiler.artefact import Site
from harness.compiler.elements import element_of, tabulate, whole_element
from harness.compiler.lowering.programs import CellProgram, Factors
from harness.compiler.statement import Statement
from harness.compiler.symbols import Basis, Entrywise, Table

_DECIMALS = 12  # coordinates that agree this far lie on one grid line
_TOLERANCE = 1e-11  # of a product against Basix's table, relative to its largest entry


def _grid(points: np.ndarray) -> tuple[list[np.ndarray], np.ndarray] | None:
    """The grid lines along each axis and the order that sorts the points, if they form a grid."""
    rounded = np.round(points, _DECIMALS)
    lines = [points[np.unique(c, return_index=True)[1], k] for k, c in enumerate(rounded.T)]
    if np.prod(list(map(len, lines))) != len(points) or not len(points):
        return None
    return lines, np.lexsort(rounded.T[::-1])


def _lagrange(nodes: np.ndarray, points: np.ndarray, order: int) -> np.ndarray:
    """A derivative of the Lagrange polynomials, one row a point, by the barycentric formulas."""
    others = ~np.eye(len(nodes), dtype=bool)
    gaps = np.where(others, nodes[:, None] - nodes, 1.0)
    scales = gaps.prod(axis=1)
    values = np.where(others, (points[:, None] - nodes)[:, None], 1.0).prod(axis=2) / scales
    slopes = others * scales[:, None] / scales / gaps
    slopes -= np.diag(slopes.sum(axis=1))
    return values @ np.linalg.matrix_power(slopes, order)


def _basis_factors(basis: Basis, site: Site, statement: Statement) -> Factors | None:
    element = element_of(statement, basis.space, statement.meshes[site.region.mesh])
    scalar, points = element.get_component_element(basis.component)[0], np.array(site.rule.points)
    whole = whole_element(scalar)
    if basis.oriented or whole.is_quadrature or whole.reference_value_shape:
        return None
    nodes = whole.basix_element.points
    rule, dofs = _grid(points), _grid(nodes) if len(nodes) == whole.dim else None
    if rule is None or dofs is None or np.any(np.diff(rule[1]) != 1):
        return None
    matrices = tuple(itertools.starmap(_lagrange, zip(dofs[0], rule[0], basis.counts, strict=True)))
    table = tabulate(scalar, basis.counts, points)[:, dofs[1]]
    error = np.abs(functools.reduce(np.kron, matrices) - table).max()
    return (
        Factors(tuple(dofs[1].tolist()), matrices)
        if error <= _TOLERANCE * abs(table).max()
        else None
    )


def factorise(program: CellProgram, site: Site, statement: Statement) -> dict[Table, Factors]:
    """The factors of each table that has them, and of the products that give a diagonal."""
    cell = statement.meshes[site.region.mesh].basix_cell().name
    if site.region.kind != "cell" or cell not in ("quadrilateral", "hexahedron"):
        return {}
    found = {
        table: factors
        for table in {operator.table for operator in program.operators}
        if table.varying
        and isinstance(table.recipe, Basis)
        and (factors := _basis_factors(table.recipe, site, statement))
    }
    for (a, left), (b, right) in itertools.product(list(found.items()), repeat=2):
        if left.order == right.order:
            products = tuple(x * y for x, y in zip(left.matrices, right.matrices, strict=True))
            found[Table(Entrywise(a, b), a.size, varying=True)] = Factors(left.order, products)
    return found
