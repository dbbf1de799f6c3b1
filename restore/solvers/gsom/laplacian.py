"""A graph's Laplacian, made ready to be factorised many times."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ...core.types import Array
from ...linalg.direct import require_memory
from ...linalg.limits import Expired
from ...linalg.sparse.factor import SparseFactor
from ...linalg.sparse.panels import Panels
from ...operators.laplacian import LaplacianRows

#: One run needs three factors. A path of β, which steps through them in turn, gains from two more.
_KEPT_FACTORS = 5


class OrderedLaplacian:
    """L with its nodes in the order of elimination, which also keeps neighbours near in memory.

    It raises FillError if a factor would take more arithmetic than ``most_flops``.
    """

    def __init__(self, found: LaplacianRows, most_flops: float) -> None:
        self.found, matrix = found, found.matrix
        self.panels = panels = Panels(matrix, most_flops)
        require_memory(8 * (_KEPT_FACTORS + 1) * panels.entries, "factorising the graph's Laplacian")
        #: The node at each place, and the place of each node.
        self.order, self.place = panels.order, np.empty(len(panels.order), dtype=matrix.indices.dtype)
        self.place[self.order] = np.arange(len(self.order))
        lengths = np.diff(matrix.indptr)[self.order]
        starts = np.concatenate([[0], np.cumsum(lengths)]).astype(self.place.dtype)
        entries = np.arange(matrix.nnz) + np.repeat(matrix.indptr[self.order] - starts[:-1], lengths)
        columns = self.place[matrix.indices[entries]]
        self.matrix = scipy.sparse.csr_array((matrix.data[entries], columns, starts), shape=matrix.shape)
        #: The same for a kernel.
        self.structure = starts.astype(np.uint64), columns.astype(np.uint32)
        panels.slots = panels.slots[entries]
        #: Where each node's own entry lies among the matrix's.
        self.diagonal = np.flatnonzero(
            columns == np.repeat(np.arange(len(lengths), dtype=columns.dtype), lengths)
        )
        count, self.parts = connected_components(self.matrix, connection="strong")
        self.last_of_part = np.empty(count, dtype=np.intp)
        self.last_of_part[self.parts] = np.arange(len(lengths))
        self._scaled, self._factors = np.zeros(0), dict[float, SparseFactor]()

    def shifted(self, scaled: Array, s: float, expired: Expired) -> SparseFactor:
        """The factor of I + isL̃, for the L̃ that has the entries ``scaled``. The latest few are kept."""
        if scaled is not self._scaled and not np.array_equal(scaled, self._scaled):
            self._factors.clear()
        self._scaled = scaled
        if (factor := self._factors.pop(s, None)) is None:
            if len(self._factors) == _KEPT_FACTORS:
                del self._factors[next(iter(self._factors))]
            values = np.zeros(len(scaled), dtype=np.complex64)
            values.imag, values.real[self.diagonal] = s * scaled, 1.0
            factor = SparseFactor(self.panels, values, expired)
        self._factors[s] = factor
        return factor
