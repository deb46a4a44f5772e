"""The dual reciprocity boundary element method for ∇²u = f(u, ∇u), on any plane mesh.

The unknown is s = ∇²u at the boundary nodes and the mesh's interior vertices. It is expanded in
radial functions with known particular solutions, so that Green's formula has boundary integrals
only. That gives u = U s + u₀ once; the equation is then in Hadamard form.
"""

import numpy as np
from scipy import linalg

from harness.algebra.calculus import derivative, substitute
from harness.algebra.expression import ZERO, Expression, evaluate, unknown
from harness.errors import NotApplicableError
from harness.methods.discretisations.equation import Equation, Points, Scheme
from harness.methods.discretisations.panels import Panels
from harness.methods.discretisations.radial import Polyharmonic

_XX, _YY, _XY = (0, 0), (1, 1), (0, 1)


def _require_laplacian(equation: Equation) -> None:
    rng = np.random.default_rng(0)
    values = {leaf: rng.uniform(0.1, 0.9, 8) for leaf in equation.g.symbols}
    xx, yy, xy = evaluate([derivative(equation.g, d) for d in (_XX, _YY, _XY)], values)
    if equation.dim != 2 or equation.order != 2 or np.any(xy) or not np.allclose(xx, yy):
        raise NotApplicableError("it needs a 2D equation whose only second derivative is ∇²u")


def _particular(
    basis: Polyharmonic, points: Points, normals: Points
) -> tuple[np.ndarray, np.ndarray]:
    """Functions whose Laplacians are the basis: their values, and ∂/∂n at the first points."""
    offsets, x = points[:, None] - basis.centres, points - basis.middle
    r, nb = np.linalg.norm(offsets, axis=2), len(normals)
    values, fluxes = [r**5 / 25], [r[:nb] ** 3 * np.einsum("ijk,ik->ij", offsets[:nb], normals) / 5]
    for exponents in basis.monomials:
        axis, k = int(np.argmax(exponents)), sum(exponents)
        values.append(x[:, [axis]] ** (k + 2) / ((k + 1) * (k + 2)))
        fluxes.append(x[:nb, [axis]] ** (k + 1) / (k + 1) * normals[:, [axis]])
    return np.hstack(values) @ basis.coefficients, np.hstack(fluxes) @ basis.coefficients


def _conditions(equation: Equation, panels: Panels) -> tuple[np.ndarray, np.ndarray]:
    """Which boundary nodes have u given, and the given u or ∂u/∂n (zero if nothing is said)."""
    fixed, data = np.zeros(len(panels.nodes), bool), np.zeros(len(panels.nodes))
    for is_fixed, given in ((True, equation.dirichlet), (False, equation.neumann)):
        for name, value in given.items():
            on = np.repeat(np.isin(panels.facets, equation.domain.facets(name)), 2)
            fixed[on], data[on] = (
                is_fixed,
                equation.known(value, panels.nodes[on], panels.normals[on]),
            )
    if not fixed.any():
        raise NotApplicableError("it needs u to be given on some of the boundary")
    return fixed, data


def dual_reciprocity(
    equation: Equation, cells: int, multiple: bool = False, interior: bool = True
) -> Scheme:
    """With `multiple`, the known source goes to the boundary by multiple reciprocity instead.

    Without `interior` nodes the method does not converge; `claims` shows that.
    """
    _require_laplacian(equation)
    panels = Panels(equation.domain)
    nodes, nb = (
        np.vstack([panels.nodes, panels.interior[: None if interior else 0]]),
        len(panels.nodes),
    )
    basis = Polyharmonic(nodes, 3)

    # Green's formula is c u − H u + G q = ∫ u* ∇²u, with c = 1/2 on a panel and 1 inside.
    G, H = panels.layers(nodes)
    left = np.diag(np.where(np.arange(len(nodes)) < nb, 0.5, 1.0))
    left[:, :nb] -= H
    values, fluxes = _particular(basis, nodes, panels.normals)
    domain = left @ values + G @ fluxes

    fixed, data = _conditions(equation, panels)
    at = np.flatnonzero(fixed)
    right = -left[:, at] @ data[fixed] - G[:, ~fixed] @ data[~fixed]
    known: Expression = ZERO
    if multiple:
        if derivative(equation.linear, _XX) is ZERO:
            raise NotApplicableError("it needs ∇²u to have a linear term")
        known = -equation.source / derivative(equation.linear, _XX)
        right += panels.source_integral(lambda points: equation.known(known, points), nodes)
    left[:, at] = G[:, at]  # where u is given, q is the unknown
    solved = linalg.solve(left, np.column_stack([domain, right]))
    U, u0 = solved[:, :-1], solved[:, -1]
    U[at], u0[at] = 0.0, data[fixed]

    s = unknown()
    operators = {(): U @ s + u0, _XX: s + equation.known(known, nodes)}
    for axis in (0, 1):
        if (axis,) in equation.operators:
            slope = basis.derivative((axis,))
            operators[axis,] = (slope @ U) @ s + slope @ u0
    (g,) = substitute([equation.g], {_YY: ZERO, _XY: ZERO})
    return Scheme(
        equation.at(g, nodes, operators),
        np.zeros(len(nodes)),
        lambda s, points: basis.interpolate(U @ s + u0, points),
    )
