"""The claims on cost, and on the ways of iterating."""

import functools
from typing import Any

import numpy as np

from harness.experiments.benchmark.solves import solves
from harness.experiments.benchmark.timing import interleave
from harness.experiments.benchmark.workloads import Stage, Workload, iteration
from harness.experiments.claims.measuring import (
    FAILS,
    HOLDS,
    label,
    listed,
    medians,
    only_when,
    solved,
)
from harness.experiments.sweeps import sweep
from harness.records.schema import Claim


def _survives_without_mesh(method: str) -> bool:
    stage = Stage(Workload("diffusion", 16))
    intact, blind = stage.build(method), stage.build(method)
    intact.solve(stage.request.settings)
    blind.system.problem.solver.setMonitor(lambda *_: blind.model.mesh.geometry.x.fill(np.nan))
    failure = blind.solve(stage.request.settings)[-1].failure
    return not failure and np.allclose(blind.model.u.x.array, intact.model.u.x.array, 0, 1e-12)


def integration_once() -> Claim:
    survives = {
        method: _survives_without_mesh(method) for method in ("galerkin", "averaged", "pointwise")
    }
    branches = sweep("bratu", "lam", cells=16).branches
    counts = {branch.method: branch.integrations for branch in branches}
    once = all(survives[m] and counts[m] == 1 for m in ("averaged", "pointwise"))
    return Claim(
        id="integration-once",
        claim="All integration happens once",
        place="end of section 2",
        experiment="the mesh's coordinates are overwritten with NaN as soon as Newton's method "
        "starts. Also, Bratu's branch is followed past its fold.",
        rule="it holds if both Hadamard builds still reach the same solution while `galerkin` "
        "does not, and if each integrates once for the whole branch.",
        measurement="without coordinates, the solution is reached by: "
        f"{', '.join(m for m in survives if survives[m]) or 'none'}. In the "
        f"{branches[0].iterations} Newton iterations of the branch, the numbers of integrations "
        f"are {listed(counts, '{}')}.",
        verdict=HOLDS if once and not survives["galerkin"] else FAILS,
        evidence={"solves_without_mesh": survives, "integrations": counts},
    )


def integration_dominates() -> Claim:
    workloads = {
        "allen-cahn, CG": Workload("allen-cahn", 24, parameters={"steps": 5}),
        "hyperelasticity, LU": Workload("hyperelasticity", 6, 2, {"steps": 1}),
        "bratu, LU": Workload("bratu", 200),
        "cavity, LU": Workload("cavity", 40, 2),
        "beam, LU": Workload("beam", 20000),
    }
    shares, gains = {}, {}
    for name, workload in workloads.items():
        conventional, *others = solves(workload, 3).entrants
        shares[name] = 1 - 1 / conventional.values["ceiling"]
        gains[name] = max(each.values["speed_up"] for each in others)
    passed = {name: share > 0.5 for name, share in shares.items()}
    return Claim(
        id="integration-dominates",
        claim="Integration takes most of the conventional CPU time",
        place="section 1",
        experiment="conventional solves of 6,000 to 60,000 dofs, with CG or with MUMPS's LU; the "
        "share of time outside the linear solves.",
        rule="it holds if the share is above one half in every case, and fails if in none.",
        measurement=f"the shares are {listed(shares, '{:.0%}')}. The faster Hadamard build gains "
        f"{listed(gains, '{:.1f}×')}.",
        verdict=only_when(
            passed,
            f"the linear solve is cheap beside it ({'; '.join(n for n in passed if passed[n])})",
        ),
        evidence={"time_share": shares, "time_gain": gains},
    )


def _taylor_order(stage: Stage, method: str) -> float:
    system = stage.posed(method).system
    x, r0, r, direction = system.x, *(system.x.duplicate() for _ in range(3))
    direction.array_w[:] = np.random.default_rng(0).uniform(-1, 1, x.getLocalSize())
    for bc in stage.example.bcs:
        direction.array[bc.dof_indices()[0]] = 0.0
    slope, remainders = system.jacobian(x) @ direction, []
    system.residual(x, r0)
    for step in (1e-3, 1e-4):
        system.residual(x + step * direction, r)
        remainders.append((r - r0 - step * slope).norm())
    return float(np.log10(remainders[0] / remainders[1]))


def jacobian_exact() -> Claim:
    taylor, gaps = {}, {}
    for case in ("diffusion", "bratu", "minimal-surface"):
        stage = Stage(Workload(case, 12))
        taylor[case] = _taylor_order(stage, "averaged")
        ours, theirs = (
            s.jacobian(s.x).copy()
            for s in (stage.posed(m).system for m in ("pointwise", "galerkin"))
        )
        gaps[case] = (ours - theirs).norm() / theirs.norm()
    return Claim(
        id="sjt-exact",
        claim="The SJT product gives the exact Jacobian",
        place="eqs. (34)–(36)",
        experiment="a Taylor test of `averaged` in a random direction, and the Jacobian of "
        "`pointwise` against the one that DOLFINx assembles.",
        rule="it holds if every Taylor remainder is of order 1.9 or more, and every relative "
        "difference is below 1e-11.",
        measurement=f"the remainders have the orders {listed(taylor)}. The differences are "
        f"{listed(gaps, '{:.0e}')}.",
        verdict=HOLDS if min(taylor.values()) >= 1.9 and max(gaps.values()) < 1e-11 else FAILS,
        evidence={"taylor_order": taylor, "difference": gaps},
    )


def jacobian_cheaper() -> Claim:
    ratios: dict[str, float] = {}
    counts: dict[str, int] = {}
    for name, method, workload in (
        ("sparse", "averaged", Workload("cahn-hilliard", 64, parameters={"steps": 1})),
        ("dense", "chebyshev", Workload("sine", 200)),
    ):
        stage = Stage(workload)
        solve = functools.partial(stage.solve, method)
        runs = interleave({s: functools.partial(solve, s) for s in ("newton", "fd1", "fd2")}, 3)
        cost = {
            solver: np.median([(s.residual + s.jacobian) / n for s, n in each])
            for solver, each in runs.items()
        }
        ratios |= {
            f"{solver}, {name}": float(cost[solver] / cost["newton"]) for solver in ("fd1", "fd2")
        }
        counts |= {
            f"{solver}, {name}": each[0][1] for solver, each in runs.items() if name == "sparse"
        }
    passed = {name: ratio > 1 for name, ratio in ratios.items()}
    return Claim(
        id="sjt-cheaper",
        claim="The SJT Jacobian is cheaper than finite differences",
        place="section 3.1",
        experiment="Newton's method with the SJT Jacobian, and with PETSc's coloured differences "
        "of first order (fd1) and second order (fd2); on a sparse problem (`cahn-hilliard`) and "
        "a dense one (Chebyshev collocation of `sine`). Only the time in residuals and Jacobians "
        "counts.",
        rule="it holds if finite differences cost more for each iteration in every comparison.",
        measurement=f"finite differences cost {listed(ratios, '{:.0f}×')} as much. The iteration "
        f"counts are {listed(counts, '{}')}.",
        verdict=only_when(passed, f"compared with {'; '.join(n for n in passed if passed[n])}"),
        evidence={"time_ratio": ratios, "iterations": counts},
    )


def picard() -> Claim:
    problems: list[tuple[str, dict[str, Any]]] = [
        *((case, {}) for case in ("slab", "sine", "exponential", "beam", "bratu")),
        ("beam", {"load": 16}),
        ("bratu", {"lam": 6.7}),
        ("slab", {"alpha": 4}),
        ("beam", {"supports": "pinned", "load": 1000}),
        ("beam", {"supports": "clamped", "load": 5000}),
    ]
    variants: dict[str, dict[str, Any]] = {
        "plain": {"solver": "picard"},
        "relaxed": {"solver": "picard", "relaxation": 0.3},
        "anderson": {"solver": "anderson"},
    }
    counts: dict[str, dict[str, float | None]] = {name: {} for name in variants}
    for case, parameters in problems:
        target = solved(case, parameters, methods="averaged").runs[0].errors.l2 or 0.0
        for name, settings in variants.items():
            run = solved(case, parameters, methods="averaged", **settings).runs[0]
            same = run.errors.l2 is not None and abs(run.errors.l2 - target) < 1e-7
            counts[name][label(case, parameters)] = run.iterations if same else None
    works = {
        name: {problem: n is not None for problem, n in each.items()}
        for name, each in counts.items()
    }
    return Claim(
        id="picard",
        claim="Picard iteration solves the Hadamard form",
        place="end of section 2",
        experiment=f"{len(problems)} problems in the `averaged` form, by Picard iteration on the "
        "linear part about the starting guess: plain, relaxed by 0.3, and with Anderson "
        "acceleration.",
        rule="it holds if plain Picard iteration reaches Newton's solution within 500 iterations "
        "on all, and fails if on none.",
        measurement="plain Picard iteration takes "
        f"{listed(counts['plain'], '{}', 'no convergence')}. Relaxed, it solves "
        f"{sum(works['relaxed'].values())} of them, and accelerated "
        f"{sum(works['anderson'].values())}.",
        verdict=only_when(works["plain"], "the nonlinear terms are weak beside the linear ones"),
        evidence={"plain_iterations": counts["plain"], "converged": works},
    )


def hadamard_against_kronecker() -> Claim:
    times, storage = {}, {}
    for name, workload in (
        ("1D", Workload("slab", 100000)),
        ("2D", Workload("burgers", 200)),
        ("3D", Workload("burgers", 24, 1, {"dim": 3})),
    ):
        stage = Stage(workload)
        builds = {method: stage.posed(method) for method in ("averaged", "kronecker")}
        cost = medians(
            {method: functools.partial(iteration, built) for method, built in builds.items()}
        )
        ours, theirs = (built.system.problem._callbacks.evaluator for built in builds.values())
        times[name] = cost["kronecker"] / cost["averaged"]
        storage[name] = (
            theirs.S.nnz + theirs.operators.slices.stored
        ) / ours.operators.slices.stored
    passed = {name: ratio > 1 for name, ratio in times.items()}
    return Claim(
        id="hadamard-against-kronecker",
        claim="The Hadamard form (11) is cheaper than the Kronecker form (12)",
        place="after eq. (13)",
        experiment="one residual and one Jacobian of `averaged` and of `kronecker`, on `slab` in "
        "1D and `burgers` in 2D and 3D. G is stored sparsely and applied by SciPy's compiled "
        "products, so part of the gap is that of a fused kernel against separate passes.",
        rule="it holds if form (12) takes longer in every dimension.",
        measurement=f"form (12) takes {listed(times, '{:.1f}×')} the time, and stores "
        f"{listed(storage, '{:.1f}×')} as many numbers.",
        verdict=only_when(
            passed, f"the problem is in {' or '.join(n for n in passed if passed[n])}"
        ),
        evidence={"time_ratio": times, "storage_ratio": storage},
    )
