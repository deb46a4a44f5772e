"""Reference tables from Basix: basis functions and reference geometry at quadrature points."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import basix
import basix.ufl
import numpy as np
from ffcx.element_interface import map_facet_points
from ffcx.ir import elementtables

from harness.compiler.analysis.terminals import Terminals
from harness.compiler.analysis.terms import Region, Rule, entity_name
from harness.compiler.symbols import Dofs, Field, Table

MESH = -1  # the number of the coordinate element's space
WEIGHT = Table("weight", 1, varying=True)

# One side of an entity: local facet, permutation of that facet, orientation code of the cell.
type Side = tuple[int, int, int]


@dataclass(frozen=True)
class _Recipe:
    values: Callable[[np.ndarray, int], Any]  # of points in the cell and the local facet
    side: int
    degree: float
    transformed: Any = None  # the Basix element, if its dofs depend on orientation


def _tabulate(element: Any, counts: tuple[int, ...], points: np.ndarray) -> np.ndarray:
    values = np.array(element.tabulate(sum(counts), points)[basix.index(*counts)], dtype=float)
    # Exact zeros and ones keep weights off facets that they do not touch, and simplify the code.
    whole = np.round(values)
    return np.where(np.abs(values - whole) < 1e-14, whole, values) + 0.0


class Tables:
    """Names the tables that a problem needs, and fills them for any orientation of an entity."""

    def __init__(self, terminals: Terminals) -> None:
        self._terminals = terminals
        self.cell = terminals.mesh.basix_cell()
        self._simplex = terminals.mesh.ufl_cell().is_simplex
        self._elements: list[Any] = []
        self._recipes: dict[Table, _Recipe] = {WEIGHT: _Recipe(lambda *_: None, 0, 0)}
        self._bases: dict[Any, tuple[Field, Table]] = {}

    def element(self, space: int) -> Any:
        if space == MESH:
            return self._terminals.domain.ufl_coordinate_element()
        return self._terminals.spaces[space].ufl_element()

    def basis(
        self, space: int, component: int, directions: tuple[int, ...], side: int
    ) -> tuple[Field, Table]:
        """A reference derivative of a reference component: the dofs it acts on, and its table."""
        key = space, component, directions, side
        if key not in self._bases:
            self._bases[key] = self._basis(*key)
        return self._bases[key]

    def _basis(
        self, space: int, component: int, directions: tuple[int, ...], side: int
    ) -> tuple[Field, Table]:
        element, first, stride = self.element(space).get_component_element(component)
        whole = element._element if isinstance(element, basix.ufl._ComponentElement) else element
        vertices = basix.geometry(self.cell)
        counts = tuple(directions.count(axis) for axis in range(vertices.shape[1]))
        if whole.is_quadrature:
            sample, degree = np.eye(whole.dim), math.inf
        else:
            inside = np.random.default_rng(0).dirichlet(np.ones(len(vertices)), 24) @ vertices
            sample = _tabulate(element, counts, inside)
            polynomial = self._simplex and whole.polyset_type.name == "standard"
            degree = whole.embedded_superdegree - len(directions) if polynomial else math.inf
        size, varying = sample.shape[1], bool(np.ptp(sample, axis=0).max() > 1e-11)

        V = None if space == MESH else self._terminals.spaces[space]
        blocked = stride > 1 and (V is None or V.dofmap.bs == stride)
        dofs = Dofs(space, side, 0 if blocked else int(first), int(stride), size)
        field = Field(dofs, int(first) if blocked else 0)
        if element not in self._elements:
            self._elements.append(element)
        name = f"element {self._elements.index(element)} {counts} side {side}"
        # Transformations that only permute dofs are already in DOLFINx's dofmap.
        transformed = (
            V is not None
            and V.element.needs_dof_transformations
            and not (
                whole.is_quadrature or whole.basix_element.dof_transformations_are_permutations
            )
            and sample.any()
        )
        literal = None if varying or transformed else tuple(sample[0].tolist())
        balanced = not transformed and bool(np.abs(sample.sum(axis=1)).max() < 1e-12)
        table = Table(name, size, varying, literal, balanced)
        self._recipes[table] = _Recipe(
            lambda points, _: _tabulate(element, counts, points),
            side,
            degree if varying else 0,
            whole.basix_element if transformed else None,
        )
        return field, table

    def at_vertex(self, vertices: list[int], side: int) -> Table:
        """Picks from the coordinates the vertex `vertices[local facet]`."""
        element = self.element(MESH).get_component_element(0)[0]
        corners = basix.geometry(self.cell)
        rows = _tabulate(element, (0,) * corners.shape[1], corners[vertices])
        literal = tuple(rows[0].tolist()) if len(set(vertices)) == 1 else None
        table = Table(f"vertex {vertices} side {side}", rows.shape[1], False, literal)
        self._recipes[table] = _Recipe(lambda _, facet: rows[facet], side, 0)
        return table

    def by_facet(self, name: str, values: np.ndarray, side: int) -> Table:
        table = Table(f"{name} side {side}", 1, varying=False)
        self._recipes[table] = _Recipe(lambda _, facet: float(values[facet]), side, 0)
        return table

    def coordinate(self, axis: int, side: int) -> Table:
        table = Table(f"X{axis} side {side}", 1, varying=True)
        self._recipes[table] = _Recipe(lambda points, _: points[:, [axis]], side, math.inf)
        return table

    def degree(self, table: Table) -> float:
        """The polynomial degree on a simplex; infinite if exact integration is not certain."""
        return self._recipes[table].degree

    @property
    def oriented(self) -> bool:
        """Whether any table depends on how a cell's edges and faces are oriented."""
        return any(recipe.transformed for recipe in self._recipes.values())

    def values(self, table: Table, region: Region, rule: Rule, sides: list[Side]) -> np.ndarray:
        """The table, one row a point."""
        if table == WEIGHT:
            return np.array(rule.weights)[:, None]
        recipe = self._recipes[table]
        facet, permutation, orientation = sides[recipe.side]
        points = self._points(region, rule, facet, permutation)
        values = np.broadcast_to(recipe.values(points, facet), (len(points), table.size))
        if recipe.transformed:
            by_dof = np.array(values.T, order="C")
            recipe.transformed.T_apply(by_dof.reshape(-1), len(points), orientation)
            values = by_dof.T
        return values

    def _points(self, region: Region, rule: Rule, facet: int, permutation: int) -> np.ndarray:
        points = np.array(rule.points)
        if region.kind == "cell":
            return points
        rotations, reflections = divmod(permutation, 2)
        entity = entity_name(self._terminals.mesh, region.kind)
        if entity == "interval":
            points = elementtables.permute_quadrature_interval(points, reflections)
        elif entity != "vertex":
            permute = getattr(elementtables, f"permute_quadrature_{entity}")
            points = permute(points, reflections, rotations)
        return np.asarray(map_facet_points(points, facet, self.cell.name))
