"""The claims of the four papers, at sizes that a test can afford. The apps run them in full."""

import numpy as np
import pytest

from apps import block_active_set, iicg, oesom
from apps.l1_problems import correlated_lasso, planted_lasso, solve
from restore.losses import LeastSquares, Quadratic
from restore.solvers import BAS, OESOM, SSN


@pytest.mark.parametrize("method", [OESOM(), OESOM(reduced=False)])
def test_oesom_needs_few_iterations(method):
    for seed in range(3):
        A, y, optimum = planted_lasso(400, 200, seed)
        result = solve(LeastSquares(y, A), 1.0, method)
        assert result.n_iter <= 15
        assert result.objective == pytest.approx(0.5 + np.abs(optimum).sum(), rel=1e-8)


def test_oesom_reaches_the_optimal_control():
    loss, beta = oesom.control_problem(60, 2e-5, 9.4e-4)
    assert solve(loss, beta, "oesom").objective == pytest.approx(1.510071, abs=5e-7)


def test_plain_bas_cycles_where_the_corrected_one_does_not():
    statuses = []
    for seed in range(12):
        loss, beta = block_active_set.random_problem(100, 1e7, seed)
        statuses.append(solve(loss, beta, BAS("plain")).status)
        assert solve(loss, beta, BAS("corrected")).converged
    assert set(statuses) == {"converged", "cycled"}


def test_single_changes_finish_what_block_steps_leave(monkeypatch, planted_quadratic):
    monkeypatch.setattr("restore.solvers.l1.bas.BLOCK_TRIALS", -1)
    Q, q, optimum = planted_quadratic(np.ones(20))
    result = solve(Quadratic(Q, q), 1.0, "bas")
    assert result.n_iter >= np.count_nonzero(optimum)
    np.testing.assert_allclose(result.x, optimum, atol=1e-10)


def test_bas_refuses_a_singular_hessian():
    A, y, beta = correlated_lasso(30, 20, 0.0, 0.1)
    for matrix in (np.c_[A, A[:, :3].sum(axis=1)], np.c_[A, A]):
        with pytest.raises(ValueError, match=r"singular.*method='gsom'"):
            solve(LeastSquares(y, matrix), beta, "bas")


def test_ssn_with_a_large_tau_is_plain_bas(planted_quadratic):
    Q, q, _ = planted_quadratic(np.ones(40), seed=3)
    runs = [solve(Quadratic(Q, q), 1.0, method) for method in (SSN(tau=1e3, delta=1), BAS("plain"))]
    assert runs[0].n_iter > 1
    np.testing.assert_allclose(*([step.objective for step in run.history] for run in runs), rtol=1e-10)


def test_ssn_delta_decides_an_unknown_on_a_kink():
    # At x = (0, 0) the first gradient is exactly −β. The second unknown's step then pulls the first one up.
    loss = Quadratic([[2.0, -1.0], [-1.0, 2.0]], [-1.0, -4.0])
    for delta, expected in [(0, [0, 1.5]), (0.5, [0.6, 1.8]), (1, [1, 2])]:
        np.testing.assert_allclose(solve(loss, 1.0, SSN(tau=1, delta=delta), max_iter=1).x, expected)


def test_iicg_needs_fewer_products_than_fista():
    loss = iicg.myrand(100, 0.1)
    least = solve(loss, 1000.0).objective
    products = {method: iicg.products_to(loss, 1000.0, method, least)[-1] for method in ("iicg", "fista")}
    assert 2 * products["iicg"] < products["fista"] < np.inf
