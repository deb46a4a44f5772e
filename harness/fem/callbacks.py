"""What SNES calls in a Hadamard build, and the PETSc matrices that it fills."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc

from harness.assembly.evaluator import Evaluator


class Target:
    """A PETSc matrix over an array of values. A nested one copies its blocks from that."""

    def __init__(self, evaluator: Evaluator, nested: bool) -> None:
        layout, operators = evaluator.layout, evaluator.operators
        sizes = [u.function_space.dofmap.index_map_bs for u in operators.terminals.unknowns]
        self.values = evaluator.pattern.zeros()
        self.matrix = self._whole = evaluator.pattern.matrix(
            self.values, sizes[0] if len(sizes) == 1 else 1
        )
        self._state = self._whole.stateGet()
        self._blocks: dict[tuple[int, int], PETSc.Mat] = {}
        if nested:
            self._sets = [
                PETSc.IS().createStride(
                    own.stop - own.start, layout.start + own.start, 1, layout.comm
                )
                for own, _ in layout.blocks
            ]
            for indices, size in zip(self._sets, sizes, strict=True):
                indices.setBlockSize(size)
            spaces = range(len(sizes))
            for i, j in sorted(operators.coupled | {(i, i) for i in spaces}):
                self._blocks[i, j] = self._whole.createSubMatrix(self._sets[i], self._sets[j])
            table = [[self._blocks.get((i, j)) for j in spaces] for i in spaces]
            self.matrix = PETSc.Mat().createNest(table, comm=layout.comm)

    def reclaim(self) -> np.ndarray:
        """The values, without what someone else has written to the matrix since `publish`."""
        if self._whole.stateGet() != self._state:
            self.values[:] = 0.0
            self._state = self._whole.stateGet()
        return self.values

    def publish(self) -> None:
        """Tell PETSc that the values have changed."""
        self._whole.assemble()
        self._state = self._whole.stateGet()
        for (i, j), block in self._blocks.items():
            self._whole.createSubMatrix(self._sets[i], self._sets[j], block)
        if self._blocks:
            self.matrix.assemble()


def _parts(vector: PETSc.Vec) -> list[PETSc.Vec]:
    return vector.getNestSubVecs() if vector.getType() == PETSc.Vec.Type.NEST else []


def _entries(x: PETSc.Vec) -> np.ndarray:
    parts = _parts(x)
    return np.concatenate([part.array_r for part in parts]) if parts else x.array_r


class Callbacks:
    def __init__(self, evaluator: Evaluator, nested: bool) -> None:
        self.evaluator = evaluator
        self.A = Target(evaluator, nested)
        self.P = (
            None if evaluator.operators.plan.preconditioner is None else Target(evaluator, nested)
        )
        self._solving = self._settled = self._one_pass = self._written = False

    @contextlib.contextmanager
    def solving(self, one_pass: bool, alone: bool) -> Iterator[None]:
        """The mesh is checked once here, and so are the inputs if the solve runs `alone`, with
        no code of the user's that could change them. With `one_pass`, a residual overwrites J."""
        self.evaluator.refresh(mesh=True)
        self._solving, self._one_pass = True, one_pass and self.evaluator.one_pass
        self._settled = alone and not self.evaluator.inputs_follow_u
        try:
            yield
        finally:
            if self._written:
                self.A.publish()
            self._solving = self._settled = self._one_pass = self._written = False

    def _move_to(self, entries: np.ndarray) -> None:
        self.evaluator.set_state(entries)
        if not self._settled:
            self.evaluator.refresh(mesh=not self._solving)

    def residual(self, snes: Any, x: PETSc.Vec, b: PETSc.Vec) -> None:
        evaluator, parts = self.evaluator, _parts(b)
        self._move_to(_entries(x))
        out = np.empty(evaluator.layout.owned) if parts else b.array_w
        evaluator.residual(out, self.A.reclaim() if self._one_pass else None)
        self._written = self._one_pass
        for part, (own, _) in zip(parts, evaluator.layout.blocks, strict=False):
            part.array_w[:] = out[own]
        b.stateIncrease()

    def jacobian(self, snes: Any, x: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
        evaluator, layout, entries = self.evaluator, self.evaluator.layout, _entries(x)
        # The last residual has written J, unless a monitor has since asked for one elsewhere.
        # A sample tells: a Jacobian from a nearby point could only slow Newton's method down.
        sample = slice(0, layout.owned, layout.owned // 256 + 1)
        if not self._written or layout.anywhere((entries[sample] != evaluator.state[sample]).any()):
            self._move_to(entries)
            evaluator.jacobian(self.A.reclaim())
        self._written = False
        self.A.publish()
        if self.P is not None:
            evaluator.preconditioner(self.P.values)
            self.P.publish()
        own = [target.matrix for target in (self.A, self.P) if target is not None]
        for given in (J, P):
            if given in own:
                continue
            if given.getType() != PETSc.Mat.Type.MFFD:  # a matrix of the caller's own
                own[0 if given is J else -1].copy(
                    given, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN
                )
            given.assemble()
