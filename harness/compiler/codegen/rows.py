"""The row kernel: R = f°(A_1 x, A_2 x, ...) and J = Σ A_k ◊ ∂_k f°, in one pass over the rows.

The matrices share one pattern. Each pair of fields stores its part of it in slices of W rows
(sliced ELLPACK). The fields take turns, slice by slice, so that J is walked through once.
A null pointer for the residual or the Jacobian skips that output.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from harness.algebra.calculus import derivative, substitute
from harness.algebra.expression import Expression, symbol, symbols_of
from harness.compiler.codegen.source import Kernel
from harness.compiler.symbols import JACOBIAN, RESIDUAL, STATE, Field, MatrixRow, Scalar, VectorRow

_NEAR = {"columns": "short", "slots": "unsigned char"}
_INLINED_BLOCKS = 2  # with more, inlined moves would take most of the compile time


@dataclass(frozen=True)
class RowProgram:
    """The rows of one field.

    `blocks` has the matrices that reach each field of columns, and whether their rows sum to
    zero there, as those of a derivative do. The first entry of such a row is not stored.
    """

    field: Field
    function: Expression
    blocks: dict[Field, dict[int, bool]]


def row_kernel(programs: Sequence[RowProgram]) -> Kernel:
    kernel = Kernel("rows")
    kernel.add("double *front = 0;")
    call = "call_" * (sum(len(program.blocks) for program in programs) > _INLINED_BLOCKS)
    for number, program in enumerate(programs):
        kernel.add(f"if (b < {kernel.pointer(('slices',), 'const int')}[{number}]) {{")
        _field(kernel, program, call)
        kernel.add("}")
    return kernel


def _field(kernel: Kernel, program: RowProgram, call: str) -> None:
    own = program.field
    products = [s for s in symbols_of([program.function]) if isinstance(s, MatrixRow)]
    slopes = [derivative(program.function, product) for product in products]
    linear = not any(isinstance(s, MatrixRow) for s in symbols_of(slopes))
    private = {s: symbol((own, s)) for s in program.function.symbols if not isinstance(s, Scalar)}
    function, *slopes = substitute([program.function, *slopes], private)
    x = kernel.pointer(STATE, "const double")
    residual, jacobian = kernel.pointer(RESIDUAL, "double"), kernel.pointer(JACOBIAN, "double")

    def lines(field: Field, first: list[str], others: list[str]) -> None:
        start = kernel.pointer(("start", own, field), "const int")
        kernel.add(f"{{ long j = {start}[b];", *first)
        kernel.add(f"for (j++; j < {start}[b + 1]; j++) {{", *others, "}}")

    def entry(field: Field, k: int) -> str:
        line = "j - b - 1" if program.blocks[field][k] else "j"
        return f"stream({kernel.pointer(('entries', own, field, k), 'const vec')} + {line})"

    def indices(kind: str, field: Field) -> str:
        base, near, far = (
            kernel.pointer((f"{kind} {part}", own, field), f"const {ctype}")
            for part, ctype in (("base", "int"), ("near", _NEAR[kind]), ("far", "int"))
        )
        return f"{base}[b], {near} + j * W, {far} + j * W"

    def read(leaf: tuple[Field, MatrixRow | VectorRow]) -> str:
        if isinstance(leaf[1], MatrixRow):
            return f"y{leaf[1].index}"
        return f"gather({kernel.pointer(f'vector{leaf[1].index}', 'const double')}, rows)"

    kernel.add(f"const ivec rows = load({kernel.pointer(('rows', own), 'const int')} + b * W);")
    kernel.add(*(f"vec y{product.index} = {{0}};" for product in products))
    for n, (field, matrices) in enumerate(program.blocks.items()):
        line = f"{call}get_line({x}, {indices('columns', field)})"
        value = f"{residual} ? {line} : SPLAT(0)" if linear else line
        first, others = [f"const vec x0 = {value};"], [f"const vec x = {value};"]
        for k, balanced in matrices.items():
            if balanced:
                kernel.add(f"vec first{n}_{k} = {{0}};")
                others.append(
                    f"y{k} += {entry(field, k)} * (x - x0), first{n}_{k} -= {entry(field, k)};"
                )
            else:
                first.append(f"y{k} += {entry(field, k)} * x0;")
                others.append(f"y{k} += {entry(field, k)} * x;")
        lines(field, first, others)
    (value,) = kernel.compute([function], read)
    kernel.add(f"if ({residual}) put({residual}, rows, {value});", f"if ({jacobian}) {{")
    slope = dict(zip((p.index for p in products), kernel.compute(slopes, read), strict=True))
    for n, (field, matrices) in enumerate(program.blocks.items()):
        stored = {k: entry(field, k) for k in matrices}
        implied = stored | {k: f"first{n}_{k}" for k in matrices if matrices[k]}
        sums = (
            " + ".join(f"{slope[k]} * {a}" for k, a in each.items()) for each in (implied, stored)
        )
        lines(
            field,
            *(
                [f"{call}put_line({jacobian}, {indices('slots', field)}, {sjt}, &front);"]
                for sjt in sums
            ),
        )
    kernel.add("}")
