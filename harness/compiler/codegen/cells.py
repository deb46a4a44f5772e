"""The cell kernel: T f°(A x) and T (A ◊ ∂f°), for operators that are sampled at points.

Such an A is never stored. It is a gather, a reference table and the cell's stored geometry.
Each vector lane is one cell. Cells in a batch share one variant of the tables.
"""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

from harness.algebra.calculus import substitute
from harness.algebra.expression import ONE, Expression, number, symbol, symbols_of, total
from harness.algebra.structure import largest, separate
from harness.compiler.codegen.source import Kernel
from harness.compiler.symbols import Entry, Field, Operand, Stored, Table

# The coefficient of each test operand (a vector), or of each test and trial operand (a matrix).
type Integrand = dict[tuple[Operand, ...], Expression]

_SMALL_FIELD, _SMALL_TENSOR = 4, 100  # up to these sizes a cell tensor is written out in full
_REGISTERS = 28


@dataclass
class CellProgram:
    """Sums over `points` that are added to named arrays, and geometry that is stored."""

    points: int
    outputs: dict[str, Integrand] = field(default_factory=dict)
    stores: dict[Stored, Expression] = field(default_factory=dict)


@dataclass(frozen=True)
class _Local:
    """A variable of the kernel that is the same at all points."""

    code: str
    varying = False


@dataclass
class _Block:
    output: str
    fields: tuple[Field, ...]
    integrand: Integrand

    @property
    def size(self) -> int:
        return math.prod(f.dofs.size for f in self.fields)


def _blocks(program: CellProgram) -> list[_Block]:
    blocks: dict[tuple[str, tuple[Field, ...]], Integrand] = {}
    for output, integrand in program.outputs.items():
        for operands in sorted(integrand, key=repr):
            key = output, tuple(operand.field for operand in operands)
            blocks.setdefault(key, {})[operands] = integrand[operands]
    return [_Block(*key, integrand) for key, integrand in blocks.items()]


def _basis(table: Table, index: int) -> Expression:
    return number(table.literal[index]) if table.literal else symbol(Entry(table, index))


def _is_fixed(leaf: Any) -> bool:
    return not leaf.varying


class CellKernel(Kernel):
    """The code of a CellProgram. `tables` gives the offset of each table within a variant."""

    def __init__(self, name: str, program: CellProgram) -> None:
        super().__init__(name)
        self.points = program.points
        self.tables: dict[Table, int] = {}
        self.scratch = 0  # vectors of work space
        self._gathered: dict[tuple[str, Field], str] = {}
        self._sums: dict[Expression, _Local] = {}

        self.add(
            f"const int count = {self.pointer(('count',), 'const int')}[b];",
            f"vec *const work = {self.pointer(('scratch',), 'vec')};",
        )
        blocks = _blocks(program)
        stores = dict(zip(program.stores, self._gather(program.stores.values()), strict=True))
        pairs = [(block, key) for block in blocks for key in block.integrand]
        values = self._gather(block.integrand[key] for block, key in pairs)
        for (block, key), value in zip(pairs, values, strict=True):
            block.integrand[key] = value

        small = [b for b in blocks if all(f.dofs.size <= _SMALL_FIELD for f in b.fields)]
        if sum(block.size for block in small) > _SMALL_TENSOR * len(program.outputs):
            small = []
        large = [block for block in blocks if not any(block is other for other in small)]
        tensors = [self._written_out(block) for block in small]
        starts = self._point_loop(large, stores)
        for block, tensor in zip(small, tensors, strict=True):
            entries = ", ".join(self.compute(tensor, self._read))
            self.add(f"{{ const vec tensor[] = {{{entries}}};", self._scatter(block), "}")
        for block, start in zip(large, starts, strict=True):
            self.add(
                f"{{ vec *tensor = work + {self.scratch};",
                f"{self._contraction(block)}(tab, work + {start}, tensor);",
                self._scatter(block),
                "}",
            )
        self.scratch += max((block.size for block in large), default=0)
        tables, variant = (
            self.pointer(("tables",), "const double"),
            self.pointer(("variant",), "const int"),
        )
        self._body.insert(0, f"const double *tab = {tables} + {variant}[b] * {self._table_space}L;")

    @property
    def _table_space(self) -> int:
        return self.points * sum(table.size for table in self.tables)

    def _table(self, table: Table, point: str) -> str:
        start = self.tables.setdefault(table, self._table_space)
        return f"(tab + {start} + {point if table.varying else 0} * {table.size})"

    def _gather(self, expressions: Any) -> list[Expression]:
        """Load the dofs that the expressions use, and spell out operands with literal tables."""
        expressions = list(expressions)
        spelled = {}
        for operand in symbols_of(expressions):
            if not isinstance(operand, Operand):
                continue
            key, size = (operand.array, operand.field), operand.field.dofs.size
            if key not in self._gathered:
                name = self._gathered[key] = f"dofs{len(self._gathered)}"
                array = self.pointer(operand.array, "const double")
                indices = self.pointer(("dofs", operand.field.dofs), "const int")
                self.add(
                    f"vec {name}[{size}];",
                    f"UNROLL({size if size <= _SMALL_FIELD else 1})",
                    f"for (int i = 0; i < {size}; i++) {name}[i] = gather({array} + "
                    f"{operand.field.shift}, load({indices} + (b * {size} + i) * W));",
                )
            if operand.table.literal:
                spelled[operand] = total(
                    value * symbol(_Local(f"{self._gathered[key]}[{i}]"))
                    for i, value in enumerate(operand.table.literal)
                )
        return substitute(expressions, spelled)

    def _stored(self, leaf: Stored) -> str:
        index = f"b * {self.points} + q" if leaf.varying else "b"
        return f"{self.pointer(leaf, 'vec')}[{index}]"

    def _read(self, leaf: Any) -> str:
        if isinstance(leaf, Operand):
            dofs = self._gathered[leaf.array, leaf.field]
            return f"dot({leaf.table.size}, {self._table(leaf.table, 'q')}, {dofs})"
        if isinstance(leaf, Entry):
            return f"SPLAT({self._table(leaf.table, 'q')}[{leaf.index}])"
        return f"stream(&{self._stored(leaf)})" if isinstance(leaf, Stored) else leaf.code

    def _written_out(self, block: _Block) -> list[Expression]:
        """The entries of a small tensor, with all that is constant moved out of the point sums."""
        indices = list(itertools.product(*(range(f.dofs.size) for f in block.fields)))

        def basis(key: tuple[Operand, ...], index: tuple[int, ...], varying: bool) -> Expression:
            pairs = zip(key, index, strict=True)
            return math.prod(
                (_basis(o.table, i) for o, i in pairs if o.varying == varying), start=ONE
            )

        moments = {
            (key, index): value * basis(key, index, varying=True)
            for key, value in block.integrand.items()
            for index in indices
        }
        distinct = list(dict.fromkeys(moments.values()))
        summed = {
            moment: total(
                outer * symbol(self._sums.setdefault(inner, _Local(f"sum{len(self._sums)}")))
                for inner, outer in terms.items()
            )
            for moment, terms in zip(distinct, separate(distinct, _is_fixed, 8), strict=True)
        }
        return [
            total(basis(key, index, False) * summed[moments[key, index]] for key in block.integrand)
            for index in indices
        ]

    def _point_loop(self, large: list[_Block], stores: dict[Stored, Expression]) -> list[int]:
        """Emit the loop over points. Returns where each large block's coefficients start."""
        inside = [(f"{local.code} +=", inner) for inner, local in self._sums.items()]
        starts = []
        for block in large:
            starts.append(self.scratch)
            count = len(block.integrand)
            for k, value in enumerate(block.integrand.values()):
                inside.append((f"work[{self.scratch + k} + q * {count}] =", value))
            self.scratch += count * self.points
        for leaf, value in stores.items():
            if leaf.varying:
                inside.append((f"{self._stored(leaf)} =", value))
            else:
                self.add(f"{self._stored(leaf)} = {self.compute([value], self._read)[0]};")
        self.compute(largest((value for _, value in inside), _is_fixed), self._read)
        self.add(*(f"vec {local.code} = {{0}};" for local in self._sums.values()))
        self.add(f"UNROLL(1) for (int q = 0; q < {self.points}; q++) {{")
        for target, value in inside:
            self.add(f"{target} {self.compute([value], self._read)[0]};")
        self.add("}")
        return starts

    def _contraction(self, block: _Block) -> str:
        """A function that sums test × coefficient × trial, one column at a time in registers."""
        rows = block.fields[0].dofs.size
        columns = block.size // rows
        by_test: dict[Operand, list[str]] = {}
        for k, (test, *trial) in enumerate(block.integrand):
            factors = [f"c[{k} + q * {len(block.integrand)}]"]
            factors += [f"{self._table(operand.table, 'q')}[j]" for operand in trial]
            by_test.setdefault(test, []).append(" * ".join(factors))
        each_row = f"UNROLL({rows if rows <= _REGISTERS else 1}) for (int i = 0; i < {rows}; i++)"
        lines = [
            "(const double *restrict tab, const vec *restrict c, vec *restrict tensor) {",
            f"UNROLL(1) for (int j = 0; j < {columns}; j++) {{",
            f"vec column[{rows}]; {each_row} column[i] = (vec){{0}};",
            f"UNROLL(1) for (int q = 0; q < {self.points}; q++) {{",
            *(
                f"{{ const vec w = {' + '.join(terms)};\n"
                f"{each_row} column[i] += {self._table(test.table, 'q')}[i] * w; }}"
                for test, terms in by_test.items()
            ),
            f"}} {each_row} tensor[i * {columns} + j] = column[i]; }}}}",
        ]
        return self.helpers.setdefault("\n".join(lines), f"{self.name}_{len(self.helpers)}")

    def _scatter(self, block: _Block) -> str:
        size, output = block.size, self.pointer(block.output, "double")
        if len(block.fields) == 2:
            slots = self.pointer(("slots", *block.fields), "const int")
            at = f"{slots}[(b * W + l) * {size} + e]"
            first = f"{slots} + (b * W + l) * {size}"
            ahead = f"ask({first}); ask({output} + *({first}));"
        else:
            ahead = ""
            dofs = self.pointer(("dofs", block.fields[0].dofs), "const int")
            at = f"{dofs}[(b * {size} + e) * W + l] + {block.fields[0].shift}"
        return (
            f"UNROLL(1) for (int l = 0; l < count; l++) {{ {ahead}\n"
            f"UNROLL({size if size <= 16 else 4}) for (int e = 0; e < {size}; e++) "
            f"{output}[{at}] += ((const double *)tensor)[e * W + l]; }}"
        )
