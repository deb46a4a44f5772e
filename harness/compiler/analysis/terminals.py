"""The Functions, Constants and spaces of a problem, and the linear operators on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from ufl import classes as ufl

from harness.algebra.expression import Expression, symbol
from harness.compiler.analysis.scalarise import Component, refuse
from harness.compiler.symbols import Scalar
from harness.errors import InputError

TEST, TRIAL, UNKNOWN, INPUT, GEOMETRY = "test", "trial", "unknown", "input", "geometry"


@dataclass(frozen=True, order=True)
class Operator:
    """A component of a derivative, in physical coordinates, of the `index`-th item of a `role`.

    The derivatives of geometry are in reference coordinates.
    """

    role: str
    index: int
    component: Component = ()
    derivatives: Component = ()
    side: int = 0


def trial(unknown: Operator) -> Operator:
    """The same operator, applied to the basis functions."""
    return replace(unknown, role=TRIAL)


def has_role(leaf: Any, role: str) -> bool:
    return isinstance(leaf, Operator) and leaf.role == role


def is_unknown(leaf: Any) -> bool:
    return has_role(leaf, UNKNOWN)


def is_scalar(leaf: Any) -> bool:
    return isinstance(leaf, Scalar)


def position(items: list[Any], item: Any) -> int:
    """The index of `item` itself in `items`, to which it is appended if it is new."""
    for index, known in enumerate(items):
        if known is item:
            return index
    items.append(item)
    return len(items) - 1


class Terminals:
    """Numbers what the forms refer to, in the order in which it is met."""

    def __init__(self, unknowns: Sequence[fem.Function]) -> None:
        if not unknowns or not all(isinstance(u, fem.Function) for u in unknowns):
            raise InputError("u must be a dolfinx.fem.Function, or a list of them")
        self.unknowns = list(unknowns)
        self.mesh: Any = unknowns[0].function_space.mesh
        self.domain = self.mesh.ufl_domain()
        self.spaces = [u.function_space for u in unknowns]  # those of inputs follow
        self.inputs: list[fem.Function] = []
        self.constants: list[Any] = []
        self.geometry: list[type] = []
        self.markers: list[Any] = []
        for u in unknowns:
            self._check(u)

    def _check(self, function: Any) -> None:
        if not isinstance(function, fem.Function):
            raise refuse(function, "it has no values; use a dolfinx.fem.Function")
        if function.function_space.mesh is not self.mesh:
            raise refuse(
                function, "it lives on another mesh, and forms across meshes are not built"
            )
        if function.dtype != np.float64 or self.mesh.geometry.x.dtype != np.float64:
            raise refuse(
                function,
                f"its scalars are {function.dtype} on a {self.mesh.geometry.x.dtype} mesh; "
                "only real float64 is supported, not complex or single precision",
            )

    def check_argument(self, argument: Any, index: int) -> None:
        """A test or trial function must share the element and numbering of its unknown."""
        given, V = argument.ufl_function_space(), self.spaces[index]
        if getattr(given, "mesh", None) is not self.mesh:
            raise refuse(
                argument, "it lives on another mesh, and forms across meshes are not built"
            )
        same = given is V or (
            given.ufl_element() == V.ufl_element()
            and V.mesh.comm.allreduce(np.array_equal(given.dofmap.list, V.dofmap.list), MPI.LAND)
        )
        if not same:
            raise refuse(argument, f"its space is not that of unknown {index}")

    def space_of(self, operator: Operator) -> int:
        if operator.role != INPUT:
            return operator.index
        V = self.inputs[operator.index].function_space
        # With several unknowns, their dofs are renumbered into one vector and cannot be shared.
        first = 0 if len(self.unknowns) == 1 else len(self.unknowns)
        others = self.spaces[first:]
        index = first + position(others, V)
        self.spaces[first:] = others
        return index

    def scalar(self, constant: Any, component: Component = ()) -> Expression:
        if not hasattr(constant, "value"):
            raise refuse(constant, "it has no value; use a dolfinx.fem.Constant")
        if np.iscomplexobj(constant.value):
            raise refuse(constant, "it is complex, and scalars must be real")
        earlier = self.constants[: position(self.constants, constant)]
        offset = np.ravel_multi_index(component, np.shape(constant.value)) if component else 0
        return symbol(Scalar(sum(np.size(c.value) for c in earlier) + int(offset)))

    def scalars(self, out: np.ndarray | None = None) -> np.ndarray:
        """The values of all Constants now, packed."""
        return np.concatenate([(), *(c.value for c in self.constants)], axis=None, out=out)

    def quantity(self, kind: type, *details: Any) -> Expression:
        return symbol(Operator(GEOMETRY, position(self.geometry, kind), *details))

    def leaf(self, blocks: tuple[int, ...], terminal: Any, *details: Any) -> Expression:
        """The symbol of a UFL terminal. `blocks` says whose test and trial function it has."""
        if isinstance(terminal, ufl.Argument):
            role = (TEST, TRIAL)[terminal.number()]
            return symbol(Operator(role, blocks[terminal.number()], *details))
        if isinstance(terminal, ufl.Constant):
            return self.scalar(terminal, details[0])
        if isinstance(terminal, ufl.GeometricQuantity):
            if terminal._domain != self.domain:
                raise refuse(terminal, "it belongs to another mesh")
            return self.quantity(type(terminal), *details)
        self._check(terminal)
        for index, u in enumerate(self.unknowns):
            if terminal.count() == u.count():
                return symbol(Operator(UNKNOWN, index, *details))
        return symbol(Operator(INPUT, position(self.inputs, terminal), *details))
