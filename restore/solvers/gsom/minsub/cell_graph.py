"""The graph of a hole and its margin: a node for each cell, and for each pixel that lies in none."""

import numpy as np

from ....core.jit import kernel
from ....core.types import Array
from .cuts import Edges


class CellGraph:
    """``labels`` has each pixel's node or -1, inside a frame of -1. The node's pixels are its row of ``boxes``."""

    def __init__(self, labels: Array, boxes: Array, flow: Array, scales: Array) -> None:
        self._flow, self._scales = flow, scales
        *edges, self._spans, self.divergence = _edges(labels, boxes, flow, scales)
        self.edges = Edges(*edges)

    def store(self) -> None:
        """Put the edges' flows back on their rows."""
        _share_out(self._spans, self.edges.flows, self._flow, self._scales)


@kernel()
def _edges(labels: Array, boxes: Array, flow: Array, scales: Array) -> tuple[Array, ...]:
    """An edge for each stretch of a node's top or left side that has one node behind it."""
    most = 0
    for node in range(len(boxes)):
        most += boxes[node, 2] - boxes[node, 0] + boxes[node, 3] - boxes[node, 1]
    tails, heads, spans = np.empty(most, np.int32), np.empty(most, np.int32), np.empty((most, 4), np.int32)
    capacities, flows, divergence, count = np.empty(most), np.empty(most), np.zeros(len(boxes)), 0
    for node in range(len(boxes)):
        top, left, bottom, right = boxes[node, 0], boxes[node, 1], boxes[node, 2], boxes[node, 3]
        for axis in range(2):
            last = -1
            for k in range(bottom - top if axis else right - left):
                i, j = top + k * axis, left + k * (1 - axis)
                far = flow[1, i, right] if axis else flow[0, bottom, j]
                divergence[node] += flow[axis, i, j] - far
                other = labels[i + axis, j + 1 - axis]
                if other >= 0:
                    if other != last:
                        tails[count], heads[count], capacities[count], flows[count] = other, node, 0.0, 0.0
                        spans[count, 0], spans[count, 1], spans[count, 2], spans[count, 3] = axis, i, j, 0
                        count += 1
                    spans[count - 1, 3] += 1
                    capacities[count - 1] = scales[axis] * spans[count - 1, 3]
                    flows[count - 1] += flow[axis, i, j]
                last = other
    return tails[:count], heads[:count], capacities[:count], flows[:count], spans[:count], divergence


@kernel()
def _share_out(spans: Array, totals: Array, flow: Array, scales: Array) -> None:
    """Each row gives up the same share of its room."""
    for edge in range(len(spans)):
        axis, i, j, length = spans[edge, 0], spans[edge, 1], spans[edge, 2], spans[edge, 3]
        old = 0.0
        for k in range(length):
            old += flow[axis, i + k * axis, j + k * (1 - axis)]
        is_full = abs(totals[edge]) == scales[axis] * length  # Its rows must then be exactly full.
        bound = np.copysign(scales[axis], totals[edge] if is_full else totals[edge] - old)
        room = bound * length - old
        kept = min(max((bound * length - totals[edge]) / room, 0.0), 1.0) if room else 0.0
        for k in range(length):
            place = axis, i + k * axis, j + k * (1 - axis)
            flow[place] = bound - kept * (bound - flow[place])
