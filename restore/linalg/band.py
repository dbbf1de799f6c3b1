"""The Cholesky factor of a band matrix, for its determinant and the diagonal of its inverse as well as to solve."""

import numpy as np
import scipy.sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..core.jit import kernel
from ..core.types import Array, Sparse


class Band:
    """An order in which the symmetric matrices with one pattern have their entries near the diagonal."""

    def __init__(self, pattern: Sparse) -> None:
        self.order = reverse_cuthill_mckee(scipy.sparse.csr_array(pattern), symmetric_mode=True)
        self.place = np.argsort(self.order)
        rows, columns = pattern.tocoo().coords
        self.width = int(np.abs(self.place[rows] - self.place[columns]).max(initial=0))

    def pack(self, matrix: Sparse) -> Array:
        """Return one row for each column of the reordered matrix: its entries from the diagonal down."""
        entries = matrix.tocoo()
        rows, columns = (self.place[each] for each in entries.coords)
        lower = rows >= columns
        packed = np.zeros((len(self.order), self.width + 1))
        packed[columns[lower], (rows - columns)[lower]] = entries.data[lower]
        return packed


class BandFactor:
    """The factor of a packed matrix plus a diagonal. The sum must be positive definite."""

    def __init__(self, band: Band, packed: Array, diagonal: Array) -> None:
        self._band, total = band, packed.copy()
        total[:, 0] += diagonal[band.order]
        self._factor = cholesky_banded(total.T, lower=True, overwrite_ab=True, check_finite=False)

    def solve(self, rhs: Array) -> Array:
        band = self._band
        return cho_solve_banded((self._factor, True), rhs[band.order], check_finite=False)[band.place]

    def log_det(self) -> float:
        return 2 * float(np.log(self._factor[0]).sum())

    def inverse_diagonal(self) -> Array:
        return _takahashi(np.ascontiguousarray(self._factor.T))[self._band.place]


@kernel(reorder=True)
def _takahashi(factor: Array) -> Array:
    """The diagonal of Z = (LLᵀ)⁻¹, from LᵀZ = L⁻¹. Within the band, a column of Z needs only later ones."""
    size, height = factor.shape
    inverse = np.zeros((size, height))
    for column in range(size - 1, -1, -1):
        reach, pivot = min(height - 1, size - 1 - column), factor[column, 0]
        below, found = factor[column, 1 : reach + 1], inverse[column, 1 : reach + 1]
        for k in range(reach):
            later, rest, sums = inverse[column + 1 + k, 1:], below[k + 1 :], found[k + 1 :]
            entry, total = below[k], inverse[column + 1 + k, 0] * below[k]
            for j in range(len(rest)):
                total += later[j] * rest[j]
                sums[j] += later[j] * entry
            found[k] += total
        total = 0.0
        for k in range(reach):
            found[k] /= -pivot
            total += found[k] * below[k]
        inverse[column, 0] = (1 / pivot - total) / pivot
    return inverse[:, 0].copy()
