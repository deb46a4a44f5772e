"""The rows of each field in sliced ELLPACK form, as the row kernel reads them.

A slice has one row in each lane, and a line of it has one entry of each row.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.assembly.pattern import Pattern
from harness.compiler.cache import arena, transient
from harness.compiler.codegen.rows import RowProgram
from harness.compiler.symbols import Field


@dataclass(frozen=True)
class _Indices:
    """Small offsets from a base for each slice, or, where the base is -1, whole indices."""

    base: np.ndarray
    near: np.ndarray
    far: np.ndarray  # empty if no slice needs it

    @staticmethod
    def of(whole: np.ndarray, start: np.ndarray, small: type) -> "_Indices":
        base = whole[start[:-1], 0]
        offsets = whole - np.repeat(base, np.diff(start))[:, None]
        near = offsets.astype(small)
        lines = np.flatnonzero(near != offsets) // whole.shape[1]
        base[np.searchsorted(start, lines, side="right") - 1] = -1
        return _Indices(base, near, whole if len(lines) else whole[:0].copy())

    def pieces(self, start: np.ndarray, lines: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """The whole indices of some lines, a few at a time, so that they take little memory."""
        bases = np.repeat(self.base, np.diff(start)).astype(np.intp)[:, None]
        for first in range(0, len(lines), 4096):
            some = lines[first : first + 4096]
            whole = self.far[some] if len(self.far) else np.take(self.near, some, 0) + bases[some]
            yield slice(first, first + 4096), whole


class _Block:
    """The pattern of one field's rows in one field's columns. Every row has an entry here."""

    def __init__(
        self, pattern: Pattern, rows: np.ndarray, entries: np.ndarray | None, indptr: np.ndarray
    ) -> None:
        """`entries` are those in the block's columns (None for all); `indptr` counts among them."""
        first = np.take(indptr, rows)
        lengths = np.take(indptr, rows + 1) - first
        widths = lengths.max(axis=1, initial=0)
        start = self.start = np.append(0, np.cumsum(widths)).astype(np.int32)

        # A short row begins with zeros at the place of its first entry, which overwrites them.
        at = np.repeat(lengths, widths, axis=0)
        at -= (np.repeat(start[1:], widths) - np.arange(start[-1], dtype=np.int32))[:, None]
        padding = np.flatnonzero(at < 0)
        at.ravel()[padding] = 0
        self._padding = np.divmod(padding, rows.shape[1])
        at += np.repeat(first, widths, axis=0)
        at = at if entries is None else np.take(entries, at)
        self.columns = _Indices.of(np.take(pattern.indices, at), start, np.int16)
        self.slots = _Indices.of(pattern.slots(at).astype(np.int32, copy=False), start, np.uint8)

    def lines(self, balanced: bool) -> int:
        """A matrix whose rows sum to zero leaves out the first line of each slice."""
        return int(self.start[-1]) - balanced * (len(self.start) - 1)

    def fill(self, target: np.ndarray, values: np.ndarray) -> None:
        kept = np.ones(self.start[-1], bool)
        kept[self.start[:-1]] = len(target) == len(kept)
        lines = np.flatnonzero(kept)
        for part, slots in self.slots.pieces(self.start, lines):
            np.take(values, slots, out=target[part], mode="clip")
        line, lane = (each[kept[self._padding[0]]] for each in self._padding)
        target[np.searchsorted(lines, line), lane] = 0.0


def _reaching(
    pattern: Pattern, members: dict[Field, np.ndarray], fields: set[Field]
) -> dict[Field, tuple[np.ndarray | None, np.ndarray]]:
    """The owned entries in the columns of each field, and where each row starts among them."""
    if len(members) == 1:
        return dict.fromkeys(fields, (None, pattern.indptr))
    starts = pattern.indptr[: pattern.layout.owned + 1].astype(np.intp)
    found: dict[Field, tuple[np.ndarray | None, np.ndarray]] = {}
    for field in fields:
        entries = np.flatnonzero(members[field][pattern.indices[: pattern.owned]])
        found[field] = entries.astype(np.int32), np.searchsorted(entries, starts).astype(np.int32)
    return found


class Slices:
    """`arrays` holds what the kernel asks for. `members` marks the local dofs of each field."""

    def __init__(
        self,
        programs: Sequence[RowProgram],
        pattern: Pattern,
        members: dict[Field, np.ndarray],
        lanes: int,
    ) -> None:
        self._size = pattern.size
        self._blocks: dict[tuple[Field, Field], _Block] = {}
        self.arrays: dict[Any, np.ndarray] = {}
        self.rows: list[np.ndarray] = []
        self.written = 0  # entries of the Jacobian
        reach = _reaching(pattern, members, {f for program in programs for f in program.blocks})
        sizes: dict[int, dict[tuple[Field, Field], int]] = {}
        for program in programs:
            own = np.flatnonzero(members[program.field][: pattern.layout.owned]).astype(np.int32)
            # Spare lanes repeat the last row, and so write the same values again.
            rows = np.concatenate([own, np.repeat(own[-1:], -len(own) % lanes)]).reshape(-1, lanes)
            self.rows.append(rows)
            self.arrays["rows", program.field] = rows
            for field, matrices in program.blocks.items():
                pair = program.field, field
                block = self._blocks[pair] = _Block(pattern, rows, *reach[field])
                self.written += int(np.diff(reach[field][1])[own].sum())
                self.arrays["start", *pair] = block.start
                for kind, indices in (("columns", block.columns), ("slots", block.slots)):
                    self.arrays |= {(f"{kind} {k}", *pair): a for k, a in vars(indices).items()}
                for k, balanced in matrices.items():
                    sizes.setdefault(k, {})[pair] = block.lines(balanced) * lanes
        self.arrays["slices",] = np.array([len(rows) for rows in self.rows], dtype=np.int32)

        totals = [sum(parts.values()) for parts in sizes.values()]
        self.stored = sum(totals)  # entries of all matrices
        # A matrix that fills most of the pattern gets room to be summed in place.
        rooms = [(n if n < 0.8 * self._size else max(n, self._size),) for n in totals]
        self._storage = dict(zip(sizes, arena(rooms), strict=True))
        for k, parts in sizes.items():
            arrays = np.split(self._storage[k], np.cumsum(list(parts.values())))
            for pair, array in zip(parts, arrays, strict=False):
                self.arrays["entries", *pair, k] = array.reshape(-1, lanes)

    def blank(self, matrix: int) -> np.ndarray:
        """Zeros in the pattern's slots, to sum a matrix in. It may be the matrix's own memory."""
        storage = self._storage.get(matrix)
        if storage is None or len(storage) < self._size:
            return transient((self._size,))
        storage[:] = 0.0
        return storage[: self._size]

    def fill(self, matrices: Sequence[np.ndarray]) -> None:
        """Take the matrices from the arrays that `blank` gave."""
        copy = transient((self._size,))
        for k, values in enumerate(matrices):
            if k in self._storage and np.may_share_memory(values, self._storage[k]):
                copy[:] = values
                values = copy
            for pair, block in self._blocks.items():
                if (target := self.arrays.get(("entries", *pair, k))) is not None:
                    block.fill(target, values)

    def touching(self, marked: np.ndarray) -> np.ndarray:
        """For each step of the kernel, whether it has a marked row."""
        found = np.zeros(max(map(len, self.rows)), bool)
        for rows in self.rows:
            found[: len(rows)] |= marked[rows].any(axis=1)
        return found
