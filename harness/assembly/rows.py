"""The integrated matrices and vectors of a Hadamard form, and the row kernel that reads them."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from harness.assembly.binding import Binding
from harness.assembly.calls import Call
from harness.assembly.memory import Watch
from harness.assembly.pattern import SharedPattern
from harness.assembly.slices import Slices
from harness.compiler.artefact import Dependence, RowKernel, Stage
from harness.compiler.symbols import SCALARS, Array, Field, Role


class Integrator(Protocol):
    """Stands in for the kernels that integrate: it adds this rank's part to each given array."""

    def __call__(self, pattern: SharedPattern, arrays: Mapping[Array, np.ndarray], /) -> None: ...


def watch(binding: Binding, dependence: Dependence) -> Watch:
    scalars = binding.arrays[SCALARS]
    arrays = [binding.arrays[array] for array in dependence.arrays]
    return Watch([*arrays, *(scalars[k : k + 1] for k in dependence.scalars)])


class Rows:
    """`members` marks the local dofs of each scalar field, and `call` is the row kernel."""

    def __init__(
        self,
        binding: Binding,
        kernel: RowKernel,
        pattern: SharedPattern,
        extract: Integrator | None,
    ) -> None:
        self._binding, self._pattern, self._extract = binding, pattern, extract
        self._artefact, self._layout = binding.compiled.artefact, pattern.layout
        self.vectors = {
            Array(Role.VECTOR, k): np.zeros(self._layout.size)
            for k in range(len(self._artefact.changing))
        }
        self._changing = {a: v for a, v in self.vectors.items() if self._artefact.changing[a.index]}
        self._inputs = binding.bind(Stage.INPUTS, self.vectors)
        self.members = self._members([each.field for each in kernel.fields])
        self.slices = Slices(kernel.fields, pattern, self.members, binding.compiled.lanes)
        arrays = dict(self.slices.arrays)
        arrays.update((binding.arrays | self.vectors).items())
        steps = max(map(len, self.slices.rows))
        self.call = Call(
            binding.compiled.library, "rows", kernel.arguments, steps, arrays.__getitem__
        )
        self.matrix_inputs = watch(binding, self._artefact.matrices_need)
        self.vector_inputs = watch(binding, self._artefact.vectors_need)

    def _members(self, fields: list[Field]) -> dict[Field, np.ndarray]:
        topology = self._binding.statement.meshes[0].topology
        cell_map, marks = topology.index_map(topology.dim), np.zeros(self._layout.size)
        for k, field in enumerate(fields[1:], start=1):
            cells = np.arange(cell_map.size_local + cell_map.num_ghosts)
            marks[self._binding.indices(field.dofs, cells) + field.shift] = k
        self._layout.halo.forward(marks)
        return {field: marks == k for k, field in enumerate(fields)}

    def integrate(self) -> None:
        """Compute all matrices and vectors, and the stored geometry."""
        matrices = [self.slices.blank(k) for k in range(len(self._artefact.identities))]
        fixed = {array: v for array, v in self.vectors.items() if array not in self._changing}
        for vector in fixed.values():
            vector[:] = 0.0
        arrays = fixed | {Array(Role.MATRIX, k): values for k, values in enumerate(matrices)}
        self._binding.run_once(arrays)
        if self._extract is not None:
            self._extract(self._pattern, arrays)
        for vector in fixed.values():
            self._layout.halo.reverse(vector)
        for is_identity, values in zip(self._artefact.identities, matrices, strict=True):
            if is_identity:
                own = np.arange(self._layout.owned)
                values[self._pattern.find(own, own)] = 1.0
            self._pattern.halo.reverse(values)
        self.slices.fill(matrices)
        self.apply_inputs()

    def apply_inputs(self) -> None:
        """Compute the vectors that hold Functions or Constants."""
        for vector in self._changing.values():
            vector[:] = 0.0
        for kernel in self._inputs:
            kernel()
        if self._extract is not None:
            self._extract(self._pattern, self._changing)
        for vector in self._changing.values():
            self._layout.halo.reverse(vector)
