"""The entities of a region, in batches that fill the lanes of a vector."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from dolfinx.mesh import Mesh

from harness.assembly.domains import Domain


@dataclass(frozen=True)
class Variant:
    """What the reference tables of an entity depend on.

    Attributes:
        local: On each side, the entity's number within the cell.
        permutations: On each side, how the cell sees the facet turned.
        orientations: DOLFINx's code for the cell's edges and faces, by (mesh, side).
    """

    local: tuple[int, ...] = (0,)
    permutations: tuple[int, ...] = (0,)
    orientations: tuple[tuple[tuple[int, int], int], ...] = ()


class Batches:
    """The entities of one batch have one variant, so a variant's last batch may not be full:

        variant   0          0          1
        count     4          2          3
        entities  0 2 3 6    7 8 8 8    1 4 5 5     (four lanes)

    Spare lanes repeat the last entity, so that they compute on valid data.
    """

    def __init__(
        self,
        domain: Domain,
        lanes: int,
        permuted: bool,
        oriented: Sequence[tuple[int, int]],
        meshes: Sequence[Mesh],
    ) -> None:
        """`oriented` has each (mesh, side) whose orientation matters; `permuted` is for facets."""
        self.variants, sizes, order = [Variant()], np.array([len(domain)]), None
        if domain.region.kind != "cell" or oriented:
            mesh, sides = domain.mesh, domain.region.sides
            permutations = np.zeros_like(domain.local)
            if permuted:
                facets = domain.cells * mesh.ufl_domain().ufl_cell().num_facets + domain.local
                permutations = mesh.topology.get_facet_permutations()[facets]
            codes = (
                meshes[m].topology.get_cell_permutation_info()[domain.cells_on_side(m, side)]
                for m, side in oriented
            )
            keys = np.column_stack([domain.local, permutations, *codes])
            order = np.lexsort(keys.T)
            keys = keys[order]
            starts = np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(axis=1))
            sizes = np.diff(starts, append=len(keys))
            self.variants = [
                Variant(
                    tuple(key[:sides]),
                    tuple(key[sides : 2 * sides]),
                    tuple(zip(oriented, key[2 * sides :], strict=True)),
                )
                for key in keys[starts].tolist()
            ]

        batches = -(-sizes // lanes)
        self.variant = np.repeat(np.arange(len(sizes), dtype=np.int32), batches)
        within = (np.arange(batches.sum()) - (np.cumsum(batches) - batches)[self.variant]) * lanes
        self.count = np.minimum(sizes[self.variant] - within, lanes).astype(np.int32)
        first = ((np.cumsum(sizes) - sizes)[self.variant] + within).astype(np.int32)
        places = first[:, None] + np.minimum(
            np.arange(lanes, dtype=np.int32), self.count[:, None] - 1
        )
        self.entities = places if order is None else order[places]

    def __len__(self) -> int:
        return len(self.count)
