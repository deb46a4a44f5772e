"""The coarse level, against DOLFINx's interpolation and the product PᵀAP."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

from harness.fem.linear_solvers import dolfinx_assembler
from harness.fem.linear_solvers.coarse import CoarseLevel
from harness.fem.linear_solvers.spaces import constrained

from solver_problems import JIT, side

ASSEMBLE = dolfinx_assembler(JIT)


@pytest.mark.parametrize("shape", [(), (3,), (2, 2)])
@pytest.mark.parametrize("degree", [2, 4])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_the_interpolation_is_dolfinxs(cell, degree, shape):
    flat = cell in ("triangle", "quadrilateral")
    create = mesh.create_unit_square if flat else mesh.create_unit_cube
    domain = create(MPI.COMM_WORLD, *[2] * (3 - flat), mesh.CellType[cell])
    u = fem.Function(V := fem.functionspace(domain, ("P", degree, shape)))
    level = CoarseLevel(u, constrained(V, []), None, ASSEMBLE)
    below = fem.Function(level.space)
    below.x.array[:] = np.random.default_rng(0).normal(size=below.x.array.size)
    u.interpolate(below)
    np.testing.assert_allclose((level.interpolation @ below.x.petsc_vec)[:], u.x.array, atol=1e-12)


@pytest.mark.parametrize("given", ["residual", "jacobian"])
def test_the_coarse_form_gives_the_galerkin_product(given):
    """Both quadratures are exact here, as u is linear."""
    V = fem.functionspace(mesh.create_unit_square(MPI.COMM_WORLD, 3, 3), ("P", 2, (2,)))
    u, v = fem.Function(V), ufl.TestFunction(V)
    u.interpolate(lambda x: (x[0] + x[1], 2 * x[1]))
    F = (1 + ufl.dot(u, u)) * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    J, bcs = ufl.derivative(F, u), [fem.dirichletbc(0.0, side(V.sub(1)), V.sub(1))]
    fine = ASSEMBLE(J, bcs)
    fine.update()
    x = u.x.petsc_vec.copy()
    u.x.array[:] = 0.0  # the level must take its state from x
    levels = [
        CoarseLevel(u, constrained(V, bcs), form, ASSEMBLE)
        for form in (F if given == "residual" else J, None)
    ]
    assembled, product = (level.update(x, fine.matrix)[:, :] for level in levels)
    np.testing.assert_allclose(assembled, product, atol=1e-12)
    assert np.count_nonzero(np.abs(product).sum(axis=1) == 1.0) == 4
