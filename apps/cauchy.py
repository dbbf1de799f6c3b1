"""The Cauchy experiment of De los Reyes and Merino, "An enriched second-order method for nonconvex composite sparse
optimization problems": Σ log(a + (x − y)²) + β·TV(x) over a and β, GSOM beside iPiano, and the costs of
Block-Jacobi.

    python -m apps.cauchy [--quick] [--time-limit SECONDS] [--plot FILE] [--plot-times FILE]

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
from restore.plotting.figure import new_figure

from .benchmarks.harness import best_time, psnr, seconds, table
from .deconvolution import camera, command_line, contest
from .viscoplastic import classic_systems, milliseconds, ours

SCALE = 0.01
TIME_LIMIT = 1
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


def experiment(quick, time_limit=None):
    """For each a and β: the truth, the problem, and the result of each method."""
    runs = []
    for width in WIDTHS[1:2] if quick else WIDTHS:
        for share in SHARES:
            truth, problem = noisy_problem(24 if quick else 77, width, share)
            results = contest(problem, {"GSOM": "gsom", "iPiano": "ipiano"}, time_limit or TIME_LIMIT)
            runs.append((truth, problem, results))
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


def rings(side, blocks):
    """The overlap that adds about a fifth to a block, as the paper's does."""
    return max(side // (10 * blocks), 1)


def storage(quick):
    """Table 4, for the weak Hessian at GSOM's answer for a 103 × 103 image."""
    side = 24 if quick else 103
    _, problem = noisy_problem(side, 3, 0.3)
    x = restore.minimize(problem.loss, problem.C, problem.beta, tol=1e-5).x.ravel()
    rows, curvature = problem.C.tocsr(), problem.loss.hessian(x)
    weights = scipy.sparse.diags_array(np.where(rows @ x == 0, 100 * curvature.max(), 0.0))
    matrix = (rows.T @ weights @ rows + scipy.sparse.diags_array(curvature)).tocsr()
    # The pattern is that of all rows, as in the solver, which analyses it once for every face.
    bands = (abs(rows.T) @ abs(rows) + scipy.sparse.eye_array(x.size)).tocsr()
    pattern = symmetric.lower_triangle(bands).tocoo()
    lower, values = pattern.tocsc(), np.asarray(matrix[pattern.row, pattern.col]).ravel()
    rhs, lines = problem.loss.gradient(x), []
    for blocks, paper in PAPER.items():
        parts = BlockJacobi(lower, blocks, rings(side, blocks), Workers())

        def run(parts=parts):
            return conjugate_gradients(
                matrix.dot, rhs, parts.factor(values), 1e-6 * np.linalg.norm(rhs), 500
            )[1]

        took, iterations = best_time(run)
        largest = max(parts.members, key=len)
        sizes = bands[largest][:, largest].data.nbytes, parts.largest, parts.nbytes
        kilobytes = (f"{size / 1e3:.0f}" for size in sizes)
        lines.append([blocks, *paper, len(largest), *kilobytes, iterations, seconds(took)])
    header = [
        "Blocks",
        "Paper: rows",
        "Paper: matrix, kB",
        "Rows",
        "Matrix, kB",
        "Largest factor, kB",
        "All factors, kB",
        "CG steps",
        "Time",
    ]
    return table(header, lines)


def direction_times(quick):
    """Figure 4: for each number of blocks, the milliseconds of CPU time for each direction of the classic method."""
    side = 24 if quick else 103
    cases = list(classic_systems(noisy_problem(side, 3, 0.3)[1], 3 if quick else 15))
    solvers = {blocks: ours(False, blocks if blocks > 1 else None, rings(side, blocks)) for blocks in PAPER}
    return {blocks: [milliseconds(solve, [case]) for case in cases] for blocks, solve in solvers.items()}


def times_report(times):
    rows = [
        [blocks, f"{np.median(each):.1f}", f"{np.median(np.divide(each, times[1])):.1f}×"]
        for blocks, each in times.items()
    ]
    return table(["Blocks", "Median CPU time for a direction, ms", "Beside the whole system"], rows)


def times_figure(times):
    drawing = new_figure(figsize=(5, 3.5))
    axes = drawing.add_subplot(xlabel="iteration", ylabel="CPU time for the direction, ms")
    for blocks, each in times.items():
        axes.plot(
            range(1, len(each) + 1), each, ".-", label=f"{blocks} blocks" if blocks > 1 else "whole system"
        )
    axes.set_ylim(0)
    axes.legend()
    return drawing


def figure(runs):
    drawing = new_figure(figsize=(7, 2.5 * len(runs) / len(SHARES)))
    for axes, (truth, problem, results) in zip(
        np.ravel(drawing.subplots(len(runs) // len(SHARES), len(SHARES))), runs, strict=True
    ):
        axes.imshow(results["GSOM"].x.reshape(truth.shape), cmap="gray", vmin=0, vmax=1)
        axes.set(title=f"a = {problem.loss.a:.2g}, β = {problem.beta:.3g}", xticks=[], yticks=[])
    return drawing


def main():
    parser = command_line(__doc__, TIME_LIMIT)
    parser.add_argument("--plot-times", metavar="FILE", help="save the time for each direction, by blocks")
    arguments = parser.parse_args()
    runs, times = experiment(arguments.quick, arguments.time_limit), direction_times(arguments.quick)
    print(report(runs), storage(arguments.quick), times_report(times), sep="\n\n")
    if arguments.plot_times:
        times_figure(times).savefig(arguments.plot_times)
    if arguments.plot:
        figure(runs).savefig(arguments.plot)


if __name__ == "__main__":
    main()
