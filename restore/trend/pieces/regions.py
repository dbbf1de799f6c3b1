"""The regions of a graph: neighbours are merged, and their borders redrawn, while that lowers

the deviance + the price of each region + the price of each edge between two regions.
"""

import heapq
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from ...core.types import Array
from ...graphs.network import Network, label_parts
from ..likelihood import Likelihood

Labels: TypeAlias = NDArray[Any]  # Of integers.

#: Merging and redrawing end after this many rounds, if they have not come to rest.
_ROUNDS = 20
#: A region this many times the size of a node keeps its level, whether the node joins it or not.
_VAST = 1e6


class Regions:
    """``totals`` has the two rows of `Likelihood.split_gain`. The prices are in units of deviance."""

    def __init__(self, network: Network, likelihood: Likelihood, totals: Array, edge_prices: Array) -> None:
        self._edges, self._likelihood, self._totals = network.edges, likelihood, totals
        self._edge_prices, self._size = edge_prices, len(network.nodes)
        self._links = Network(network.nodes, network.edges, edge_prices).adjacency()

    def pruned(self, labels: Labels, price: float, count: int | None) -> Labels:
        """The regions that are each worth ``price``, or else the best ``count`` of them."""
        labels = self._merged(self._connected(labels), price, count)
        for _ in range(_ROUNDS):
            redrawn = self._merged(self._redrawn(labels), price, count)
            if np.array_equal(redrawn, labels) or (count is not None and redrawn.max() + 1 < count):
                break
            labels = redrawn
        return labels

    def _sums(self, labels: Labels) -> Array:
        return np.stack([np.bincount(labels, row) for row in self._totals], axis=1)

    def _membership(self, labels: Labels) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array((np.ones(self._size), (np.arange(self._size), labels)))

    def _connected(self, labels: Labels) -> Labels:
        return label_parts(self._size, self._edges[labels[self._edges[:, 0]] == labels[self._edges[:, 1]]])

    def _worth(self, first: Array, second: Array, border: Array) -> Array:
        """What two regions save by staying apart, less the price of their border. One without data goes first."""
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = self._likelihood.split_gain(first, second)
            return np.where(first[1] * second[1] > 0, gain - border, -self._edge_prices.sum() - border)

    def _merged(self, labels: Labels, price: float, count: int | None) -> Labels:
        sums, members = self._sums(labels), self._membership(labels)
        shared = scipy.sparse.triu(members.T @ self._links @ members, 1).tocoo()
        borders: list[dict[int, float]] = [{} for _ in sums]
        for a, b, border in zip(shared.row.tolist(), shared.col.tolist(), shared.data.tolist(), strict=True):
            borders[a][b] = borders[b][a] = border

        def cheapest(a: int) -> tuple[float, int, int]:
            others = list(borders[a])
            worth = self._worth(sums[a, :, None], sums[others].T, np.array(list(borders[a].values())))
            return float(worth.min()), a, others[worth.argmin()]

        # Each region waits with its cheapest merger, which is judged again when its turn comes.
        queue = sorted(cheapest(a) for a, others in enumerate(borders) if others)
        merged: list[tuple[int, int]] = []
        while queue and len(sums) - len(merged) > (count or 1):
            expected, a, _ = heapq.heappop(queue)
            if not borders[a]:
                continue
            worth, a, b = entry = cheapest(a)
            if worth > expected:
                heapq.heappush(queue, entry)
                continue
            if count is None and worth > price:
                continue
            a, b = (a, b) if len(borders[a]) >= len(borders[b]) else (b, a)
            for other, border in borders[b].items():
                del borders[other][b]
                if other != a:
                    borders[a][other] = borders[other][a] = borders[a].get(other, 0.0) + border
            borders[b] = {}
            sums[a] += sums[b]
            merged.append((a, b))
            if borders[a]:
                heapq.heappush(queue, cheapest(a))
        return self._connected(
            label_parts(len(sums), np.array(merged, dtype=np.int64).reshape(-1, 2))[labels]
        )

    def _redrawn(self, labels: Labels) -> Labels:
        """Move nodes to the neighbouring region that suits them best, but no two neighbours at once."""
        sums, ties = self._sums(labels), (self._links @ self._membership(labels)).tocoo()
        nodes, regions = ties.row, ties.col
        totals = self._totals[:, nodes]
        with np.errstate(divide="ignore", invalid="ignore"):
            levels = sums[regions, 0] / sums[regions, 1]
            # Beside a region far larger than itself, what a node saves by staying apart is its misfit.
            vast = np.stack([levels, np.ones(len(nodes))]) * totals[1] * _VAST
            costs = np.where(totals[1] > 0, self._likelihood.split_gain(totals, vast), 0.0) - ties.data
        saved, target, present = np.zeros(self._size), labels.copy(), np.full(self._size, -np.inf)
        present[nodes[regions == labels[nodes]]] = costs[regions == labels[nodes]]
        order = np.lexsort((costs, nodes))
        best = order[np.unique(nodes[order], return_index=True)[1]]
        saved[nodes[best]], target[nodes[best]] = present[nodes[best]] - costs[best], regions[best]
        first, second = self._edges.T
        moves = saved > 0
        moves[np.where(saved[first] > saved[second], second, first)] = False
        return self._connected(np.where(moves, target, labels))
