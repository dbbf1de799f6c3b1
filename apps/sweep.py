"""Seeded small random problems beside Clarabel: ``python -m apps.sweep [--count N] [--first SEED] [--quick]``.

Each problem is drawn in ordinary units, where Clarabel solves it. `restore` gets the same problem in disguise: with
an offset, a scale, or one value made wild in a way that leaves the rest of the optimum as it is. Its answer is taken
back to the ordinary units, and "converged" is false if Clarabel's point has a clearly lower objective there.
The operators and the objectives are written out here, and share no code with `restore`.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import clarabel
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import restore
from apps.benchmarks.harness import table
from restore.losses import LeastSquares

EPSILON = np.finfo(float).eps
#: How much higher than Clarabel's an objective may be, relatively: for tol=1e-8, of which some is only a residual.
ALLOWED = 1e-6
L1_METHODS = ["gsom", "oesom", "ssn", "obm", "farsa", "fista", "owlqn", "ista-bb", "admm"]
OUTCOMES = ["right", "not converged", "false", "not finite", "error"]


@dataclass
class Case:
    """min ½ Σ w(Ax − y)² + β‖Cx‖₁, or with an exposure min Σ (E exp(x) − yx) + β‖Cx‖₁, and its disguise."""

    y: np.ndarray
    w: np.ndarray
    C: np.ndarray
    beta: float
    A: np.ndarray | None = None
    exposure: np.ndarray | None = None
    #: `restore` is asked for (x + offset)·scale.
    offset: float = 0.0
    scale: float | np.ndarray = 1.0
    #: The index and the value of a datum that is far out already, and is moved further.
    wild: tuple[int, float] | None = None
    solve: Callable[[], restore.Result] = field(init=False)

    def data(self):
        y = self.y + self.offset
        if self.wild:
            y[self.wild[0]] = self.wild[1]
        return np.where(self.w > 0, y * self.scale, np.nan)

    def objective(self, x):
        if self.exposure is None:
            loss = 0.5 * self.w @ ((x if self.A is None else self.A @ x) - self.y) ** 2
        else:  # less its value at a perfect fit
            y, log_mean = self.y[self.w > 0], (np.log(self.exposure) + x)[self.w > 0]
            loss = np.sum(np.exp(log_mean) - y + y * (np.log(np.maximum(y, 1)) - log_mean))
        return loss + self.beta * np.abs(self.C @ x).sum()


def by_clarabel(case):
    """The unknowns are x, t ≥ |Cx| and, for counts, u ≥ E exp(x) at each observed node."""
    (m, n), seen = case.C.shape, np.flatnonzero(case.w)
    k = 0 if case.exposure is None else len(seen)
    P, q = np.zeros((n + m + k,) * 2), np.r_[np.zeros(n), np.full(m, case.beta), np.ones(k)]
    G, h = np.zeros((2 * m + 3 * k, n + m + k)), np.zeros(2 * m + 3 * k)
    G[: 2 * m, : n + m] = np.block([[case.C, -np.eye(m)], [-case.C, -np.eye(m)]])
    if k:
        rows = 2 * m + 3 * np.arange(k)
        G[rows, seen] = G[rows + 2, n + m + np.arange(k)] = -1
        h[rows], h[rows + 1], q[seen] = np.log(case.exposure[seen]), 1, -case.y[seen]
    else:
        A = np.eye(n) if case.A is None else case.A
        P[:n, :n], q[:n] = A.T @ (case.w[:, None] * A), -A.T @ (case.w * case.y)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    cones = [clarabel.NonnegativeConeT(2 * m), *(clarabel.ExponentialConeT() for _ in range(k))]
    solver = clarabel.DefaultSolver(sp.csc_matrix(np.triu(P)), q, sp.csc_matrix(G), h, cones, settings)
    return np.array(solver.solve().x[:n])


def power(rng, low, high):
    return 10 ** rng.uniform(low, high)


def random_graph(rng, order):
    """The edges, or None for a series, and Δ."""
    n = int(rng.integers(8, 50))
    if rng.random() < 0.5:
        return None, np.diff(np.eye(n), order + 1, axis=0)
    tree = {(int(rng.integers(max(node - 4, 0), node)), node) for node in range(1, n)}
    edges = np.array(sorted(tree | {tuple(sorted(rng.choice(n, 2, replace=False))) for _ in range(n // 3)}))
    D = np.eye(n)[edges[:, 1]] - np.eye(n)[edges[:, 0]]
    return edges, [D, D.T @ D, D @ D.T @ D, D.T @ D @ D.T @ D][order]


def random_signal(rng, n):
    """A wave with a step, and which values are observed."""
    observed = rng.random(n) >= rng.choice([0, 0, 0.1, 0.5])
    observed[rng.choice(n, 5, replace=False)] = True
    return np.sin(np.arange(n) * rng.uniform(0, 0.5)) + (np.arange(n) > rng.integers(n)), observed


def measurements(rng, C, weighted=True):
    truth, observed = random_signal(rng, C.shape[1])
    w = observed * (10 ** rng.uniform(-1, 1, truth.size) if weighted and rng.random() < 0.3 else 1.0)
    case = Case(rng.normal(truth, power(rng, -2, 0)), w, C, power(rng, -3, 4))
    if rng.random() < 0.4:
        case.offset = rng.choice([-1, 1]) * power(rng, 0, 11)
    # Where every row that touches a datum has that datum's sign, moving it further out changes nothing else.
    far_from_gaps = np.flatnonzero(observed & (np.abs(C).T @ np.abs(C) @ ~observed == 0))
    if far_from_gaps.size and rng.random() < 0.25:
        case.beta = power(rng, -3, 0)
        node, sign = rng.choice(far_from_gaps), rng.choice([-1, 1])
        case.y[node] = sign * 30 * (5 + case.beta * np.abs(C).sum(axis=0).max() / w[observed].min())
        case.wild = node, case.offset + case.y[node] * power(rng, 1, 30)
    if rng.random() < 0.5:
        case.scale = power(rng, *[(-12, 12), (-250, 250)][rng.integers(2)])
    case.y = (case.y + case.offset) - case.offset  # Both solvers get the data as the offset has rounded them.
    return case


def trend_of_measurements(rng):
    edges, C = random_graph(rng, order := int(rng.integers(4)))
    case = measurements(rng, C)
    beta = None if rng.random() < 0.05 and not case.wild else case.beta * case.scale

    def solve():
        result = restore.trend_filter(case.data(), edges, beta, order=order, weights=case.w)
        case.beta = result.beta / case.scale
        return result

    case.solve = solve
    return case


def trend_of_counts(rng):
    edges, C = random_graph(rng, order := int(rng.integers(3)))
    log_rate, observed = random_signal(rng, C.shape[1])
    exposure = power(rng, -1, 4) * rng.lognormal(0, 1, log_rate.size)
    counts = rng.poisson(exposure * np.exp(log_rate)).astype(float)
    counts[rng.choice(np.flatnonzero(observed), 4, replace=False)] += 1
    case = Case(counts, observed * 1.0, C, power(rng, -2, 3), exposure=exposure, scale=power(rng, -9, 9))
    values = np.where(observed, counts, np.nan)
    case.solve = lambda: restore.trend_filter(
        values, edges, case.beta, order=order, exposure=exposure / case.scale
    )
    return case


def minimize_a_distance(rng):
    case = measurements(rng, random_graph(rng, int(rng.integers(4)))[1])
    case.solve = lambda: restore.minimize(
        LeastSquares(case.data(), weights=case.w), case.C, case.beta * case.scale
    )
    return case


def minimize_a_regression(rng):
    """A tall or wide A, as an array or an operator, in which one column may be far larger or smaller."""
    n, rows = int(rng.integers(3, 15)), int(rng.integers(5, 40))
    A, w = rng.normal(size=(rows, n)), np.r_[1.0, rng.random(rows - 1) > 0.1]
    y = A @ (rng.normal(size=n) * (rng.random(n) < 0.6)) + rng.normal(0, 0.3, rows)
    picked = np.flatnonzero(np.r_[True, rng.random(n - 1) < rng.choice([0.5, 1])])
    columns, scale = np.ones(n), power(rng, *[(0, 0), (-12, 12), (-250, 250)][rng.integers(3)])
    columns[rng.integers(n)] = power(rng, -14, 14) if rng.random() < 0.3 else 1.0
    case = Case(y, w, np.eye(n)[picked], power(rng, -2, 2), A, scale=scale / columns)
    matrix = aslinearoperator(A * columns) if rng.random() < 0.5 else A * columns
    loss, beta = (
        LeastSquares(np.where(w > 0, y * scale, np.nan), matrix, w),
        case.beta * scale * columns[picked],
    )
    C, method = (None, str(rng.choice(L1_METHODS))) if len(picked) == n else (case.C, "gsom")
    case.solve = lambda: restore.minimize(loss, C, beta, method=method, max_iter=500)
    return case


def denoise_a_picture(rng):
    height, width = rng.integers(3, 8, 2)
    down, across = (np.diff(np.eye(length), axis=0) for length in (height, width))
    C = np.vstack([np.kron(down, np.eye(width)), np.kron(np.eye(height), across)])
    case = measurements(rng, C, weighted=False)
    case.solve = lambda: restore.denoise(case.data().reshape(height, width), case.beta * case.scale, tol=1e-8)
    return case


KINDS = {
    "`trend_filter`, measurements": trend_of_measurements,
    "`trend_filter`, counts": trend_of_counts,
    "`minimize`, denoising": minimize_a_distance,
    "`minimize`, regression": minimize_a_regression,
    "`denoise`": denoise_a_picture,
}


def draw(seed):
    kind = list(KINDS)[seed % len(KINDS)]
    return kind, KINDS[kind](np.random.default_rng(seed))


def judge(case):
    """One of `OUTCOMES`, and the evidence."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result = case.solve()
    except Exception as error:
        return "error", repr(error)
    if not np.isfinite(result.x).all():
        return "not finite", result.message
    if not result.converged:
        return "not converged", result.message
    best = by_clarabel(case)
    if case.exposure is None:
        x = result.x.ravel() / case.scale - case.offset
    else:  # A rate that has underflowed cannot be judged.
        x = np.log(result.x / case.scale, out=best.copy(), where=result.x > 1e-290)
    if case.wild:  # Its own answer is lost in its rounding.
        x[case.wild[0]] = best[case.wild[0]]
    lowest, error = case.objective(best), 4 * EPSILON * (abs(case.offset) + np.abs(best).max() + 1)
    rounding = error * case.beta * np.abs(case.C).sum() + error**2 * case.w.sum()
    excess = case.objective(x) - lowest
    is_right = excess <= ALLOWED * lowest + 2 * rounding + 1e-12
    if case.A is None and case.exposure is None:
        # At a large offset the rounding of x hides much of the objective, but not how far x is from the optimum.
        distance = 0.5 * case.w @ (x - best) ** 2
        is_right &= excess <= 0 or distance <= 10 * ALLOWED * lowest + 4 * error**2 * case.w.sum()
    return "right" if is_right else "false", f"{excess / lowest:.1e} above Clarabel. {result.message}"


def main():
    parser = argparse.ArgumentParser(prog="python -m apps.sweep", description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--quick", action="store_true", help="only 25 problems")
    parser.add_argument("--verbose", action="store_true", help="also list the runs that did not converge")
    arguments = parser.parse_args()
    tally = Counter()
    for seed in range(arguments.first, arguments.first + (25 if arguments.quick else arguments.count)):
        kind, case = draw(seed)
        outcome, evidence = judge(case)
        tally[kind, outcome] += 1
        if outcome != "right" and (arguments.verbose or outcome != "not converged"):
            print(f"seed {seed}, {kind}: {outcome}: {evidence}", flush=True)
    rows = [[kind, *(f"{tally[kind, outcome]:,}" for outcome in OUTCOMES)] for kind in KINDS]
    print(table(["Task", *map(str.capitalize, OUTCOMES)], rows))
    return any(outcome in OUTCOMES[2:] for _, outcome in tally)


if __name__ == "__main__":
    raise SystemExit(main())
