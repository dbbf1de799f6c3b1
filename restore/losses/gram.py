"""Hessians that are products of a data matrix, and are never formed whole unless a solver asks."""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ..core.types import Array, Sparse


class Factored(LinearOperator, ABC):
    """A symmetric operator whose principal blocks are cheap, because few of its unknowns are not zero."""

    #: The multiplications in one product with a vector.
    product_cost: float
    #: Whether `columns` runs at the speed of dense matrix products.
    is_dense: bool

    def __init__(self, size: int) -> None:
        super().__init__(np.float64, (size, size))

    def _adjoint(self) -> "Factored":
        return self

    @abstractmethod
    def restricted(self, index: Array) -> "Factored":
        """The principal block on the sorted unknowns ``index``."""

    @abstractmethod
    def diagonal(self) -> Array:
        """The diagonal."""

    @abstractmethod
    def columns(self, index: Array) -> Array:
        """The columns ``index``, as a dense array."""

    def toarray(self) -> Array:
        return self.columns(np.arange(self.shape[0]))


def take_columns(matrix: Array | Sparse, index: Array) -> Array | Sparse:
    # take is several times faster than indexing on rows that are contiguous, and copies any others first.
    by_rows = isinstance(matrix, np.ndarray) and matrix.flags.c_contiguous
    return matrix.take(index, axis=1) if by_rows else matrix[:, index]


def scale_rows(matrix: Array | Sparse, factors: Array) -> Array | Sparse:
    if isinstance(matrix, np.ndarray):
        return factors[:, None] * matrix
    data = matrix.data * factors[matrix.indices]
    return scipy.sparse.csc_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def as_dense(matrix: Array | Sparse) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


class Gram(Factored):
    """AᵀWA, for a dense or sparse A and a diagonal W ≥ 0 that is the identity if ``weights`` is None."""

    def __init__(self, A: Array | Sparse, weights: Array | None = None) -> None:
        super().__init__(A.shape[1])
        self.is_dense = isinstance(A, np.ndarray)
        self._A = A if isinstance(A, np.ndarray) else A.tocsc()
        self._transpose = self._A.T
        self._weights = weights
        self.product_cost = 2.0 * self._A.size

    def _matvec(self, v: Array) -> Array:
        image = self._A @ v.ravel()
        return self._transpose @ (image if self._weights is None else self._weights * image)

    def restricted(self, index: Array) -> "Gram":
        return Gram(take_columns(self._A, index), self._weights)

    def _root(self) -> Array | Sparse:
        return self._A if self._weights is None else scale_rows(self._A, np.sqrt(self._weights))

    def diagonal(self) -> Array:
        root = self._root()
        if isinstance(root, np.ndarray):
            return np.einsum("ij,ij->j", root, root)
        return np.ravel(root.power(2).sum(axis=0))

    def columns(self, index: Array) -> Array:
        chosen = take_columns(self._A, index)
        return as_dense(
            self._transpose @ (chosen if self._weights is None else scale_rows(chosen, self._weights))
        )

    def toarray(self) -> Array:
        root = self._root()
        return as_dense(root.T @ root)  # NumPy sees the symmetry, and does half the work
