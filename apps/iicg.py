"""The `myrand` rows of Table 1 of Solntsev, Nocedal and Byrd, "An algorithm for quadratic ℓ1-regularized
optimization with a flexible active-set strategy": ``python -m apps.iicg [--quick]``.
"""

import argparse

import numpy as np
from scipy.linalg.blas import dsymv
from scipy.sparse.linalg import LinearOperator

from apps.benchmarks.harness import table
from apps.l1_problems import solve
from restore.losses import Quadratic
from restore.solvers import IICG

METHODS = {"iiCG-1": IICG(1), "iiCG-2": IICG(2), "FISTA": "fista", "ISTA-BB-LS": "ista-bb"}
ERRORS = 1e-4, 1e-10
LIMIT = 10_000
#: Each problem's γ and τ, and the published products of `METHODS` for each of `ERRORS`. None is a failure.
PROBLEMS = {
    "s1": (0, 100, (654, 297, 248, 1311), (13614, 8102, 8511, None)),
    "s2": (0, 1e3, (513, 310, 163, 547), (3228, 1885, 4748, 12782)),
    "s3": (0, 1e4, (118, 123, 69, 86), (398, 311, 1493, 540)),
    "s4": (0, 1e5, (11, 12, 21, 8), (18, 20, 106, 17)),
    "i1": (1e-3, 0.1, (14, 14, 31, 19), (None, None, 26183, None)),
    "i2": (1e-3, 100, (491, 297, 163, 498), (3008, 1912, 4925, 13682)),
    "i3": (1e-3, 1e4, (111, 116, 69, 86), (352, 335, 1492, 596)),
    "i4": (1e-3, 1e5, (11, 12, 21, 8), (18, 20, 106, 17)),
    "m1": (1, 0.1, (14, 14, 30, 19), (57, 57, 236, 726)),
    "m2": (1, 100, (121, 108, 111, 317), (1731, 728, 2437, 5483)),
    "m3": (1, 1e4, (117, 128, 68, 86), (375, 359, 1433, 466)),
    "m4": (1, 1e5, (11, 12, 21, 8), (18, 19, 106, 17)),
}


def myrand(rows, gamma):
    """½xᵀ(BᵀB + γI)x − yᵀBx. The paper prints γ‖x‖², but its norms and condition numbers are those of half that."""
    rng = np.random.default_rng(0)
    B, y = rng.standard_normal((rows, 2 * rows)), 2000 * rng.standard_normal(rows)
    return Quadratic(B.T @ B + gamma * np.eye(2 * rows), -B.T @ y)


def products_to(loss, tau, method, least):
    """The products with the matrix until the relative error is below each of `ERRORS`, or infinity."""
    counts = dict.fromkeys(ERRORS, np.inf)

    def note(result):
        products = result.n_gradients + result.n_hessian_products
        for error in ERRORS:
            if result.objective - least <= error * abs(least):
                counts[error] = min(counts[error], products)
        return products >= LIMIT or counts[ERRORS[-1]] < np.inf

    # As an operator the matrix costs the stopping test nothing, and a symmetric product reads only half of it.
    operator = LinearOperator(loss.Q.shape, lambda v: dsymv(1.0, loss.Q.T, v), dtype=float)
    solve(Quadratic(operator, loss.q), tau, method, tol=0, callback=note)
    return list(counts.values())


def _count(value):
    return "–" if value in (None, np.inf) else f"{value:,}"


def report(quick):
    size, rows, wins = 100 if quick else 1000, [[], []], 0
    problems = {name: PROBLEMS[name] for name in (["s3", "m2", "m3"] if quick else PROBLEMS)}
    for name, (gamma, tau, *published) in problems.items():
        loss = myrand(size, gamma)
        optimum = solve(loss, tau, tol=1e-12)
        counts = {key: products_to(loss, tau, method, optimum.objective) for key, method in METHODS.items()}
        wins += counts["iiCG-2"][-1] < counts["FISTA"][-1]
        for level, theirs in enumerate(published):
            cells = (
                f"{_count(a[level])} ({_count(b)})" for a, b in zip(counts.values(), theirs, strict=True)
            )
            rows[level].append([f"myrand{name}", np.count_nonzero(optimum.x == 0), *cells])
    return "\n\n".join(
        [
            f"Matrix–vector products on the simulated `myrand` problems, with B of {size} × {2 * size} (the paper's "
            f"is 1000 × 2000) and the paper's counts in brackets. A dash is no success in {LIMIT:,} products "
            "(50,000 in the paper). The optimum "
            "is GSOM's. Our FISTA finds its step by backtracking, where the paper's is given 1/L.",
            *(
                f"To a relative error of {error:g}:\n\n{table(['Problem', 'Zeros', *METHODS], body)}"
                for error, body in zip(ERRORS, rows, strict=True)
            ),
            f"To 1e-10, iiCG-2 needs fewer products than FISTA on {wins} of {len(problems)} problems.",
        ]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m apps.iicg", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="three small problems")
    print(report(parser.parse_args().quick))
