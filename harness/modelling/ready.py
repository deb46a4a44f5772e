"""Let a Model that exists already stand in for a `build` function."""

import copy
import inspect
from collections.abc import Iterator

from mpi4py import MPI  # noqa: F401  (loads libmpi for DOLFINx)

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type

from harness.errors import InputError, NotApplicableError
from harness.modelling.domain import Interpolant
from harness.modelling.grid import Grid
from harness.modelling.model import Model


def _arrays(item: object) -> Iterator[np.ndarray]:
    """The values of all the Functions and Constants that `item` depends on."""
    if isinstance(item, list | tuple):
        for each in item:
            yield from _arrays(each)
    elif isinstance(item, fem.Constant):
        yield item.value
    elif isinstance(item, fem.Function):
        yield item.x.array
        if isinstance(item, Interpolant):
            yield from _arrays(item.source)
    elif isinstance(item, fem.DirichletBC):
        yield item.g.x.array if hasattr(item.g, "x") else item.g.value
    elif isinstance(item, ufl.Form | ufl.core.expr.Expr):
        yield from _arrays(list(extract_type(item, (ufl.Coefficient, ufl.Constant))))


class ReadyModel:
    """A `build` function that always gives one Model, with the values that it had at first.

    A solve overwrites u, and its steps change Constants and other Functions. All that the forms,
    the conditions and the exact solution depend on is put back, so that each method has the same
    start. The Model's scalar `constants` are the parameters.

    Attributes:
        degree: The degree of the compared field.
        cells: The cells along each side of a square or cube with as many cells as the mesh.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        parts = [model.unknowns, model.F, list(model.bcs), model.exact]
        parts += [*model.quantities.values(), *model.constants.values()]
        self._start = [(array, array.copy()) for array in _arrays(parts)]
        self.degree = max(1, model.compared.ufl_element().embedded_superdegree)
        topology = model.mesh.topology
        in_a_box = {"triangle": 2, "tetrahedron": 6}.get(topology.cell_name(), 1)
        boxes = topology.index_map(topology.dim).size_global / in_a_box
        self.cells = max(1, round(boxes ** (1 / topology.dim)))
        by_name = inspect.Parameter.POSITIONAL_OR_KEYWORD
        self.__signature__ = inspect.Signature(
            [inspect.Parameter("grid", by_name)]
            + [
                inspect.Parameter(name, by_name, default=float(constant.value))
                for name, constant in model.constants.items()
                if name.isidentifier() and not constant.ufl_shape
            ]
        )

    def restore(self) -> None:
        """Put back the values that the Model had when it was handed over."""
        for array, values in self._start:
            array[...] = values

    def __call__(self, grid: Grid, **parameters: float) -> Model:
        if grid.file is not None or (grid.cells, grid.degree) != (self.cells, self.degree):
            # A run looks for a reference of higher degree, and goes on if there is none. So this
            # comes before `restore`, which would wipe out the solution.
            raise (InputError if grid.degree == self.degree else NotApplicableError)(
                "a Model has one mesh and one degree. To change them, pass a function "
                "build(grid) that makes the Model"
            )
        self.restore()
        for name, value in parameters.items():
            self._model.constants[name].value = value
        return copy.copy(self._model)
