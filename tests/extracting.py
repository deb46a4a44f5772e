"""The paper's four cases, with their matrices from DOLFINx and from the compiled kernels."""

import numpy as np

from harness import HadamardProblem
from harness.experiments.request import Request
from harness.fem.options import DIRECT_NEWTON
from harness.methods.builds import residual_of

import forms

CASES = "beam", "slab", "sine", "exponential"


def built(case, weights, extract):
    request = Request.of(case)
    model = request.case.build(request.grid(24), request.parameters)
    return model, HadamardProblem(
        residual_of(model, weights),
        model.u,
        bcs=model.bcs,
        weights=weights,
        extract=extract,
        petsc_options_prefix="x_",
        petsc_options=DIRECT_NEWTON,
        jit_options=forms.QUICK if extract == "dolfinx" else None,
    )


def check(case, weights):
    ours, theirs = (built(case, weights, extract)[1] for extract in ("compiled", "dolfinx"))
    found, expected = ours.matrices("scipy"), theirs.matrices("scipy")
    assert found.keys() == expected.keys() and len(found) > 1
    for name, each in expected.items():
        assert abs(found[name] - each).max() <= 1e-12 * abs(each).max(), name
    for name, each in theirs.matrices("petsc").items():
        assert np.isclose(each.norm(), np.sqrt((expected[name] ** 2).sum()))
    assert np.allclose(ours.solve().x.array, theirs.solve().x.array, rtol=1e-9, atol=1e-12)
    assert ours.solver.getIterationNumber() == theirs.solver.getIterationNumber() > 0
