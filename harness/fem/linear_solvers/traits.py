"""What the choice of a strategy rests on. Nothing here looks inside a form."""

from collections.abc import Sequence
from dataclasses import dataclass

import basix
import numpy as np
from dolfinx import fem


@dataclass(frozen=True, kw_only=True)
class Traits:
    """A problem as the linear solver sees it. All ranks hold the same values.

    Attributes:
        dofs: The number of unknowns.
        dimension: The topological dimension of the mesh.
        simplices: Whether its cells are intervals, triangles or tetrahedra.
        ranks: The number of MPI ranks.
        degree: The degree of a single continuous Lagrange field; 0 for any other space.
        components: The block size of that field.
        slenderness: The longest side of the mesh's bounding box, over the side of a cube of the
            same volume.
    """

    dofs: int
    dimension: int
    simplices: bool
    ranks: int
    degree: int
    components: int
    slenderness: float

    def front(self, dofs: float) -> float:
        """About how many of `dofs` lie in a cut across the mesh. Factors cost its cube."""
        nodes = dofs / self.components
        return self.components * nodes ** (1 - 1 / self.dimension) / self.slenderness


def _lagrange_degree(V: fem.FunctionSpace) -> int:
    element = V.ufl_element()
    if element.is_mixed or element.is_quadrature or element.is_custom_element:
        return 0
    if element.element_family != basix.ElementFamily.P or element.discontinuous:
        return 0
    return element.degree if element.basix_element.interpolation_is_identity else 0


def _slenderness(V: fem.FunctionSpace) -> float:
    mesh = V.mesh
    if mesh.topology.dim < 3:
        return 1.0
    x = mesh.geometry.x
    sample = x[:: len(x) // 500 + 1]
    points = np.concatenate(mesh.comm.allgather(sample)) if mesh.comm.size > 1 else sample
    sides = np.ptp(points, axis=0)
    return float(sides.max() / sides.prod() ** (1 / 3)) if sides.all() else 1.0


def traits_of(u: fem.Function | Sequence[fem.Function]) -> Traits:
    """Describe the problem whose unknown is `u`. Collective."""
    spaces = [each.function_space for each in (u if isinstance(u, Sequence) else [u])]
    first = spaces[0]
    return Traits(
        dofs=sum(V.dofmap.index_map.size_global * V.dofmap.index_map_bs for V in spaces),
        dimension=max(V.mesh.topology.dim for V in spaces),
        simplices=first.mesh.ufl_domain().ufl_cell().is_simplex,
        ranks=first.mesh.comm.size,
        degree=0 if isinstance(u, Sequence) else _lagrange_degree(first),
        components=first.dofmap.index_map_bs,
        slenderness=_slenderness(first),
    )
