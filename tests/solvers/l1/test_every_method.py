"""What every plain-ℓ1 method must do. Truth comes from planted optima, closed forms and scikit-learn."""

from itertools import islice

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.datasets import load_wine
from sklearn.linear_model import Lasso, LogisticRegression

import restore
from apps.l1_problems import correlated_lasso, solve
from restore.core import driver
from restore.core.controls import Controls
from restore.core.problem import Problem
from restore.core.solver import Run
from restore.core.workers import Workers
from restore.losses import LeastSquares, Logistic, Quadratic
from restore.operators.matrix import Identity
from restore.solvers import BAS, IICG, OBM, OESOM, SSN, NewtonCBAS
from restore.solvers.registry import as_solver

ANY_LOSS = ["gsom", "oesom", "ssn", "obm", "newton-cbas", "farsa", "fista", "ista-bb", "owlqn"]
NAMES = [*ANY_LOSS, "bas", "iicg"]
VARIANTS = [
    OESOM(reduced=False),
    OESOM(gamma=1e3),
    OESOM(reduced=False, gamma=1e3),
    OESOM(inexact=0.1),
    OESOM(hessian="bfgs"),
    OESOM(reduced=False, hessian="bfgs"),
    OESOM(continuation=True),
    SSN(tau=1e-6),
    SSN(tau=1e3, delta=1),
    BAS("plain"),
    BAS("corrected"),
    OBM(correction=False),
    NewtonCBAS("bfgs"),
    IICG(1),
]


def assert_reaches(result, optimum, unit=1.0):
    assert result.converged, result.message
    # A gap is of second order in the error of x, so at the rounding of the objective it stops near √ε.
    atol = 1e-6 if result.optimality_kind == "gap" else 1e-8
    np.testing.assert_allclose(result.x / unit, optimum, rtol=0, atol=atol)
    np.testing.assert_array_equal(result.x == 0, optimum == 0)


@pytest.mark.parametrize("method", NAMES + VARIANTS, ids=str)
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, aslinearoperator])
def test_planted_optimum_with_exact_zeros(method, form, planted_quadratic):
    beta = np.r_[0.0, 0.0, np.linspace(0.2, 2, 38)]
    Q, q, optimum = planted_quadratic(beta)
    result = solve(Quadratic(form(Q), q), beta, method, tol=1e-12 if form is aslinearoperator else 1e-20)
    assert_reaches(result, optimum)
    assert result.objective == pytest.approx(-0.5 * optimum @ Q @ optimum, rel=1e-13)


@pytest.mark.parametrize("method", NAMES)
@pytest.mark.parametrize(("unit", "weight"), [(1e-7, 1e9), (1e7, 1e-9)])
def test_units_do_not_matter(method, unit, weight, planted_quadratic):
    Q, q, optimum = planted_quadratic(np.ones(30), seed=1)
    loss = Quadratic(aslinearoperator(weight * Q / unit**2), weight * q / unit)
    assert_reaches(solve(loss, weight / unit, method, tol=1e-10, max_iter=2000), optimum, unit)


@pytest.mark.parametrize("method", NAMES)
@pytest.mark.parametrize(("beta", "alpha"), [(0.0, 0.0), (0.5, 0.25)])
def test_nonnegative(method, beta, alpha, planted_quadratic):
    Q, q, optimum = planted_quadratic(np.full(30, beta + alpha), nonnegative=True)
    problem = Problem(Quadratic(aslinearoperator(Q), q), Identity(30), beta, alpha, nonnegative=True)
    assert_reaches(driver.solve(problem, as_solver(method), Controls(1e-11)), optimum)


@pytest.mark.parametrize("method", NAMES)
def test_any_start(method, planted_quadratic):
    Q, q, optimum = planted_quadratic(np.ones(20), seed=2)
    for x0 in (optimum, -5 * optimum + 1):
        assert_reaches(solve(Quadratic(Q, q), 1.0, method, x0=x0, tol=1e-20), optimum)


@pytest.mark.parametrize("method", NAMES)
def test_soft_thresholding(method):
    y = np.array([3.0, -0.5, 0.0, -2.0, 0.99])
    assert_reaches(solve(LeastSquares(y), 1.0, method, tol=1e-20), np.array([2.0, 0, 0, -1, 0]))
    assert_reaches(solve(LeastSquares(y, np.eye(5)), 10.0, method), np.zeros(5))


@pytest.mark.parametrize(
    ("method", "rows"), [(name, rows) for name in NAMES for rows in (120, 30) if (name, rows) != ("bas", 30)]
)
def test_lasso_agrees_with_scikit_learn(method, rows):
    A, y, beta = correlated_lasso(rows, 60, 0.3, 0.1)
    expected = Lasso(beta / rows, fit_intercept=False, tol=1e-14, max_iter=100_000).fit(A, y).coef_
    result = solve(LeastSquares(y, A), beta, method, tol=1e-20 if rows > 60 else 1e-11)
    assert_reaches(result, expected)


@pytest.fixture(scope="module", params=[2, 3], ids=["binary", "multiclass"])
def wine(request):
    X, labels = load_wine(return_X_y=True)
    X, labels = (X - X.mean(axis=0)) / X.std(axis=0), np.minimum(labels, request.param - 1)
    peer = LogisticRegression(
        C=1 / (0.05 * len(X)), solver="saga", tol=1e-11, max_iter=20_000, random_state=0
    )
    # The way to ask for ℓ1 changed in scikit-learn 1.8.
    peer.set_params(**({"penalty": "l1"} if getattr(peer, "penalty", None) == "l2" else {"l1_ratio": 1.0}))
    return X, labels, peer.fit(X, labels)


@pytest.mark.parametrize("method", ANY_LOSS)
def test_logistic_with_free_intercept_agrees_with_scikit_learn(method, wine):
    X, labels, peer = wine
    beta = np.tile(np.r_[np.full(X.shape[1], 0.05), 0.0], len(peer.coef_))
    result = solve(Logistic(np.c_[X, np.ones(len(X))], labels), beta, method)
    weights = result.x.reshape(len(peer.coef_), -1)
    assert result.converged
    np.testing.assert_allclose(weights[:, :-1], peer.coef_, atol=1e-6)
    np.testing.assert_array_equal(weights[:, :-1] == 0, peer.coef_ == 0)
    shift = weights[:, -1].mean() if len(weights) > 1 else 0  # a softmax ignores a shift of all intercepts
    np.testing.assert_allclose(weights[:, -1] - shift, peer.intercept_, atol=1e-5)


class Barrier:
    """Σ (x + 1) − y log(x + 1): no Hessian, and a domain. With β its minimiser is known."""

    size, y = 3, np.array([6.0, 1.0, 0.05])

    def value(self, x):
        return np.sum(x + 1 - self.y * np.log(x + 1))

    def gradient(self, x):
        return 1 - self.y / (x + 1)


@pytest.mark.parametrize("method", ANY_LOSS)
def test_a_users_loss_with_a_domain(method):
    assert_reaches(solve(Barrier(), 0.5, method, tol=1e-10), np.array([3.0, 0.0, -0.9]))


@pytest.mark.parametrize("method", NAMES)
def test_counts_are_the_calls_that_were_made(method, planted_quadratic):
    Q, q, _ = planted_quadratic(np.ones(20))
    calls = {"gradient": 0, "product": 0}

    class Counted(Quadratic):
        def gradient(self, x):
            calls["gradient"] += 1
            return Q @ x + q

    def product(v):
        calls["product"] += 1
        return Q @ v

    loss = Counted(scipy.sparse.linalg.LinearOperator(Q.shape, product, dtype=float), q)
    calls.update(gradient=0, product=0)
    # Without the driver, whose stopping test takes a few evaluations of its own as yardsticks.
    iterates = as_solver(method).iterates(Problem(loss, Identity(20), 1.0), Run(Controls(1e-8), Workers()))
    for iterate in islice(iterates, 2):
        assert (iterate.n_gradients, iterate.n_hessian_products) == (calls["gradient"], calls["product"])
    assert (calls["product"] == 0) == (method in ("fista", "ista-bb", "owlqn"))
    assert solve(loss, 1.0, method).n_gradients >= 2


@pytest.mark.parametrize("method", [name for name in NAMES if name != "bas"])
def test_unbounded(method):
    assert solve(Quadratic(np.diag([1.0, 0.0]), [0.5, -3.0]), 1.0, method).status == "unbounded"
    assert_reaches(solve(Quadratic(np.diag([1.0, 0.0]), [3.0, -0.5]), 1.0, method), np.array([-2.0, 0.0]))


@pytest.mark.parametrize("method", NAMES[1:])
def test_refuses_another_penalty_and_names_gsom(method):
    with pytest.raises(ValueError, match="method='gsom'"):
        restore.minimize(LeastSquares([0, 10]), [[1, -1]], method=method)
    assert restore.minimize(LeastSquares([0, 10]), np.eye(2), method=method).x == pytest.approx(
        [0, 9], abs=1e-3
    )


@pytest.mark.parametrize("method", ["bas", "iicg"])
def test_refuses_a_loss_that_is_not_quadratic(method):
    with pytest.raises(ValueError, match=r"needs a quadratic loss.*method='gsom'"):
        restore.minimize(Logistic(np.eye(2), [0, 1]), method=method)


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        (OESOM, {"gamma": 0}),
        (OESOM, {"inexact": 1}),
        (OESOM, {"hessian": "newton"}),
        (OESOM, {"reduced": "no"}),
        (SSN, {"tau": -1}),
        (SSN, {"delta": 2}),
        (BAS, {"variant": "fast"}),
        (IICG, {"variant": 3}),
        (OBM, {"correction": None}),
        (NewtonCBAS, {"hessian": None}),
    ],
)
def test_bad_options_are_named(solver, options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        solver(**options)
