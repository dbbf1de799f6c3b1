"""Anisotropic viscoplastic flow: Tables 1 to 3 and Figure 1 of De los Reyes and Merino, "An enriched second-order
method for nonconvex composite sparse optimization problems", with our values beside theirs.

    python -m apps.viscoplastic [--quick] [--plot FILE]

The paper omits its set-up. This one reproduces its values: the five-point Dirichlet Laplacian on a 40 × 40 interior
grid of the unit square, a force of 10, and along each axis 40 forward differences, the last against the boundary.
"""

import argparse
import time
import warnings

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import restore
from restore.core.controls import Controls
from restore.core.problem import Problem
from restore.core.solver import Run
from restore.core.workers import Workers
from restore.linalg.cg import LinearSolver
from restore.operators.matrix import Matrix
from restore.solvers import ClassicGSOM
from restore.solvers.gsom.active_set import free_unknowns
from restore.solvers.gsom.classic import ClassicSteps
from restore.solvers.gsom.weak_hessian_step import weak_newton_direction

from .benchmarks.harness import table

BETAS = (0.1, 0.3, 0.5, 0.7, 0.9)
#: The paper's Table 1: the cost after 50 iterations, for each γ and each of `BETAS`.
COSTS = {
    0: (-2640.5471, -2095.9578, -1638.1323, -1258.8208, -946.8398),
    50: (-2640.5586, -2096.427, -1639.4316, -1261.8356, -955.7),
    500: (-2640.5623, -2096.4514, -1639.3464, -1261.9043, -956.3495),
    1000: (-2640.5623, -2096.4502, -1639.5237, -1261.8978, -955.7178),
    2000: (-2640.5623, -2096.252, -1639.521, -1261.5852, -952.9638),
    5000: (-2640.5623, -2096.3521, -1639.515, -1261.3488, -956.0101),
    8000: (-2640.5623, -2096.3442, -1639.527, -1261.2423, -954.4819),
    10000: (-2640.5625, -2096.3564, -1639.4932, -1261.5385, -953.5706),
}
#: Table 2: for each β, milliseconds for one system with the active-set reduction and without it.
REDUCTION_TIMES = {
    0.35: (1.8, 3.1),
    0.4: (1.7, 3.0),
    0.45: (1.7, 3.1),
    0.5: (1.6, 3.3),
    0.7: (1.8, 3.1),
    1.0: (1.8, 3.0),
}
#: Table 3: for each side of the grid, milliseconds for one system by a direct method, CG and GMRES.
SOLVER_TIMES = {40: (28, 5, 17), 50: (76, 7.2, 26), 60: (180, 11, 56)}


def flow(side=40):
    """The loss and C."""
    eye, h = scipy.sparse.eye_array(side), 1 / (side + 1)
    second = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side)) / h**2
    first = scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side, side)) / h
    loss = restore.losses.Quadratic(scipy.sparse.kronsum(second, second), np.full(side**2, -10.0))
    return loss, scipy.sparse.vstack([scipy.sparse.kron(first, eye), scipy.sparse.kron(eye, first)])


def classic(beta, gamma, iterations):
    """The first record of a run is its start, so it takes one more than ``iterations``."""
    with warnings.catch_warnings(action="ignore", category=restore.ConvergenceWarning):
        return restore.minimize(*flow(), beta, method=ClassicGSOM(gamma=gamma), max_iter=iterations + 1)


def costs(gammas, iterations):
    rows = [
        [f"classic, γ = {gamma}"]
        + [
            f"{classic(beta, gamma, iterations).objective:.4f} ({theirs})"
            for beta, theirs in zip(BETAS, COSTS[gamma], strict=True)
        ]
        for gamma in gammas
    ]
    optima, best = [restore.minimize(*flow(), beta) for beta in BETAS], np.min(list(COSTS.values()), axis=0)
    rows.append(
        ["GSOM (their best)"] + [f"{r.objective:.5f} ({b})" for r, b in zip(optima, best, strict=True)]
    )
    rows.append(["its iterations; proven gap"] + [f"{r.n_iter}; {r.optimality:.0e}" for r in optima])
    return table(["", *(f"β = {beta}" for beta in BETAS)], rows)


def classic_systems(problem, iterations):
    """The Newton systems that the classic method meets: B, C, the weights, the right side and the free unknowns."""
    solver, x = LinearSolver(Workers()), problem.start()
    steps = ClassicSteps(ClassicGSOM(), problem, Run(Controls(0.0), solver.workers), solver)
    for _ in range(iterations):
        gradient = problem.loss.gradient(x)
        u = steps.multipliers(x, gradient)
        rhs, direction = -(gradient + steps.rows.T @ u), steps.direction(x, gradient, u)
        free = free_unknowns(steps.rows, np.abs(u) < problem.beta, rhs)
        yield steps.hessian, steps.rows, steps.weights(x), rhs, free
        x, _ = steps.search(x, gradient, u, direction)


def systems(side, beta, iterations):
    loss, C = flow(side)
    return classic_systems(Problem(loss, Matrix(C), beta), iterations)


def milliseconds(solve, cases):
    start = time.process_time()
    for case in cases:
        solve(*case)
    return 1e3 * (time.process_time() - start) / len(cases)


def ours(reduce=False, blocks=None, overlap=4):
    def solve(B, C, weights, rhs, free):
        solver = LinearSolver(Workers(), blocks, overlap)
        return weak_newton_direction(B, C, weights, rhs, free | (not reduce), solver, 0.0)

    return solve


def with_ilu(krylov):
    def solve(B, C, weights, rhs, _):
        matrix = (B + C.T @ scipy.sparse.diags_array(weights) @ C).tocsc()
        factor = scipy.sparse.linalg.spilu(
            matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, drop_tol=1e-6
        )
        preconditioner = scipy.sparse.linalg.LinearOperator(matrix.shape, factor.solve, dtype=float)
        direction, failed = krylov(matrix, rhs, rtol=1e-2, M=preconditioner)
        assert not failed
        return direction

    return solve


def reduction(betas, iterations):
    rows = []
    for beta in betas:
        cases = list(systems(40, beta, iterations))
        times = [milliseconds(ours(reduce), cases) for reduce in (True, False)]
        cells = [f"{mine:.1f} ({theirs})" for mine, theirs in zip(times, REDUCTION_TIMES[beta], strict=True)]
        rows.append([beta, *cells, f"{np.mean([case[-1].sum() for case in cases]):.0f} of 1600"])
    return table(["β", "active set", "none", "unknowns kept"], rows)


def solvers(sides, iterations):
    rows = []
    for side in sides:
        cases = list(systems(side, 0.5, iterations))
        methods = ours(), with_ilu(scipy.sparse.linalg.cg), with_ilu(scipy.sparse.linalg.gmres)
        cells = [
            f"{milliseconds(m, cases):.1f} ({theirs})"
            for m, theirs in zip(methods, SOLVER_TIMES[side], strict=True)
        ]
        rows.append([side**2, *cells, f"{milliseconds(ours(blocks=8), cases):.1f}"])
    return table(["unknowns", "direct", "CG with ILU", "GMRES with ILU", "CG with Block-Jacobi"], rows)


def figure(quick):
    """Figure 1, with the cost shown as its distance from the optimum."""
    from matplotlib.figure import Figure

    gammas, iterations = (0, 50, 500, 5000), 5 if quick else 50
    best, canvas = restore.minimize(*flow(), 0.5), Figure(figsize=(9.5, 3.8), layout="constrained")
    runs = {f"classic, γ = {gamma}": classic(0.5, gamma, iterations) for gamma in gammas} | {"GSOM": best}
    left, right = canvas.add_subplot(1, 2, 1), canvas.add_subplot(1, 2, 2, projection="3d")
    for name, result in runs.items():
        excess = [max(record.objective - best.objective, 1e-7) for record in result.history]
        left.semilogy(excess, label=name, **({"color": "black"} if result is best else {}))
    left.set(xlabel="iteration", ylabel="cost above the optimum", title="β = 0.5", ylim=(1e-6, None))
    left.legend(fontsize="small")
    axis = np.linspace(0, 1, 42)
    right.plot_surface(*np.meshgrid(axis, axis), np.pad(best.x.reshape(40, 40), 1), cmap="viridis")
    right.set(title="The velocity, with its rigid plug")
    return canvas


def report(quick):
    iterations = 5 if quick else 50
    return "\n\n".join(
        [
            f"Table 1, the cost after {iterations} iterations. The paper's figures are in brackets throughout.",
            costs([0, 500] if quick else COSTS, iterations),
            "Table 2, milliseconds for one Newton system, its assembly included.",
            reduction([0.5] if quick else REDUCTION_TIMES, iterations),
            "Table 3, the same for each linear solver. The iterative ones stop at a relative residual of 1e-2.",
            solvers([40] if quick else SOLVER_TIMES, iterations),
        ]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n\n")[0])
    parser.add_argument("--quick", action="store_true", help="a few iterations, only to see that it runs")
    parser.add_argument("--plot", metavar="FILE", help="where to save Figure 1")
    arguments = parser.parse_args()
    print(report(arguments.quick))
    if arguments.plot:
        figure(arguments.quick).savefig(arguments.plot)


if __name__ == "__main__":
    main()
