"""One method on one workload in a fresh process: its peak memory, compile time and iteration.

python -m harness.experiments.benchmark.worker WORKLOAD_AS_JSON METHOD REPEATS
"""

import dataclasses
import importlib
import json
import resource
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

from harness.experiments.benchmark.workloads import Stage, Workload, iteration


def _peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # unlike ru_maxrss, this does not start at the parent's size
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main(workload: str, method: str, repeats: str) -> None:
    importlib.import_module("cffi._shimmed_dist_utils")  # FFCx would, within its compile time
    idle = _peak_bytes()
    stage = Stage(Workload(**json.loads(workload)))
    built = stage.posed(method)
    iteration(built)
    peak, seconds = _peak_bytes(), []
    # From cold caches, as after a linear solve, so that sizes and rank counts compare.
    filler = np.ones(40_000_000 * bool(int(repeats)))
    for _ in range(int(repeats)):
        filler += 1.0
        seconds.append(MPI.COMM_WORLD.allreduce(iteration(built), MPI.MAX))
    if MPI.COMM_WORLD.rank == 0:
        forms = built.spent["compile"] + built.spent["start_up"]
        facts = {"idle": idle, "peak": peak, "compile": forms, "seconds": seconds}
        print(json.dumps(facts | {"benchmark": dataclasses.asdict(stage.result("", []))}))


if __name__ == "__main__":
    main(*sys.argv[1:])
