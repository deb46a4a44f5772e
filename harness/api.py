"""The commands as Python functions, for scripts and notebooks."""

from pathlib import Path
from typing import Any

from harness.experiments.request import Request
from harness.experiments.runs import execute
from harness.records.schema import RunRecord


def run(case: str | Path, parameters: dict[str, Any] | None = None, **settings: Any) -> RunRecord:
    """`python -m harness run` as a function that writes nothing.

    Args:
        case: A bundled case's name, or a case file.
        parameters: Values for the case's parameters.
        **settings: `cells` (a list makes it a refinement study), `degree`, `methods`, `solver`,
            `relaxation`, `weights`, `petsc`, `repeat`, `mesh` and `force`.

    Returns:
        The record. A method that fails, or does not apply, is noted in it.

    Raises:
        InputError: If a setting is wrong, no method applies, or memory is too small.
    """
    request = Request.of(case, parameters, **settings)
    return execute(request, "study" if len(request.settings.cells) > 1 else "run")
