"""The row kernel: R = f°(A_1 x, A_2 x, ...) and J = Σ A_k ◊ ∂_k f°, in one pass over the rows.

The matrices share one pattern. Each pair of fields stores its part of it in slices of W rows;
assembly/slices.py draws them. The fields take turns, slice by slice, so that J is walked through
once. A null pointer for the residual or the Jacobian skips that output.
"""

from collections.abc import Sequence

from harness.algebra.calculus import sjt_factors, substitute
from harness.algebra.expression import symbol, symbols_of
from harness.compiler.artefact import RowBlock, RowKernel
from harness.compiler.codegen.source import Writer
from harness.compiler.lowering.programs import RowProgram
from harness.compiler.symbols import (
    JACOBIAN,
    RESIDUAL,
    STATE,
    Array,
    Field,
    IndexPart,
    MatrixRow,
    Role,
    Scalar,
    SliceData,
    SliceIndices,
    SlicePart,
    VectorRow,
)

_NEAR = {STATE: "short", JACOBIAN: "unsigned char"}
_INLINED_BLOCKS = 2  # with more, inlined moves would take most of the compile time


def _is_product(leaf: object) -> bool:
    return isinstance(leaf, MatrixRow)


class RowWriter(Writer):
    """In the C code, y<k> is (A_k x) in the rows of the slice, and j counts its lines."""

    def __init__(self, programs: Sequence[RowProgram]) -> None:
        super().__init__("rows")
        self._fields = tuple(program.layout for program in programs)
        self._call = "call_" * (sum(len(each.blocks) for each in self._fields) > _INLINED_BLOCKS)
        counts = self.pointer(SliceData(SlicePart.COUNTS), "const int")
        self.add("double *front = 0;")
        for number, program in enumerate(programs):
            self.add(f"if (b < {counts}[{number}]) {{")
            self._field(program)
            self.add("}")

    def kernel(self) -> RowKernel:
        return RowKernel(tuple(self.arguments), self._fields)

    def _lines(self, own: Field, block: RowBlock, first: list[str], others: list[str]) -> None:
        """Code for the first line of a slice, and a loop over the others."""
        start = self.pointer(SliceData(SlicePart.START, own, block.columns), "const int")
        self.add(f"{{ long j = {start}[b];", *first)
        self.add(f"for (j++; j < {start}[b + 1]; j++) {{", *others, "}}")

    def _entry(self, own: Field, block: RowBlock, k: int) -> str:
        entries = self.pointer(SliceData(SlicePart.ENTRIES, own, block.columns, k), "const vec")
        # A balanced matrix lacks the first line of this slice, and of the b slices before it.
        return f"stream({entries} + {'j - b - 1' if k in block.balanced else 'j'})"

    def _place(self, target: Array, own: Field, block: RowBlock) -> str:
        """The arguments that locate line j in x, or among the values of J."""
        base, near, far = (
            self.pointer(SliceIndices(target, part, own, block.columns), f"const {ctype}")
            for part, ctype in zip(IndexPart, ("int", _NEAR[target], "int"), strict=True)
        )
        array = self.pointer(target, "const double" if target == STATE else "double")
        return f"{array}, {base}[b], {near} + j * W, {far} + j * W"

    def _read(self, leaf: tuple[Field, MatrixRow | VectorRow]) -> str:
        if isinstance(leaf[1], MatrixRow):
            return f"y{leaf[1].index}"
        return f"gather({self.pointer(Array(Role.VECTOR, leaf[1].index), 'const double')}, rows)"

    def _field(self, program: RowProgram) -> None:
        own, blocks = program.layout.field, program.layout.blocks
        factors = {p.index: f for p, (f,) in sjt_factors([program.function], _is_product).items()}
        linear = not any(map(_is_product, symbols_of(factors.values())))
        # Each field has its own C scope, so its symbols must differ from those of the others.
        leaves = (leaf for leaf in program.function.symbols if not isinstance(leaf, Scalar))
        private = {leaf: symbol((own, leaf)) for leaf in leaves}
        function, *slopes = substitute([program.function, *factors.values()], private)
        residual, jacobian = self.pointer(RESIDUAL, "double"), self.pointer(JACOBIAN, "double")

        rows = self.pointer(SliceData(SlicePart.ROWS, own), "const int")
        self.add(
            f"const ivec rows = load({rows} + b * W);", *(f"vec y{k} = {{0}};" for k in factors)
        )
        for n, block in enumerate(blocks):
            x = f"{self._call}get_line({self._place(STATE, own, block)})"
            x = f"{residual} ? {x} : SPLAT(0)" if linear else x  # a linear J does not need x
            first, others = [f"const vec x0 = {x};"], [f"const vec x = {x};"]
            for k in block.matrices:
                a = self._entry(own, block, k)
                if k in block.balanced:
                    self.add(f"vec first{n}_{k} = {{0}};")
                    others.append(f"y{k} = v_fma({a}, x - x0, y{k}), first{n}_{k} -= {a};")
                else:
                    first.append(f"y{k} = v_fma({a}, x0, y{k});")
                    others.append(f"y{k} = v_fma({a}, x, y{k});")
            self._lines(own, block, first, others)
        (value,) = self.compute([function], self._read)
        self.add(f"if ({residual}) put({residual}, rows, {value});", f"if ({jacobian}) {{")
        slope = dict(zip(factors, self.compute(slopes, self._read), strict=True))
        for n, block in enumerate(blocks):
            stored = {k: self._entry(own, block, k) for k in block.matrices}
            implied = stored | {k: f"first{n}_{k}" for k in block.balanced}
            first, others = (
                [
                    f"{self._call}put_line({self._place(JACOBIAN, own, block)}, "
                    f"{' + '.join(f'{slope[k]} * {a}' for k, a in line.items())}, &front);"
                ]
                for line in (implied, stored)
            )
            self._lines(own, block, first, others)
        self.add("}")
