"""What the harness needs to see of a problem, to explain and to measure it."""

import contextlib
import functools
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

from harness.compiler.artefact import Options
from harness.compiler.cache import fetch
from harness.compiler.explain import explain
from harness.compiler.hadamard import WeightFunctions
from harness.compiler.statement import Residual, Statement
from harness.compiler.symbols import IndexPart, SliceData, SliceIndices, SlicePart
from harness.fem.problem import HadamardProblem


def derive_text(F: Residual, u: fem.Function | Sequence[fem.Function], weights: str) -> str:
    """What `HadamardProblem.explain` would say, without compiling."""
    from harness.compiler.analysis import analyse

    statement = Statement.of_problem(F, u)
    return explain(analyse(statement, Options(weights)), statement)


def weighting_notes(problem: HadamardProblem) -> list[str]:
    """Which weight functions each nonlinear term got."""
    return list(problem._callbacks.evaluator.artefact.notes)


def is_dirac(note: str) -> bool:
    return note.endswith(WeightFunctions.DIRAC)


def as_in_solve(problem: HadamardProblem) -> contextlib.AbstractContextManager[None]:
    """Within this block, the SNES's residual and Jacobian work as they do inside `solve`."""
    return problem._solving()


def row_kernel(problem: HadamardProblem) -> tuple[Callable[[], None], int]:
    """One pass of the row kernel, and the bytes that it must read and write, each counted once."""
    evaluator = problem._callbacks.evaluator
    assert evaluator.rows is not None and evaluator.pattern is not None
    residual, jacobian = np.ones(evaluator.layout.size), np.ones(evaluator.pattern.size)
    total = residual.nbytes + jacobian.itemsize * evaluator.rows.slices.written
    arrays = evaluator.rows.call.arrays
    for key, array in arrays.items():
        if isinstance(key, SliceIndices) and key.part != IndexPart.BASE:  # a slice reads one of two
            base = arrays[SliceIndices(key.target, IndexPart.BASE, key.rows, key.columns)]
            lines = np.diff(arrays[SliceData(SlicePart.START, key.rows, key.columns)])
            chosen = (base < 0) == (key.part == IndexPart.FAR)
            total += int(lines[chosen].sum()) * array.shape[1] * array.itemsize
        else:
            total += array.nbytes
    return functools.partial(evaluator.rows.call, residual, jacobian), total


def vector_lanes() -> int:
    """Compile a small form afresh, and return the doubles in one of its vectors."""
    V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_SELF, 1), ("Lagrange", 1))
    with tempfile.TemporaryDirectory() as folder:
        statement = Statement.of_form(ufl.TestFunction(V) * ufl.dx)
        return fetch(statement, Options(), Path(folder))[0].lanes
