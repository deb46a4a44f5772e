"""What a record keeps of a solution and of its error, to draw them."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Samples:
    """The compared field and its error on a line, or row by row on a square grid."""

    low: list[float]
    high: list[float]
    values: list[float | None]
    errors: list[float | None]
