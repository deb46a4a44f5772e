"""Definitions 2.1 to 2.3, 3.1 and 3.2, for NumPy arrays and SciPy sparse matrices."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from harness.errors import InputError

type Matrix = np.ndarray | sparse.sparray


def _matrix(A: Matrix) -> sparse.sparray:
    return A if sparse.issparse(A) else np.asarray(A, dtype=float)


def _dense(A: sparse.sparray) -> np.ndarray:
    return A.toarray().astype(float) if sparse.issparse(A) else A


def hadamard_product(A: Matrix, B: Matrix) -> Matrix:
    """A ∘ B = [a_ij b_ij], definition 2.1.

    Args:
        A: A NumPy array or a SciPy sparse matrix.
        B: Another, of the same shape.

    Returns:
        The product. It is sparse if either factor is.

    Raises:
        InputError: If the shapes differ.
    """
    a, b = _matrix(A), _matrix(B)
    if a.shape != b.shape:
        raise InputError(f"a Hadamard product needs equal shapes, not {a.shape} and {b.shape}")
    if sparse.issparse(a):
        return sparse.csr_array(a.multiply(b))
    return sparse.csr_array(b.multiply(a)) if sparse.issparse(b) else a * b


def hadamard_function(f: Callable[[np.ndarray], np.ndarray], A: Matrix) -> Matrix:
    """f°(A) = [f(a_ij)], definition 2.3.

    Args:
        f: A function that acts on each entry of an array, such as `np.sin`.
        A: A NumPy array or a SciPy sparse matrix.

    Returns:
        The matrix of values. A sparse A stays sparse only if f(0) = 0.
    """
    A = _matrix(A)
    if not sparse.issparse(A):
        return f(A)
    with np.errstate(all="ignore"):
        keeps_zeros = f(np.zeros(1))[0] == 0
    if not keeps_zeros:
        return f(_dense(A))
    result = sparse.csr_array(A, dtype=float, copy=True)
    result.sum_duplicates()
    result.data = f(result.data)
    return result


def hadamard_power(A: Matrix, q: float) -> Matrix:
    """A°q = [a_ij^q], definition 2.2.

    Args:
        A: A NumPy array or a SciPy sparse matrix.
        q: The exponent. 0 gives all ones, and -1 the Hadamard inverse.

    Returns:
        The matrix of powers.

    Raises:
        InputError: If q is negative and A has a zero entry.
    """
    A = _matrix(A)
    if q < 0 and not np.all(_dense(A)):
        raise InputError("a negative Hadamard power needs a matrix with no zero entry")
    return hadamard_function(lambda a: a**q, A)


def _scaled(A: Matrix, factors: ArrayLike, axis: int) -> Matrix:
    A, vector = _matrix(A), np.asarray(factors, dtype=float)
    if vector.ndim == 2 and 1 in vector.shape:
        vector = vector.ravel()
    if A.ndim == 1 and axis == 0:
        return hadamard_product(A, vector)
    if A.ndim != 2 or vector.shape != (A.shape[axis],):
        raise InputError(
            f"this SJT product needs one vector entry for each {('row', 'column')[axis]} "
            f"of the matrix, but the shapes are {A.shape} and {vector.shape}"
        )
    if not sparse.issparse(A):
        return A * np.expand_dims(vector, 1 - axis)
    A = sparse.csr_array(A, dtype=float, copy=True)
    A.data *= vector[A.indices] if axis else np.repeat(vector, np.diff(A.indptr))
    return A


def sjt_post(A: Matrix, u: ArrayLike) -> Matrix:
    """A ◊ u = [a_ij u_i], the postmultiplying SJT product of definition 3.1.

    Args:
        A: A NumPy array or a SciPy sparse matrix.
        u: One number for each row.

    Returns:
        A with its rows scaled.

    Raises:
        InputError: If u has another length.
    """
    return _scaled(A, u, axis=0)


def sjt_pre(v: ArrayLike, A: Matrix) -> Matrix:
    """vᵀ ◊ A = [a_ij v_j], the premultiplying SJT product of definition 3.2.

    Args:
        v: One number for each column.
        A: A NumPy array or a SciPy sparse matrix.

    Returns:
        A with its columns scaled.

    Raises:
        InputError: If v has another length.
    """
    return _scaled(A, v, axis=1)
