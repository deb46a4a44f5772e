"""Small cell tensors, such as those of P1 elements, written out entry by entry.

An entry is Σ_q w_q c_q φ_i(q) φ_j(q). On an affine cell most factors of c are the same at all
points, and so are the gradients of the basis. Only what is left is summed over the points: for
(1 + u²) ∇u·∇v, that is Σ w (1 + u²) and the few Σ w 2u φ_j.
"""

import functools
import itertools
import math

import numpy as np

from harness.algebra.expression import ONE, Expression, combination, number, symbol
from harness.algebra.structure import peel, scaled
from harness.compiler.lowering.programs import Integrand, varies
from harness.compiler.symbols import Plain, Table, TableEntry, Weighted


class Local(Plain, frozen=True):
    """A C variable that is the same at all points."""

    code: str
    varying = False


def _is_fixed(value: Expression) -> bool:
    return not varies(value)


def _value(table: Table, index: int) -> Expression:
    return number(table.literal[index]) if table.literal else symbol(TableEntry(table, index))


class Moments:
    """`sums` has the variable for each Σ_q value × table entry that the tensors need."""

    def __init__(self) -> None:
        self.sums: dict[tuple[Expression, TableEntry], Local] = {}
        self._sum = functools.cache(self._find_sum)

    def _find_sum(self, value: Expression, weight: TableEntry) -> Expression:
        """Only outer factors leave the sum, and only linear maps are opened: a difference that
        the user wrote is always taken at each point."""
        steps, core = peel(value, _is_fixed)
        if core is ONE:
            assert isinstance(weight.table.recipe, Weighted)
            table = Table(Weighted(weight.table.recipe.factors, True), weight.table.size, False)
            total = symbol(TableEntry(table, weight.index))
        elif core.op == "fma" and any(map(_is_fixed, core.args[:2])):
            a, b, c = core.args
            total = self._sum(a * b, weight) + self._sum(c, weight)
        else:
            total = symbol(self.sums.setdefault((core, weight), Local(f"sum{len(self.sums)}")))
        return scaled(total, steps)

    def _product(
        self, tables: list[Table], index: tuple[int, ...], value: Expression
    ) -> tuple[Expression, Expression]:
        """One coefficient's share of one entry: the constant basis values, and the sum."""
        pairs = list(zip(tables, index, strict=True))
        fixed = math.prod((_value(t, i) for t, i in pairs if not t.varying), start=ONE)
        factors, at = tuple(t for t in tables if t.varying), [i for t, i in pairs if t.varying]
        sizes = [table.size for table in factors]
        if len(set(factors)) == 1:  # φ_i φ_j is φ_j φ_i
            at.sort()
        column = int(np.ravel_multi_index(at, sizes)) if at else 0
        weight = TableEntry(Table(Weighted(factors), math.prod(sizes), varying=True), column)
        return fixed, self._sum(value, weight)

    def tensor(self, tables: list[tuple[Table, ...]], integrand: Integrand) -> list[Expression]:
        """The entries, row by row. `tables` has those of each coefficient of the integrand."""
        pairs = list(zip(tables, integrand.values(), strict=True))
        return [
            combination(self._product(list(each), index, value) for each, value in pairs)
            for index in itertools.product(*(range(table.size) for table in tables[0]))
        ]
