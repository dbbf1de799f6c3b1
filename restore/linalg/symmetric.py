"""Symmetric matrices in any of the forms of a `Curvature`: a diagonal, an array, sparse or a LinearOperator."""

import numpy as np
import scipy.sparse
from numpy.linalg import LinAlgError

from ..core.types import Array, Curvature, Sparse
from .direct import Solve, analyze, cholesky

#: On a unit diagonal, an eigenvalue below this may be rounding, and the matrix counts as singular.
SMALLEST_EIGENVALUE = 1e-11

#: A sparse matrix is not factorised just to learn about it if that takes more arithmetic than this.
AFFORDABLE_FLOPS = 2e11
#: As shares of the largest entry: a negative eigenvalue that may be rounding, and the first shift that is tried on a
#: matrix with a larger one.
_ROUNDING, _FIRST_SHIFT = 1e-9, 1e-6


def is_diagonal(matrix: Curvature) -> bool:
    """Whether ``matrix`` is held as one number or as its diagonal."""
    return getattr(matrix, "ndim", 0) < 2


def is_matrix_free(matrix: Curvature) -> bool:
    """Whether ``matrix`` offers products only."""
    return not (is_diagonal(matrix) or isinstance(matrix, np.ndarray) or scipy.sparse.issparse(matrix))


def times(matrix: Curvature, vector: Array) -> Array:
    return matrix * vector if is_diagonal(matrix) else matrix @ vector


def diagonal(matrix: Curvature, size: int) -> Array:
    """The diagonal. For a matrix that offers products only, an estimate of its mean in every place."""
    if is_diagonal(matrix):
        return np.broadcast_to(matrix, size)
    if hasattr(matrix, "diagonal"):
        return matrix.diagonal()
    signs = np.random.default_rng(0).choice([-1.0, 1.0], size)
    return np.full(size, abs(signs @ (matrix @ signs)) / size)


def compact(matrix: Curvature) -> Curvature:
    """A matrix that has nothing off its diagonal as that diagonal, and any other as it is."""
    if is_diagonal(matrix) or is_matrix_free(matrix):
        return matrix
    entries = matrix.count_nonzero() if scipy.sparse.issparse(matrix) else np.count_nonzero(matrix)
    return matrix.diagonal().copy() if entries == np.count_nonzero(matrix.diagonal()) else matrix


def to_array(operator: Curvature) -> Array:
    """The entries of a small matrix that offers products only."""
    columns = np.stack([operator @ unit for unit in np.eye(operator.shape[0])])
    return (columns + columns.T) / 2


def shifted(matrix: Curvature, shift: float | Array) -> Curvature:
    """``matrix`` with ``shift`` added to its diagonal, in the same form."""
    if is_diagonal(matrix):
        return matrix + shift
    addend = scipy.sparse.diags_array(np.broadcast_to(shift, matrix.shape[0]), format="csr")
    if is_matrix_free(matrix):
        from scipy.sparse.linalg import aslinearoperator

        return matrix + aslinearoperator(addend)
    return matrix + addend


def restricted(matrix: Curvature, basis: Sparse) -> Curvature:
    """PᵀMP in the same form, for a P of zeros and ones whose columns do not overlap."""
    if is_diagonal(matrix):
        return basis.T @ np.broadcast_to(matrix, basis.shape[0])
    if is_matrix_free(matrix):
        from scipy.sparse.linalg import aslinearoperator

        return aslinearoperator(basis.T) @ matrix @ aslinearoperator(basis)
    return basis.T @ matrix @ basis


def lower_triangle(matrix: Sparse) -> Sparse:
    """The lower triangle in canonical CSC form."""
    lower = scipy.sparse.csc_array(scipy.sparse.tril(matrix, format="csc"))
    lower.sum_duplicates()
    return lower


def inverse_if_definite(matrix: Curvature) -> Solve | None:
    """A function that applies the inverse, where the matrix is safely positive definite and can be factorised."""
    if is_matrix_free(matrix):
        return None
    scale = matrix if is_diagonal(matrix) else matrix.diagonal()
    if not np.all(scale > 0):
        return None
    if is_diagonal(matrix):
        return lambda rhs: rhs / matrix
    try:
        solve = _factor(matrix)
    except LinAlgError:
        return None
    if solve is None:
        return None
    # Rounding lets many a singular matrix through Cholesky. Inverse iteration finds it out at once.
    root, vector = np.sqrt(scale), np.random.default_rng(0).standard_normal(scale.size)
    for _ in range(3):
        vector = root * solve(root * vector / np.linalg.norm(vector))
    return solve if np.linalg.norm(vector) * SMALLEST_EIGENVALUE < 1 else None


def is_indefinite(matrix: Curvature) -> bool:
    """Whether the matrix is found to have a negative eigenvalue, beyond rounding."""
    if is_matrix_free(matrix):
        return False
    margin = _ROUNDING * abs(matrix).max()
    if is_diagonal(matrix) or margin == 0:
        return bool(matrix.min() < -margin)
    try:
        _factor(shifted(matrix, margin))
    except LinAlgError:
        return True
    return False


def _factor(matrix: Curvature) -> Solve | None:
    if not scipy.sparse.issparse(matrix):
        return cholesky(matrix.copy())
    if matrix.diagonal().min() <= 0:
        raise LinAlgError("the matrix is not positive definite")
    lower = lower_triangle(matrix)
    factorizer = analyze(lower, definite=True)
    return factorizer.factor(lower.data) if factorizer.flops <= AFFORDABLE_FLOPS else None


def convexified(matrix: Curvature) -> Curvature:
    """A positive semidefinite model of a Hessian: the Hessian itself wherever it is one."""
    matrix = compact(matrix)
    if is_diagonal(matrix):
        return np.abs(matrix)
    if not is_indefinite(matrix):
        return matrix
    shift = _FIRST_SHIFT * abs(matrix).max()
    while is_indefinite(shifted(matrix, shift)):
        shift *= 4
    return shifted(matrix, 2 * shift)
