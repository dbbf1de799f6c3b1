"""The face of a difference operator, and the exact projection onto it.

The rows with |ξᵢ| < 1 join the nodes into regions, and C_S x = 0 says that x is constant on each. So the
projection in a diagonal metric is each region's weighted mean, and the face has one dimension for each region.
Both take linear time, by union–find. A node's parent never has a larger index than the node, so one backward
pass gathers the means at the roots and one forward pass spreads them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....core.jit import kernel
from ....core.types import Array
from ....core.workers import ALONE, Workers
from ....operators.grid import Grid

#: Each band needs an array of masses for a while, which at this length is reused and is no fresh memory. But a seam
#: costs as much as some slabs do, so a band may have this many of them.
_LONGEST_BAND, _SLABS = 1 << 19, 128


def face_size(xi: Array, beta: float | Array, workers: Workers = ALONE) -> int:
    """The number of penalised rows with |ξᵢ| < 1. It makes no copy of a large ξ."""
    if not np.ndim(beta) and not beta:
        return 0
    if not np.all(beta):
        xi = xi[np.greater(beta, 0)]
    return int(sum(workers.over_pieces(lambda piece: np.count_nonzero(np.abs(xi[piece]) < 1), xi.size)))


def _index_type(size: int) -> type:
    return np.uint32 if size < 2**32 else np.uint64


@dataclass(frozen=True, eq=False)
class Regions:
    """A forest in each band of nodes, and the regions that the seams between the bands make of its roots."""

    parent: Array
    bands: list[tuple[int, int]]
    seams: "tuple[Array, Regions] | None" = None

    @classmethod
    def of_edges(cls, size: int, tails: Array, heads: Array) -> Self:
        """The connected parts of a graph with ``size`` nodes."""
        parent: Array = np.arange(size, dtype=_index_type(size))
        _join_all(parent, tails.astype(parent.dtype, copy=False), heads.astype(parent.dtype, copy=False))
        return cls(parent, [(0, size)])

    @classmethod
    def of_grid(cls, grid: Grid, joined: Array, workers: Workers) -> Self:
        """The regions of a grid, where ``joined`` is true for each row of C that is on the face."""
        parent: Array = np.empty(grid.shape[1], dtype=_index_type(grid.shape[1]))
        bands, slab = grid.bands(workers, max(_LONGEST_BAND, _SLABS * grid.slab)), grid.slab
        workers.map(lambda band: _join_band(parent, joined.view(np.uint8), grid.layout, *band), bands)
        if len(bands) == 1:
            return cls(parent, bands)
        tails = np.concatenate(
            [seam - slab + np.flatnonzero(joined[seam - slab : seam]) for seam, _ in bands[1:]]
        )
        roots, ends = np.unique(_roots_of(parent, np.concatenate([tails, tails + slab])), return_inverse=True)
        return cls(parent, bands, (roots, cls.of_edges(len(roots), *np.split(ends, 2))))

    def labels(self) -> Array:
        """For each node, the first node of its region."""
        labels = np.arange(len(self.parent), dtype=np.float64)
        if self.seams is not None:
            roots, across = self.seams
            labels[roots] = roots[across.labels()]
        _spread(self.parent, labels, 0, len(labels))
        return labels.astype(np.intp)

    def count(self) -> int:
        """The number of regions: the dimension of the face."""
        count = int(np.count_nonzero(self.parent == np.arange(len(self.parent), dtype=self.parent.dtype)))
        return count if self.seams is None else count - len(self.seams[0]) + self.seams[1].count()

    def average(self, values: Array, weights: float | Array, workers: Workers) -> Array:
        """Overwrite float64 ``values`` with their regions' means, for positive weights, and return them."""
        roots = np.empty(0, np.intp) if self.seams is None else self.seams[0]

        def gather(band: tuple[int, int]) -> Array:
            """Return the masses of the band's roots that lie on a seam."""
            start, stop = band
            mass = np.empty(stop - start)
            mass[:] = weights[start:stop] if isinstance(weights, np.ndarray) else 1.0
            _gather(self.parent[start:stop], values[start:stop], mass, start)
            return mass[roots[(start <= roots) & (roots < stop)] - start]

        masses = workers.map(gather, self.bands)
        if self.seams is not None:
            values[roots] = self.seams[1].average(values[roots], np.concatenate(masses), workers)
        workers.map(lambda band: _spread(self.parent, values, *band), self.bands)
        return values


@kernel()
def _join_all(parent: Array, tails: Array, heads: Array) -> None:
    """Rem's union–find: climb from whichever end has the larger parent, splicing the path on the way."""
    for edge in range(len(tails)):
        a, b = tails[edge], heads[edge]
        above_a, above_b = parent[a], parent[b]
        while above_a != above_b:
            if above_a < above_b:
                a, b, above_a, above_b = b, a, above_b, above_a
            parent[a] = above_b
            if a == above_a:
                break
            a, above_a = above_a, parent[above_a]


@kernel()
def _join_band(parent: Array, joined: Array, layout: Array, start: int, stop: int) -> None:
    """Join the nodes of a band line by line. Whether a row is joined is unpredictable, so nothing branches on it."""
    last = len(layout) - 1
    width, one = layout[last, 1], np.uint64(1)
    tails, heads = np.empty(width + 1, parent.dtype), np.empty(width + 1, parent.dtype)
    for line in range(start, stop, width):
        node, along = np.uint64(line), np.uint64(layout[last, 2] + line - line // width)
        run = node
        parent[node] = run
        for i in range(np.uint64(width - 1)):
            run = max(run, (node + i + one) * np.uint64(1 - joined[along + i]))
            parent[node + i + one] = run
        for axis in range(last):
            stride, block = layout[axis, 0], layout[axis, 0] * layout[axis, 1]
            if line % block < stride or line - stride < start:
                continue
            other = np.uint64(line - stride)
            across = np.uint64(layout[axis, 2] + line - stride - line // block * stride)
            other_along = along - np.uint64(stride - stride // width)
            tails[0], heads[0] = other, node
            count = np.uint64(joined[across])
            for i in range(np.uint64(width - 1)):
                # A row that closes a joined square links nothing new.
                closes = joined[across + i] & joined[along + i] & joined[other_along + i]
                tails[count], heads[count] = other + i + one, node + i + one
                count += np.uint64(joined[across + i + one] > closes)
            _join_all(parent, tails[:count], heads[:count])


@kernel()
def _roots_of(parent: Array, nodes: Array) -> Array:
    for i in range(len(nodes)):
        while parent[nodes[i]] != nodes[i]:
            nodes[i] = parent[nodes[i]]
    return nodes


@kernel()
def _gather(parent: Array, values: Array, mass: Array, start: int) -> None:
    """Fold each node into its parent as a running mean, which leaves equal values exactly as they are.

    The arrays are those of the band that begins at the node ``start``.
    """
    for back in range(len(parent)):
        node = np.uint64(len(parent) - 1 - back)
        above = np.uint64(parent[node]) - np.uint64(start)
        own = mass[node] * (above != node)
        total = mass[above] + own
        mass[above] = total
        values[above] += (values[node] - values[above]) * (own / total)


@kernel()
def _spread(parent: Array, values: Array, start: int, stop: int) -> None:
    for node in range(np.uint64(start), np.uint64(stop)):
        values[node] = values[parent[node]]
