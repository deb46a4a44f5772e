"""The conventional scheme in the paper's matrix form, eqs. (12), (13) and (23).

    D x + G (x ⊗ x) = b

G has n² columns, but its entry (i; j, k) vanishes unless (i, j) is in the pattern of the
Jacobian. It is stored as a sparse matrix S from x_k to those entries, so that J = D + S x.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from harness.algebra.calculus import derivative
from harness.algebra.expression import ZERO, symbols_of
from harness.algebra.structure import degree
from harness.assembly.evaluator import Evaluator
from harness.assembly.operators import Operators
from harness.assembly.plain import Sampled, is_state
from harness.compiler.analysis.plan import Integrated
from harness.compiler.analysis.terminals import is_unknown
from harness.errors import NotApplicableError
from harness.fem.problem import HadamardProblem


class _Kronecker(Evaluator):
    def __init__(self, operators: Operators, bcs: Sequence[Any]) -> None:
        terms = operators.plan.residual
        if operators.layout.comm.size > 1:
            raise NotApplicableError("`kronecker` runs on one rank only")
        if any(degree(g, is_unknown) > 2 for term in terms for g in term.entries.values()):
            raise NotApplicableError("`kronecker` needs a residual that is quadratic in u")
        super().__init__(operators, bcs)
        self.one_pass, self._unwritten = False, 0
        self._tensor_inputs = self._watch([Integrated("G", terms)])
        self._integrate_tensor()

    def _integrate_tensor(self) -> None:
        pattern, n = self.pattern, self.layout.size
        self._constant, self._linear = np.zeros(n), np.zeros(pattern.size)
        self.S = sparse.csr_array((pattern.size, n))
        for term in self.operators.plan.residual:
            sampled = Sampled(self.operators, term)
            operands = list(filter(is_state, symbols_of(sampled.integrand.values())))
            for ((test,), g), first in itertools.product(sampled.integrand.items(), operands):
                if first is operands[0]:
                    self._constant += sampled.matrix(test).T @ sampled.at_zero(g)
                if (slope := derivative(g, first)) is ZERO:
                    continue
                rows, columns = np.broadcast_arrays(
                    sampled.dofs(test)[:, :, None], sampled.dofs(first)[:, None]
                )
                slots = pattern.find(rows.ravel(), columns.ravel()).reshape(rows.shape)
                pair = np.einsum(
                    "eqi,eqj->eqij", sampled.table(test.table), sampled.table(first.table)
                )
                np.add.at(
                    self._linear,
                    slots,
                    np.einsum("eq,eqij->eij", sampled.at_zero(slope).reshape(sampled.shape), pair),
                )
                for second in operands:
                    if (curvature := derivative(slope, second)) is ZERO:
                        continue
                    weighted = sampled.at_zero(curvature).reshape(
                        *sampled.shape, 1
                    ) * sampled.table(second.table)
                    values = np.einsum("eqij,eqk->eijk", pair, weighted, optimize=True)
                    where = np.broadcast_arrays(
                        slots[..., None], sampled.dofs(second)[:, None, None]
                    )
                    indices = tuple(each.ravel().astype(np.int32) for each in where)
                    self.S += sparse.csr_array((values.ravel(), indices), self.S.shape)

    def refresh(self, mesh: bool) -> None:
        before = self.integrations
        super().refresh(mesh)
        if self._tensor_inputs.changed() or self.integrations > before:
            self._integrate_tensor()
            self.integrations = before + 1

    def _residual(self, r: np.ndarray, jacobian: np.ndarray | None) -> None:
        self.operators.rows(residual=r, jacobian=None)
        values = self._linear + 0.5 * (self.S @ self.state)
        r += (
            sparse.csr_array((values, self.pattern.indices, self.pattern.indptr), (len(r),) * 2)
            @ self.state
        )
        r += self._constant

    def _jacobian(self, values: np.ndarray, only: dict[Any, np.ndarray]) -> None:
        self.operators.rows(residual=None, jacobian=values)
        values += self._linear + self.S @ self.state


class KroneckerProblem(HadamardProblem):
    _evaluator_type = _Kronecker
