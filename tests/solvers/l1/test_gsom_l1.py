"""The default method for C = I, on the problems that defeat simpler ones."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso, LassoLars

from apps.l1_problems import correlated_lasso, planted_lasso, solve, sparse_lasso
from restore.losses import LeastSquares, Quadratic
from restore.solvers.l1 import gsom


def objective(A, y, beta, x):
    return 0.5 * np.sum((A @ x - y) ** 2) + np.sum(beta * np.abs(x))


@pytest.mark.parametrize(
    ("rows", "columns", "correlation", "share"),
    [(600, 300, 0.999, 1e-5), (60, 400, 0.5, 1e-4), (100, 300, 0.99, 1e-3)],
)
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, scipy.sparse.csr_array, aslinearoperator])
def test_ill_conditioned_and_wide_lassos_agree_with_lars(rows, columns, correlation, share, form):
    A, y, beta = correlated_lasso(rows, columns, correlation, share)
    expected = LassoLars(beta / rows, fit_intercept=False, max_iter=10_000).fit(A, y).coef_
    result = solve(LeastSquares(y, form(A)), beta)
    assert result.converged and result.n_iter <= 15
    assert objective(A, y, beta, result.x) <= objective(A, y, beta, expected) * (1 + 1e-10)


def test_repeated_and_empty_columns_change_nothing():
    A, y, optimum = planted_lasso(100, 50)
    result = solve(LeastSquares(y, np.c_[A, -A, np.zeros(100)]), 1.0)
    assert result.converged and result.x[-1] == 0
    np.testing.assert_allclose(result.x[:50] - result.x[50:100], optimum, atol=1e-8)


def test_columns_in_very_different_units():
    A, y, optimum = planted_lasso(300, 150)
    units = 10 ** np.random.default_rng(0).uniform(-6, 6, 150)
    result = solve(LeastSquares(y, A * units), units)
    np.testing.assert_allclose(result.x * units, optimum, atol=1e-8)


def test_weights_are_repeated_rows():
    A, y, beta = correlated_lasso(150, 300, 0.5, 0.02)
    weights = np.random.default_rng(0).integers(0, 4, 150)
    peer = Lasso(beta / weights.sum(), fit_intercept=False, tol=1e-13, max_iter=100_000)
    expected = peer.fit(A.repeat(weights, axis=0), y.repeat(weights)).coef_
    for matrix in (A, scipy.sparse.csr_array(A)):
        np.testing.assert_allclose(solve(LeastSquares(y, matrix, weights), beta).x, expected, atol=1e-7)


def test_a_support_too_large_to_factorise(monkeypatch):
    monkeypatch.setattr(gsom, "DENSE_LIMIT", 10)
    A, y, beta = sparse_lasso(1000, 3000, 0.01, 0.02)
    expected = Lasso(beta / 1000, fit_intercept=False, tol=1e-13, max_iter=100_000).fit(A, y).coef_
    result = solve(LeastSquares(y, A), beta)
    assert result.converged and result.n_hessian_products > 0
    np.testing.assert_allclose(result.x, expected, atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(6))
def test_a_users_loss_that_is_not_convex(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((60, 20))
    y = 3 * A[:, 0] + rng.standard_cauchy(60)

    class Robust:
        size = 20

        def value(self, x):
            return np.log1p((A @ x - y) ** 2).sum()

        def gradient(self, x):
            return A.T @ (2 * (A @ x - y) / (1 + (A @ x - y) ** 2))

    x = solve(Robust(), 2.0).x
    gradient = Robust().gradient(x)
    np.testing.assert_allclose(gradient[x != 0], -2 * np.sign(x[x != 0]), atol=1e-6)
    assert np.abs(gradient).max() <= 2 + 1e-6 and abs(x[0] - 3) < 0.6


def test_a_users_loss_that_is_unbounded():
    class Slope:
        size = 2

        def value(self, x):
            return 3 * x[0] + np.cosh(x[1])

        def gradient(self, x):
            return np.array([3, np.sinh(x[1])])

    assert solve(Slope(), 1.0).status == "unbounded"


def test_unbounded_along_a_direction_that_is_no_axis():
    B = np.random.default_rng(0).standard_normal((5, 12))
    assert solve(Quadratic(B.T @ B, np.arange(12.0)), 0.1).status == "unbounded"


@pytest.mark.parametrize("columns", [100, 300])
def test_the_gap_bounds_the_true_error_of_every_iterate(columns):
    A, y, optimum = planted_lasso(2 * columns, columns)
    least = 0.5 + np.abs(optimum).sum()
    result = solve(LeastSquares(y, A), 1.0, "ista-bb")
    assert result.converged and result.optimality_kind == "gap" and result.n_iter > 10
    assert all(step.objective - least <= step.optimality * step.objective + 1e-14 for step in result.history)
    assert solve(LeastSquares(y, A), 1.0, tol=0).converged
