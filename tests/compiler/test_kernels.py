"""The generated code against the plain evaluator, and the cache that holds it."""

import signal
import subprocess
import sys
import time

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import mesh
from scipy import sparse

from harness import HadamardProblem, InputError
from harness.assembly.plain import formulation
from harness.compiler import cache as library
from harness.experiments.request import Request
from harness.methods.builds import residual_of

import forms
from helpers import ENVIRONMENT, python

NATIVE = ["-O3", "-march=native"]
# Each vector width, and the widest with the moves for AMD's CPUs (SSE4a) turned off.
FLAGS = [["-O2"], ["-O2", "-mavx2", "-mfma"], NATIVE, [*NATIVE, "-mno-sse4a"]]


def assert_equals_plain(problem):
    b, A = forms.evaluate(problem)
    plain, x = formulation(problem._callbacks.evaluator.operators), problem.x.array
    J = sparse.csr_array(A.getValuesCSR()[::-1], A.getSize())
    assert np.linalg.norm(b.array - plain.residual(x)) < 1e-12 * b.norm()
    assert sparse.linalg.norm(J - plain.jacobian(x)) < 1e-12 * A.norm()


@pytest.mark.parametrize(
    ("case", "weights"),
    [
        (case, weights)
        for case in ("beam", "slab", "diffusion", "radiation", "cahn-hilliard")
        for weights in ("literal", "averaged")
    ]
    + [(case, "pointwise") for case in ("beam", "diffusion", "cavity", "plate", "hyperelasticity")],
)
def test_kernels_equal_the_plain_evaluator(case, weights):
    request = Request.of(case)
    model = request.case.build(
        request.grid(2 if case == "hyperelasticity" else 6), request.parameters
    )
    model.u.x.array[:] = np.random.default_rng(0).uniform(0, 0.02, model.u.x.array.size)
    assert_equals_plain(
        HadamardProblem(
            residual_of(model, weights), model.u, weights=weights, petsc_options_prefix="k_"
        )
    )


@pytest.mark.parametrize("flags", FLAGS)
@pytest.mark.parametrize("case", ["diffusion", "beam"])
def test_the_row_kernel_at_every_vector_width(case, flags):
    request = Request.of(case)
    model = request.case.build(request.grid(11), request.parameters)
    model.u.x.array[:] = np.random.default_rng(0).uniform(0, 1, model.u.x.array.size)
    options = {"petsc_options_prefix": "k_", "jit_options": {"cffi_extra_compile_args": flags}}
    assert_equals_plain(HadamardProblem(model.F, model.u, weights="averaged", **options))


@pytest.mark.parametrize("flags", FLAGS)
def test_indices_too_far_apart_for_16_bits(flags):
    """The multiplier's row and column are as long as the mesh."""
    domain = mesh.create_unit_interval(MPI.COMM_WORLD, 40000)
    u, v = forms.unknown_on(domain, ("P", 1))
    r, s = forms.unknown_on(domain, basix.ufl.real_element("interval", ()))
    F = [(u**2 + r) * v * ufl.dx, (u + r) * s * ufl.dx]
    options = {"petsc_options_prefix": "k_", "jit_options": {"cffi_extra_compile_args": flags}}
    problem = HadamardProblem(F, [u, r], weights="averaged", **options)
    arrays = problem._callbacks.evaluator.operators.slices.arrays
    assert any(key[0] == "columns far" and array.size for key, array in arrays.items())
    assert_equals_plain(problem)


@pytest.mark.parametrize("flags", FLAGS)
@pytest.mark.parametrize("kind", ["functions", "Taylor-Hood"])
def test_every_vector_width(kind, flags):
    build, *arguments = forms.KINDS[kind]
    F, u, options = build(*arguments)
    ours = HadamardProblem(
        F, u, petsc_options_prefix="k_", jit_options={"cffi_extra_compile_args": flags}, **options
    )
    forms.assert_same(ours, forms.both(F, u, **options)[1])


def test_exp_over_its_whole_range():
    values = np.concatenate(
        [np.linspace(-744, 709, 4001), [0, -800, 710, 1e300, -1e300, np.inf, -np.inf, np.nan]]
    )
    u, v = forms.unknown_on(
        mesh.create_interval(MPI.COMM_WORLD, len(values), [0, len(values)]), ("DG", 0)
    )
    u.x.array[:] = values
    F = ufl.exp(u) / ufl.CellVolume(u.function_space.mesh) * v * ufl.dx(degree=0)
    with np.errstate(over="ignore"):
        expected = np.exp(values)
    problem = HadamardProblem(F, u, petsc_options_prefix="k_")
    found = forms.evaluate(problem)[0].array
    assert np.allclose(found, expected, rtol=1.5e-15, atol=1e-320, equal_nan=True)


@pytest.mark.parametrize("weights", ["pointwise", "averaged"])
@pytest.mark.parametrize(
    "g", [lambda u: ufl.sqrt(u - 5), lambda u: ufl.exp(1e4 * u), lambda u: ufl.ln(-u)]
)
def test_nan_and_inf_reach_snes_even_if_fast_math_is_asked_for(g, weights):
    u, v = forms.unknown_on(forms.make_mesh("triangle"), ("P", 1))
    jit = {"cffi_extra_compile_args": ["-Ofast", "-ffast-math", "-march=native"]}
    problem = HadamardProblem(
        g(u) * v * ufl.dx, u, weights=weights, petsc_options_prefix="k_", jit_options=jit
    )
    problem.solve()
    assert problem.solver.getConvergedReason() == -4
    assert not np.isfinite(problem.b.array).any()


SCRIPT = """
from mpi4py import MPI
import ufl, forms, harness
u, v = forms.unknown_on(forms.make_mesh("triangle"), ("P", 1))
problem = harness.HadamardProblem((u**3 - 8) * v * ufl.dx, u, petsc_options_prefix="k_",
                                  petsc_options=forms.NEWTON, jit_options={"cache_dir": "cache"})
u.x.array[:] = 1.0
assert abs(problem.solve().x.array - 2).max() < 1e-9
"""


def test_a_warm_start_needs_no_compiler_and_concurrent_starts_agree(tmp_path):
    cold = python("-c", SCRIPT, env={"CC": "no-such-compiler"}, code=1)
    assert "no C compiler" in cold.stderr
    rivals = [subprocess.Popen([sys.executable, "-c", SCRIPT], env=ENVIRONMENT) for _ in range(3)]
    assert [rival.wait() for rival in rivals] == [0, 0, 0]
    assert len(list(tmp_path.glob("cache/harness/*.so"))) == 1
    python("-c", SCRIPT, env={"CC": "no-such-compiler"})


def test_the_cache_survives_a_killed_compile(tmp_path):
    slow = tmp_path / "slow-cc"
    slow.write_text(
        '#!/bin/sh\nwhile [ "$1" != -o ]; do shift; done\n'
        'echo half > "$2"\ntouch started\nexec sleep 5\n'
    )
    slow.chmod(0o755)
    victim = subprocess.Popen([sys.executable, "-c", SCRIPT], env=ENVIRONMENT | {"CC": str(slow)})
    while not (tmp_path / "started").exists():
        assert victim.poll() is None
        time.sleep(0.02)
    victim.send_signal(signal.SIGKILL)
    victim.wait()
    python("-c", SCRIPT)


def test_another_cpu_gets_its_own_library_and_a_damaged_one_is_rebuilt(tmp_path, monkeypatch):
    first = library.Library([], ["-O1"], tmp_path / "a").path
    (tmp_path / "b").mkdir()
    (tmp_path / "b" / first.name).write_text("damaged")
    assert library.Library([], ["-O1"], tmp_path / "b").lanes == 2
    monkeypatch.setattr(library, "cpu_fingerprint", lambda: "another")
    assert library.Library([], ["-O1"], tmp_path / "a").path != first
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(InputError, match="no-such-compiler"):
        library.Library([], ["-O2"], tmp_path / "a")


def test_ffcx_recovers_from_a_killed_compile(tmp_path):
    words = "-m", "harness", "run", "exponential", "--method", "galerkin", "--json"
    python(*words, env={"XDG_CACHE_HOME": str(tmp_path)})
    for path in [*tmp_path.rglob("*.cached"), *tmp_path.rglob("*.so")]:
        path.unlink()
    python(*words, env={"XDG_CACHE_HOME": str(tmp_path)})
