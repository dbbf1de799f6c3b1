"""The supernodal factor, against LAPACK's dense solve and SuperLU's fill."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import LinAlgError
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import splu

from apps.meshes import mesh_problem
from restore.linalg.anderson import Anderson
from restore.linalg.box import least_in_box
from restore.linalg.limits import FillError, OutOfTime, flops_without_fill
from restore.linalg.sparse.factor import SparseFactor
from restore.linalg.sparse.panels import Panels
from restore.linalg.sparse.saddle import SaddleSystem
from restore.operators.laplacian import LaplacianRows
from restore.solvers.gsom.laplacian import OrderedLaplacian

GRAPHS = {
    "one node": lambda: nx.empty_graph(1),
    "no edges": lambda: nx.empty_graph(40),
    "path": lambda: nx.path_graph(100),
    "grid": lambda: nx.grid_2d_graph(25, 21),
    "clique wider than a panel": lambda: nx.complete_graph(75),
    "hub": lambda: nx.wheel_graph(400),
    "only hubs and leaves": lambda: nx.complete_bipartite_graph(3, 300),
    "many parts": lambda: nx.gnm_random_graph(400, 250, seed=0),
    "expander": lambda: nx.random_regular_graph(7, 500, seed=0),
}


def shifted(graph, shift):
    L = nx.laplacian_matrix(graph)
    return scipy.sparse.csr_array(scipy.sparse.eye_array(len(graph)) + shift * L)


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize(("shift", "dtype", "error"), [(7.0, np.float64, 1e-12), (7j, np.complex64, 2e-4)])
def test_a_solve_agrees_with_lapack(name, shift, dtype, error):
    matrix = shifted(GRAPHS[name](), shift)
    rhs = np.random.default_rng(0).standard_normal(matrix.shape[0]) * (1 + shift)
    expected = np.linalg.solve(matrix.toarray(), rhs)
    found = SparseFactor(Panels(matrix), matrix.data.astype(dtype)).solve(rhs)
    np.testing.assert_allclose(found, expected, atol=error * np.abs(expected).max())


def test_the_pivots_give_the_determinant_and_the_inertia():
    matrix = shifted(nx.grid_2d_graph(9, 14), -0.37)
    pivots, eigenvalues = (
        SparseFactor(Panels(matrix), matrix.data).pivots,
        np.linalg.eigvalsh(matrix.toarray()),
    )
    assert (pivots < 0).sum() == (eigenvalues < 0).sum() > 0
    assert np.log(np.abs(pivots)).sum() == pytest.approx(np.log(np.abs(eigenvalues)).sum())


def test_a_pivot_of_zero_is_an_error():
    matrix = scipy.sparse.csr_array(np.ones((2, 2)))
    with pytest.raises(LinAlgError):
        SparseFactor(Panels(matrix), matrix.data)


def test_the_order_is_as_good_as_superlus_minimum_degree():
    L = mesh_problem(4000, 1)[1][:4000]
    matrix = scipy.sparse.csr_array(L @ L + scipy.sparse.eye_array(4000))
    options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    order = Panels(matrix).order
    ours = splu(matrix[order][:, order].tocsc(), permc_spec="NATURAL", **options)
    assert ours.L.nnz < splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", **options).L.nnz


def test_fill_is_foreseen_in_a_social_network_and_not_in_a_mesh():
    social, L = shifted(nx.barabasi_albert_graph(4000, 5, seed=0), 1.0), mesh_problem(4000, 1)[1][:4000]
    with pytest.raises(FillError):
        Panels(social, flops_without_fill(social.nnz))
    Panels(L, flops_without_fill(L.nnz))


def test_a_long_factorisation_goes_in_pieces_and_stops_when_the_time_is_up(monkeypatch):
    matrix, asked = shifted(GRAPHS["expander"](), 1.0), []
    panels, rhs = Panels(matrix), np.arange(500.0)
    monkeypatch.setattr("restore.linalg.sparse.panels._FLOPS_AT_ONCE", panels.flops / 10)
    solution = SparseFactor(panels, matrix.data, lambda: bool(asked.append(1))).solve(rhs)
    np.testing.assert_allclose(matrix @ solution, rhs, atol=1e-9)
    assert len(asked) >= 3
    with pytest.raises(OutOfTime):
        SparseFactor(panels, matrix.data, lambda: True)


@pytest.mark.parametrize("name", GRAPHS)
def test_the_trees_of_the_panels_are_the_connected_parts(name):
    graph = nx.convert_node_labels_to_integers(GRAPHS[name]())
    panels = Panels(shifted(graph, 1.0))
    count, parts = panels.parts()
    found = {frozenset(panels.order[parts == part].tolist()) for part in range(count)}
    assert found == set(map(frozenset, nx.connected_components(graph)))


@pytest.mark.parametrize(
    "name", ["path", "grid", "clique wider than a panel", "hub", "many parts", "expander"]
)
@pytest.mark.parametrize("widest", [1000, 5])
def test_a_saddle_point_system_agrees_with_lapack_as_its_held_unknowns_change(name, widest, monkeypatch):
    monkeypatch.setattr("restore.linalg.sparse.saddle._WIDEST_BORDER", widest)
    L = scipy.sparse.csr_array(nx.laplacian_matrix(GRAPHS[name]()), dtype=float)
    L.eliminate_zeros()
    graph, rng, size = OrderedLaplacian(LaplacianRows.of(L), np.inf), np.random.default_rng(0), L.shape[0]
    m, S = rng.uniform(0.5, 2, size), graph.matrix.toarray()
    A = np.kron(np.diag(m), [[1, 0], [0, 0]]) + np.kron(S, [[0, 1], [1, 0]])
    system = SaddleSystem(graph.panels, (*graph.structure, graph.matrix.data), m, bool)
    zeros = rng.random(size) < 0.05
    for _ in range(3):
        held = np.zeros(2 * size, dtype=bool)
        held[::2], held[1::2] = zeros, zeros | (rng.random(size) < 0.2)
        held[2 * graph.last_of_part + 1] = True
        probes, rhs = (
            rng.choice(2 * np.flatnonzero(~held[::2]), 3, replace=False),
            rng.standard_normal(2 * size),
        )
        inverse = np.zeros(A.shape)
        inverse[np.ix_(~held, ~held)] = np.linalg.inv(A[~held][:, ~held])
        expected = inverse @ rhs
        error = 1e-3 * np.abs(expected).max()

        def forces(P, q, inverse=inverse, probes=probes, expected=expected, error=error):
            np.testing.assert_allclose(P, inverse[probes][:, probes], atol=1e-3)
            np.testing.assert_allclose(q, expected[probes], atol=error)
            return np.arange(3.0)

        system.hold(held, probes)
        found = system.solve(rhs, forces)
        np.testing.assert_allclose(found, expected - inverse[:, probes] @ np.arange(3.0), atol=error)
        assert not found[held].any()


@pytest.mark.parametrize("rank", [3, 60])
def test_the_least_point_in_a_box_agrees_with_scipy(rank):
    rng = np.random.default_rng(rank)
    A, b = np.vstack([rng.standard_normal((rank, 40)), 1e-2 * np.eye(40)]), 3 * rng.standard_normal(rank + 40)
    lower = -rng.choice([0.0, 0.3, 1.0], 40)
    expected = lsq_linear(A, b, (lower, lower + 1), method="bvls", tol=1e-14, max_iter=1000).x
    np.testing.assert_allclose(least_in_box(A.T @ A, A.T @ b, lower, lower + 1), expected, atol=1e-7)


def test_anderson_solves_a_linear_map_with_three_rates_in_a_few_steps():
    rates, state = np.repeat([0.9, 0.5, -0.8], 20), np.zeros(60)
    anderson = Anderson(state)
    for _ in range(10):
        state[:] = rates * state + 1
        anderson.extrapolate()
    np.testing.assert_allclose(state, 1 / (1 - rates), rtol=1e-3)  # Plain steps would leave 0.9¹⁰, a third.
