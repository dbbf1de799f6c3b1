"""The simulated ℓ1 problems that the apps, the benchmarks and the tests share."""

import warnings

import numpy as np
import scipy.sparse

import restore
from restore.core.result import ConvergenceWarning


def solve(loss, beta, method="gsom", **options):
    """`restore.minimize` on one thread, for callers that read the status themselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return restore.minimize(loss, beta=beta, method=method, threads=1, **options)


def correlated_lasso(rows, columns, correlation, share, seed=0):
    """A, y and β = share·‖Aᵀy‖∞. Each row is a unit AR(1) series, a tenth of x is normal, and the noise is 1."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((rows, columns))
    for j in range(1, columns):
        A[:, j] = correlation * A[:, j - 1] + np.sqrt(1 - correlation**2) * A[:, j]
    y = A @ _sparse_truth(columns, columns // 10, rng) + rng.standard_normal(rows)
    return A, y, share * np.abs(A.T @ y).max()


def sparse_lasso(rows, columns, density, share, seed=0):
    """As `correlated_lasso`, for a sparse Gaussian A, a fiftieth of x and noise of 0.1."""
    rng = np.random.default_rng(seed)
    count = round(density * rows * columns)
    places = rng.integers(rows, size=count, dtype=np.int32), rng.integers(columns, size=count, dtype=np.int32)
    A = scipy.sparse.csc_matrix((rng.standard_normal(count), places), shape=(rows, columns))
    y = A @ _sparse_truth(columns, columns // 50, rng) + 0.1 * rng.standard_normal(rows)
    return A, y, share * np.abs(A.T @ y).max()


def _sparse_truth(size, nonzeros, rng):
    x = np.zeros(size)
    x[rng.choice(size, nonzeros, replace=False)] = rng.standard_normal(nonzeros)
    return x


def planted_lasso(rows, columns, seed=0):
    """A, y and the minimiser of ½‖Ax − y‖² + ‖x‖₁, a tenth of which is not zero.

    This is section 6 of Nesterov, "Gradient methods for minimizing composite functions", with ρ = 1: the residual
    is drawn first, and each column is scaled to make it optimal.
    """
    rng = np.random.default_rng(seed)
    nonzeros = columns // 10
    A, residual = rng.uniform(-1, 1, (rows, columns)), rng.random(rows)
    residual /= np.linalg.norm(residual)
    A = A[:, np.argsort(-np.abs(residual @ A))]
    overlap = np.abs(residual @ A)
    wanted = np.where(overlap <= 0.1, overlap, rng.random(columns))
    wanted[:nonzeros] = 1.0
    A *= wanted / overlap
    x = np.zeros(columns)
    x[:nonzeros] = rng.random(nonzeros) / np.sqrt(nonzeros) * np.sign(residual @ A[:, :nonzeros])
    return np.ascontiguousarray(A), A @ x + residual, x
