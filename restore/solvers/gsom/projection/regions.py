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


def face_size(xi: Array, beta: float | Array, workers: Workers = ALONE) -> int:
    """The number of penalised rows with |ξᵢ| < 1. It makes no copy of a large ξ."""
    if not np.ndim(beta) and not beta:
        return 0
    if not np.all(beta):
        xi = xi[np.greater(beta, 0)]
    return int(sum(workers.over_pieces(lambda piece: np.count_nonzero(np.abs(xi[piece]) < 1), xi.size)))


def index_type(size: int) -> type:
    return np.uint32 if size < 2**32 else np.uint64


@dataclass(frozen=True, eq=False)
class Regions:
    """A forest on the nodes."""

    parent: Array

    @classmethod
    def of_edges(cls, size: int, tails: Array, heads: Array) -> Self:
        """The connected parts of a graph with ``size`` nodes."""
        regions = cls(np.arange(size, dtype=index_type(size)))
        regions.join(tails, heads)
        return regions

    def join(self, tails: Array, heads: Array) -> None:
        _join_all(self.parent, *(ends.astype(self.parent.dtype, copy=False) for ends in (tails, heads)))

    def roots(self, nodes: Array) -> Array:
        return _roots_of(self.parent, nodes.astype(self.parent.dtype))

    def labels(self) -> Array:
        """For each node, the first node of its region."""
        return self.spread(np.arange(len(self.parent), dtype=np.float64)).astype(np.intp)

    def count(self) -> int:
        """The number of regions: the dimension of the face."""
        return int(np.count_nonzero(self.parent == np.arange(len(self.parent), dtype=self.parent.dtype)))

    def average(self, values: Array, weights: float | Array, workers: Workers = ALONE) -> Array:
        """Overwrite float64 ``values`` with their regions' means, for positive weights, and return them."""
        self.gather(values, np.full(len(values), weights, np.float64))
        return self.spread(values)

    def gather(self, values: Array, masses: Array) -> None:
        """Give each root its region's mean and mass."""
        _gather(self.parent, values, masses)

    def spread(self, values: Array) -> Array:
        """Give each node its root's value."""
        _spread(self.parent, values)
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
def _roots_of(parent: Array, nodes: Array) -> Array:
    for i in range(len(nodes)):
        while parent[nodes[i]] != nodes[i]:
            nodes[i] = parent[nodes[i]]
    return nodes


@kernel()
def _gather(parent: Array, values: Array, mass: Array) -> None:
    """Fold each node into its parent as a running mean, which leaves equal values exactly as they are."""
    for back in range(len(parent)):
        node = np.uint64(len(parent) - 1 - back)
        above = np.uint64(parent[node])
        own = mass[node] * (above != node)
        total = mass[above] + own
        mass[above] = total
        values[above] += (values[node] - values[above]) * (own / total)


@kernel()
def _spread(parent: Array, values: Array) -> None:
    for node in range(np.uint64(len(parent))):
        values[node] = values[parent[node]]
