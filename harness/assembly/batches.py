"""The cells or facets of a region, in batches that fill the lanes of a vector."""

from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx import mesh as dmesh
from dolfinx.fem.forms import get_integration_domains

from harness.assembly.layout import Layout
from harness.compiler.analysis.terminals import Terminals
from harness.compiler.analysis.terms import EVERYWHERE, Region
from harness.compiler.lowering.tables import MESH, Side
from harness.compiler.symbols import Dofs
from harness.errors import InputError


def _everywhere(mesh: Any, kind: str) -> np.ndarray:
    topology, dim = mesh.topology, mesh.topology.dim
    if kind == "cell":
        return np.arange(topology.index_map(dim).size_local, dtype=np.int32)
    topology.create_connectivity(dim - 1, dim)
    topology.create_connectivity(dim, dim - 1)
    if kind == "exterior_facet":
        facets = dmesh.exterior_facet_indices(topology)
    else:
        neighbours = np.diff(topology.connectivity(dim - 1, dim).offsets)
        facets = np.flatnonzero(neighbours[: topology.index_map(dim - 1).size_local] == 2)
    return fem.compute_integration_domains(
        fem.IntegralType[kind], topology, facets.astype(np.int32)
    )


def entities(terminals: Terminals, region: Region) -> np.ndarray:
    """(cell, local facet) on each side of each entity that this rank integrates over."""
    mesh = terminals.mesh
    topology, sides = mesh.topology, 2 if region.kind == "interior_facet" else 1
    if sides == 2:
        topology.create_connectivity(topology.dim - 1, topology.dim)
        neighbours = np.diff(topology.connectivity(topology.dim - 1, topology.dim).offsets)
        if mesh.comm.allreduce(int(np.sum(neighbours[topology.interprocess_facets()] < 2))):
            raise InputError("dS in parallel needs a mesh with ghost_mode=GhostMode.shared_facet")
    lists = [_everywhere(mesh, region.kind)] if EVERYWHERE in region.ids else []
    if region.markers is not None:
        tags = [tag for tag in region.ids if tag != EVERYWHERE]
        markers = terminals.markers[region.markers]
        found = get_integration_domains(fem.IntegralType[region.kind], markers, tags)
        lists += [np.ravel(items) for tag, items in found if tag in tags]
    flat = np.concatenate([np.zeros(0, np.int32), *lists]).astype(np.int32)
    if region.kind == "cell":
        flat = np.column_stack([flat, np.zeros_like(flat)])
    return flat.reshape(-1, sides, 2)


class Numbering:
    """The indices of each cell's dofs in the arrays that the kernels read."""

    def __init__(self, terminals: Terminals, layout: Layout) -> None:
        self._terminals, self._layout = terminals, layout

    def of(self, dofs: Dofs, cells: np.ndarray) -> np.ndarray:
        if dofs.space == MESH:
            return np.take(self._terminals.mesh.geometry.dofmaps[0], cells, axis=0) * 3
        dofmap = self._terminals.spaces[dofs.space].dofmap
        indices = np.take(dofmap.list, cells, axis=0)
        if (dofmap.bs, dofs.size) != (1, indices.shape[-1]):
            local = dofs.first + dofs.stride * np.arange(dofs.size, dtype=np.int32)
            indices = indices[..., local // dofmap.bs] * dofmap.bs + local % dofmap.bs
        if dofs.space < len(self._terminals.unknowns):
            indices = self._layout.index(dofs.space, indices)
        return indices

    def whole(self, space: int, cells: np.ndarray) -> np.ndarray:
        """All dofs of a space on `cells`, which has one column a side; one row an entity."""
        size = self._terminals.spaces[space].element.space_dimension
        return self.of(Dofs(space, 0, 0, 1, size), cells).reshape(-1, cells.shape[1] * size)


class Batches:
    """Entities are grouped by `variants`, the orientations that decide their reference tables."""

    def __init__(
        self, mesh: Any, region: Region, items: np.ndarray, lanes: int, oriented: bool
    ) -> None:
        cells, facets = items[..., 0], items[..., 1]
        self.variants: list[list[Side]] = [[(0, 0, 0)]]
        sizes = np.array([len(items)])
        if region.kind != "cell" or oriented:
            keys = np.zeros((*cells.shape, 3), dtype=np.int64)
            keys[..., 0] = facets
            topology = mesh.topology
            if region.kind == "interior_facet" or oriented:
                topology.create_entity_permutations()
            if region.kind == "interior_facet":
                keys[..., 1] = topology.get_facet_permutations()[
                    cells * mesh.ufl_cell().num_facets + facets
                ]
            if oriented:
                keys[..., 2] = topology.get_cell_permutation_info()[cells]
            distinct, which, sizes = np.unique(
                keys, axis=0, return_inverse=True, return_counts=True
            )
            self.variants = [[tuple(side) for side in variant] for variant in distinct.tolist()]
            cells = cells[np.argsort(which.ravel(), kind="stable")]

        batches = -(-sizes // lanes)
        self.variant = np.repeat(np.arange(len(sizes), dtype=np.int32), batches)
        within = (np.arange(batches.sum()) - (np.cumsum(batches) - batches)[self.variant]) * lanes
        self.count = np.minimum(sizes[self.variant] - within, lanes).astype(np.int32)
        first = (np.cumsum(sizes) - sizes)[self.variant] + within
        # Spare lanes repeat the last entity, so that they compute on valid data.
        lane = np.minimum(np.arange(lanes), self.count[:, None] - 1)
        self.cells = np.take(cells, first[:, None] + lane, axis=0)

    def __len__(self) -> int:
        return len(self.count)

    def dofs(self, numbering: Numbering, dofs: Dofs) -> np.ndarray:
        """Indexed by batch, local dof and lane."""
        indices = numbering.of(dofs, self.cells[..., dofs.side])
        return np.ascontiguousarray(indices.transpose(0, 2, 1), dtype=np.int32)
