"""The Cauchy experiment of De los Reyes and Merino, "An enriched second-order method for nonconvex composite sparse
optimization problems": Σ log(a + (x − y)²) + β·TV(x) over a and β, GSOM beside iPiano, and Table 4.

    python -m apps.cauchy [--quick] [--plot FILE]

As in the paper, the image has 77 × 77 pixels and simulated Cauchy noise of scale 0.01. It is scikit-image's `camera`.
"""

import numpy as np
import scipy.sparse

import restore
from restore.core.problem import Problem
from restore.core.workers import Workers
from restore.linalg import symmetric
from restore.linalg.block_jacobi import BlockJacobi
from restore.linalg.cg import conjugate_gradients

from .benchmarks.harness import best_time, psnr, seconds, table
from .deconvolution import camera, command_line, contest

SCALE = 0.01
#: √a over the noise's scale, and β·√a.
WIDTHS, SHARES = (1, 3, 10), (0.15, 0.3, 0.6)
#: The paper's Table 4: the largest block's rows and its storage in kB, for each number of blocks.
PAPER = {1: (10609, 424), 3: (4242, 150), 4: (3181, 84)}


def noisy_problem(side, width, share):
    truth = camera(side)
    seen, root = truth + SCALE * np.random.default_rng(0).standard_cauchy(truth.shape), width * SCALE
    return truth, Problem(
        restore.losses.Cauchy(seen, root**2), restore.operators.difference(seen.shape), share / root
    )


def experiment(quick):
    """For each a and β: the truth, the problem, and the result of each method."""
    runs = []
    for width in WIDTHS[1:2] if quick else WIDTHS:
        for share in SHARES:
            truth, problem = noisy_problem(24 if quick else 77, width, share)
            runs.append((truth, problem, contest(problem, {"GSOM": "gsom", "iPiano": "ipiano"}, 1.0)))
    return runs


def report(runs):
    rows = []
    for truth, problem, results in runs:
        row = [f"{problem.loss.a:.2g}", f"{problem.beta:.3g}"]
        for result in results.values():
            row += [
                f"{result.objective:.2f}",
                seconds(result.elapsed),
                f"{psnr(truth.ravel(), result.x):.2f}",
            ]
        rows.append(row)
    columns = [f"{name}: {what}" for name in runs[0][2] for what in ("objective", "time", "PSNR")]
    return table(["a", "β", *columns], rows)


def storage(quick):
    """The weak Hessian at GSOM's answer for a 103 × 103 image, with an overlap of a fifth of a block."""
    side = 24 if quick else 103
    _, problem = noisy_problem(side, 3, 0.3)
    x = restore.minimize(problem.loss, problem.C, problem.beta, tol=1e-5).x.ravel()
    rows, curvature = problem.C.tocsr(), problem.loss.hessian(x)
    weights = scipy.sparse.diags_array(np.where(rows @ x == 0, 100 * curvature.max(), 0.0))
    matrix = (rows.T @ weights @ rows + scipy.sparse.diags_array(curvature)).tocsr()
    # The pattern is that of all rows, as in the solver, which analyses it once for every face.
    pattern = symmetric.lower_triangle(abs(rows.T) @ abs(rows) + scipy.sparse.eye_array(x.size)).tocoo()
    lower, values = pattern.tocsc(), np.asarray(matrix[pattern.row, pattern.col]).ravel()
    rhs, lines = problem.loss.gradient(x), []
    for blocks, paper in PAPER.items():
        parts = BlockJacobi(lower, blocks, max(side // (10 * blocks), 1), Workers())

        def run(parts=parts):
            return conjugate_gradients(
                matrix.dot, rhs, parts.factor(values), 1e-6 * np.linalg.norm(rhs), 500
            )[1]

        took, iterations = best_time(run)
        sizes = (f"{size / 1e3:.0f}" for size in (parts.largest, parts.nbytes))
        lines.append([blocks, *paper, *sizes, iterations, seconds(took)])
    header = [
        "Blocks",
        "Paper: rows",
        "Paper: matrix, kB",
        "Largest factor, kB",
        "All factors, kB",
        "CG steps",
        "Time",
    ]
    return table(header, lines)


def figure(runs):
    from restore.plotting.figure import new_figure

    drawing = new_figure(figsize=(7, 2.5 * len(runs) / len(SHARES)))
    for axes, (truth, problem, results) in zip(
        np.ravel(drawing.subplots(len(runs) // len(SHARES), len(SHARES))), runs, strict=True
    ):
        axes.imshow(results["GSOM"].x.reshape(truth.shape), cmap="gray", vmin=0, vmax=1)
        axes.set(title=f"a = {problem.loss.a:.2g}, β = {problem.beta:.3g}", xticks=[], yticks=[])
    return drawing


def main():
    arguments = command_line(__doc__)
    runs = experiment(arguments.quick)
    print(report(runs), storage(arguments.quick), sep="\n\n")
    if arguments.plot:
        figure(runs).savefig(arguments.plot)


if __name__ == "__main__":
    main()
