"""The supernodal factor, against LAPACK's dense solve and SuperLU's fill."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import LinAlgError
from scipy.sparse.linalg import splu

from apps.meshes import mesh_problem
from restore.linalg.anderson import Anderson
from restore.linalg.limits import FillError, OutOfTime, flops_without_fill
from restore.linalg.sparse import factor
from restore.linalg.sparse.factor import SparseFactor
from restore.linalg.sparse.panels import Panels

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
    monkeypatch.setattr(factor, "_FLOPS_AT_ONCE", panels.flops / 10)
    solution = SparseFactor(panels, matrix.data, lambda: bool(asked.append(1))).solve(rhs)
    np.testing.assert_allclose(matrix @ solution, rhs, atol=1e-9)
    assert len(asked) >= 3
    with pytest.raises(OutOfTime):
        SparseFactor(panels, matrix.data, lambda: True)


def test_anderson_solves_a_linear_map_with_three_rates_in_a_few_steps():
    rates, state = np.repeat([0.9, 0.5, -0.8], 20), np.zeros(60)
    anderson = Anderson(state)
    for _ in range(10):
        state[:] = rates * state + 1
        anderson.extrapolate()
    np.testing.assert_allclose(state, 1 / (1 - rates), rtol=1e-3)  # Plain steps would leave 0.9¹⁰, a third.
