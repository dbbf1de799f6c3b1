"""Every plain-ℓ1 method on one problem of each kind."""

import math
import warnings

import numpy as np
from scipy.sparse.linalg import aslinearoperator
from sklearn import datasets

import restore
from apps import oesom
from apps.benchmarks.harness import best_time, seconds, table
from apps.benchmarks.l1_stars import star_field
from apps.l1_problems import correlated_lasso, solve, sparse_lasso
from restore.losses import LeastSquares, Logistic

TITLE = "Plain ℓ1: which method"

METHODS = "gsom", "oesom", "ssn", "bas", "obm", "newton-cbas", "farsa", "iicg", "fista", "ista-bb", "owlqn"
LIMIT = 2.0


def problems(quick):
    """Each problem's name, and a function of a method and a time limit that solves it from its raw data."""

    def minimizing(make_loss, beta):
        return lambda method, limit: solve(make_loss(), beta, method, time_limit=limit)

    def lasso(A, y, beta, form=lambda A: A):
        return minimizing(lambda: LeastSquares(y, form(A)), beta)

    rows = 100 if quick else 1000
    yield "Easy lasso", lasso(*correlated_lasso(rows, rows // 2, 0.0, 0.1))
    yield "Ill-conditioned lasso", lasso(*correlated_lasso(rows, rows // 2, 0.999, 1e-5))
    if quick:
        return
    yield "Wide lasso", lasso(*correlated_lasso(200, 2000, 0.5, 0.01))
    yield "Sparse lasso", lasso(*sparse_lasso(5000, 20_000, 2e-3, 0.05))
    yield "Operator lasso", lasso(*correlated_lasso(400, 2000, 0.0, 0.05), aslinearoperator)
    yield "Control", minimizing(lambda: oesom.control_problem(60, 2e-5, 9.4e-4)[0], 9.4e-4 / 61**2)
    X, labels = datasets.load_breast_cancer(return_X_y=True)
    yield "Logistic, unscaled", minimizing(lambda: Logistic(X, labels), 1 / len(X))
    pixels, digits = datasets.load_digits(return_X_y=True)
    yield "Logistic, 10 classes", minimizing(lambda: Logistic(pixels / 16, digits), 1 / len(pixels))
    A, y, _ = sparse_lasso(5000, 20_000, 2e-3, 0.05)
    yield "Logistic, sparse", minimizing(lambda: Logistic(A, y > 0), 1 / len(y))
    stars = star_field(192, 1.5, [10, 100, 10, 1000])[0]
    stars += np.random.default_rng(0).standard_normal(stars.shape)
    options = {"prior": "sparse", "threads": 1}
    yield (
        "Stars",
        lambda method, limit: restore.deconvolve(
            stars, "gaussian:1.5", method=method, time_limit=limit, **options
        ),
    )


def time_of(solver, method, limit):
    try:
        elapsed, result = best_time(lambda: solver(method, limit), repeats=3, budget=0.3)
    except ValueError:
        return None
    return elapsed if result.converged else math.inf


def run(quick):
    limit, columns = 0.05 if quick else LIMIT, {}
    A, y, _ = correlated_lasso(40, 20, 0.999, 0)
    solve(LeastSquares(y, A), 1e-3)  # compiles the kernels
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, solver in problems(quick):
            found = [time_of(solver, method, limit) for method in METHODS]
            best = min(value for value in found if value is not None)
            cells = [
                "refused" if value is None else "–" if math.isinf(value) else seconds(value)
                for value in found
            ]
            columns[name] = [
                f"**{cell}**" if value == best else cell for cell, value in zip(cells, found, strict=True)
            ]
    rows = [[f"`{method}`", *cells] for method, *cells in zip(METHODS, *columns.values(), strict=True)]
    return (
        f"The time to the default tolerance, with each method's default options. A dash is over {limit:g} s. The dense "
        "lassos are 1000 × 500 and 200 × 2000, the sparse problems 5000 × 20,000, and the operator, which offers only "
        "products, 400 × 2000. Control is the 60 × 60 problem of the OESOM paper, also an operator. The dense logistic "
        "problems are scikit-learn's breast cancer and digits, with β = 1/N; all other data is simulated. Stars is "
        '`deconvolve(prior="sparse")` on 192 × 192 pixels.\n\n' + table(["Method", *columns], rows)
    )
