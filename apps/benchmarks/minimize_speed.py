"""`minimize` beside general solvers and cut pursuit, and beside its own baselines."""

import math
import os
import warnings
from functools import partial

import numpy as np
import scipy.sparse
from matplotlib.figure import Figure

import restore
from restore.losses import LeastSquares

from ..meshes import mesh_problem, objective
from .harness import best_time, in_fresh_process, peer, picture, seconds, table, times

TITLE = "Graphs and general C: speed"

INTERIOR = "gsom:minsub=interior"
#: The order, the nodes and the relative error.
CASES = [
    (0, 3000, 1e-8),
    (0, 30_000, 1e-8),
    (1, 3000, 1e-6),
    (1, 30_000, 1e-6),
    (1, 100_000, 1e-6),
    (1, 30_000, 1e-8),
]

CUT_PURSUIT = """
import time
import numpy as np
from pycut_pursuit.cp_d1_ql1b import cp_d1_ql1b
from apps.meshes import mesh_problem, noisy_mesh, objective
(y, C), (_, edges) = mesh_problem({size}, 0), noisy_mesh({size})
first = np.searchsorted(edges[:, 0], np.arange(len(y) + 1)).astype(np.uint32)
heads, out["time"] = edges[:, 1].astype(np.uint32), float("inf")
for tol in (1e-2, 1e-3, 1e-4, 1e-5):
    for inner in (1e-1, 1e-2, 1e-3, 1e-4):
        for relaxation in (1.0, 1.5):
            start = time.perf_counter()
            parts, values = cp_d1_ql1b(y, 1.0, first, heads, edge_weights=0.3, cp_dif_tol=tol, cp_it_max=50,
                pfdr_dif_tol=inner * tol, pfdr_rho=relaxation, verbose=0, max_num_threads=1)
            elapsed = time.perf_counter() - start
            if objective(values[parts], y, C) <= {limit!r}:
                out["time"] = min(out["time"], elapsed)
"""


def with_piqp(y, C, tol):
    """The dual, min ½‖x‖² with x + Cᵀu = y and |u| ≤ 1, which PIQP solves faster than the primal."""
    (rows, size), solver = C.shape, peer("piqp").SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tol
    P = scipy.sparse.csc_matrix(scipy.sparse.diags_array(np.append(np.ones(size), np.zeros(rows))))
    A = scipy.sparse.csc_matrix(scipy.sparse.hstack([scipy.sparse.eye_array(size), C.T]))
    upper = np.append(np.full(size, np.inf), np.ones(rows))
    solver.setup(P, np.zeros(size + rows), A, y, None, None, None, -upper, upper)
    solver.solve()
    return solver.result.x[:size]


def with_clarabel(y, C, tol):
    cvxpy = peer("cvxpy")
    x = cvxpy.Variable(len(y))
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(x - y) / 2 + cvxpy.norm1(C @ x)))
    problem.solve(solver="CLARABEL", tol_gap_rel=tol, tol_gap_abs=tol, tol_feas=tol, max_threads=1)
    return x.value


def loosest_time(solve, y, C, tol, limit):
    """The time at the loosest of the peer's own tolerances that brings its objective within ``limit``."""
    for own in tol * 10.0 ** np.arange(2, -3, -1):
        elapsed, x = best_time(lambda own=own: solve(y, C, own), 3, budget=2)
        if objective(x, y, C) <= limit:
            return elapsed
    return math.inf


def compare(order, size, tol):
    y, C = mesh_problem(size, order)
    solve = partial(restore.minimize, LeastSquares(y), C, threads=1)
    optimum = solve(tol=1e-10).objective
    ours, _ = best_time(lambda: solve(tol=tol), 9, budget=3)
    interior, _ = best_time(lambda: solve(tol=tol, method=INTERIOR), 3, budget=2)
    limit, python = optimum * (1 + tol), os.environ.get("RESTORE_CUT_PURSUIT_PYTHON")
    if order == 0:
        code = CUT_PURSUIT.format(size=size, limit=limit)
        peers = {"cut pursuit": in_fresh_process(code, python)["time"] if python else None}
    else:
        peers = {"PIQP": loosest_time(with_piqp, y, C, tol, limit) if peer("piqp") else None}
        if size <= 3000:
            peers["CVXPY with Clarabel"] = (
                loosest_time(with_clarabel, y, C, tol, limit) if peer("cvxpy") else None
            )
    own = [f"order {order}, {size:,} nodes", f"{tol:.0e}", seconds(ours), seconds(interior)]
    return [[*own, who, seconds(theirs), times(theirs, ours)] for who, theirs in peers.items()]


def convergence(size, time_limit):
    figure = Figure(figsize=(9.5, 3.5), layout="constrained")
    for order, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        y, C = mesh_problem(size, order)
        optimum = restore.minimize(LeastSquares(y), C, tol=1e-13, threads=1).objective
        names = {
            "gsom": "GSOM",
            INTERIOR: "GSOM, interior MinSub",
            "gsom-classic": "classic GSOM",
            "admm": "plain ADMM",
        }
        for method, name in names.items():
            with warnings.catch_warnings(action="ignore", category=restore.ConvergenceWarning):
                restore.minimize(LeastSquares(y), C, method=method, max_iter=2)
                run = restore.minimize(
                    LeastSquares(y), C, method=method, tol=1e-10, time_limit=time_limit, threads=1
                )
            _, elapsed, values, _ = np.array(run.history).T
            error = np.maximum(np.minimum.accumulate(values) / optimum - 1, 1e-12)
            axes.loglog(elapsed, error, label=name, marker="." if len(error) < 40 else "")
        axes.set(xlabel="seconds", title=f"order {order}, {size:,} nodes")
        axes.grid(alpha=0.3)
    figure.axes[0].set(ylabel="relative error of the objective")
    figure.axes[0].legend()
    return figure


def run(quick):
    cases = [(0, 300, 1e-8), (1, 600, 1e-6)] if quick else CASES
    rows = [row for case in cases for row in compare(*case)]
    figure = convergence(300, 0.1) if quick else convergence(3000, 5.0)
    return "\n\n".join(
        [
            "A simulated signal on a random Delaunay triangulation (`apps/meshes.py`), with C passed as plain SciPy. "
            "Order 0 is ½‖x − y‖² + 0.3‖Δ⁽¹⁾x‖₁, and order 1 is ½‖x − y‖² + ‖Δ⁽²⁾x‖₁ + 0.01‖x‖₁. Our time is to a "
            "proven gap; a peer's is at its fastest setting, in hindsight, that comes as near to the optimum. "
            'At order 1 GSOM solves MinSub by ADMM, and *interior* is `GSOM(minsub="interior")`. The constants '
            "of that ADMM were fitted on these triangulations among others. "
            "pycut-pursuit needs `numpy<2`: name the Python of an environment that has it and SciPy in "
            "`RESTORE_CUT_PURSUIT_PYTHON`.",
            table(["problem", "error", "GSOM", "interior", "peer", "its time", "GSOM is faster by"], rows),
            picture(figure, "minimize_convergence", "GSOM, classic GSOM and ADMM against time", quick),
        ]
    )
