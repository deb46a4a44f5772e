"""What to run: a case and its settings, checked and with every default filled in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from harness.errors import InputError, choose
from harness.experiments import limits
from harness.methods.discretisations.weighted import check_mixture
from harness.modelling.case import Case, Value
from harness.modelling.grid import Grid
from harness.modelling.mesh_files import mesh_digest
from harness.names import DEFAULT_METHODS, METHODS, SOLVERS
from harness.parallel import on_root
from harness.records.environment import environment
from harness.records.schema import Settings, Source

HIGHEST_DEGREE = 12


def _count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or value < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
    return value


@dataclass(frozen=True)
class Request:
    case: Case
    parameters: dict[str, Value]
    settings: Settings
    mesh: Path | None = None
    force: bool = False  # skip the memory estimate
    comm: Any = field(default_factory=lambda: MPI.COMM_WORLD)

    @staticmethod
    def of(
        case: str | Path | Case,
        parameters: Mapping[str, Any] | None = None,
        cells: int | Sequence[int] | None = None,
        degree: int | None = None,
        methods: Sequence[str] | None = None,
        solver: str = "newton",
        relaxation: float = 1.0,
        weights: Mapping[str, str] | None = None,
        mesh: str | Path | None = None,
        force: bool = False,
        seed: int = 0,
    ) -> "Request":
        case = case if isinstance(case, Case) else Case(case)
        values = case.parameters(parameters or {})
        if mesh is not None and cells is not None:
            raise InputError("--cells and --mesh exclude each other")
        cells = case.default("CELLS", values, 16) if cells is None else cells
        degree = _count("degree", case.default("DEGREE", values, 1) if degree is None else degree)
        if degree > HIGHEST_DEGREE:
            raise InputError(
                f"degree must be at most {HIGHEST_DEGREE}; for more, use --method spectral or "
                "chebyshev"
            )
        if not 0 < relaxation < 2:
            raise InputError(f"relaxation must lie between 0 and 2, not {relaxation}")
        methods = (
            [methods]
            if isinstance(methods, str)
            else DEFAULT_METHODS
            if methods is None
            else methods
        )
        settings = Settings(
            cells=sorted(
                {_count("cells", n) for n in (cells if isinstance(cells, Sequence) else [cells])}
            ),
            degree=degree,
            methods=list(dict.fromkeys(choose("method", name, METHODS) for name in methods)),
            solver=choose("solver", solver, SOLVERS),
            relaxation=float(relaxation),
            weights=check_mixture(weights or {}),
            seed=seed,
        )
        if not settings.methods or not settings.cells:
            raise InputError("the list of methods or of cells is empty")
        if settings.weights and not any(name.startswith("mixed") for name in settings.methods):
            raise InputError("--weights applies to --method mixed and mixed-literal")
        return Request(case, values, settings, None if mesh is None else Path(mesh), force)

    def grid(self, cells: int) -> Grid:
        return Grid(cells, self.settings.degree, self.mesh, self.comm)

    def check_memory(self) -> None:
        if not self.force and self.mesh is None:
            limits.check_ahead(self.case, self.parameters, self.settings, self.comm)

    def header(self) -> dict[str, Any]:
        """The fields that the records of all case experiments share."""
        case, mesh = self.case, self.mesh
        return {
            "environment": on_root(self.comm, lambda: environment(self.comm.size)),
            "case": case.name,
            "description": case.description,
            "parameters": self.parameters,
            "settings": self.settings,
            "case_file": Source(name=case.path.name, sha256=case.sha256, bundled=case.is_bundled),
            "mesh_file": mesh
            and Source(name=mesh.name, sha256=on_root(self.comm, lambda: mesh_digest(mesh))),
        }


def refinements(request: Request, given: bool, levels: int | None) -> Request:
    """The meshes of a study: those given, or doublings of one. By default they end at twice the
    case's own mesh, or at four times in 1D."""
    cells = request.settings.cells
    if len(cells) > 1:
        if levels is not None:
            raise InputError("--levels goes with one number for --cells, not with a list")
        return request
    if levels is not None and not 2 <= levels <= 40:
        raise InputError(f"--levels must be between 2 and 40, not {levels}")
    dim = request.case.build(request.grid(2), request.parameters).mesh.topology.dim
    levels = levels or (3 if dim == 3 else 4)
    first = cells[0] if given else max(2, cells[0] * (4 if dim == 1 else 2) >> levels - 1)
    return replace(
        request, settings=replace(request.settings, cells=[first << k for k in range(levels)])
    )
