"""The symbols that generated kernels understand."""

from dataclasses import dataclass


@dataclass(frozen=True, order=True)
class Dofs:
    """The local dofs first, first + stride, ... of a space, on one side of a facet."""

    space: int
    side: int
    first: int
    stride: int
    size: int


@dataclass(frozen=True, order=True)
class Field:
    """One scalar field. The components of a blocked space share `dofs` and differ in `shift`."""

    dofs: Dofs
    shift: int = 0


@dataclass(frozen=True)
class Table:
    """`size` reference values at each point. `literal` holds them if they never change."""

    name: str
    size: int
    varying: bool
    literal: tuple[float, ...] | None = None
    balanced: bool = False  # whether the values at a point sum to zero


@dataclass(frozen=True)
class Operand:
    """A linear operator on a cell: `table` applied to the dofs of `field` in a named array."""

    array: str
    field: Field
    table: Table

    @property
    def varying(self) -> bool:
        return self.table.varying


@dataclass(frozen=True)
class Entry:
    """One column of a table: a basis function, a quadrature weight, a reference normal."""

    table: Table
    index: int = 0

    @property
    def varying(self) -> bool:
        return self.table.varying


@dataclass(frozen=True)
class Stored:
    """Geometry that was computed once, for each cell or, if `varying`, for each point."""

    name: str
    varying: bool


@dataclass(frozen=True)
class Scalar:
    """One entry of the packed Constants."""

    index: int
    varying = False


@dataclass(frozen=True)
class MatrixRow:
    """The entry (A x)_j of an integrated matrix, in the row j at hand."""

    index: int


@dataclass(frozen=True)
class VectorRow:
    """The entry a_j of an integrated vector, in the row j at hand."""

    index: int


STATE, COORDINATES, RESIDUAL, JACOBIAN = "state", "coordinates", "residual", "jacobian"
