import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from restore.operators import incidence, trend
from restore.operators.graph import series_differences

EDGES = [(0, 1), (0, 2), (1, 2), (2, 3)]
PLAIN = np.array([[-1, 1, 0, 0], [-1, 0, 1, 0], [0, -1, 1, 0], [0, 0, -1, 1]])
ADJACENCY = nx.to_scipy_sparse_array(nx.Graph(EDGES))


@pytest.fixture
def weighted():
    graph = nx.gnm_random_graph(15, 30, seed=0)
    for (u, v), weight in zip(graph.edges, np.random.default_rng(0).uniform(0.5, 2, 30), strict=True):
        graph[u][v]["weight"] = weight
    return graph


@pytest.mark.parametrize(
    "graph",
    [
        EDGES,
        np.array(EDGES),
        np.array(EDGES, dtype=float),
        np.array(EDGES, dtype=np.uint8),
        pd.DataFrame(EDGES),
        [*EDGES, (1, 0), (3, 3), (2, 3)],
        [("abcd"[u], "abcd"[v]) for u, v in EDGES],
        [((u, 0), (v, 0)) for u, v in EDGES],
        nx.Graph(EDGES),
        nx.Graph(EDGES).edges,
        nx.Graph(EDGES).to_directed(),
        nx.MultiGraph(EDGES + EDGES),
        ADJACENCY,
        sp.triu(ADJACENCY),
        sp.coo_matrix(ADJACENCY + sp.eye_array(4), dtype=bool),
    ],
)
def test_every_kind_of_graph_gives_the_same_oriented_matrix(graph):
    np.testing.assert_array_equal(incidence(graph).tocsr().toarray(), PLAIN)


def test_columns_follow_the_graphs_own_order():
    assert abs(incidence(nx.Graph([(2, 0), (0, 1)])) @ np.array([0.0, 9.0, 1.0])).tolist() == [9, 8]


def test_weighted_orders_against_networkx(weighted):
    first = nx.incidence_matrix(weighted, oriented=True, weight="weight").T.toarray()
    laplacian = nx.laplacian_matrix(weighted).toarray()
    for order, expected in enumerate([first, laplacian, first @ laplacian, laplacian @ laplacian]):
        np.testing.assert_allclose(trend(weighted, order).tocsr().toarray(), expected, atol=1e-12)
    np.testing.assert_allclose(trend(nx.to_scipy_sparse_array(weighted), 1).tocsr().toarray(), laplacian)


@pytest.mark.parametrize("order", range(4))
def test_adjoint(weighted, order):
    operator, generator = trend(weighted, order), np.random.default_rng(1)
    u, x = (generator.normal(size=size) for size in operator.shape)
    assert u @ (operator @ x) == pytest.approx((operator.T @ u) @ x, rel=1e-12)


@pytest.mark.parametrize("size", [1, 3, 9])
@pytest.mark.parametrize("order", range(4))
def test_series_differences_are_numpys(size, order):
    expected = np.diff(np.eye(size), order + 1, axis=0)
    np.testing.assert_array_equal(series_differences(size, order).toarray(), expected)


def test_a_graph_without_edges():
    assert incidence(nx.empty_graph(3)).shape == (0, 3)
    assert trend(nx.Graph([(0, 1, {"weight": 0})]), 1).tocsr().nnz == 0


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (sp.csr_array([[0, 1], [2, 0]]), "conflicting weights"),
        (nx.MultiGraph([("a", "b", {"weight": 1}), ("a", "b", {"weight": 3})]), r"\(a, b\) has conflicting"),
        (sp.csr_array([[0, -1], [-1, 0]]), "not negative"),
        (nx.Graph([(0, 1, {"weight": np.nan})]), "finite"),
        (nx.Graph([(0, 1, {"weight": "heavy"})]), "must be numbers"),
        (sp.csr_array((2, 3)), "square"),
        (np.ones((3, 3)), "dense adjacency"),
        ([(0, 1, 2.0)], "pair of nodes"),
        ([(0, -1)], "node -1"),
        ([(0, np.nan)], "NaN"),
        ("edges.csv", "not str"),
    ],
)
def test_bad_graphs_are_named(graph, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        incidence(graph)
