"""The boundary of a plane mesh as straight panels, and boundary integrals over them.

Each panel has two nodes at its Gauss points, and data that is linear between them and jumps
between panels. Corners and changes of condition then need no special treatment.
"""

import math
from collections.abc import Callable

import numpy as np
from dolfinx import mesh as dmesh
from numpy.polynomial import chebyshev, legendre

from harness.errors import NotApplicableError
from harness.methods.discretisations.collocation import grid_points
from harness.methods.discretisations.equation import Points
from harness.modelling.domain import Domain


class Panels:
    def __init__(self, domain: Domain) -> None:
        mesh = domain.mesh
        self.facets = dmesh.exterior_facet_indices(mesh.topology)
        corners = dmesh.entities_to_geometry(mesh, 1, self.facets)[:, :2]
        x = mesh.geometry.x[:, :2]
        self._middles, self._halves = (
            x[corners].mean(axis=1),
            (x[corners[:, 1]] - x[corners[:, 0]]) / 2,
        )
        self._lengths = np.linalg.norm(self._halves, axis=1)  # half lengths
        neighbours = mesh.topology.connectivity(1, 2)
        inside = dmesh.compute_midpoints(
            mesh, 2, neighbours.array[neighbours.offsets[self.facets]]
        )[:, :2]
        normals = self._halves[:, ::-1] * [1, -1] / self._lengths[:, None]
        self._normals = (
            normals * np.sign(np.sum(normals * (self._middles - inside), axis=1))[:, None]
        )
        self.nodes, self.normals, _ = self.rule(2)
        self.interior = x[
            np.setdiff1d(mesh.geometry.dofmaps[0][:, : mesh.ufl_cell().num_vertices], corners)
        ]
        self.low, self.high = x.min(axis=0), x.max(axis=0)
        # With ln(r/size) for ln r, no domain has the scale at which the single layer is singular.
        self.size = 2 * float(np.linalg.norm(self.high - self.low))

    def rule(self, count: int) -> tuple[Points, Points, np.ndarray]:
        """Gauss points on each panel, their normals and their weights."""
        s, weights = legendre.leggauss(count)
        points = self._middles[:, None] + s[:, None] * self._halves[:, None]
        return (
            points.reshape(-1, 2),
            np.repeat(self._normals, count, axis=0),
            np.outer(self._lengths, weights).ravel(),
        )

    def layers(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """∫ u* N and ∫ q* N in closed form, for u* = ln(r/size)/2π. Principal values on a panel."""
        offsets, a = self._middles - points[:, None], self._lengths
        along = np.sum(offsets * self._halves, axis=2) / a
        height = np.sum(offsets * self._normals, axis=2)
        height[np.abs(height) < 1e-12 * self.size] = 0.0
        t = np.array([along - a, along + a])
        squares = t**2 + height**2
        logs = np.log(squares / self.size**2)
        angle = np.diff(np.arctan2(t, np.abs(height)), axis=0)[0] * np.sign(height)

        def nodal(constant: np.ndarray, in_t: np.ndarray) -> np.ndarray:
            linear = math.sqrt(3) * (in_t - along * constant) / a
            return np.stack([constant - linear, constant + linear], axis=2).reshape(
                len(points), -1
            ) / (4 * np.pi)

        single = (
            np.diff(t * (logs / 2 - 1), axis=0)[0] + height * angle,
            np.diff(squares * (logs - 1), axis=0)[0] / 4,
        )
        return nodal(*single), nodal(angle, height * np.diff(logs, axis=0)[0] / 2)

    def source_integral(self, source: Callable[[Points], np.ndarray], points: Points) -> np.ndarray:
        """∫ u* f over the domain, by multiple reciprocity: from boundary integrals alone.

        With ∇²u*_(j+1) = u*_j, it is Σ ∮ (q*_(j+1) ∇²ʲf − u*_(j+1) ∂∇²ʲf/∂n). f is first fitted
        by a polynomial on the bounding box, so that the series ends.
        """
        half, middle = (self.high - self.low) / 2, (self.high + self.low) / 2
        series = _fit(lambda scaled: source(middle + half * scaled))
        y, normals, weights = self.rule(8)
        s, t = ((y - middle) / half).T
        offsets = y - points[:, None]
        squares = np.maximum(np.sum(offsets**2, axis=2), 1e-300)
        logs, heights = np.log(squares / self.size**2) / 2, np.sum(offsets * normals, axis=2)

        def slope(series: np.ndarray, axis: int, order: int) -> np.ndarray:
            part = chebyshev.chebder(series, order, 1 / half[axis], axis)
            return np.pad(part, [(0, n - k) for n, k in zip(series.shape, part.shape, strict=True)])

        total, power, A, B, j = np.zeros(len(points)), np.ones_like(squares), 1.0, 0.0, 0
        while series.any():  # u*_j = r^2j (A_j ln(r/size) − B_j) / 2π
            j += 1
            A, B = A / (4 * j**2), (A / j + B) / (4 * j**2)
            flux = sum(
                normals[:, k] * chebyshev.chebval2d(s, t, slope(series, k, 1)) for k in (0, 1)
            )
            total += (power * heights * (2 * j * (A * logs - B) + A)) @ (
                weights * chebyshev.chebval2d(s, t, series)
            )
            power *= squares
            total -= (power * (A * logs - B)) @ (weights * flux)
            series = slope(series, 0, 2) + slope(series, 1, 2)
        return total / (2 * np.pi)


def _fit(function: Callable[[Points], np.ndarray], degree: int = 24) -> np.ndarray:
    """The Chebyshev series on [−1, 1]². Its tail is dropped: repeated Laplacians amplify noise."""
    nodes = chebyshev.chebpts1(degree + 1)
    values = function(grid_points(nodes, 2))
    inverse = np.linalg.inv(chebyshev.chebvander(nodes, degree))
    series = inverse @ values.reshape(degree + 1, -1) @ inverse.T
    size = np.abs(series).max()
    if not max(np.abs(series[-2:]).max(), np.abs(series[:, -2:]).max()) <= 1e-7 * size:
        raise NotApplicableError(
            f"multiple reciprocity needs a source that a polynomial of degree {degree} resolves"
        )
    return np.where(np.abs(series) > 1e-8 * size, series, 0.0)
