"""What needs a process of its own: peak memory, growth with size, ranks, and compilation."""

import dataclasses
import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import harness
from harness.errors import SolveError
from harness.experiments.benchmark.timing import interleave, timing
from harness.experiments.benchmark.workloads import METHODS, Workload
from harness.names import BASELINE
from harness.records.schema import Benchmark, Entrant
from harness.records.timings import compare


def launcher() -> str | None:
    return shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")


def _worker(
    workload: Workload, method: str, repeats: int = 0, ranks: int = 1, cache: str | None = None
) -> dict[str, Any]:
    command = [
        sys.executable,
        "-m",
        "harness.experiments.benchmark.worker",
        json.dumps(vars(workload)),
        method,
        str(repeats),
    ]
    paths = [str(Path(harness.__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    variables = (
        os.environ
        | {"PYTHONPATH": os.pathsep.join(paths)}
        | ({"XDG_CACHE_HOME": cache} if cache else {})
    )
    prefix = [str(launcher()), "-n", str(ranks)] if ranks > 1 else []
    done = subprocess.run(
        prefix + command, capture_output=True, text=True, env=variables, stdin=subprocess.DEVNULL
    )
    if done.returncode:
        raise SolveError(f"the measurement of {method} on {workload} failed: {done.stderr[-500:]}")
    return json.loads(done.stdout.strip().rpartition("\n")[2])


def _result(group: str, facts: dict[str, Any], entrants: list[Entrant]) -> Benchmark:
    return dataclasses.replace(Benchmark(**facts["benchmark"]), group=group, entrants=entrants)


def memory(workload: Workload) -> Benchmark:
    """The peak of building and of one iteration, above that of the imports. No linear solve."""
    facts = {method: _worker(workload, method) for method in workload.methods}
    used = {method: each["peak"] - each["idle"] for method, each in facts.items()}
    entrants = []
    for method, each in facts.items():
        values = {"bytes": used[method], "ratio": used[method] / used[BASELINE]}
        values["ratio_with_imports"] = each["peak"] / facts[BASELINE]["peak"]
        entrants.append(Entrant(name=method, values=values))
    return _result("memory", facts[BASELINE], entrants)


def growth(small: Workload, large: Workload, rounds: int) -> Benchmark:
    entrants = []
    for method in METHODS[1:]:
        tasks = {
            "small": functools.partial(_worker, small, method, 9),
            "large": functools.partial(_worker, large, method, 9),
        }
        runs = interleave(tasks, rounds)
        timings = {size: timing(s for run in runs[size] for s in run["seconds"]) for size in runs}
        values = {}
        for size, (facts, *_) in runs.items():
            values[f"{size}_dofs"] = dofs = facts["benchmark"]["dofs"]
            values[f"{size}_seconds_per_dof"] = timings[size].median / dofs
            values[f"{size}_bytes_per_dof"] = (facts["peak"] - facts["idle"]) / dofs
        for name, unit in (("time_growth", "seconds"), ("memory_growth", "bytes")):
            values[name] = values[f"large_{unit}_per_dof"] / values[f"small_{unit}_per_dof"]
        entrants.append(Entrant(name=method, timings=timings, values=values))
    return _result("growth", runs["large"][0], entrants)


def ranks(workload: Workload, rounds: int) -> Benchmark:
    tasks = {
        name: functools.partial(_worker, workload, "pointwise", 11, n)
        for n, name in ((1, "one_rank"), (2, "two_ranks"))
    }
    runs = interleave(tasks, rounds)
    timings = {name: timing(s for run in runs[name] for s in run["seconds"]) for name in runs}
    values = {"speed_up": compare(timings["one_rank"], timings["two_ranks"]).ratio}
    return _result(
        "ranks", runs["one_rank"][0], [Entrant(name="pointwise", timings=timings, values=values)]
    )


def compilation(workload: Workload, rounds: int) -> Benchmark:
    """From an empty cache and then from the full one. FFCx's own imports are done beforehand."""

    def cold_then_warm(method: str) -> list[dict[str, Any]]:
        with tempfile.TemporaryDirectory() as cache:
            return [_worker(workload, method, cache=cache) for _ in range(2)]

    runs = interleave({m: functools.partial(cold_then_warm, m) for m in workload.methods}, rounds)
    timings = {
        m: {
            name: timing(pair[k]["compile"] for pair in runs[m])
            for k, name in enumerate(("cold", "warm"))
        }
        for m in runs
    }
    entrants = [
        Entrant(
            name=m, timings=t, values={"ratio": t["cold"].median / timings[BASELINE]["cold"].median}
        )
        for m, t in timings.items()
    ]
    return _result("compile", runs[BASELINE][0][0], entrants)
