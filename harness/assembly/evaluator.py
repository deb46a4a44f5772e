"""The residual and Jacobian of a Hadamard build, kept in step with its inputs and its mesh."""

import ctypes
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from harness.assembly.dirichlet import Dirichlet
from harness.assembly.operators import Operators
from harness.compiler.analysis.plan import Integrated
from harness.compiler.analysis.terminals import INPUT, has_role, is_scalar
from harness.compiler.codegen.source import SCALARS
from harness.compiler.lowering.programs import PRECONDITIONER
from harness.compiler.symbols import COORDINATES, JACOBIAN, RESIDUAL, STATE

_memcmp = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_size_t] * 3)(("memcmp", ctypes.CDLL(None)))


class _Watch:
    """Notices any change to the bits of some arrays."""

    def __init__(self, arrays: Sequence[np.ndarray]) -> None:
        self._pairs = [(array, array.copy()) for array in arrays]
        self._spans = [(a.ctypes.data, b.ctypes.data, a.nbytes) for a, b in self._pairs]

    def changed(self) -> bool:
        stale = [
            pair for pair, span in zip(self._pairs, self._spans, strict=True) if _memcmp(*span)
        ]
        for now, seen in stale:
            seen[...] = now
        return bool(stale)


class Evaluator:
    def __init__(self, operators: Operators, bcs: Sequence[Any]) -> None:
        self.operators, self.layout, self.pattern = operators, operators.layout, operators.pattern
        plan, unknowns = operators.plan, operators.terminals.unknowns
        self.state = operators.arrays[STATE]
        self.dirichlet = Dirichlet(bcs, [u.function_space for u in unknowns], self.pattern)
        self._copies = [
            (u.x.array, *blocks)
            for u, blocks in zip(unknowns, self.layout.blocks, strict=True)
            if not np.may_share_memory(u.x.array, self.state)
        ]
        # A view such as u.sub(0) is an input that changes with every x.
        self.inputs_follow_u = any(
            np.may_share_memory(f.x.array, u.x.array)
            for f in operators.terminals.inputs
            for u in unknowns
        )
        self.inputs_follow_u = self.layout.anywhere(self.inputs_follow_u)
        operators.bind()
        operators.integrate()
        self.integrations = 1
        self._mesh = _Watch([operators.arrays[COORDINATES]])
        self._matrix_inputs, self._vector_inputs = (
            self._watch(plan.matrices),
            self._watch(plan.vectors),
        )
        self._rows_in_jacobian = plan.rows_in_jacobian
        written = operators.slices.written * plan.rows_in_jacobian
        self._unwritten = self.pattern.owned if written == self.pattern.owned else 0
        self._ghosted = np.zeros(self.layout.size) if self.layout.comm.size > 1 else None
        # Whether the row kernel makes all of J. `residual` can then write it in the same pass,
        # and the entries that it never reaches stay zero.
        self.one_pass = plan.rows_in_jacobian and JACOBIAN not in operators.calls

    def _watch(self, items: list[Integrated]) -> _Watch:
        leaves = [leaf for item in items for leaf in item.symbols]
        names = {f"input{leaf.index}" for leaf in leaves if has_role(leaf, INPUT)}
        scalars = self.operators.arrays[SCALARS]
        return _Watch(
            [self.operators.arrays[name] for name in names]
            + [scalars[leaf.index : leaf.index + 1] for leaf in filter(is_scalar, leaves)]
        )

    def set_state(self, owned: np.ndarray) -> None:
        """Take x, and pass it on to u as DOLFINx does."""
        self.state[: self.layout.owned] = owned
        self.layout.halo.forward(self.state)
        for array, own, ghost in self._copies:
            array[: own.stop - own.start] = self.state[own]
            array[own.stop - own.start :] = self.state[ghost]

    def refresh(self, mesh: bool) -> None:
        """Catch up with changed inputs and, if asked, a moved mesh."""
        self.operators.terminals.scalars(self.operators.arrays[SCALARS])
        moved = mesh and self._mesh.changed()
        level = max(self._vector_inputs.changed(), 2 * (self._matrix_inputs.changed() or moved))
        if self.layout.comm.size > 1:
            level = self.layout.comm.allreduce(level, max)
        if level == 2:
            self.operators.integrate()
            self.integrations += 1
        elif level:
            self.operators.apply_inputs()

    def residual(self, out: np.ndarray, jacobian: np.ndarray | None = None) -> None:
        """Write the owned entries of R, and, if `one_pass` holds, the values of J when given."""
        r = out if self._ghosted is None else self._ghosted
        r[self.layout.owned :] = 0.0
        self._residual(r, jacobian)
        gap = self.dirichlet.gap(self.state)
        if self.layout.anywhere(gap.any()):
            self.dirichlet.lift(r, gap, self._near_conditions() if jacobian is None else jacobian)
        if jacobian is not None:
            self.dirichlet.constrain(jacobian)
        if r is not out:
            self.layout.halo.reverse(r)
            out[:] = r[: self.layout.owned]
        out[self.dirichlet.dofs] = -gap

    def _residual(self, r: np.ndarray, jacobian: np.ndarray | None) -> None:
        self.operators.rows(residual=r, jacobian=jacobian)
        for _, call in self.operators.calls.get(RESIDUAL, []):
            call(residual=r)

    def _jacobian(self, values: np.ndarray, only: dict[Any, np.ndarray]) -> None:
        if self._rows_in_jacobian:
            self.operators.rows(only.get(self.operators.rows), residual=None, jacobian=values)
        for _, call in self.operators.calls.get(JACOBIAN, []):
            call(only.get(call), jacobian=values)

    def jacobian(self, values: np.ndarray) -> None:
        if not self.one_pass:
            values[self._unwritten :] = 0.0
        self._jacobian(values, {})
        if not self.one_pass:
            self.pattern.halo.reverse(values)
        self.dirichlet.constrain(values)

    def preconditioner(self, values: np.ndarray) -> None:
        values[:] = 0.0
        for _, call in self.operators.calls.get(PRECONDITIONER, []):
            call(jacobian=values)
        self.pattern.halo.reverse(values)
        self.dirichlet.constrain(values)

    def _near_conditions(self) -> np.ndarray:
        """Values of J that are right in the columns of constrained dofs, at little cost."""
        values, only = self._lifting
        values[self.dirichlet.lifted_slots] = 0.0
        self._jacobian(values, only)
        return values

    @functools.cached_property
    def _lifting(self) -> tuple[np.ndarray, dict[Any, np.ndarray]]:
        operators, lifted = self.operators, np.zeros(self.layout.size, bool)
        lifted[self.dirichlet.lifted_rows] = True
        touched = {operators.rows: operators.slices.touching(lifted)}
        for region, call in operators.calls.get(JACOBIAN, []):
            touched[call] = np.zeros(call.batches, bool)
            columns = {
                key[2] for key in call.arrays if isinstance(key, tuple) and key[0] == "slots"
            }
            for field in columns:
                dofs = operators.arrays[region, ("dofs", field.dofs)]
                touched[call] |= self.dirichlet.fixed[field.shift :][dofs].any(axis=(1, 2))
        return self.pattern.zeros(), {
            c: np.flatnonzero(t).astype(np.int32) for c, t in touched.items()
        }
