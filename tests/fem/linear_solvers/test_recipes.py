"""What `auto` takes, and what it falls back to."""

from mpi4py import MPI

import pytest
from dolfinx import fem, mesh

from harness.fem.linear_solvers.recipes import recipes_for
from harness.fem.linear_solvers.traits import Traits, traits_of


@pytest.mark.parametrize(
    ("dofs", "dimension", "degree", "components", "ranks", "first"),
    [
        (60_000, 1, 0, 1, 1, "banded LU factors"),
        (60_000, 1, 3, 1, 2, "kept MUMPS factors"),
        (10_000, 2, 1, 1, 1, "kept LU factors"),
        (400_000, 2, 1, 1, 1, "kept GAMG"),
        (400_000, 3, 0, 1, 1, "kept MUMPS factors"),
        (70_000, 3, 1, 1, 1, "incomplete factors"),
        (70_000, 3, 1, 3, 1, "kept GAMG"),
        (15_000, 3, 2, 3, 1, "over degree 1 with MUMPS"),
        (1_000_000, 3, 2, 3, 2, "over degree 1 with GAMG"),
    ],
)
def test_the_choice_of_auto(dofs, dimension, degree, components, ranks, first):
    traits = Traits(
        dofs=dofs,
        dimension=dimension,
        degree=degree,
        components=components,
        ranks=ranks,
        simplices=True,
        slenderness=1.0,
    )
    recipes = recipes_for("auto", traits, {})
    assert recipes[0].reason.endswith(first) and recipes[-1].name == "direct"
    assert [each.name for each in recipes_for("auto", traits, {"snes_type": "qn"})] == ["direct"]


def test_the_front_of_a_beam_is_its_cross_section():
    beam = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [8, 1, 1]], [40, 5, 5])
    traits = traits_of(fem.Function(fem.functionspace(beam, ("P", 2, (3,)))))
    assert traits.front(traits.dofs) == pytest.approx(3 * 11**2, rel=0.1)


@pytest.mark.parametrize(("family", "degree"), [("P", 2), ("DG", 0), ("N1curl", 0)])
def test_only_continuous_lagrange_elements_have_a_degree(family, degree):
    V = fem.functionspace(mesh.create_unit_square(MPI.COMM_WORLD, 1, 1), (family, 2))
    assert traits_of(fem.Function(V)).degree == degree
