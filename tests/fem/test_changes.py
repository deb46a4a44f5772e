"""Nothing goes stale, and the matrix behaves as any of PETSc's."""

import gc

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from harness import HadamardProblem, InputError, UnsupportedFormError
from harness.assembly import pattern

import changes
import forms


@pytest.mark.parametrize("name", changes.ANY_TIME | changes.BETWEEN_SOLVES)
def test_a_change_between_solves(name):
    changes.check(name, in_monitor=False)


@pytest.mark.parametrize("name", changes.ANY_TIME)
def test_a_change_from_a_monitor(name):
    changes.check(name, in_monitor=True)


def test_an_empty_list_of_conditions_is_kept_too():
    s, bcs = changes.posed("pointwise", {}), []
    problem = HadamardProblem(
        s.F, s.u, bcs=bcs, petsc_options_prefix="e_", petsc_options=forms.NEWTON
    )
    bcs.append(s.other)
    assert np.allclose(problem.solve().x.array[s.right], 2.0)


def test_a_removed_condition_leaves_nothing_on_a_diagonal_that_the_form_lacks():
    u, v = forms.unknown_on(forms.make_mesh("triangle"), ("P", 1, (2,)))
    F, V = (u[1] ** 2 * v[0] + u[0] * v[1]) * ufl.dx, u.function_space
    bcs = [fem.dirichletbc(np.zeros(2), forms.left_dofs(V), V)]
    problem = HadamardProblem(F, u, bcs=bcs, weights="averaged", petsc_options_prefix="p_")
    assert forms.evaluate(problem)[1].getDiagonal().array.any()
    bcs.clear()
    assert not forms.evaluate(problem)[1].getDiagonal().array.any()


def test_the_jacobian_is_at_x_however_near_the_last_residual_was():
    s = changes.posed("averaged", {})
    problem, expected = s.problem, forms.evaluate(s.problem)[1].copy()
    for k in np.flatnonzero(expected.getDiagonal().array != 1)[:5]:
        near = problem.x.copy()
        near.array[k] += 1e-9
        with problem._solving():
            problem.solver.computeFunction(near, problem.b)
            problem.solver.computeJacobian(problem.x, problem.A, problem.A)
        assert forms.distance(problem.A, expected) == 0


def test_a_monitor_sees_the_matrix_of_the_last_step():
    seen = []
    for weights in (None, "averaged"):
        s = changes.posed(weights, {})
        s.problem.solver.setMonitor(
            lambda _, k, norm, s=s: k == 1 and seen.append(s.problem.A.norm())
        )
        s.problem.solve()
    assert seen[0] == pytest.approx(seen[1], rel=1e-12)


@pytest.mark.parametrize("kind", ["mpi", "nest"])
def test_blocks_outlive_their_problem_and_survive_changes(kind):
    F, u, options = forms.blocks(kind)
    ours, theirs = forms.both(F, u, **options)
    A = forms.evaluate(ours)[1]
    (A.getNestSubMatrix(0, 0) if kind == "nest" else A).transpose()
    forms.assert_same(ours, theirs)
    block = A.getNestSubMatrix(0, 0) if kind == "nest" else A.getDiagonalBlock()
    norm = block.norm()
    del ours, A
    gc.collect()
    litter = [np.full(2**k, np.nan) for k in range(6, 16) for _ in range(8)]
    assert block.norm() == norm and litter


def test_a_vector_space_keeps_its_block_size():
    F, u, options = forms.energy("tetrahedron", 1)
    split = {"pc_type": "fieldsplit", "snes_max_it": 1, "snes_linesearch_type": "basic"}
    start, counts = u.x.array.copy(), []
    for problem in forms.both(
        F + ufl.dot(u, F.arguments()[0]) * ufl.dx, u, petsc_options=split, **options
    ):
        u.x.array[:] = start
        problem.solve()
        assert (
            problem.A.getBlockSizes() == (3, 3) == tuple(m.block_size for m in problem.A.getLGMap())
        )
        counts.append(problem.solver.getLinearSolveIterations())
    assert counts[0] == counts[1] > 0


def test_what_has_too_many_bits_is_refused_by_name(monkeypatch):
    s = changes.posed("pointwise", {})
    monkeypatch.setattr(pattern, "MOST_ENTRIES", 100)
    with pytest.raises(InputError, match=r"206 matrix entries.*2³¹"):
        HadamardProblem(s.F, s.u, petsc_options_prefix="r_")
    assert (
        HadamardProblem(s.F, s.u, kind="matfree", petsc_options_prefix="r_").A.getType() == "python"
    )
    monkeypatch.setattr(PETSc, "IntType", np.int64)
    with pytest.raises(UnsupportedFormError, match="64-bit indices"):
        HadamardProblem(s.F, s.u, petsc_options_prefix="r_")


def test_the_forms_are_compiled_only_when_they_are_asked_for(monkeypatch):
    F, u, options = forms.given_jacobian()
    with monkeypatch.context() as patch:
        patch.delattr(fem, "form")
        ours = HadamardProblem(F, u, petsc_options_prefix="f_", **options)
    ours._builder.jit_options = forms.QUICK
    assert {name for name in dir(NonlinearProblem) if name[0] != "_"} <= set(dir(ours))
    compiled = NonlinearProblem(
        ours.F, u, J=ours.J, P=ours.preconditioner, bcs=options["bcs"], petsc_options_prefix="f_"
    )
    forms.assert_same(ours, compiled)


def test_compiled_forms_serve_while_their_ufl_exists():
    s, other = changes.posed(None, {}), changes.posed(None, {})  # `other` has the same signature
    J = fem.form(ufl.derivative(s.F, s.u), jit_options=forms.QUICK)
    ours = HadamardProblem(s.problem.F, s.u, J=J, bcs=s.bcs, petsc_options_prefix="f_")
    other.w.x.array[:] = 7.0
    forms.assert_same(ours, s.problem)
    assert ours.F is s.problem.F
    orphan = fem.form(s.u * s.v * ufl.dx, jit_options=forms.QUICK)
    gc.collect()
    with pytest.raises(InputError, match="Pass the UFL form itself"):
        HadamardProblem(orphan, s.u, petsc_options_prefix="f_")
