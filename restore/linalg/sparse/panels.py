"""Where the entries of a sparse factor lie: in panels, which are runs of columns that share one list of rows.

A panel lists its own columns first, then the rows below them, and is padded to a multiple of eight rows with the
spare index ``size``. It is stored eight rows at a time, and within those by columns, so that a pass over it reads
memory in order.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...core.jit import kernel
from ...core.lanes import prefetch
from ...core.packs import PACK
from ...core.types import Array, Sparse
from ..limits import Expired, OutOfTime
from .ordering import elimination_groups

#: The most columns of a panel. Eight of its rows then stay in the nearest cache.
WIDEST = 32
#: What a solve spends on each row of a panel, and on the panel itself, in stored entries. Fitted to the time of
#: solves on triangulations of 30,000 nodes.
_ROW_COST, _PANEL_COST = 3, 40
#: The arithmetic between two chances to stop: about a twentieth of a second.
_FLOPS_AT_ONCE = 1e9
#: The rows by which the reading of the pattern runs ahead of their use.
_AHEAD = 8


class Panels:
    """The structure of L in PAPᵀ = LDLᵀ, for a CSR pattern that holds both triangles.

    It raises FillError as soon as it is clear that factorising would take more arithmetic than ``most_flops``.
    """

    def __init__(self, pattern: Sparse, most_flops: float = math.inf) -> None:
        indptr, indices = pattern.indptr.astype(np.int64), pattern.indices.astype(np.uint32)
        groups = elimination_groups(indptr, indices, most_flops)
        order, columns = _runs(groups)
        parents, heights = _trace(indptr, indices, order, columns, None)
        order, columns = _runs(_merged(np.diff(columns), parents, heights)[groups][order], order, WIDEST)
        #: Each panel's parent in the elimination tree, or −1.
        self.parents, heights = _trace(indptr, indices, order, columns, None)
        widths, padded = np.diff(columns), -(-heights // PACK) * PACK
        #: The unknowns in the order of elimination.
        self.order = order
        #: For each panel, and one past the last: its first column, its first place in `rows`, and its first entry.
        self.columns, self.row_starts, self.entry_starts = columns, _starts(padded), _starts(padded * widths)
        #: The arithmetic of factorising, summed up to each panel.
        self.work = np.cumsum(widths * (heights - widths / 2) ** 2)
        self.entries, self.flops = int(self.entry_starts[-1]), float(self.work[-1])
        self.rows = np.full(self.row_starts[-1], len(order), dtype=np.uint32)
        #: The place of each entry of the pattern among the factor's. Those above the diagonal get a spare one.
        self.slots = np.full(len(indices), self.entries)
        _trace(indptr, indices, order, columns, (self.row_starts, self.entry_starts, self.rows, self.slots))
        #: The panel of each column.
        self.owner = np.repeat(np.arange(len(widths), dtype=np.uint32), widths)

    def parts(self) -> tuple[int, Array]:
        """The number of the pattern's connected parts, and the part of each column. Each is a tree, in postorder."""
        is_root = self.parents < 0
        return int(is_root.sum()), (np.cumsum(is_root, dtype=np.int32) - is_root)[self.owner]

    def batches(self, expired: Expired) -> Iterator[tuple[int, int]]:
        """Ranges of panels to factorise in turn. It raises OutOfTime between two of them once ``expired`` says so."""
        first, count = 0, len(self.work)
        while first < count:
            if first and expired():
                raise OutOfTime
            last = min(int(self.work.searchsorted(self.work[first] + _FLOPS_AT_ONCE)) + 1, count)
            yield first, last
            first = last


def _starts(counts: Array) -> Array:
    return np.concatenate([[0], np.cumsum(counts)])


def _runs(labels: Array, items: Array | None = None, longest: int | None = None) -> tuple[Array, Array]:
    """The items sorted by label, and where each label's run begins. A run beyond ``longest`` is cut into several."""
    starts = _starts(np.bincount(labels))
    order = _sorted_by(labels, starts.copy())
    if longest is not None:
        within = np.arange(len(labels)) - np.repeat(starts[:-1], np.diff(starts))
        starts = np.append(np.flatnonzero(within % longest == 0), len(labels))
    return order if items is None else items[order], starts


@kernel()
def _sorted_by(labels: Array, cursors: Array) -> Array:
    order = np.empty(len(labels), np.int64)
    for item in range(len(labels)):
        order[cursors[labels[item]]] = item
        cursors[labels[item]] += 1
    return order


def _trace(
    indptr: Array, indices: Array, order: Array, columns: Array, layout: tuple[Array, ...] | None
) -> tuple[Array, Array]:
    """Return each panel's parent in the elimination tree and its number of rows. Fill the ``layout``, if given."""
    none = np.zeros(0, np.int64)
    place, owner = np.empty(len(order), np.uint32), np.arange(len(columns) - 1, dtype=np.uint32)
    place[order] = np.arange(len(order))
    layout = layout or (none, none, np.zeros(0, np.uint32), none)
    return _climb(indptr, indices, order, place, columns, np.repeat(owner, np.diff(columns)), *layout)


@kernel()
def _climb(
    indptr: Array,
    indices: Array,
    order: Array,
    place: Array,
    columns: Array,
    owner: Array,
    row_starts: Array,
    entry_starts: Array,
    rows: Array,
    slots: Array,
) -> tuple[Array, Array]:
    """Row i of L lies in the panels on the paths from those of A's row i up to its own (Liu's row subtrees)."""
    count, fills = len(columns) - 1, len(rows) > 0
    parents, heights, last_row = (
        np.full(count, -1, np.int32),
        np.zeros(count, np.int64),
        np.full(count, -1, np.int32),
    )
    for row in range(len(order)):
        own = owner[row]
        prefetch(indptr, order[min(row + 2 * _AHEAD, len(order) - 1)])
        soon = indptr[order[min(row + _AHEAD, len(order) - 1)]]
        for line in (soon, soon + 7):
            prefetch(indices, line)
            prefetch(slots, line * fills)
        if fills:
            rows[row_starts[own] + heights[own]] = row
        heights[own], last_row[own] = heights[own] + 1, row
        for at in range(np.uint64(indptr[order[row]]), np.uint64(indptr[order[row] + 1])):
            column = place[indices[at]]
            if column > row:
                continue
            panel = first = owner[column]
            while last_row[panel] != row:
                if fills:
                    rows[row_starts[panel] + heights[panel]] = row
                heights[panel], last_row[panel] = heights[panel] + 1, row
                if parents[panel] < 0:
                    parents[panel] = own
                panel = np.uint32(parents[panel])
            if fills:
                height, width = heights[first] - 1, columns[first + 1] - columns[first]
                block = entry_starts[first] + (height - height % PACK) * width
                slots[at] = block + (column - columns[first]) * PACK + height % PACK
    return parents, heights


@kernel(inline=True)
def _cost(width: int, height: int) -> int:
    return (width + _ROW_COST) * (-(-height // PACK) * PACK) + _PANEL_COST


@kernel()
def _merged(widths: Array, parents: Array, heights: Array) -> Array:
    """Merge each group into its parent where that makes a solve cheaper, and number what is left in postorder."""
    count = len(widths)
    is_merged, subtree = np.zeros(count, np.bool_), np.ones(count, np.int32)
    for child in range(count):
        parent = parents[child]
        if parent < 0:
            continue
        width, height = widths[child] + widths[parent], widths[child] + heights[parent]
        apart = _cost(widths[child], heights[child]) + _cost(widths[parent], heights[parent])
        if width <= WIDEST and _cost(width, height) <= apart:
            is_merged[child], widths[parent], heights[parent] = True, width, height
            subtree[child] -= 1
        subtree[parent] += subtree[child]
    # Each subtree takes a range of numbers, with its root at the top. ``free`` is the top of what is left in it.
    labels, free, top = np.empty(count, np.int32), np.empty(count, np.int32), 0
    for group in range(count - 1, -1, -1):
        parent = parents[group]
        if parent < 0:
            top += subtree[group]
            end = top
        else:
            end = free[parent]
            free[parent] -= subtree[group]
        labels[group] = labels[parent] if is_merged[group] else end - 1
        free[group] = end if is_merged[group] else end - 1
    return labels
