"""Nonlinear finite elements in Hadamard form, beside the conventional DOLFINx build."""

import importlib
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that `--help` and `list` need not wait for DOLFINx.
_PUBLIC = {
    "HadamardProblem": "fem.problem",
    "MatrixProblem": "fem.matrix_problem",
    "Formulation": "algebra",
    "unknown": "algebra",
    "matrix": "compiler.analysis.notation",
    "vector": "compiler.analysis.notation",
    "Grid": "modelling.grid",
    "Model": "modelling.model",
    "Point": "modelling.model",
    "Strong": "modelling.model",
    "BDF2": "modelling.stepping",
    "interpolated": "modelling.domain",
    "sweep": "experiments.sweeps",
    "SolveError": "errors",
    "InputError": "errors",
    "UnsupportedFormError": "errors",
    "run": "experiments.runs",
}
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'harness' has no attribute {name!r}")
    return getattr(importlib.import_module(f"harness.{_PUBLIC[name]}"), name)
