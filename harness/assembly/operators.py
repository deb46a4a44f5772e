"""The data of a Hadamard build: its matrices, vectors and geometry, bound to the kernels."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from harness.assembly.batches import Batches, Numbering, entities
from harness.assembly.layout import Layout
from harness.assembly.pattern import Pattern
from harness.assembly.slices import Slices
from harness.compiler.analysis.terms import Region
from harness.compiler.cache import Call, aligned, transient
from harness.compiler.codegen.source import SCALARS
from harness.compiler.lowering.programs import INPUTS, ONCE, Site
from harness.compiler.pipeline import Compiled
from harness.compiler.symbols import COORDINATES, STATE, Field, Stored


class Operators:
    """`calls` holds the bound cell kernels by stage, and `rows` the bound row kernel."""

    def __init__(self, compiled: Compiled) -> None:
        """Find the pattern. Nothing is integrated before `integrate`."""
        self.compiled, self.plan = compiled, compiled.plan
        terminals = self.terminals = self.plan.pullback.terminals
        self.layout = Layout(terminals.spaces[: len(terminals.unknowns)])
        self.numbering = Numbering(terminals, self.layout)
        regions = dict.fromkeys(site.region for site in compiled.cells)
        self._entities = {region: entities(terminals, region) for region in regions}
        self.coupled: set[tuple[int, int]] = set()
        self.pattern = Pattern(self.layout, self._couplings())

        own = terminals.unknowns[0].x.array
        shared = len(terminals.unknowns) == 1 and len(own) == self.layout.size
        self.arrays: dict[Any, np.ndarray] = {
            STATE: own if shared else np.zeros(self.layout.size),
            COORDINATES: terminals.mesh.geometry.x,
            SCALARS: terminals.scalars(),
            **{f"input{k}": function.x.array for k, function in enumerate(terminals.inputs)},
            **{f"vector{k}": np.zeros(self.layout.size) for k in range(len(self.plan.vectors))},
        }
        self.batches: dict[Region, Batches] = {}
        self.calls: dict[str, list[tuple[Region, Call]]] = {}

    def _couplings(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """As in DOLFINx, two spaces couple on whole cells, and across facets under dS."""
        topology = self.terminals.mesh.topology
        owned = topology.index_map(topology.dim).size_local
        beside = (e[:, 0, 0] for r, e in self._entities.items() if r.kind == "exterior_facet")
        cells = np.concatenate([np.arange(owned), *(c[c >= owned] for c in beside)])[:, None]
        pairs: dict[tuple[int, int, Region | None], None] = {}
        for site, program in self.compiled.programs.cells.items():
            for key in (key for i in program.outputs.values() for key in i if len(key) == 2):
                i, j = (operand.field.dofs.space for operand in key)
                pairs[i, j, None] = None
                if site.region.kind == "interior_facet":
                    pairs[i, j, site.region] = None
        self.coupled = {(i, j) for i, j, _ in pairs}
        for i, j, region in pairs:
            sides = cells if region is None else self._entities[region][..., 0]
            rows = self.numbering.whole(i, sides)
            yield rows, rows if i == j else self.numbering.whole(j, sides)
        if any((i, i) not in self.coupled for i in range(len(self.layout.blocks))):
            diagonal = np.arange(self.layout.owned, dtype=np.int32)[:, None]
            yield diagonal, diagonal

    @functools.cached_property
    def members(self) -> dict[Field, np.ndarray]:
        """Which local dofs belong to each scalar field."""
        fields, topology = self.compiled.programs.fields, self.terminals.mesh.topology
        marks = np.zeros(self.layout.size)
        cell_map = topology.index_map(topology.dim)
        for k, field in enumerate(fields[1:], start=1):
            cells = np.arange(cell_map.size_local + cell_map.num_ghosts)
            marks[self.numbering.of(field.dofs, cells) + field.shift] = k
        self.layout.halo.forward(marks)
        return {field: marks == k for k, field in enumerate(fields)}

    def bind(self) -> None:
        """Lay out what the kernels of each iteration read. This depends on the topology alone."""
        compiled, library = self.compiled, self.compiled.library
        oriented = self.plan.pullback.tables.oriented
        for region in list(self._entities):
            items = self._entities.pop(region)
            self.batches[region] = Batches(
                self.terminals.mesh, region, items, library.lanes, oriented
            )
        for site in compiled.cells:
            if site.stage != ONCE:
                call = self._cell_call(site, self.arrays)
                self.calls.setdefault(site.stage, []).append((site.region, call))
        self.slices = Slices(compiled.programs.rows, self.pattern, self.members, library.lanes)
        steps = max(map(len, self.slices.rows))
        self.rows = Call(library, compiled.rows, steps, (self.arrays | self.slices.arrays).get)

    def _cell_call(self, site: Site, arrays: dict[Any, np.ndarray]) -> Call:
        """Bind a cell kernel. What it lacks is made, and kept in `arrays` for other kernels."""
        kernel, batches = self.compiled.cells[site], self.batches[site.region]
        library, tables = self.compiled.library, self.plan.pullback.tables

        def slots(rows: Field, columns: Field) -> np.ndarray:
            found = transient(
                (len(batches), library.lanes, rows.dofs.size, columns.dofs.size), np.int32
            )
            sides = [
                x
                for f in (rows, columns)
                for x in (f.dofs.size, resolve(("dofs", f.dofs)), f.shift)
            ]
            if library.call(
                "locate", len(batches), *sides, self.pattern.indptr, self.pattern.indices, found
            ):
                raise RuntimeError("a cell matrix has an entry outside the sparsity pattern")
            return self.pattern.slots(found)

        def resolve(key: Any) -> Any:
            if isinstance(key, str):
                return arrays.get(key)
            if isinstance(key, Stored):
                if key not in arrays:
                    arrays[key] = aligned(
                        len(batches), kernel.points if key.varying else 1, library.lanes
                    )
                return arrays[key]
            kind, *details = key
            if kind in ("variant", "count"):
                return getattr(batches, kind)
            if kind == "scratch":
                return aligned(kernel.scratch, library.lanes)
            if kind == "tables":
                rows = [
                    [tables.values(table, site.region, site.rule, sides) for table in kernel.tables]
                    for sides in batches.variants
                ]
                return np.array([np.concatenate([[], *row], axis=None) for row in rows])
            if (site.region, key) not in arrays:
                made = (
                    slots(*details) if kind == "slots" else batches.dofs(self.numbering, *details)
                )
                arrays[site.region, key] = made
            return arrays[site.region, key]

        return Call(library, kernel, len(batches), resolve)

    def integrate(self) -> None:
        """Compute the matrices, the fixed vectors and the stored geometry."""
        matrices = [self.slices.blank(k) for k in range(len(self.plan.matrices))]
        arrays = self.arrays | {f"matrix{k}": values for k, values in enumerate(matrices)}
        fixed = [
            k for k in range(len(self.plan.vectors)) if k not in self.compiled.programs.changing
        ]
        self._sum(
            fixed, (self._cell_call(s, arrays) for s in self.compiled.cells if s.stage == ONCE)
        )
        del arrays
        for matrix, values in zip(self.plan.matrices, matrices, strict=True):
            if not matrix.terms:
                own = np.arange(self.layout.owned)
                values[self.pattern.find(own, own)] = 1.0
            self.pattern.halo.reverse(values)
        self.slices.fill(matrices)
        self.apply_inputs()

    def apply_inputs(self) -> None:
        """Apply the stored operators to the Functions and Constants, where no u is involved."""
        self._sum(self.compiled.programs.changing, (call for _, call in self.calls.get(INPUTS, [])))

    def _sum(self, vectors: list[int], calls: Iterator[Call]) -> None:
        for k in vectors:
            self.arrays[f"vector{k}"][:] = 0.0
        for call in calls:
            call()
        for k in vectors:
            self.layout.halo.reverse(self.arrays[f"vector{k}"])
