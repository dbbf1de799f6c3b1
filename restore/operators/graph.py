"""Difference operators on graphs, after Wang and others, "Trend filtering on graphs" (2016)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from restore.core import checks
from restore.core.text import option
from restore.graphs.convert import as_network
from restore.graphs.network import Network
from restore.operators.matrix import Matrix

#: Each order doubles the rounding error of a difference, and few digits are left above this one.
HIGHEST_ORDER = 20
#: Δ is refused where it has both more entries than this, and longer rows on average. Its factor would be dense,
#: and take gigabytes and many minutes.
_MOST_ENTRIES, _LONGEST_MEAN_ROW = 2e7, 500


class TooDenseError(ValueError):
    """The differences of this order on this graph are too large to work with."""


def incidence(graph: Any) -> Matrix:
    """Return Δ⁽¹⁾ = WD: a row w·(x[v] − x[u]) for each edge (u, v) of weight w.

    `graph` is a networkx graph, a SciPy sparse adjacency matrix, an (m, 2) array or list of edges, or a
    GeoDataFrame. Columns follow `list(graph)`, the matrix, the nodes' numbers (other names: as they first
    appear) or the map's index. Rows follow the edges as first listed. A repeated edge counts once, and a loop
    or an edge of weight zero has no row.
    """
    return trend(graph, 0)


def trend(graph: Any, order: int) -> Matrix:
    """Return Δ⁽ᵒʳᵈᵉʳ⁺¹⁾ of a graph: WD for order 0, the Laplacian L = DᵀWD for order 1, then WDL, L², ...

    D is the oriented incidence matrix and W holds the edge weights. See `incidence` for `graph`.
    """
    return Matrix(graph_differences(as_network(graph), checked_order(order)))


def checked_order(order: object) -> int:
    order = checks.integer(order, "order", minimum=0)
    if order > HIGHEST_ORDER:
        raise ValueError(
            f"{option('order')} can be at most {HIGHEST_ORDER}, but is {order:,}; 0, 1 or 2 suits most data"
        )
    return order


def graph_differences(network: Network, order: int) -> sp.csr_array:
    count = len(network.edges)
    entries = np.tile([-1.0, 1.0], count), (np.repeat(np.arange(count), 2), network.edges.ravel())
    plain = sp.csr_array(entries, shape=(count, len(network.nodes)))
    weighted = sp.diags_array(network.weights, shape=(count, count)) @ plain
    matrix = weighted
    for step in range(order):
        factor = sp.csr_array(weighted if step % 2 else plain.T)
        _require_sparse(factor, sp.csr_array(matrix), network, order)
        matrix = (weighted if step % 2 else plain.T) @ matrix
    return sp.csr_array(matrix).sorted_indices()


def _require_sparse(left: sp.csr_array, right: sp.csr_array, network: Network, order: int) -> None:
    """Refuse a product that would fill. A node of degree d alone puts d² entries into Δ at order 2."""
    lengths = np.minimum(abs(left).sign() @ np.diff(right.indptr), right.shape[1])
    if lengths.sum() > max(_MOST_ENTRIES, _LONGEST_MEAN_ROW * len(lengths)):
        degrees = np.bincount(network.edges.ravel())
        raise TooDenseError(
            f"the differences of order {order} on this graph would have about {lengths.sum():.1e} entries or more. "
            f"Its largest hub is the node {network.names([int(degrees.argmax())])}, with {degrees.max():,} "
            f"neighbours; use a lower {option('order')}, or leave the hub out"
        )


def series_differences(size: int, order: int) -> sp.csr_array:
    """Return the matrix of `numpy.diff(x, order + 1)`."""
    degree = order + 1
    if size <= degree:
        return sp.csr_array((0, size))
    stencil = [(-1.0) ** (degree - k) * math.comb(degree, k) for k in range(degree + 1)]
    return sp.diags_array(stencil, offsets=range(degree + 1), shape=(size - degree, size), format="csr")
