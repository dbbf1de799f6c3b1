"""A graph's Laplacian, made ready to be factorised many times."""

import numpy as np
import scipy.sparse

from ...core.caching import cached_property
from ...core.jit import kernel
from ...core.lanes import prefetch
from ...core.types import Array
from ...linalg.direct import require_memory
from ...linalg.limits import Expired
from ...linalg.sparse.factor import SparseFactor
from ...linalg.sparse.panels import Panels
from ...operators.laplacian import LaplacianRows

#: One run needs three factors. A path of β, which steps through them in turn, gains from two more.
_KEPT_FACTORS = 5
#: The rows by which the reading of the matrix runs ahead of their use.
_AHEAD = 8
#: A part is long if it reaches this many hops from its last node, and thin with at most this many nodes for each hop.
#: Fitted on strips, rings, spanning trees and simulated roads.
_LONG, _THIN = 100, 12
#: A thin graph's factor takes less arithmetic than this for each entry, so others are not measured.
_THIN_FLOPS = 20


class OrderedLaplacian:
    """L with its nodes in the order of elimination, which also keeps neighbours near in memory.

    It raises FillError if a factor would take more arithmetic than ``most_flops``.
    """

    def __init__(self, found: LaplacianRows, most_flops: float) -> None:
        self.found, matrix = found, found.matrix
        self.panels = panels = Panels(matrix, most_flops)
        require_memory(8 * (_KEPT_FACTORS + 2) * panels.entries, "factorising the graph's Laplacian")
        #: The node at each place, and the place of each node.
        self.order, self.place = panels.order, np.empty(len(panels.order), dtype=matrix.indices.dtype)
        self.place[self.order] = np.arange(len(self.order))
        #: The matrix's structure for a kernel, and where each node's own entry lies among its entries.
        self.structure = np.zeros(len(self.order) + 1, np.uint64), np.empty(matrix.nnz, np.uint32)
        self.diagonal, values = np.empty(len(self.order), np.intp), np.empty(matrix.nnz)
        old, panels.slots = panels.slots, np.empty_like(panels.slots)
        _reorder(
            matrix.indptr, matrix.indices, matrix.data, old, self.order, self.place,
            *self.structure, values, panels.slots, self.diagonal,
        )  # fmt: skip
        starts, columns = self.structure
        self.matrix = scipy.sparse.csr_array(
            (values, columns.view(np.int32), starts.astype(matrix.indptr.dtype)), shape=matrix.shape
        )
        count, self.parts = panels.parts()
        self.last_of_part = np.empty(count, dtype=np.intp)
        self.last_of_part[self.parts] = np.arange(len(self.order))
        self._scaled, self._factors = np.zeros(0), dict[float, SparseFactor]()

    @cached_property
    def is_thin(self) -> bool:
        """Whether most of the graph is nearly a line, as a river, a ring or a strip is."""
        if self.panels.flops > _THIN_FLOPS * self.panels.entries:
            return False
        from scipy.sparse.csgraph import dijkstra

        links = abs(self.matrix.copy())  # SciPy would sort the entries that the kernels share.
        hops = dijkstra(links, indices=self.last_of_part, unweighted=True, min_only=True)
        sizes, lengths = np.bincount(self.parts), np.zeros(len(self.last_of_part))
        np.maximum.at(lengths, self.parts, hops)
        return bool(2 * sizes[(lengths >= _LONG) & (sizes <= _THIN * lengths)].sum() > sizes.sum())

    def shifted(self, scaled: Array, s: float, expired: Expired) -> SparseFactor:
        """The factor of I + isL̃, for the L̃ that has the entries ``scaled``. The latest few are kept."""
        if scaled is not self._scaled and not np.array_equal(scaled, self._scaled):
            self._factors.clear()
        self._scaled = scaled
        if (factor := self._factors.pop(s, None)) is None:
            if len(self._factors) == _KEPT_FACTORS:
                del self._factors[next(iter(self._factors))]
            values = np.zeros(len(scaled), dtype=np.complex64)
            np.multiply(scaled, s, out=values.imag, casting="same_kind")
            values.real[self.diagonal] = 1.0
            factor = SparseFactor(self.panels, values, expired)
        self._factors[s] = factor
        return factor

    def forget_factors(self) -> None:
        self._factors.clear()


@kernel()
def _reorder(
    old_starts: Array,
    old_columns: Array,
    old_values: Array,
    old_slots: Array,
    order: Array,
    place: Array,
    starts: Array,
    columns: Array,
    values: Array,
    slots: Array,
    diagonal: Array,
) -> None:
    end, last = np.uint64(0), len(order) - 1
    for row, node in enumerate(order):
        prefetch(old_starts, order[min(row + 2 * _AHEAD, last)])
        soon = np.int64(old_starts[order[min(row + _AHEAD, last)]])
        prefetch(old_columns, soon)
        for line in (soon, soon + 7):
            prefetch(old_values, line)
            prefetch(old_slots, line)
        own = np.uint64(0)
        for at in range(np.uint64(old_starts[node]), np.uint64(old_starts[node + 1])):
            columns[end], values[end], slots[end] = (
                place[np.uint64(old_columns[at])],
                old_values[at],
                old_slots[at],
            )
            own, end = own + end * np.uint64(old_columns[at] == node), end + np.uint64(1)
        diagonal[row], starts[row + 1] = own, end
