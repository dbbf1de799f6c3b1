"""A graph as numbered nodes and weighted edges."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.csgraph import connected_components

from restore.core.caching import cached_property
from restore.core.text import list_names

#: Two weights of one edge that differ by less than this share are the same.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Network:
    """An undirected graph with positive weights, no loop and no repeated edge. Build it with `Network.of`."""

    nodes: Sequence[Hashable]
    edges: NDArray[np.int64]  # (m, 2) positions in `nodes`, in the order and direction first listed
    weights: NDArray[np.float64]

    @classmethod
    def of(cls, nodes: Sequence[Hashable], edges: ArrayLike, weights: ArrayLike | None = None) -> Network:
        """Drop loops and edges of weight zero, and count a repeated edge once."""
        pairs = np.asarray(edges, dtype=np.int64).reshape(-1, 2)
        try:
            values = np.ones(len(pairs)) if weights is None else np.asarray(weights, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"edge weights must be numbers: {error}") from None

        def name(edge: int) -> str:
            return f"the edge ({nodes[pairs[edge, 0]]}, {nodes[pairs[edge, 1]]})"

        links = pairs[:, 0] != pairs[:, 1]
        pairs, values = pairs[links], values[links]
        is_valid = np.isfinite(values) & (values >= 0)
        if not is_valid.all():
            edge = int(is_valid.argmin())
            raise ValueError(
                f"{name(edge)} has the weight {values[edge]:g}; it must be finite and not negative"
            )
        keys = pairs.min(axis=1) * len(nodes) + pairs.max(axis=1)
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        listed = values[first][group]
        agrees = np.isclose(values, listed, rtol=_ROUNDING, atol=0)
        if not agrees.all():
            edge = int(agrees.argmin())
            raise ValueError(
                f"{name(edge)} has conflicting weights, {listed[edge]:.15g} and {values[edge]:.15g}; "
                "an edge has one weight, the same in both directions"
            )
        keep = np.sort(first[values[first] > 0])
        return cls(nodes, pairs[keep], values[keep])

    @classmethod
    def chain(cls, nodes: Sequence[Hashable]) -> Network:
        """The path through the nodes in their order."""
        left = np.arange(len(nodes) - 1, dtype=np.int64)
        return cls(nodes, np.column_stack([left, left + 1]), np.ones(len(left)))

    @cached_property
    def parts(self) -> NDArray[np.int32]:
        """The number of each node's connected part."""
        return label_parts(len(self.nodes), self.edges)

    @property
    def is_island(self) -> NDArray[np.bool_]:
        return np.bincount(self.edges.ravel(), minlength=len(self.nodes)) == 0

    def adjacency(self) -> sp.csr_array:
        """The symmetric matrix of weights."""
        size = len(self.nodes)
        half = sp.csr_array((self.weights, tuple(self.edges.T)), shape=(size, size))
        return half + half.T

    def names(self, positions: Iterable[int]) -> str:
        return list_names([self.nodes[position] for position in positions], most=100)


def label_parts(size: int, edges: NDArray[np.int64]) -> NDArray[np.int32]:
    """Number the connected parts of a graph, and return the part of each node."""
    links = sp.csr_array((np.ones(len(edges), dtype=bool), tuple(edges.T)), shape=(size, size))
    return connected_components(links, directed=False)[1]
