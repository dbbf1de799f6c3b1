"""Every kind of graph that a user brings, as numbered nodes and weighted edges."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.csgraph import connected_components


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
        agrees = np.isclose(values, listed, rtol=1e-12, atol=0)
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


def list_names(names: Sequence[object], most: int = 25) -> str:
    """Name things in a message of one line."""
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def is_instance(value: object, module: str, *classes: str) -> bool:
    """`isinstance` without the import: no object of a library exists before the library is loaded."""
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, name) for name in classes))


def is_map(graph: object) -> bool:
    return is_instance(graph, "geopandas", "GeoDataFrame", "GeoSeries")


def as_network(graph: Any, labels: Sequence[Hashable] | None = None) -> Network:
    """Read a networkx graph, a sparse adjacency matrix, a map or a list of edges.

    A list of edges cannot name its islands, so it takes its first nodes from `labels`. A `range` stands for
    values without labels: the edges must then hold positions in it.
    """
    if isinstance(graph, Network):
        return graph
    if sp.issparse(graph):
        return _from_adjacency(graph)
    if is_instance(graph, "networkx", "Graph"):
        nodes = list(graph)
        position = {node: index for index, node in enumerate(nodes)}
        edges = list(graph.edges(data="weight", default=1.0))
        return Network.of(nodes, [(position[u], position[v]) for u, v, _ in edges], [w for *_, w in edges])
    if is_map(graph):
        from restore.operators.adjacency import map_network

        return map_network(graph)
    return _from_edges(_as_pairs(graph), labels)


def _from_adjacency(matrix: Any) -> Network:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"an adjacency matrix must be square, not of shape {matrix.shape}")
    if matrix.dtype.kind == "c":
        raise TypeError("an adjacency matrix must be real, not complex")
    rows = sp.csr_array(matrix, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    entries = rows.tocoo()
    return Network.of(range(matrix.shape[0]), np.column_stack(entries.coords), entries.data)


def _as_pairs(graph: Any) -> NDArray[Any]:
    """Return an (m, 2) array: of integers where every end is a whole number, and of objects otherwise."""
    kinds = "a networkx graph, a SciPy sparse adjacency matrix, (m, 2) edges or a GeoDataFrame"
    if isinstance(graph, str | bytes | dict) or not isinstance(graph, Iterable):
        raise TypeError(f"graph must be {kinds}, not {type(graph).__name__}")
    if isinstance(graph, np.ndarray) or is_instance(graph, "pandas", "DataFrame"):
        pairs = np.asarray(graph)
    else:
        edges = list(graph)
        if any(isinstance(edge, str) or not hasattr(edge, "__len__") or len(edge) != 2 for edge in edges):
            raise ValueError(
                "each edge must be a pair of nodes; give weights through a networkx graph or a SciPy sparse "
                "adjacency matrix"
            )
        # Element by element, since a node may itself be a tuple.
        pairs = np.fromiter((end for edge in edges for end in edge), dtype=object).reshape(-1, 2)
    if pairs.size == 0:
        return np.empty((0, 2), dtype=np.int64)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(
            f"an array of edges must have the shape (m, 2), not {pairs.shape}; "
            "pass a dense adjacency matrix as scipy.sparse.csr_array(matrix)"
        )
    if pairs.dtype == object and all(isinstance(end, int | float | np.number) for end in pairs.flat):
        pairs = np.array(pairs.tolist())
    if pairs.dtype.kind == "f" and not np.isfinite(pairs).all():
        raise ValueError("an edge has NaN or infinity for a node")
    whole = pairs.dtype.kind in "iu" or (pairs.dtype.kind == "f" and (pairs == np.round(pairs)).all())
    return pairs.astype(np.int64 if whole else object)


def _from_edges(pairs: NDArray[Any], labels: Sequence[Hashable] | None) -> Network:
    numbered = pairs.dtype == np.int64
    if labels is None and numbered:
        labels = range(int(pairs.max(initial=-1)) + 1)
    if isinstance(labels, range):
        unknown = pairs[(pairs < 0) | (pairs >= len(labels))] if numbered else pairs.ravel()
        if unknown.size:
            raise ValueError(
                f"an edge names the node {unknown[0]}, but unlabelled values are numbered 0 to {len(labels) - 1}; "
                "pass a dict or a Series to use other names"
            )
        return Network.of(labels, pairs)
    position = {label: index for index, label in enumerate(() if labels is None else labels)}
    ends = pairs.ravel().tolist()
    named = set(ends)
    are_positions = numbered and named and min(named) >= 0 and max(named) < len(position)
    # Some positions may also be labels, by chance: 1001 is the 1,002nd county, and the code of the first.
    if are_positions and len(named & position.keys()) < len(named) / 2:
        return Network.of(list(position), pairs)
    if position and ends and named.isdisjoint(position):
        raise ValueError(
            f"no edge names a label of the values: the edges hold {ends[0]!r}, "
            f"and the labels {next(iter(position))!r}"
        )
    edges = [position.setdefault(end, len(position)) for end in ends]
    return Network.of(list(position), edges)
