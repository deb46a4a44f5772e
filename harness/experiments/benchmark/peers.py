"""Other assemblers, on the same mesh, state and quadrature degree.

Each gives a function that makes one residual and one Jacobian, and a function that returns them
in DOLFINx's numbering. Their Dirichlet rows are left as they are, which can only favour them.
"""

import contextlib
import importlib.util
import io
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import basix
import numpy as np
from dolfinx import fem, la
from scipy import sparse

from harness.methods.builds import Build
from harness.modelling.model import Model

type Peer = tuple[Callable[[], object], Callable[[], tuple[np.ndarray, sparse.sparray]]]
# The quadrature degrees that UFL estimates for the P1 residual and Jacobian.
_DEGREES = {"diffusion": (2, 2), "bratu": (4, 5)}


def dolfinx_csr(conventional: Build) -> Peer:
    F, J = conventional.system.problem.F, conventional.system.problem.J
    A, b = (
        fem.create_matrix(J),
        la.vector(
            F.function_spaces[0].dofmap.index_map, conventional.model.u.function_space.dofmap.bs
        ),
    )

    def assemble() -> None:
        b.array[:] = 0.0
        A.set_value(0.0)
        fem.assemble_vector(b.array, F)
        fem.assemble_matrix(A, J)

    return assemble, lambda: (b.array, A.to_scipy())


def _arrays(model: Model) -> tuple[np.ndarray, np.ndarray, Any]:
    """Vertices numbered as the P1 dofs are, the cells, and the source or λ."""
    V = model.u.function_space
    sources = [f.x.array for f in model.F.coefficients() if f is not model.u]
    data = sources[0] if sources else float(model.constants["lam"].value)
    return V.tabulate_dof_coordinates()[:, : model.mesh.topology.dim], V.dofmap.list, data


def scikit_fem(case: str, model: Model) -> Peer:
    import skfem
    from skfem.helpers import dot, grad

    points, cells, data = _arrays(model)
    kind, element = (
        (skfem.MeshTri, skfem.ElementTriP1)
        if points.shape[1] == 2
        else (skfem.MeshTet, skfem.ElementTetP1)
    )
    mesh = kind(np.ascontiguousarray(points.T), np.ascontiguousarray(cells.T))
    rules = (basix.make_quadrature(model.mesh.basix_cell(), degree) for degree in _DEGREES[case])
    first, second = (skfem.Basis(mesh, element(), quadrature=(x.T, w)) for x, w in rules)
    result: list[Any] = []

    def assemble() -> None:
        u = first.interpolate(model.u.x.array)
        if case == "diffusion":
            flux, f, k, slope = (
                (1 + u**2) * grad(u),
                first.interpolate(data),
                1 + u**2,
                2 * u * grad(u),
            )
            residual = skfem.LinearForm(lambda v, _: dot(flux, grad(v)) - f * v)
            jacobian = skfem.BilinearForm(lambda w, v, _: dot(k * grad(w) + slope * w, grad(v)))
        else:
            g, h = data * np.exp(u), data * np.exp(second.interpolate(model.u.x.array))
            residual = skfem.LinearForm(lambda v, _: dot(grad(u), grad(v)) - g * v)
            jacobian = skfem.BilinearForm(lambda w, v, _: dot(grad(w), grad(v)) - h * w * v)
        result[:] = [residual.assemble(first), jacobian.assemble(second)]

    return assemble, lambda: (result[0], result[1])


def ngsolve(case: str, model: Model, machine_code: bool, linearise: bool) -> Peer:
    """With `linearise`, NGSolve differentiates the residual itself."""
    import ngsolve as ng
    from netgen import meshing

    points, cells, data = _arrays(model)
    dim = points.shape[1]
    ng.SetNumThreads(1)
    ng.ngsglobals.msg_level = 0
    raw = meshing.Mesh(dim=dim)
    raw.AddPoints(np.pad(points, [(0, 0), (0, 3 - dim)]))
    raw.AddElements(
        dim=dim, index=raw.AddRegion("all", dim=dim), data=np.array(cells, dtype=np.int32), base=0
    )
    V = ng.H1(ng.Mesh(raw), order=1)
    u, f = ng.GridFunction(V), ng.GridFunction(V)
    u.vec.FV().NumPy()[:], f.vec.FV().NumPy()[:] = model.u.x.array, data
    w, v = V.TnT()

    def integral(integrand: Any, degree: int) -> Any:
        x, weights = basix.make_quadrature(model.mesh.basix_cell(), degree)
        rule = ng.IntegrationRule([tuple(each) for each in x.tolist()], weights.tolist())
        code = integrand.Compile(realcompile=machine_code, maxderiv=int(linearise), wait=True)
        return code * ng.dx(intrules={ng.TRIG if dim == 2 else ng.TET: rule})

    stiffness = ng.grad(w) * ng.grad(v)
    if case == "diffusion":
        g, slope = (
            (1 + w * w) * stiffness - f * v,
            (1 + u * u) * stiffness + 2 * u * w * ng.grad(u) * ng.grad(v),
        )
    else:
        g, slope = stiffness - data * ng.exp(w) * v, stiffness - data * ng.exp(u) * w * v
    # Its compiler script lies beside the interpreter, and talks on standard output.
    path = os.environ["PATH"]
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{path}"
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            residual = ng.BilinearForm(integral(g, _DEGREES[case][0]), nonassemble=True)
            jacobian = ng.BilinearForm(integral(g if linearise else slope, _DEGREES[case][1]))
    finally:
        os.environ["PATH"] = path
    b = u.vec.CreateVector()

    def assemble() -> None:
        residual.Apply(u.vec, b)
        if linearise:
            jacobian.AssembleLinearization(u.vec)
        else:
            jacobian.Assemble()

    return assemble, lambda: (
        np.array(b),
        sparse.csr_array(tuple(map(np.array, jacobian.mat.CSR()))),
    )


def installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None
