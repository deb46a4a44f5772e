"""Unchanged DOLFINx programs, with and without `accelerate`, each timed as a whole process."""

import functools
import json
import subprocess
import sys
import time
from dataclasses import astuple, dataclass, replace

from harness.errors import SolveError
from harness.experiments.benchmark.timing import interleave, timing
from harness.experiments.scripts.launching import child_environment
from harness.names import BASELINE
from harness.records.schema import Benchmark, Entrant


@dataclass(frozen=True)
class Program:
    """The arguments of `plain_programs`. `steps` counts time steps, or assemblies."""

    name: str
    dim: int
    cells: int
    degree: int
    steps: int


PROGRAMS = (
    Program("assembly", 3, 30, 1, 16),
    Program("assembly", 3, 14, 2, 16),
    Program("transient", 3, 24, 1, 40),
    Program("one-solve", 2, 64, 1, 1),
    Program("tiny-mesh", 2, 3, 1, 2000),
    Program("moving-mesh", 2, 16, 1, 300),
    Program("new-forms", 2, 8, 1, 200),
)


def _run(program: Program, way: str) -> dict[str, float]:
    words = ["-m", f"{__package__}.plain_programs", way, *map(str, astuple(program))]
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *words],
        capture_output=True,
        text=True,
        env=child_environment(),
        stdin=subprocess.DEVNULL,
    )
    seconds = time.perf_counter() - start
    if done.returncode:
        raise SolveError(f"the program {program.name} ({way}) failed: {done.stderr[-500:]}")
    return json.loads(done.stdout.strip().rpartition("\n")[2]) | {"total": seconds}


def measure(program: Program, repeats: int) -> Benchmark:
    """Time one program both ways, with a full cache. See `programs`."""
    ways = {BASELINE: "plain", "pointwise": "worthwhile"}
    tasks = {name: functools.partial(_run, program, way) for name, way in ways.items()}
    runs = interleave(tasks, max(repeats, 1))
    timed = "call" if program.name == "assembly" else "total"
    timings = {name: timing(run[timed] for run in runs[name]) for name in ways}
    entrants = [
        Entrant(
            name=name,
            timings={timed: timings[name]},
            values={"speed_up": timings[BASELINE].median / timings[name].median},
            check={key: facts[key] for key in ("iterations", "norm") if key in facts},
        )
        for name, (facts, *_) in runs.items()
    ]
    return Benchmark(
        group="programs",
        case=program.name,
        parameters={"dim": program.dim, "steps": program.steps},
        cells=program.cells,
        degree=program.degree,
        cell_type="tetrahedron" if program.dim == 3 else "triangle",
        dofs=int(runs[BASELINE][0]["dofs"]),
        entrants=entrants,
    )


def programs(repeats: int) -> list[Benchmark]:
    """Measure what `accelerate` gains, and what it costs where it cannot gain.

    Args:
        repeats: Runs of each program on each side; 0 runs it once, for its checks. Each takes
            about 25 seconds.

    Returns:
        A benchmark of the group "programs" for each program.

    Raises:
        SolveError: If a program fails.
    """
    for dim, degree in {(each.dim, each.degree) for each in PROGRAMS}:  # fill both caches
        _run(replace(PROGRAMS[2], dim=dim, cells=2, degree=degree, steps=1), "always")
    return [measure(program, repeats) for program in PROGRAMS]
