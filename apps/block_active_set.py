"""Table 6.1 of Byrd, Chin, Nocedal and Oztoprak, "A family of second-order methods for convex ℓ1-regularized
optimization": ``python -m apps.block_active_set [--quick]``.
"""

import argparse

import numpy as np

from apps.benchmarks.harness import table
from apps.l1_problems import solve
from restore.losses import Quadratic
from restore.solvers import BAS, OBM

SIZE = 100
METHODS = {
    "Plain BAS": BAS("plain"),
    "Corrected BAS": BAS("corrected"),
    "Non-cycling BAS": BAS(),
    "OBM-COR": OBM(),
}
#: By condition number, the failures in 500 of each of `METHODS`.
PUBLISHED = {1e4: (10, 0, 0, "–"), 1e7: (120, 0, 0, "–")}


def random_problem(size, condition, seed):
    """The loss and β. As in MATLAB's sprandsym, plane rotations fill a diagonal matrix until it is 25% dense."""
    rng = np.random.default_rng(seed)
    Q = np.diag(np.geomspace(size / condition, size, size))
    while np.count_nonzero(Q) < 0.25 * Q.size:
        pair, angle = rng.choice(size, 2, replace=False), rng.uniform(0, 2 * np.pi)
        rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        Q[pair] = rotation @ Q[pair]
        Q[:, pair] = Q[:, pair] @ rotation.T
    return Quadratic(Q, rng.uniform(-size, size, size)), rng.uniform(2.5, size / 3)


def report(quick):
    count, rows, endings = 10 if quick else 500, [], set()
    for group, (condition, published) in enumerate(PUBLISHED.items()):
        problems = [random_problem(SIZE, condition, group * count + k) for k in range(count)]
        for (name, method), theirs in zip(METHODS.items(), published, strict=True):
            results = [solve(loss, beta, method) for loss, beta in problems]
            failures = [result.status for result in results if not result.converged]
            endings.update(failures)
            iterations = np.mean([result.n_iter for result in results if result.converged])
            rows.append([f"{condition:.0e}", name, f"{len(failures)} ({theirs})", f"{iterations:.1f}"])
    return (
        f"Failures on {count} simulated quadratics of each conditioning, with the paper's in 500 in brackets. The "
        f"paper gives neither its size nor its scale. Ours has n = {SIZE}, eigenvalues in geometric progression up "
        "to n, and q uniform in ±n. We chose that scale because plain BAS then fails about as often as in the "
        "paper; with q far larger than β it hardly ever does. "
        f"The statuses of the failures: {', '.join(sorted(endings)) or 'none'}.\n\n"
        + table(["Condition", "Method", "Failures", "Mean iterations"], rows)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m apps.block_active_set", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20 problems in place of 1,000")
    print(report(parser.parse_args().quick))
