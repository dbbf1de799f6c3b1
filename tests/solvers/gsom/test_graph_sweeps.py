"""The vector kernel for differences on a graph."""

import cvxpy
import networkx as nx
import numpy as np
import pytest
import scipy.sparse

import restore
from apps.meshes import mesh_problem
from restore.core.problem import Problem
from restore.core.workers import Workers
from restore.losses import LeastSquares
from restore.operators import incidence
from restore.operators.matrix import Matrix
from restore.solvers.gsom.minsub.base import Model
from restore.solvers.gsom.minsub.graph import GraphMinSub

GRAPHS = {
    "strip, which makes many waves": nx.grid_2d_graph(300, 4),
    "hubs": nx.barabasi_albert_graph(500, 3, seed=0),
    "islands": nx.gnm_random_graph(300, 150, seed=0),
}


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize(("tol", "error"), [(1e-4, 2e-4), (1e-14, 1e-12)])
def test_the_wavefront_takes_the_steps_of_plain_accelerated_sweeps(name, tol, error):
    rng, C = np.random.default_rng(0), incidence(GRAPHS[name])
    y, weights, D = rng.standard_normal(C.shape[1]), rng.uniform(0.5, 2, C.shape[1]), C.tocsr()
    minsub = GraphMinSub(
        Problem(LeastSquares(y, weights=weights).distance, C, 0.4, alpha=0.1), Workers(), tol
    )
    minsub.load(Model(y, None, weights))
    for count in (1, 19, 10):
        minsub.advance(count)

    steps = minsub.step / (abs(D) @ (abs(D).sum(axis=0) / weights))
    flow = ahead = np.zeros(D.shape[0])
    for age in range(30):
        free = y - D.T @ ahead / weights
        x = free - free.clip(-0.1 / weights, 0.1 / weights)
        flow, before = (ahead + steps * (D @ x)).clip(-0.4, 0.4), flow
        ahead = flow + age / (age + minsub.damping) * (flow - before)
    np.testing.assert_allclose(minsub.xi, flow / 0.4, atol=error)


@pytest.mark.parametrize("jump", [1.0, 3e3, 1e30])
def test_a_jump_too_large_for_float32_leaves_the_noise_beside_it_exact(jump):
    """Two halves of a ladder, each flat at the optimum. The two edges between them move each mean by 2β/100."""
    noise, upper = np.random.default_rng(0).normal(0, 0.01, 200), np.arange(200) >= 100
    x = restore.minimize(
        LeastSquares(noise + jump * upper), incidence(nx.grid_2d_graph(100, 2)), 1.0, tol=1e-12
    ).x
    np.testing.assert_allclose(x[:100], noise[:100].mean() + 0.02, atol=1e-6)


@pytest.mark.parametrize("beta", [0.3, 2.0])
def test_the_guess_at_the_duals_error_is_near_the_true_one(beta):
    y, C = mesh_problem(1000, 0)
    x = cvxpy.Variable(len(y))
    optimum = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(x - y) / 2 + beta * cvxpy.norm1(C @ x))).solve(
        solver="CLARABEL", tol_gap_rel=1e-12, tol_gap_abs=1e-12
    )
    minsub = GraphMinSub(Problem(LeastSquares(y).distance, Matrix(C), beta), Workers(), 1e-8)
    minsub.load(Model(y, None, 1.0))
    minsub.advance(60)
    dual = (y @ y - np.sum((y - beta * C.T @ minsub.xi) ** 2)) / 2
    assert 0.2 < minsub.dual_error() / (1 - dual / optimum) < 5


def test_a_run_with_a_node_term_is_tested_only_near_its_end():
    y, C = mesh_problem(2000, 0)
    result = restore.trend_filter(y, C.tocsr().indices.reshape(-1, 2), 0.3, order=0, alpha=0.05)
    assert result.converged and result.history[0].optimality < 1e-5


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("sweeps", [0, 25])
@pytest.mark.parametrize("kind", ["weights", "ties"])
def test_the_cuts_reach_the_optimum_from_any_flow(name, sweeps, kind):
    rng, D = np.random.default_rng(0), incidence(GRAPHS[name]).tocsr()
    D = scipy.sparse.vstack([D, D[:20]], format="csr")  # Some edges are there twice.
    y, weights, beta = rng.standard_normal(D.shape[1]), np.ones(D.shape[1]), np.full(D.shape[0], 0.25)
    if kind == "ties":
        y = y.round()
    else:
        weights, beta = rng.lognormal(0, 1, len(y)), rng.uniform(0, 0.6, len(beta))
    x = cvxpy.Variable(len(y))
    objective = weights @ cvxpy.square(x - y) / 2 + beta @ cvxpy.abs(D @ x)
    optimum = cvxpy.Problem(cvxpy.Minimize(objective)).solve(
        solver="CLARABEL", tol_gap_rel=1e-12, tol_gap_abs=1e-12
    )

    minsub = GraphMinSub(
        Problem(LeastSquares(y, weights=weights).distance, Matrix(D), beta), Workers(), 1e-14
    )
    minsub.load(Model(y, None, weights))
    minsub.advance(sweeps)
    minsub.make_exact(10_000, bool)
    x.value = minsub.point()
    assert np.abs(minsub.xi).max() <= 1 and objective.value == pytest.approx(optimum, rel=1e-10)


def test_cuts_that_run_out_of_visits_leave_the_rest_to_the_sweeps(monkeypatch):
    monkeypatch.setattr(
        GraphMinSub, "make_exact", lambda self, _, expired, cut=GraphMinSub.make_exact: cut(self, 1, expired)
    )
    y, C = mesh_problem(2000, 0)
    result = restore.minimize(LeastSquares(y), C, 3.0)
    assert result.converged and result.n_iter > 1
    assert result.objective == pytest.approx(
        restore.minimize(LeastSquares(y), C, 3.0, method="gsom:minsub=interior").objective, rel=2e-8
    )
