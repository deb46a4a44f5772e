"""Values of a Function at points, on any number of ranks."""

from mpi4py import MPI  # noqa: F401  (loads libmpi for DOLFINx)

import numpy as np
from dolfinx import fem, geometry
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike


def _located(mesh: Mesh, points: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points in 3D, the indices of those that are in a local cell, and those cells."""
    given = np.asarray(points, dtype=float)
    x = np.pad(given, [(0, 0), (0, 3 - given.shape[1])])
    # Only the cells near a point go into the search tree, which is slow to build for all.
    dim, nodes = mesh.topology.dim, mesh.geometry.dofmaps[0]
    near = np.ones(len(nodes), bool)
    for axis in range(3):
        corners = mesh.geometry.x[:, axis][nodes]
        low, high, wanted = corners.min(axis=1), corners.max(axis=1), np.sort(x[:, axis])
        pad = 0.1 * (high - low) + 1e-12
        near &= np.searchsorted(wanted, low - pad) < np.searchsorted(wanted, high + pad, "right")
    if not near.any():
        return x, np.zeros(0, int), np.zeros(0, np.int32)
    tree = geometry.bb_tree(
        mesh, dim, entities=np.flatnonzero(near).astype(np.int32), padding=1e-10
    )
    hits = geometry.compute_colliding_cells(mesh, geometry.compute_collisions_points(tree, x), x)
    found = np.flatnonzero(np.diff(hits.offsets))
    return x, found, hits.array[hits.offsets[found]]


def inside(mesh: Mesh, points: ArrayLike) -> np.ndarray:
    """Whether each point is in a cell of the mesh; the same on all ranks."""
    x, found, _ = _located(mesh, points)
    return np.isin(np.arange(len(x)), np.concatenate(mesh.comm.allgather(found)))


def sample(function: fem.Function, points: ArrayLike) -> np.ndarray:
    """One row a point, the same on all ranks; NaN outside the mesh."""
    mesh = function.function_space.mesh
    x, found, cells = _located(mesh, points)
    values = np.full((len(x), int(np.prod(function.ufl_shape))), np.nan)
    if len(found):
        values[found] = function.eval(x[found], cells).reshape(len(found), -1)
    return np.fmax.reduce(mesh.comm.allgather(values))
