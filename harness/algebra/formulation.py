"""The plain evaluator: the residual and SJT Jacobian of a formulation, in NumPy and SciPy."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from harness.algebra.calculus import sjt_factors
from harness.algebra.expression import (
    Data,
    Expression,
    Leaf,
    Parameter,
    Product,
    Unknown,
    evaluate,
    symbols_of,
)
from harness.algebra.products import Matrix, sjt_post, sjt_pre
from harness.errors import InputError


class Formulation:
    """R(x) = 0, written in the paper's notation, as in `D @ x + np.sin(A @ x + a) - b`.

    Matrices are NumPy arrays or SciPy sparse matrices. Those given as UFL forms are integrated
    here, once, with the values that their coefficients have now.

    Args:
        residual: An expression in `unknown()`.

    Raises:
        InputError: If it does not hold exactly one `unknown()`.
    """

    def __init__(self, residual: Expression) -> None:
        if not isinstance(residual, Expression):
            raise InputError("a formulation is an expression in `unknown()`, such as `A @ x - b`")
        self.expression = residual
        self._leaves: dict[Leaf, Any] = {}  # operands come before the products that use them
        self._partials: dict[Expression, dict[Leaf, Expression]] = {}
        self._visit(residual, {})
        if sum(isinstance(leaf, Unknown) for leaf in self._leaves) != 1:
            raise InputError("a formulation needs exactly one `unknown()`")

    def _visit(self, expression: Expression, assembled: dict[int, Any]) -> None:
        if expression in self._partials:
            return
        for leaf in symbols_of([expression]):
            if isinstance(leaf, Product):
                self._visit(leaf.operand, assembled)
            if id(leaf.source) not in assembled:
                lazy = hasattr(leaf.source, "assemble")
                assembled[id(leaf.source)] = leaf.source.assemble() if lazy else leaf.source
            source = assembled[id(leaf.source)]
            if isinstance(leaf, Product) and not sparse.issparse(source):
                source = np.asarray(source, dtype=float)
            self._leaves[leaf] = source
        factors = sjt_factors([expression], self._depends_on_x)
        self._partials[expression] = {leaf: factor for leaf, (factor,) in factors.items()}

    def _depends_on_x(self, leaf: Leaf) -> bool:
        if isinstance(leaf, Product):
            return bool(self._partials[leaf.operand])
        return isinstance(leaf, Unknown)

    def _values(self, x: ArrayLike) -> dict[Leaf, Any]:
        values: dict[Leaf, Any] = {}
        for leaf, source in self._leaves.items():
            if isinstance(leaf, Product):
                operand = _vector(leaf.operand, values)
                if source.ndim != 2 or source.shape[1:] != operand.shape:
                    raise InputError(
                        f"a matrix of shape {source.shape} is applied to {operand.size} entries"
                    )
                values[leaf] = source @ operand
            elif isinstance(leaf, Parameter):
                values[leaf] = float(source.value)
            else:
                values[leaf] = source if isinstance(leaf, Data) else np.asarray(x, dtype=float)
        return values

    def residual(self, x: ArrayLike) -> np.ndarray:
        """The residual.

        Args:
            x: The vector of unknowns.

        Returns:
            R(x).

        Raises:
            InputError: If the shapes of the matrices and vectors do not fit.
        """
        return _vector(self.expression, self._values(x))

    def jacobian(self, x: ArrayLike) -> Matrix:
        """The Jacobian, by rules (34) to (36f).

        Args:
            x: The vector of unknowns.

        Returns:
            ∂R/∂x. It is sparse if all the matrices are.

        Raises:
            InputError: If the shapes of the matrices and vectors do not fit.
        """
        values = self._values(x)
        if not self._partials[self.expression]:
            return sparse.csr_array((_vector(self.expression, values).size, np.size(x)))
        slopes: dict[Expression, Any] = {}  # a one-dimensional slope is a diagonal matrix
        for expression, partials in self._partials.items():
            terms = []
            for leaf, partial in zip(partials, evaluate(partials.values(), values), strict=True):
                partial = np.broadcast_to(partial, values[leaf].shape)
                if not isinstance(leaf, Product):
                    terms.append(partial)
                    continue
                A, inner = self._leaves[leaf], slopes[leaf.operand]
                if not isinstance(leaf.operand.value, Unknown):
                    A = sjt_pre(inner, A) if inner.ndim == 1 else A @ inner  # (35), (36f)
                terms.append(sjt_post(A, partial))  # (34), (36a) to (36e)
            if len(terms) > 1 or expression is self.expression:
                terms = [sparse.diags_array(t, format="csr") if t.ndim == 1 else t for t in terms]
            if terms:
                slopes[expression] = sum(terms[1:], terms[0])
        return slopes[self.expression]


def _vector(expression: Expression, values: dict[Leaf, Any]) -> np.ndarray:
    sizes = {np.size(values[leaf]) for leaf in expression.symbols if np.ndim(values[leaf])}
    if len(sizes) > 1:
        raise InputError(f"a Hadamard form combines vectors of lengths {sorted(sizes)}")
    return np.asarray(evaluate([expression], values)[0])
