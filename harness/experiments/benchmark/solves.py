"""Time to solution, with the set-up and the same linear solver on both sides."""

import contextlib
import functools

from harness.errors import NotApplicableError
from harness.experiments.benchmark.timing import interleave, timing
from harness.experiments.benchmark.workloads import METHODS, Stage, Workload
from harness.experiments.runs import release
from harness.names import BASELINE
from harness.records.schema import Benchmark, Entrant, Seconds


def solves(workload: Workload, repeats: int) -> Benchmark:
    stage, methods = Stage(workload), []
    for method in METHODS:
        with contextlib.suppress(NotApplicableError):
            stage.build(method)
            methods.append(method)

    def solve(method: str) -> tuple[Seconds, int]:
        release(stage.grid.comm)
        return stage.solve(method)

    results = interleave({m: functools.partial(solve, m) for m in methods}, max(repeats, 1))
    entrants: list[Entrant] = []
    for method, runs in results.items():
        timings = {
            "total": timing(s.total for s, _ in runs),
            "linear_solve": timing(s.linear_solve for s, _ in runs),
            "per_iteration": timing((s.residual + s.jacobian) / count for s, count in runs),
        }
        base = timings if method == BASELINE else entrants[0].timings
        values = {
            "speed_up": base["total"].median / timings["total"].median,
            "speed_up_per_iteration": base["per_iteration"].median
            / timings["per_iteration"].median,
            "ceiling": base["total"].median / base["linear_solve"].median,
        }
        entrants.append(
            Entrant(name=method, timings=timings, values=values, check={"iterations": runs[0][1]})
        )
    return stage.result("solves", entrants)
