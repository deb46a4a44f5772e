"""A mesh with named parts."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from mpi4py import MPI  # noqa: F401  (loads libmpi for DOLFINx)

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh

from harness.errors import InputError, choose
from harness.modelling.ffcx_cache import ffcx_options

BOUNDARY = "boundary"
type Groups = Mapping[str, Callable[[], np.ndarray]]


class Domain:
    """`mesh`, with groups of facets and of cells. Groups may overlap.

    The facet group "boundary" is the whole boundary, unless a mesh file defines that name.
    """

    def __init__(
        self, mesh: Any, facets: Groups, cells: Groups | None = None, box: bool = False
    ) -> None:
        self.mesh, self.dim, self.is_box = mesh, mesh.topology.dim, box
        self.x = ufl.SpatialCoordinate(mesh)
        mesh.topology.create_connectivity(self.dim - 1, self.dim)
        mesh.topology.create_connectivity(self.dim, self.dim - 1)
        whole = {BOUNDARY: lambda: dmesh.exterior_facet_indices(mesh.topology)}
        self._facets = {name: functools.cache(find) for name, find in {**whole, **facets}.items()}
        self._cells = {name: functools.cache(find) for name, find in (cells or {}).items()}
        self._markers: dict[str, list[tuple[int, np.ndarray]]] = {}

    def facets(self, name: str | int = BOUNDARY) -> np.ndarray:
        """The local facets of a group, given by its name or its number in the mesh file."""
        return self._facets[choose("boundary", str(name), self._facets)]()

    def cells(self, name: str | int) -> np.ndarray:
        return self._cells[choose("cell group", str(name), self._cells)]()

    def _measure(self, measure: str, kind: str, groups: Groups, name: str) -> ufl.Measure:
        if kind not in self._markers:
            topology, self._markers[kind] = self.mesh.topology, []
            outside = dmesh.exterior_facet_indices(topology)
            for tag, find in enumerate(groups.values()):
                items = find() if kind == "cell" else np.intersect1d(find(), outside)
                found = fem.compute_integration_domains(fem.IntegralType[kind], topology, items)
                self._markers[kind].append((tag, np.array(found)))
        tag = list(groups).index(name)
        return ufl.Measure(measure, self.mesh, subdomain_id=tag, subdomain_data=self._markers[kind])

    def ds(self, name: str | int) -> ufl.Measure:
        """The measure of a named boundary."""
        return self._measure(
            "ds", "exterior_facet", self._facets, choose("boundary", str(name), self._facets)
        )

    def dx(self, name: str | int) -> ufl.Measure:
        """The measure of a named group of cells."""
        return self._measure(
            "dx", "cell", self._cells, choose("cell group", str(name), self._cells)
        )

    def dirichlet(self, V: Any, value: Any, *names: str | int, without: str | None = None) -> Any:
        """The condition u = value on named boundaries (all, by default), for a space or subspace.

        The value is a number, a vector, a Constant, a Function or a UFL expression.
        """
        facets = np.unique(np.concatenate([self.facets(name) for name in names or [BOUNDARY]]))
        if without is not None:
            facets = np.setdiff1d(facets, self.facets(without))
        is_part = len(V.component()) > 0
        if not isinstance(value, fem.Function) and (is_part or not isinstance(value, fem.Constant)):
            value = interpolated(value, V.collapse()[0] if is_part else V)
        spaces = (V, value.function_space) if is_part else V
        dofs = fem.locate_dofs_topological(spaces, self.dim - 1, facets)
        own = isinstance(value, fem.Function) and not is_part
        return fem.dirichletbc(value, dofs) if own else fem.dirichletbc(value, dofs, V)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return bounding_box(self.mesh)


def bounding_box(mesh: Any) -> tuple[np.ndarray, np.ndarray]:
    x = mesh.geometry.x
    low = np.min(mesh.comm.allgather(x.min(axis=0, initial=np.inf)), axis=0)
    return low, np.max(mesh.comm.allgather(x.max(axis=0, initial=-np.inf)), axis=0)


class Interpolant(fem.Function):
    """A Function that follows an expression: `update` interpolates it again."""

    def follow(self, value: Any) -> None:
        V = self.function_space
        if isinstance(value, ufl.core.expr.Expr) and not isinstance(value, fem.Function):
            if value.ufl_shape != self.ufl_shape:
                raise InputError(
                    f"an expression of shape {value.ufl_shape} is given for a field of shape "
                    f"{self.ufl_shape}"
                )
            with ffcx_options(V.mesh.comm) as options:
                value = fem.Expression(
                    value, V.element.interpolation_points, V.mesh.comm, jit_options=options
                )
        elif not callable(value):
            column = np.broadcast_to(np.asarray(value, dtype=float), self.ufl_shape).reshape(-1, 1)
            value = lambda x: np.repeat(column, x.shape[1], axis=1)  # noqa: E731
        self._value = value
        self.update()

    def update(self, target: fem.Function | None = None) -> None:
        """Interpolate into this Function, or into a `target` with the same element."""
        target = self if target is None else target
        target.interpolate(self._value)
        target.x.scatter_forward()


def interpolated(value: Any, V: Any, name: str | None = None) -> Interpolant:
    """A number, a vector, a UFL expression or a function of x[axis], as a Function in V."""
    function = Interpolant(V, name=name)
    function.follow(value)
    return function
