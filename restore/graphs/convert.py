"""Every kind of graph that a user brings, as a `Network`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from restore.core.checks import is_instance
from restore.graphs.network import Network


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
        from restore.graphs.neighbours import map_network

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
