"""The experiments of De los Reyes, Loayza and Merino, "Second-order orthant-based methods with enriched Hessian
information for sparse ℓ1-optimization": ``python -m apps.oesom [--quick]``.
"""

import argparse

import numpy as np
from scipy.sparse.linalg import LinearOperator

from apps.benchmarks.harness import table
from apps.l1_problems import planted_lasso, solve
from restore.losses import LeastSquares
from restore.solvers import OESOM

#: Tables 1 and 7, by rows of A: the mean iterations of OESOM, reduced OESOM, OWL and FISTA.
LASSO = {
    400: (8.2, 8.1, 15.4, 1000),
    800: (8.6, 8.2, 16.8, 1430),
    1200: (8.8, 8.2, 19.7, 1902),
    1600: (9.7, 7.6, 17.7, 2300),
    2000: (11.3, 7.8, 17.8, 2883),
    2400: (14.9, 7.5, 21.4, 3085),
}
#: Tables 3 and 4, by α and β: the cost, and the iterations of OESOM, OWL and FISTA.
CONTROL = {
    (2e-5, 9.4e-4): (1.5636, 10, 19, 700),
    (1e-5, 1.2e-3): (1.5263, 8, 21, 470),
    (1.2e-5, 1.4e-3): (1.5515, 8, 25, 462),
    (1.4e-5, 1.6e-3): (1.5695, 8, 23, 470),
    (3e-5, 2.5e-3): (1.6149, 9, 11, 470),
}
#: Tables 5 and 8: each variant and its iterations on the first control problem.
VARIANTS = [
    ("full, γ = 1e3", OESOM(reduced=False, gamma=1e3), 13),
    ("full, γ = 1e4", OESOM(reduced=False, gamma=1e4), 8),
    ("full, γ = 1e5", OESOM(reduced=False, gamma=1e5), 14),
    ("full, γ = 1e4, inexact to 0.1", OESOM(reduced=False, gamma=1e4, inexact=0.1), 9),
    ("full, γ = 1e4, inexact to 0.01", OESOM(reduced=False, gamma=1e4, inexact=0.01), 8),
    ("full, adaptive γ", OESOM(reduced=False), "–"),
    ("reduced, adaptive γ, BFGS", OESOM(hessian="bfgs"), "–"),
    ("reduced, adaptive γ, continuation", OESOM(continuation=True), "–"),
]
#: Table 9, by β: the iterations from zero, and from the solution of the row above.
PATH = {
    9e-4: (8, 8),
    1.9e-3: (12, 5),
    3e-3: (8, 5),
    4e-3: (11, 4),
    5e-3: (10, 5),
    6e-3: (13, 3),
    7e-3: (13, 5),
}


def iterations_to(loss, beta, method, goal, limit=5000, x0=None):
    """The iterations until the objective is at most ``goal``, or infinity."""
    result = solve(loss, beta, method, x0=x0, tol=0, max_iter=limit, callback=lambda r: r.objective <= goal)
    return result.n_iter if result.objective <= goal else np.inf


def lasso_table(sizes, samples):
    rows = []
    for size in sizes:
        counts = []
        for seed in range(samples):
            A, y, optimum = planted_lasso(size, size // 2, seed)
            loss, goal = LeastSquares(y, A), 0.5 + np.abs(optimum).sum() + 1e-5
            methods = OESOM(reduced=False), OESOM(), "owlqn", "fista"
            counts.append([iterations_to(loss, 1.0, method, goal) for method in methods])
        cells = (
            f"{ours:.1f} ({theirs:g})" for ours, theirs in zip(np.mean(counts, 0), LASSO[size], strict=True)
        )
        rows.append([f"{size} × {size // 2}", *cells])
    return (
        f"Random lassos: the mean iterations to an error of 1e-5 over {samples} simulated problems, with the "
        "paper's in brackets. Our OESOM uses the exact Hessian and the adaptive γ. The paper does not say how sparse "
        "its solutions are; a tenth of ours is not zero.\n\n"
        + table(["A", "OESOM, full", "OESOM, reduced", "OWL-QN", "FISTA"], rows)
    )


def target(nodes):
    """The desired state. The paper prints exp(2πx), but its costs are those of exp(2x)."""
    return np.outer(np.sin(4 * np.pi * nodes) * np.exp(2 * nodes), np.cos(8 * np.pi * nodes))


def control_problem(side, alpha, beta):
    """The loss and the β of ½‖y − target‖² + ½α‖u‖² + β‖u‖₁ with −Δy = u, as h²-weighted sums over inner nodes."""
    h = 1 / (side + 1)
    k = np.arange(1, side + 1)
    # The five-point Laplacian is diagonal in the sine basis, and least squares may be posed in any such basis.
    sines = np.sqrt(2 * h) * np.sin(np.pi * h * np.outer(k, k))
    eigenvalues = (2 * np.sin(np.pi * h * k / 2) / h) ** 2
    state = 1 / np.add.outer(eigenvalues, eigenvalues)

    def forward(u):
        return (
            h * np.r_[(state * (sines @ u.reshape(side, side) @ sines)).ravel(), np.sqrt(alpha) * u.ravel()]
        )

    def adjoint(r):
        misfit, cost = r.reshape(2, side, side)
        return h * (sines @ (state * misfit) @ sines + np.sqrt(alpha) * cost).ravel()

    A = LinearOperator((2 * side**2, side**2), forward, adjoint, dtype=float)
    y = h * np.r_[(sines @ target(k * h) @ sines).ravel(), np.zeros(side**2)]
    return LeastSquares(y, A), beta * h**2


def boundary_term(side):
    """What the trapezoid rule adds to the cost on the boundary, where the state is zero."""
    weights = np.r_[0.5, np.ones(side), 0.5] / (side + 1)
    terms = 0.5 * np.outer(weights, weights) * target(np.linspace(0, 1, side + 2)) ** 2
    return terms.sum() - terms[1:-1, 1:-1].sum()


def control_tables(side, cases):
    rows = []
    for alpha, weight in cases:
        cost, *published = CONTROL[alpha, weight]
        loss, beta = control_problem(side, alpha, weight)
        least = solve(loss, beta, "oesom").objective
        counts = [iterations_to(loss, beta, method, least + 1e-4) for method in ("oesom", "owlqn", "fista")]
        cells = (f"{ours} ({theirs})" for ours, theirs in zip(counts, published, strict=True))
        rows.append([alpha, weight, f"{least:.6f}", f"{least + boundary_term(side):.4f} ({cost})", *cells])

    loss, beta = control_problem(side, *cases[0])
    goal = solve(loss, beta, "oesom").objective + 1e-4
    variants = [
        [name, f"{iterations_to(loss, beta, method, goal, 200)} ({n})"] for name, method, n in VARIANTS
    ]

    path, x0 = [], None
    for weight, (cold, warm) in PATH.items():
        loss, beta = control_problem(side, 2e-5, weight)
        from_zero, continued = solve(loss, beta, "oesom"), solve(loss, beta, "oesom", x0=x0)
        path.append([weight, f"{from_zero.n_iter} ({cold})", f"{continued.n_iter} ({warm})"])
        x0 = continued.x
    return "\n\n".join(
        [
            f"Optimal control on {side} × {side} inner nodes (the paper has 60 × 60): OESOM's optimum, and the "
            "iterations to within 1e-4 of it. The paper's cost includes the trapezoid rule's boundary term.",
            table(["α", "β", "Optimum", "With the boundary", "OESOM", "OWL-QN", "FISTA"], rows),
            "The variants of OESOM on the first of those problems. The paper's use BFGS; ours use the Hessian "
            "unless they say otherwise.",
            table(["Variant", "Iterations"], variants),
            "A path of solutions at α = 2e-5: the iterations to a residual of 1e-8.",
            table(["β", "From zero", "From the row above"], path),
        ]
    )


def report(quick):
    sizes, cases = list(LASSO), list(CONTROL)
    if quick:
        return f"{lasso_table(sizes[:1], 2)}\n\n{control_tables(20, cases[:1])}"
    return f"{lasso_table(sizes, 10)}\n\n{control_tables(60, cases)}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m apps.oesom", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes")
    print(report(parser.parse_args().quick))
