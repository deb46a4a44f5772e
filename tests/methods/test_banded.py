"""The 1D cases' direct solver, its fallback, and PETSc options from the user."""

import numpy as np
import pytest
from petsc4py import PETSc
from scipy import sparse

import harness
from harness.experiments.request import Request
from harness.methods.banded import BandedLU
from harness.methods.builds import build


@pytest.mark.parametrize(("pivot", "falls_back"), [(4.0, False), (0.0, True), (1e-9, True)])
def test_a_zero_or_tiny_pivot_hands_over_to_mumps(pivot, falls_back):
    dense = pivot * np.eye(6) + 0.7 * np.eye(6, k=1) + 1.3 * np.eye(6, k=-1)
    csr = sparse.csr_array(dense)
    A = PETSc.Mat().createAIJ(6, csr=(csr.indptr, csr.indices, csr.data), comm=PETSc.COMM_SELF)
    lu = BandedLU()
    pc, (x, b) = PETSc.PC().createPython(lu, PETSc.COMM_SELF), A.createVecs()
    pc.setOperators(A)
    b.array[:] = np.cos(np.arange(6))
    pc.apply(b, x)
    assert x.array == pytest.approx(np.linalg.solve(dense, b.array), rel=1e-12)
    assert lu.fell_back == falls_back


@pytest.mark.parametrize(
    ("supports", "used"), [("cantilever", "banded LU"), ("pinned", "MUMPS, as")]
)
def test_both_sides_get_it_and_reach_the_solution_of_mumps(supports, used):
    auto, mumps = (
        harness.run(
            "beam",
            {"supports": supports},
            cells=16,
            methods=["galerkin", "pointwise"],
            direct_solver=name,
        )
        for name in ("auto", "mumps")
    )
    for ours, theirs in zip(auto.runs, mumps.runs, strict=True):
        assert ours.linear_solver.startswith(used) and theirs.linear_solver == "MUMPS"
        assert ours.iterations == theirs.iterations
        assert ours.quantities == pytest.approx(theirs.quantities, rel=1e-11)


def test_the_users_options_reach_every_method_and_a_misspelt_one_is_named():
    options = {"-snes_max_it": 2, "ksp_tpye": "cg"}
    record = harness.run("slab", methods=["galerkin", "averaged", "bem"], petsc=options)
    assert [(run.iterations, run.converged) for run in record.runs] == [(2, False)] * 3
    assert record.unused_petsc == ["ksp_tpye"]


@pytest.mark.parametrize("method", ["galerkin", "pointwise"])
@pytest.mark.parametrize(
    ("parameters", "petsc", "cause"),
    [
        ({"lam": 50, "shape": "ell"}, {}, "not finite"),
        ({}, {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 1}, "linear solve failed"),
        ({}, {"snes_max_it": 2}, "iteration limit"),
    ],
)
def test_a_diverged_run_counts_its_iterations(method, parameters, petsc, cause):
    request = Request.of("bratu", parameters, 8, petsc=petsc)
    grid = request.grid(8)
    built = build(method, request.case.build(grid, request.parameters), grid, request.settings)
    (outcome,) = built.solve(request.settings)
    assert cause in outcome.failure and outcome.iterations == built.system.calls["jacobian"] > 0
