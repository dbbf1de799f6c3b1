"""Operators that are held as a sparse matrix."""

import numpy as np
import scipy.sparse

from ..core import checks
from ..core.caching import cached_property
from ..core.jit import kernel
from ..core.lanes import prefetch
from ..core.operator import Operator, Pairing
from ..core.types import EPSILON, Array, Sparse
from ..core.workers import Workers

#: The entries by which the fetching of x runs ahead. In a large graph, each can be far from the last.
_AHEAD = 48


class Matrix(Operator):
    """Any sparse C. It keeps its own copy, without repeated entries or stored zeros."""

    def __init__(self, matrix: Sparse) -> None:
        rows = scipy.sparse.csr_array(matrix, dtype=np.float64)
        index = np.int32 if max(rows.nnz, *rows.shape) < 2**31 else np.int64
        parts = rows.data.copy(), rows.indices.astype(index), rows.indptr.astype(index)
        self._matrix = scipy.sparse.csr_array(parts, shape=rows.shape)
        self._matrix.sum_duplicates()
        self._matrix.eliminate_zeros()
        self.shape = self._matrix.shape

    @cached_property
    def is_difference(self) -> bool:
        entries, values = np.diff(self._matrix.indptr), self._matrix.data
        return bool(np.all((entries == 0) | (entries == 2)) and np.all(values[::2] == -values[1::2]))

    @cached_property
    def _transpose(self) -> Sparse:
        return self._matrix.T

    def matvec(self, x: Array) -> Array:
        return self._matrix @ x

    def rmatvec(self, u: Array) -> Array:
        return self._transpose @ u

    def magnitude(self, x: Array) -> Array:
        return _magnitude(*self._structure, self._matrix.data, np.abs(x, dtype=np.float64))

    def tocsr(self) -> Sparse:
        return self._matrix.copy()

    @property
    def csr(self) -> Sparse:
        """The matrix with no copy, so do not write to it."""
        return self._matrix

    @cached_property
    def _structure(self) -> tuple[Array, Array]:
        columns = self._matrix.indices
        return self._matrix.indptr.astype(np.uint64), columns.astype(np.int32, copy=False).view(np.uint32)

    def pairing(self, x: Array, xi: Array, beta: float | Array, workers: Workers) -> Pairing:
        betas, pullback = np.array(beta, dtype=np.float64, ndmin=1), np.zeros(len(x))
        x, xi = (np.require(each, np.float64, ["C", "W"]) for each in (x, xi))
        penalty, slack, rounding = _pairing(*self._structure, self._matrix.data, x, xi, betas, pullback)
        return Pairing(penalty, slack, rounding, pullback)


@kernel()
def _magnitude(starts: Array, columns: Array, values: Array, sizes: Array) -> Array:
    sums = np.empty(len(starts) - 1)
    for row in range(len(sums)):
        total = 0.0
        for at in range(starts[row], starts[row + 1]):
            total += abs(values[at]) * sizes[columns[at]]
        sums[row] = total
    return sums


@kernel()
def _pairing(
    starts: Array, columns: Array, values: Array, x: Array, xi: Array, betas: Array, pullback: Array
) -> tuple[float, float, float]:
    penalty = slack = rounding = 0.0
    last = np.uint64(max(len(columns) - 1, 0))
    for row in range(len(xi)):
        beta, image, magnitude = betas[min(row, len(betas) - 1)], 0.0, 0.0
        for at in range(starts[row], starts[row + 1]):
            soon = np.int64(columns[min(at + np.uint64(_AHEAD), last)])
            prefetch(x, soon)
            prefetch(pullback, soon)
            term = values[at] * x[columns[at]]
            image, magnitude = image + term, magnitude + abs(term)
            pullback[columns[at]] += values[at] * (beta * xi[row])
        size = abs(beta * image)
        own = size - xi[row] * (beta * image)
        penalty, slack, rounding = (
            penalty + size,
            slack + own,
            rounding + min(own, 4 * EPSILON * beta * magnitude),
        )
    return penalty, slack, rounding


class Identity(Operator):
    """C = I, the plain ℓ1 penalty."""

    is_identity = True

    def __init__(self, size: int) -> None:
        self.shape = (size, size)

    def matvec(self, x: Array) -> Array:
        return x.copy()

    def rmatvec(self, u: Array) -> Array:
        return u.copy()

    def magnitude(self, x: Array) -> Array:
        return np.abs(x)

    def tocsr(self) -> Sparse:
        return scipy.sparse.eye_array(self.shape[0], format="csr")


def as_operator(C: object) -> Operator:
    """Turn what a user passed as C into an operator."""
    if isinstance(C, Operator):
        return C
    matrix: Sparse = C if scipy.sparse.issparse(C) else checks.real_array(C, "C")
    if matrix.ndim != 2:
        raise ValueError(f"C must be a matrix, but its shape is {matrix.shape}")
    if scipy.sparse.issparse(matrix) and matrix.nnz:
        checks.real_array(matrix.tocsr().data, "C")
    return Matrix(matrix)
