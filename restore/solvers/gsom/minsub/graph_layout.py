"""A graph laid out for vector code: sixteen nodes side by side, each with its edges beneath it (sliced ELLPACK).

Every edge is held twice, once at each end, so that a node only reads from its neighbours and never writes to them.
"""

import numpy as np

from ....core.caching import cached_property
from ....core.jit import kernel
from ....core.lanes import LANES, prefetch
from ....core.types import Array
from ....core.vectors import aligned_zeros
from ..projection.regions import index_type

#: The nodes are in breadth-first order, and sorted by degree within runs of this many. That leaves 8% of padding on
#: a triangulation, and neighbours near in memory.
_RUN = 8 * LANES
#: The edges or nodes by which the fetching of memory runs ahead. A user's numbering may be in any order.
AHEAD = 16


class GraphLayout:
    """The ends of the edges are uint32."""

    def __init__(self, size: int, tails: Array, heads: Array) -> None:
        padded = -(-size // _RUN) * _RUN
        order, degrees = _breadth_first(tails, heads, np.zeros(padded + 2, index_type(2 * len(tails))))
        keys = (degrees[order].astype(np.uint64) << 32 | order).reshape(-1, _RUN)
        order = np.sort(keys, axis=1).ravel().astype(np.uint32)
        #: The degree at each place, and the place of each node. The spare places have no edges.
        self.degrees, place = degrees[order], np.empty(padded, dtype=np.uint32)
        place[order] = np.arange(padded)
        self.place = place[:size]
        #: Where each slice's slots begin. Slot 16k + j of a slice is the k-th edge of its j-th node.
        self.starts = np.append(0, LANES * np.cumsum(self.degrees[LANES - 1 :: LANES], dtype=np.int64))
        #: The place at the far end of each slot, and each edge's slot at its tail and at its head.
        self.neighbours = np.repeat(np.arange(0, padded, LANES, dtype=np.uint32), np.diff(self.starts))
        self.slots: Array = np.empty((2, len(tails)), dtype=index_type(len(self.neighbours)))
        #: No edge spans more slices than this.
        self.reach = _fill(tails, heads, place, self.starts, self.neighbours, self.slots)

    @cached_property
    def mirror(self) -> Array:
        """For each slot, that of the same edge at its other end."""
        mirror = np.empty(len(self.neighbours), self.slots.dtype)
        _pair(*self.slots, mirror)
        return mirror

    def on_slots(self, values: Array, dtype: type, *, at_head: float = 1.0) -> Array:
        """A value for each edge in both its slots, times ``at_head`` in the second, and zeros in the padding."""
        spread = aligned_zeros(self.neighbours.shape, dtype)
        _spread(values, at_head, *self.slots, spread)
        return spread


@kernel()
def _spread(values: Array, at_head: float, firsts: Array, seconds: Array, spread: Array) -> None:
    for edge in range(len(values)):
        soon = min(edge + AHEAD, len(values) - 1)
        prefetch(spread, np.int64(firsts[soon]))
        prefetch(spread, np.int64(seconds[soon]))
        spread[firsts[edge]], spread[seconds[edge]] = values[edge], at_head * values[edge]


@kernel()
def _pair(firsts: Array, seconds: Array, mirror: Array) -> None:
    for edge in range(len(firsts)):
        soon = min(edge + AHEAD, len(firsts) - 1)
        prefetch(mirror, np.int64(firsts[soon]))
        prefetch(mirror, np.int64(seconds[soon]))
        mirror[firsts[edge]], mirror[seconds[edge]] = seconds[edge], firsts[edge]


@kernel()
def _breadth_first(tails: Array, heads: Array, ends: Array) -> tuple[Array, Array]:
    """``ends`` holds two more zeros than there are nodes. Each node's start is moved to its end as its list fills."""
    size, last = len(ends) - 2, len(tails) - 1
    degrees, cursors = np.zeros(size, np.uint32), ends[1:]
    for edge in range(len(tails)):
        degrees[tails[edge]] += 1
        degrees[heads[edge]] += 1
    for node in range(size):
        cursors[node + 1] = cursors[node] + degrees[node]
    others = np.empty(2 * len(tails), np.uint32)
    for edge in range(len(tails)):
        for side in (tails, heads):
            prefetch(cursors, np.int64(side[min(edge + 2 * AHEAD, last)]))
            prefetch(others, np.int64(cursors[side[min(edge + AHEAD, last)]]))
        tail, head = tails[edge], heads[edge]
        others[cursors[tail]], others[cursors[head]] = head, tail
        cursors[tail], cursors[head] = cursors[tail] + 1, cursors[head] + 1
    order, is_new, listed, done = np.empty(size + 1, np.uint32), np.ones(size, np.uint8), 0, 0
    for root in range(size):
        order[listed], listed, is_new[root] = root, listed + is_new[root], 0
        while done < listed:
            prefetch(ends, np.int64(order[min(done + AHEAD, listed - 1)]))
            prefetch(others, np.int64(ends[order[min(done + AHEAD // 2, listed - 1)]]))
            node, done = order[done], done + 1
            for at in range(np.uint64(ends[node]), np.uint64(cursors[node])):
                other = others[at]
                order[np.uint64(listed)], listed, is_new[other] = other, listed + is_new[other], 0
    return order[:size], degrees


@kernel()
def _fill(tails: Array, heads: Array, place: Array, starts: Array, neighbours: Array, slots: Array) -> int:
    #: For each node, its next slot and its place, which are then fetched together.
    nodes, reach, last = np.empty((len(place), 2), slots.dtype), 1, len(tails) - 1
    for node, own in enumerate(place):
        nodes[node, 0], nodes[node, 1] = starts[own // LANES] + own % LANES, own
    for edge in range(len(tails)):
        for side in (tails, heads):
            prefetch(nodes, 2 * np.int64(side[min(edge + 2 * AHEAD, last)]))
            prefetch(neighbours, np.int64(nodes[side[min(edge + AHEAD, last)], 0]))
        tail, head = tails[edge], heads[edge]
        first, second = nodes[tail, 0], nodes[head, 0]
        slots[0, edge], slots[1, edge] = first, second
        neighbours[first], neighbours[second] = nodes[head, 1], nodes[tail, 1]
        nodes[tail, 0], nodes[head, 0] = first + LANES, second + LANES
        reach = max(reach, abs(int(np.int64(nodes[tail, 1]) // LANES - np.int64(nodes[head, 1]) // LANES)))
    return reach
