"""Difference operators on graphs, after Wang and others, "Trend filtering on graphs" (2016)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from restore.core import checks
from restore.graphs.convert import as_network
from restore.graphs.network import Network
from restore.operators.matrix import Matrix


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
    return Matrix(graph_differences(as_network(graph), checks.integer(order, "order", minimum=0)))


def graph_differences(network: Network, order: int) -> sp.csr_array:
    count = len(network.edges)
    entries = np.tile([-1.0, 1.0], count), (np.repeat(np.arange(count), 2), network.edges.ravel())
    plain = sp.csr_array(entries, shape=(count, len(network.nodes)))
    weighted = sp.diags_array(network.weights, shape=(count, count)) @ plain
    matrix = weighted
    for step in range(order):
        matrix = (weighted if step % 2 else plain.T) @ matrix
    return sp.csr_array(matrix).sorted_indices()


def series_differences(size: int, order: int) -> sp.csr_array:
    """Return the matrix of `numpy.diff(x, order + 1)`."""
    degree = order + 1
    if size <= degree:
        return sp.csr_array((0, size))
    stencil = [(-1.0) ** (degree - k) * math.comb(degree, k) for k in range(degree + 1)]
    return sp.diags_array(stencil, offsets=range(degree + 1), shape=(size - degree, size), format="csr")
