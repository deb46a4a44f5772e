"""The Hadamard form of a problem, before any number is computed.

    R(x) = f°(A_1 x, ..., a_1, ...) + Σ T_k f_k°(B_1 x, ...)

The first part has one entry for each dof: it holds D x − b and the terms that are weighted by
test functions. The sum holds the terms whose operators are sampled at points.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from harness.algebra.calculus import derivatives
from harness.algebra.expression import ONE, ZERO, Expression, symbol, symbols_of
from harness.algebra.structure import separate
from harness.compiler.analysis.terminals import (
    GEOMETRY,
    Operator,
    has_role,
    is_scalar,
    is_unknown,
    trial,
)
from harness.compiler.analysis.terms import Term
from harness.compiler.lowering.pullback import Pullback
from harness.compiler.symbols import Field, MatrixRow, VectorRow


@dataclass
class Integrated:
    """A matrix or vector. A matrix with no terms is the identity."""

    letter: str
    terms: list[Term]

    @property
    def symbols(self) -> list[Any]:
        return symbols_of(value for term in self.terms for value in term.entries.values())


def is_static(expression: Expression) -> bool:
    """Whether it depends on the mesh alone."""
    return all(has_role(leaf, GEOMETRY) for leaf in expression.symbols)


def by_constants(term: Term) -> tuple[dict[Expression, Term], Term]:
    """Write a term as Σ (function of Constants) × (term that depends on the mesh alone) + rest."""
    groups: dict[Expression, dict[tuple[Operator, ...], Expression]] = {}
    rest = {}
    for (key, whole), parts in zip(
        term.entries.items(), separate(term.entries.values(), is_scalar), strict=True
    ):
        if not any(map(is_static, parts)):
            rest[key] = whole
            continue
        for inner, outer in parts.items():
            if not is_static(inner):
                rest[key] = rest.get(key, ZERO) + outer * inner
                continue
            factor, value = (outer, inner) if outer.symbols else (ONE, outer * inner)
            group = groups.setdefault(factor, {})
            group[key] = group.get(key, ZERO) + value
    return {factor: term.holding(entries) for factor, entries in groups.items()}, term.holding(rest)


def differentiated(term: Term) -> Term:
    """The SJT Jacobian of a term: the coefficient of each pair of test and trial operator."""
    values = list(term.entries.values())
    return term.holding(
        {
            (*key, trial(leaf)): slope
            for leaf in filter(is_unknown, symbols_of(values))
            for key, slope in zip(term.entries, derivatives(values, leaf), strict=True)
        }
    )


@dataclass
class Plan:
    pullback: Pullback
    weights: str
    matrices: list[Integrated] = field(default_factory=list)
    vectors: list[Integrated] = field(default_factory=list)
    rows: dict[Field | None, Expression] = field(default_factory=dict)  # None: in all fields
    residual: list[Term] = field(default_factory=list)
    jacobian: list[Term] = field(default_factory=list)
    preconditioner: list[Term] | None = None
    rows_in_jacobian: bool = True  # False if the user gives J
    notes: list[str] = field(default_factory=list)  # which weights each nonlinear term got

    def is_exact(self, term: Term) -> bool:
        return self.pullback.exact_degree(term) <= term.rule.degree

    def _register(self, known: list[Integrated], letter: str, terms: list[Term]) -> int:
        def identity(terms: list[Term]) -> list[Any]:
            return [(t.region, self.is_exact(t) or t.rule, t.entries) for t in terms]

        terms = [term for term in terms if term.entries]
        for index, other in enumerate(known):
            if identity(other.terms) == identity(terms):
                return index
        known.append(Integrated(letter, terms))
        return len(known) - 1

    def matrix(self, letter: str, terms: list[Term]) -> Expression:
        """The symbol of A x, where A is the sum of `terms`. Equal matrices are stored once."""
        return symbol(MatrixRow(self._register(self.matrices, letter, terms)))

    def vector(self, letter: str, terms: Iterable[Term]) -> Expression:
        """A sum of terms without u. Constants stay factors, so that they can change freely."""
        groups: dict[Expression | None, list[Term]] = {}
        for term in terms:
            static, rest = by_constants(term)
            for factor, part in [*static.items(), (None, rest)]:
                if part.entries:
                    groups.setdefault(factor, []).append(part)
        result = ZERO
        for factor, parts in groups.items():
            result += (factor or ONE) * symbol(
                VectorRow(self._register(self.vectors, letter, parts))
            )
        return result

    def add_rows(self, field: Field | None, function: Expression) -> None:
        self.rows[field] = self.rows.get(field, ZERO) + function

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
