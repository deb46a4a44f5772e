"""A plan as explicit SciPy matrices: the readable reference for the kernels. Serial only."""

import functools
from typing import Any

import numpy as np
from scipy import sparse

from harness.algebra import Formulation, sjt_post, unknown
from harness.algebra.calculus import substitute
from harness.algebra.expression import ZERO, Expression, apply, evaluate, lift, symbols_of
from harness.assembly.batches import Batches, entities
from harness.assembly.operators import Operators
from harness.compiler.analysis.plan import Integrated
from harness.compiler.analysis.terms import Term
from harness.compiler.symbols import STATE, Entry, MatrixRow, Operand, Scalar, Table, VectorRow


def is_state(leaf: Any) -> bool:
    return isinstance(leaf, Operand) and leaf.array == STATE


class Sampled:
    """One term, with each of its operators as a matrix that has a row for each point."""

    def __init__(self, operators: Operators, term: Term) -> None:
        self._operators, self._term = operators, term
        pullback, terminals = operators.plan.pullback, operators.terminals
        self.integrand = pullback.integrand(term)
        items = entities(terminals, term.region)
        self._batches = Batches(terminals.mesh, term.region, items, 1, pullback.tables.oriented)
        self.shape = len(items), len(term.rule.weights)
        self.matrix = functools.cache(self._matrix)

    def table(self, table: Table) -> np.ndarray:
        """Indexed by entity, point and local dof."""
        tables, term = self._operators.plan.pullback.tables, self._term
        each = [tables.values(table, term.region, term.rule, v) for v in self._batches.variants]
        return np.reshape(each, (-1, self.shape[1], table.size))[self._batches.variant]

    def dofs(self, operand: Operand) -> np.ndarray:
        """Indexed by entity and local dof."""
        return (
            self._batches.dofs(self._operators.numbering, operand.field.dofs)[..., 0]
            + operand.field.shift
        )

    def _matrix(self, operand: Operand) -> sparse.csr_array:
        values = self.table(operand.table)
        columns = np.broadcast_to(self.dofs(operand)[:, None], values.shape)
        starts = np.arange(0, values.size + 1, operand.table.size)
        shape = len(starts) - 1, self._operators.layout.size
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape)

    def known(self, leaf: Any) -> Any:
        """The values at the points of a symbol that does not depend on u; zero if it does."""
        if isinstance(leaf, Scalar):
            return self._operators.terminals.scalars()[leaf.index]
        if isinstance(leaf, Entry):
            return self.table(leaf.table)[..., leaf.index].ravel()
        if is_state(leaf):
            return 0.0
        dofs = self._operators.arrays[leaf.array].ravel()[self.dofs(leaf)]
        return np.einsum("eqi,ei->eq", self.table(leaf.table), dofs).ravel()

    def at_zero(self, expression: Expression) -> np.ndarray:
        (values,) = evaluate([expression], {leaf: self.known(leaf) for leaf in expression.symbols})
        return np.broadcast_to(values, self.shape[0] * self.shape[1])


def _integrate(operators: Operators, item: Integrated) -> Any:
    total = 0 if item.terms else sparse.eye_array(operators.layout.size, format="csr")
    for term in item.terms:
        sampled = Sampled(operators, term)
        for (test, *trial), value in sampled.integrand.items():
            weights = sampled.at_zero(value)
            total += sampled.matrix(test).T @ (
                sjt_post(sampled.matrix(trial[0]), weights) if trial else weights
            )
    return total


def formulation(operators: Operators) -> Formulation:
    """The residual without Dirichlet conditions, with the values that the inputs have now."""
    plan, x, residual = operators.plan, unknown(), ZERO
    rows = operators.compiled.programs.rows
    values: dict[Any, Expression] = {}
    for leaf in symbols_of(program.function for program in rows):
        if isinstance(leaf, MatrixRow):
            values[leaf] = _integrate(operators, plan.matrices[leaf.index]) @ x
        elif isinstance(leaf, VectorRow):
            values[leaf] = lift(_integrate(operators, plan.vectors[leaf.index]))
        else:
            values[leaf] = lift(operators.terminals.scalars()[leaf.index])
    for program, function in zip(rows, substitute((p.function for p in rows), values), strict=True):
        residual += apply("where", operators.members[program.field], function, 0)
    for term in plan.residual:
        sampled = Sampled(operators, term)
        values = {
            leaf: sampled.matrix(leaf) @ x if is_state(leaf) else lift(sampled.known(leaf))
            for leaf in symbols_of(sampled.integrand.values())
        }
        functions = substitute(sampled.integrand.values(), values)
        for (test,), function in zip(sampled.integrand, functions, strict=True):
            residual += sampled.matrix(test).T @ function
    return Formulation(residual)
