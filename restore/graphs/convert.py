"""Every kind of graph that a user brings, as a `Network`."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from restore.core.checks import is_instance
from restore.graphs.network import Network
from restore.graphs.shared_ids import check_ends


def is_map(graph: object) -> bool:
    return is_instance(graph, "geopandas", "GeoDataFrame", "GeoSeries")


def as_network(graph: Any, labels: Sequence[Hashable] | None = None) -> Network:
    """Read a networkx graph, a sparse adjacency matrix, libpysal's weights, a map or a list of edges.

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
    if is_instance(graph, "libpysal.weights", "W", "WSP") or is_instance(graph, "libpysal.graph", "Graph"):
        return _from_libpysal(graph)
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


def _from_libpysal(weights: Any) -> Network:
    """Read a `W`, a `WSP` or a `Graph`, whose ids name the rows of its matrix."""
    is_graph = hasattr(weights, "unique_ids")
    ids = weights.unique_ids.tolist() if is_graph else weights.id_order
    if str(getattr(weights, "transformation" if is_graph else "transform", "")).upper() in ("R", "V"):
        raise ValueError(
            "the weights are standardised by row, so an edge has two weights; "
            "pass the weights as they were before that transform, or their binary transform 'B'"
        )
    network = _from_adjacency(weights.sparse)
    if ids is None or list(ids) == list(network.nodes):
        return network
    return Network(list(ids), network.edges, network.weights)


def _as_pairs(graph: Any) -> NDArray[Any]:
    """Return an (m, 2) array: of int64 where that holds every end exactly, and of objects otherwise.

    An end that is blank becomes None.
    """
    kinds = "a networkx graph, a SciPy sparse adjacency matrix, (m, 2) edges or a GeoDataFrame"
    if isinstance(graph, str | bytes | dict) or not isinstance(graph, Iterable):
        raise TypeError(f"graph must be {kinds}, not {type(graph).__name__}")
    if is_instance(graph, "pandas", "DataFrame"):
        # Columns of two types, such as int64 and uint64, would be rounded to floats.
        table: Any = graph
        pairs = table.to_numpy(dtype=None if table.dtypes.nunique() == 1 else object)
    elif isinstance(graph, np.ndarray):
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
    if pairs.dtype.kind == "i":
        return pairs.astype(np.int64)
    given = pairs.ravel().tolist()
    ends = [_as_node(end) for end in given]
    if None in ends and all(isinstance(end, int | float | np.number) for end in given):
        # A blank has turned the ids into floats, which round the long ones.
        raise ValueError("an edge has NaN for a node; drop the edges that have a blank end")
    fits = all(isinstance(end, int) and -(2**63) <= end < 2**63 for end in ends)
    return np.fromiter(ends, dtype=np.int64 if fits else object).reshape(-1, 2)


def _as_node(end: Any) -> Hashable:
    """Return None for a blank, and an int for a whole number, so that 7.0 and 7 are one node."""
    end = end.item() if isinstance(end, np.number) else end
    if isinstance(end, str):
        return end if end.strip() else None
    if not isinstance(end, float):
        return None if is_instance(end, "pandas.api.typing", "NAType", "NaTType") else end
    if math.isinf(end):
        raise ValueError("an edge has infinity for a node")
    return None if math.isnan(end) else int(end) if end.is_integer() else end


def _from_edges(pairs: NDArray[Any], labels: Sequence[Hashable] | None) -> Network:
    if pairs.dtype == object and (is_blank := np.equal(pairs, np.array(None))).any():
        # A row with one end lists an island. As a loop, it names its node and is then dropped.
        loops = np.where(is_blank, pairs[:, ::-1], pairs)[~is_blank.all(axis=1)]
        pairs = _as_pairs(loops)
    numbered = pairs.dtype == np.int64
    if labels is None and numbered:
        labels = range(int(pairs.max(initial=-1)) + 1)
    if isinstance(labels, range):
        unknown = pairs[(pairs < 0) | (pairs >= len(labels))] if numbered else pairs.ravel()
        if not numbered:  # Name one that is at fault.
            unknown = unknown[[not (isinstance(end, int) and end in labels) for end in unknown]]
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
    check_ends(named)
    edges = [position.setdefault(end, len(position)) for end in ends]
    return Network.of(list(position), edges)
