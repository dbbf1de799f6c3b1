"""The deconvolution experiment of De los Reyes and Merino, "An enriched second-order method for nonconvex composite
sparse optimization problems": GSOM beside ADMM on ½‖Ax − y‖² + α‖x‖₁ + β·TV(x).

    python -m apps.deconvolution [--quick] [--time-limit SECONDS] [--plot FILE]

As in the paper, a 77 × 77 image is seen through a dense, uniformly random 2000 × 5929 matrix, with simulated noise of
σ = 0.05. The paper gives neither its image nor α and β; the image here is scikit-image's `camera`.
"""

import argparse
import math

import numpy as np

import restore
from restore.core.controls import Controls
from restore.core.driver import solve
from restore.core.problem import Problem
from restore.linalg.threads import blas_threads
from restore.solvers.registry import as_solver

from .benchmarks.harness import positive_seconds, psnr, seconds, table

ALPHA, BETA = 0.05, 0.5
TIME_LIMIT = 15


def camera(side):
    from skimage import data, transform

    return transform.resize(data.camera(), (side, side), anti_aliasing=True)


def contest(problem, solvers, limit):
    """Run each solver from the problem's own start, on one thread and after a warm-up."""
    results = {}
    with blas_threads(1):
        for name, solver in solvers.items():
            solve(problem, as_solver(solver), Controls(tol=1e-3, time_limit=limit / 4))
            results[name] = solve(problem, as_solver(solver), Controls(tol=1e-6, time_limit=limit))
    return results


def times_to_lowest(results, floor=0.0, error=1e-4):
    """For each result, when it came within ``error`` of the lowest objective of all, counted from ``floor``."""
    lowest = min(result.objective for result in results.values())
    goal = lowest + error * (lowest - floor)
    return {
        name: next((record.elapsed for record in result.history if record.objective <= goal), math.inf)
        for name, result in results.items()
    }


def experiment(quick, time_limit=None):
    side, rows = (20, 140) if quick else (77, 2000)
    truth, rng = camera(side), np.random.default_rng(0)
    A = rng.random((rows, side**2))
    loss = restore.losses.LeastSquares(A @ truth.ravel() + 0.05 * rng.standard_normal(rows), A)
    problem = Problem(loss, restore.operators.difference(truth.shape), BETA, ALPHA)
    return truth, contest(
        problem, {"GSOM": "gsom", "ADMM": "admm"}, time_limit or (1 if quick else TIME_LIMIT)
    )


def report(truth, results):
    reached = times_to_lowest(results)
    rows = [
        [name, f"{r.objective:.6f}", seconds(reached[name]), r.status, f"{psnr(truth.ravel(), r.x):.2f}"]
        for name, r in results.items()
    ]
    return table(["Method", "Objective", "Time to within 1e-4", "Status", "PSNR, dB"], rows)


def figure(truth, results):
    from restore.plotting.figure import new_figure

    drawing = new_figure(figsize=(11, 3))
    *pictures, history = drawing.subplots(1, len(results) + 2)
    images = {"Original": truth} | {name: result.x.reshape(truth.shape) for name, result in results.items()}
    for axes, (name, image) in zip(pictures, images.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        axes.set(title=name, xticks=[], yticks=[])
    lowest = min(result.objective for result in results.values())
    for name, result in results.items():
        errors = [max(record.objective / lowest - 1, 1e-9) for record in result.history]
        history.semilogy([record.elapsed for record in result.history], errors, label=name)
    history.set(xlabel="seconds", ylabel="objective, above the lowest")
    history.legend()
    return drawing


def command_line(description, time_limit):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="a small image, only to see that it runs")
    parser.add_argument(
        "--time-limit",
        type=positive_seconds,
        metavar="SECONDS",
        help=f"for each run; {time_limit} by default",
    )
    parser.add_argument("--plot", metavar="FILE", help="save the pictures")
    return parser


def main():
    arguments = command_line(__doc__, TIME_LIMIT).parse_args()
    truth, results = experiment(arguments.quick, arguments.time_limit)
    print(report(truth, results))
    if arguments.plot:
        figure(truth, results).savefig(arguments.plot)


if __name__ == "__main__":
    main()
