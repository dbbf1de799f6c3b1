"""A graph laid out for vector code: sixteen nodes side by side, each with its edges beneath it (sliced ELLPACK).

Every edge is held twice, once at each end, so that a node only reads from its neighbours and never writes to them.
"""

import numpy as np

from ....core.jit import kernel
from ....core.lanes import LANES
from ....core.types import Array
from ....core.vectors import aligned_zeros

#: The nodes are in breadth-first order, and sorted by degree within runs of this many. That leaves 8% of padding on
#: a triangulation, and neighbours near in memory.
_RUN = 8 * LANES


class GraphLayout:
    def __init__(self, size: int, tails: Array, heads: Array) -> None:
        tails, heads, padded = tails.astype(np.uint32), heads.astype(np.uint32), -(-size // _RUN) * _RUN
        order, degrees = _breadth_first(padded, tails, heads)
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
        self.slots = np.empty((2, len(tails)), dtype=np.int64)
        #: No edge spans more slices than this.
        self.reach = _fill(place[tails], place[heads], self.starts, self.neighbours, self.slots)

    def on_slots(self, values: Array, dtype: type, *, at_head: float = 1.0) -> Array:
        """A value for each edge in both its slots, times ``at_head`` in the second, and zeros in the padding."""
        spread = aligned_zeros(self.neighbours.shape, dtype)
        values = values.astype(dtype)
        spread[self.slots[0]], spread[self.slots[1]] = values, at_head * values
        return spread


@kernel()
def _breadth_first(size: int, tails: Array, heads: Array) -> tuple[Array, Array]:
    degrees, ends = np.zeros(size, np.uint32), np.zeros(size + 1, np.int64)
    for edge in range(len(tails)):
        degrees[tails[edge]] += 1
        degrees[heads[edge]] += 1
    for node in range(size):
        ends[node + 1] = ends[node] + degrees[node]
    cursors, others = ends.copy(), np.empty(2 * len(tails), np.uint32)
    for edge in range(len(tails)):
        tail, head = tails[edge], heads[edge]
        others[np.uint64(cursors[tail])], others[np.uint64(cursors[head])] = head, tail
        cursors[tail], cursors[head] = cursors[tail] + 1, cursors[head] + 1
    order, is_new, listed, done = np.empty(size + 1, np.uint32), np.ones(size, np.uint8), 0, 0
    for root in range(size):
        order[listed], listed, is_new[root] = root, listed + is_new[root], 0
        while done < listed:
            node, done = order[done], done + 1
            for at in range(np.uint64(ends[node]), np.uint64(ends[node + 1])):
                other = others[at]
                order[np.uint64(listed)], listed, is_new[other] = other, listed + is_new[other], 0
    return order[:size], degrees


@kernel()
def _fill(tails: Array, heads: Array, starts: Array, neighbours: Array, slots: Array) -> int:
    cursors, reach = np.empty(LANES * (len(starts) - 1), np.int64), 1
    for place in range(len(cursors)):
        cursors[place] = starts[place // LANES] + place % LANES
    for edge in range(len(tails)):
        tail, head = tails[edge], heads[edge]
        slots[0, edge], slots[1, edge] = cursors[tail], cursors[head]
        neighbours[np.uint64(cursors[tail])], neighbours[np.uint64(cursors[head])] = head, tail
        cursors[tail], cursors[head] = cursors[tail] + LANES, cursors[head] + LANES
        reach = max(reach, abs(int(np.int64(tail) // LANES - np.int64(head) // LANES)))
    return reach
