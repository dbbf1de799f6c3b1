"""The default method against the lasso libraries."""

import math
import warnings
from functools import partial

import numpy as np
import scipy.sparse

from apps.benchmarks.harness import best_time, peer, seconds, table, times
from apps.l1_problems import correlated_lasso, solve, sparse_lasso
from restore.losses import LeastSquares

TITLE = "Plain ℓ1: the lasso against scikit-learn, skglm and celer"

PEERS = "Lasso", "LassoLars", "skglm", "celer"
ERROR = 1e-9
#: A peer's search for its tolerance ends at a run that takes this many seconds.
PATIENCE = 10.0


def problems(quick):
    scale = 10 if quick else 1
    yield "ill-conditioned", correlated_lasso(2000 // scale, 1000 // scale, 0.999, 1e-5)
    yield "easy", correlated_lasso(2400 // scale, 1200 // scale, 0.0, 0.1)
    if not quick:
        yield "wide", correlated_lasso(500, 5000, 0.5, 0.01)
        yield "sparse", sparse_lasso(20_000, 50_000, 1e-3, 0.02)


def estimators(A, alpha):
    """For each peer, None if it is absent, or its variants: functions from a tolerance to an estimator."""
    from sklearn.linear_model import Lasso

    shared = {"alpha": alpha, "fit_intercept": False}
    can_precompute = not scipy.sparse.issparse(A) and A.shape[0] > A.shape[1]
    skglm, celer = peer("skglm"), peer("celer")
    return {
        "Lasso": [
            lambda tol, gram=gram: Lasso(
                **shared, tol=tol, precompute=gram, max_iter=50_000 if gram else 12_000
            )
            for gram in ([True, False] if can_precompute else [False])
        ],
        "skglm": skglm and [lambda tol: skglm.Lasso(**shared, tol=tol, max_iter=30, max_epochs=1000)],
        "celer": celer and [lambda tol: celer.Lasso(**shared, tol=tol, p0=100, max_iter=30, max_epochs=400)],
    }


def fastest(variants, A, y, error_of, repeats):
    """The best time of any variant at the loosest tolerance that gives `ERROR`, or a note of how far it came."""

    def fit(make, tol):
        return make(tol).fit(A, y).coef_

    best, nearest = math.inf, (math.inf, 0.0)
    for make in variants:
        tol = 1e-2
        while tol > 1e-13:
            elapsed, x = best_time(partial(fit, make, tol), repeats=1)
            nearest = min(nearest, (error_of(x), elapsed))
            if error_of(x) <= ERROR:
                again = (
                    best_time(partial(fit, make, tol), repeats, budget=1.0)[0] if elapsed < 1 else math.inf
                )
                best = min(best, elapsed, again)
                break
            if elapsed > min(PATIENCE, best):
                break
            # The error goes as the square of the tolerance. Where runs are slow, skip those that cannot succeed.
            tol /= 10 ** (1 if elapsed < 0.3 else max(1, min(3, int(math.log10(error_of(x) / ERROR) / 2))))
        if best > 1:
            break  # the first variant is the one for hard problems
    return best, f"{nearest[0]:.0e} after {seconds(nearest[1])}"


def compare(A, y, beta, repeats):
    from sklearn.linear_model import LassoLars

    def objective(x):
        return 0.5 * np.sum((A @ x - y) ** 2) + beta * np.abs(x).sum()

    least = objective(solve(LeastSquares(y, A), beta, tol=1e-12).x)

    def error_of(x):
        return objective(x) / least - 1

    ours, result = best_time(lambda: solve(LeastSquares(y, A), beta, tol=ERROR), repeats)
    assert result.converged and error_of(result.x) <= ERROR

    def cell(elapsed, note):
        return (
            f"not reached ({note})" if math.isinf(elapsed) else f"{seconds(elapsed)}, {times(elapsed, ours)}"
        )

    # Coordinate descent reads columns, so the peers get A in that order for free.
    by_columns, alpha = A if scipy.sparse.issparse(A) else np.asfortranarray(A), beta / len(y)
    cells = {}
    for name, variants in estimators(A, alpha).items():
        if variants:
            variants[0](1e3).fit(by_columns, y)  # skglm compiles
        cells[name] = (
            cell(*fastest(variants, by_columns, y, error_of, repeats)) if variants else seconds(None)
        )
    if scipy.sparse.issparse(A):
        cells["LassoLars"] = "dense only"
    else:
        lars = LassoLars(alpha, fit_intercept=False, max_iter=100_000, fit_path=False)
        elapsed, x = best_time(lambda: lars.fit(A, y).coef_.ravel(), repeats, budget=2.0)
        cells["LassoLars"] = cell(
            elapsed if error_of(x) <= ERROR else math.inf, f"{error_of(x):.0e} after {seconds(elapsed)}"
        )
    return [np.count_nonzero(result.x), seconds(ours), *(cells[name] for name in PEERS)]


def run(quick):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the peers warn at their iteration limits
        rows = [
            [f"{name}, {A.shape[0]} × {A.shape[1]}", *compare(A, y, beta, 1 if quick else 5)]
            for name, (A, y, beta) in problems(quick)
        ]
    return (
        "The time to a relative objective error of 1e-9 on simulated lassos, and how many times as long as ours. "
        "The ill-conditioned one has columns with a correlation of 0.999 and β = 1e-5·‖Aᵀy‖∞; the others have 0.1, "
        "0.01 and 0.02 for that factor. Ours is `minimize(LeastSquares(y, A), beta=β, tol=1e-9)`, with its checks "
        "and its stopping test. Each peer gets the loosest power of ten as its tolerance that we found to reach the "
        "error, and scikit-learn's `Lasso` the better of `precompute` on and off. A peer that had not reached it "
        f"at its iteration limit, or in a run of over {PATIENCE:g} s, shows its best error.\n\n"
        + table(["Problem", "Nonzeros", "restore", *PEERS], rows)
    )
