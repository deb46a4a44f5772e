"""Give 8-node quadrilaterals and 20-node hexahedra the nodes that they lack.

Their maps lie in the space of the 9-node and 27-node cells, so no cell changes its shape.
"""

from dataclasses import replace

from mpi4py import MPI  # noqa: F401  (loads libmpi for DOLFINx)

import basix
import numpy as np

from harness.modelling.formats.blocks import COMPLETE, KINDS, Block, row_ids

# The shape functions of a corner and of an edge, at the centre of a square and of a cube.
_AT_CENTRE = {2: (-0.25, 0.5), 3: (-0.25, 0.25)}


def completed(points: np.ndarray, cells: Block) -> tuple[np.ndarray, Block]:
    """The points and the cells, with a node at each centre of a face or a cell that lacks one."""
    if cells.kind not in COMPLETE:
        return points, cells
    kind, columns = KINDS[cells.kind], [cells.nodes]
    parts = basix.cell.sub_entity_connectivity(basix.CellType[kind.cell])
    for dim in range(2, kind.dim + 1):
        corners = cells.nodes[:, [part[0] for part in parts[dim]]]
        edges = cells.nodes[:, kind.vertices + np.array([part[1] for part in parts[dim]])]
        ids = row_ids(corners.reshape(-1, 2**dim)).reshape(len(corners), -1)  # faces are shared
        corner, edge = _AT_CENTRE[dim]
        centres = np.empty((ids.max() + 1, points.shape[1]))
        centres[ids] = corner * points[corners].sum(axis=2) + edge * points[edges].sum(axis=2)
        columns.append(len(points) + ids)
        points = np.concatenate([points, centres])
    return points, replace(cells, kind=COMPLETE[cells.kind], nodes=np.hstack(columns))
