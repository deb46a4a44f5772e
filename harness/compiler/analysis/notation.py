"""UFL forms as the matrices and vectors of a formulation in the paper's notation."""

from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from harness.algebra.calculus import substitute
from harness.algebra.expression import (
    ZERO,
    Data,
    Expression,
    Parameter,
    Product,
    Unknown,
    symbol,
    symbols_of,
)
from harness.compiler.analysis.averaging import TEST_FUNCTIONS, require_weights
from harness.compiler.analysis.plan import Plan
from harness.compiler.analysis.terminals import is_unknown
from harness.compiler.analysis.terms import Term, terms_of
from harness.errors import InputError, UnsupportedFormError


class Integral:
    """A UFL form that waits to be integrated."""

    def __init__(self, form: ufl.Form, rank: int) -> None:
        if not isinstance(form, ufl.Form) or len(form.arguments()) != rank:
            wanted = ("vector() needs a linear", "matrix() needs a bilinear")[rank - 1]
            raise InputError(f"{wanted} UFL form")
        self.form = form

    def assemble(self) -> Any:
        """Integrate with DOLFINx, for the plain evaluator."""
        form = fem.form(self.form)
        if form.mesh.comm.size > 1:
            raise InputError("a Formulation is serial; pass the expression to HadamardProblem")
        if form.rank == 1:
            return np.array(fem.assemble_vector(form).array)
        return sparse.csr_array(fem.assemble_matrix(form).to_scipy(), copy=True)


def matrix(form: ufl.Form) -> Integral:
    """The matrix of a bilinear UFL form, to be applied with `@`."""
    return Integral(form, 2)


def vector(form: ufl.Form) -> Expression:
    """The vector of a linear UFL form."""
    return symbol(Data(Integral(form, 1)))


def plan_notation(plan: Plan, expression: Expression) -> None:
    terminals = plan.pullback.terminals
    if len(terminals.unknowns) != 1:
        raise InputError("a formulation in the paper's notation has one Function as its unknown")

    def terms(source: Integral, *blocks: int) -> list[Term]:
        found = [term for term, _ in terms_of(source.form, terminals, *blocks) if term.entries]
        if any(is_unknown(s) for t in found for s in symbols_of(t.entries.values())):
            raise InputError("matrix() and vector() take forms without u: use a trial function")
        if plan.weights == "averaged":
            for test in {key[0] for term in found for key in term.entries}:
                require_weights(plan, test)
        return [replace(term, weights=TEST_FUNCTIONS) for term in found]

    new: dict[Any, Expression] = {}
    for leaf in symbols_of([expression]):
        if isinstance(leaf, Unknown):
            new[leaf] = plan.matrix("I", [])
        elif isinstance(leaf, Parameter):
            new[leaf] = terminals.scalar(leaf.source)
        elif not isinstance(leaf.source, Integral):
            raise UnsupportedFormError(
                "HadamardProblem takes matrix(form) and vector(form); "
                "for plain arrays, use Formulation and MatrixProblem"
            )
        elif not isinstance(leaf, Product):
            parts = terms(leaf.source, 0)
            mass = all(g.value == 1 for term in parts for g in term.entries.values())
            new[leaf] = plan.vector(
                "m" if mass and all(t.region.whole for t in parts) else "a", parts
            )
        elif isinstance(leaf.operand.value, Unknown):
            parts = terms(leaf.source, 0, 0)
            new[leaf] = plan.matrix("A", parts) if parts else ZERO
        else:
            raise UnsupportedFormError(
                "HadamardProblem applies matrices to x itself; "
                "for `A @ f(x)`, use Formulation and MatrixProblem"
            )
    plan.add_rows(None, substitute([expression], new)[0])
    plan.note(f"as written in the paper's notation: {TEST_FUNCTIONS}")
