"""What each part of GSOM is worth, measured by turning it off."""

import time
import warnings
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import scipy.ndimage

import restore
from restore.core.problem import Iterate
from restore.core.solver import Solver
from restore.losses import LeastSquares
from restore.solvers import GSOM, ClassicGSOM
from restore.solvers.gsom.minsub.base import Model
from restore.solvers.gsom.minsub.products import ProductMinSub
from restore.solvers.registry import as_solver

from ..deconvolution import camera
from ..meshes import mesh, mesh_problem
from ..viscoplastic import flow
from .harness import in_fresh_process, seconds, table

TITLE = "What each part of the method is worth"

#: A run is stopped after the iteration in which it passes this many seconds of CPU time.
CPU_BUDGET = 8

BLOCKS = """
import time, warnings, restore
from apps.benchmarks.minimize_parts import Tallied
from apps.meshes import mesh_problem
warnings.simplefilter("ignore")
for size in (300, {size}):
    y, C = mesh_problem(size, 1)
    method, start = Tallied(**{options}), time.process_time()
    result = restore.minimize(restore.losses.LeastSquares(y), C, method=method, tol=1e-6, threads=1, max_iter=16)
tally = method.solvers[0].tally
out.update(time=time.process_time() - start, gap=result.optimality, **vars(tally))
"""


@dataclass(frozen=True, kw_only=True)
class Tallied(GSOM):
    """GSOM that keeps its linear solvers, to be asked what they cost."""

    solvers: list = field(default_factory=list)

    def _linear_solver(self, run):
        self.solvers.append(super()._linear_solver(run))
        return self.solvers[-1]


@dataclass(frozen=True)
class FirstOrderMinSub(Solver):
    """MinSub for ½‖x − y‖² + ‖Cx‖₁ without the weak Hessian: accelerated projected gradient, 200 steps an iteration."""

    def iterates(self, problem, run):
        minsub = ProductMinSub(problem)
        minsub.load(Model(problem.loss.y, None, 1.0))
        while True:
            minsub.advance(200)
            yield Iterate(minsub.point(), *minsub.multipliers())


def applications(quick):
    """The paper's problems, each as a function of the method and at its task's default ``tol``."""
    rng, side, nodes = np.random.default_rng(0), 16 if quick else 128, 100 if quick else 1500
    image, psf = camera(side), scipy.ndimage.gaussian_filter(np.pad([[1.0]], 6), 1.5)
    noisy = image + 0.1 * rng.standard_normal(image.shape)
    spiky = image + 0.02 * rng.standard_cauchy(image.shape)
    blurred = scipy.ndimage.convolve(image, psf) + 0.01 * rng.standard_normal(image.shape)
    clean, edges = mesh(nodes, rng)
    values, population = clean + 0.3 * rng.standard_normal(nodes), rng.lognormal(3, 1, nodes)
    counts = rng.poisson(population * np.exp(clean / 2))
    return {
        "Gaussian noise": partial(restore.denoise, noisy, 0.08),
        "Cauchy noise": partial(restore.denoise, spiky, 4.0, noise="cauchy", sigma=0.02, cauchy_a=0.08**2),
        "Blur": partial(restore.deconvolve, blurred, psf, 1e-3),
        "Δ⁽²⁾, measurements": partial(restore.trend_filter, values, edges, 0.3),
        "Δ⁽²⁾, counts": partial(restore.trend_filter, counts, edges, 2.0, exposure=population),
    }


ALL_PARTS_NAME = "gsom:linear_solver=cg,newton=true,blocks=4"
ALL_PARTS = as_solver(ALL_PARTS_NAME)
VARIANTS = {
    "**The default**": GSOM(),
    "the default, without the projection": GSOM(projection=False),
    "**All parts**": ALL_PARTS,
    "without the Newton step": replace(ALL_PARTS, newton=False),
    "without the projection": replace(ALL_PARTS, projection=False),
    "without the reduction": replace(ALL_PARTS, active_set=False),
    "without the overlap": replace(ALL_PARTS, overlap=0),
    "without Block-Jacobi": GSOM(newton=True),
    "**As printed**": ClassicGSOM(),
}


def timed(solve, method, max_iter):
    """The least CPU time of up to three runs, and the result. The table shows what the warnings would say."""
    spent = []

    def is_over_budget(_):
        return time.process_time() - start > CPU_BUDGET

    with warnings.catch_warnings(action="ignore"):
        while len(spent) < 3 and sum(spent) < 1:
            start = time.process_time()
            result = solve(method=method, threads=1, max_iter=max_iter, callback=is_over_budget)
            spent.append(time.process_time() - start)
    return min(spent), result


def parts(quick):
    columns = []
    for (name, solve), small in zip(applications(quick).items(), applications(True).values(), strict=True):
        runs = {}
        for method in VARIANTS.values():
            with warnings.catch_warnings(action="ignore"):
                small(method=method, max_iter=2)  # compiles
            runs[method] = timed(solve, method, 3 if quick else 30)
        default, whole = runs[GSOM()][1], runs[ALL_PARTS][1]

        def excess(result, default=default):
            return f"{(result.objective - default.objective) / abs(default.objective):.0e}"

        cells = [
            f"{seconds(spent)} ({result.n_iter})"
            + ("" if result.converged else f", ends {excess(result)} above")
            for spent, result in runs.values()
        ]
        free = [record.free_unknowns for record in whole.history if record.free_unknowns is not None]
        steps = sum(record.cg_steps or 0 for record in whole.history)
        columns.append([name, *cells, excess(whole), f"{min(free):,} to {max(free):,}", f"{steps:,}"])
    counts = ["objective above the default's", "free unknowns", "CG steps"]
    header, *rows = zip(["", *VARIANTS, *(f"All parts: {count}" for count in counts)], *columns, strict=True)
    return table(header, rows)


def second_order(quick):
    y, C = mesh_problem(300 if quick else 3000, 1)
    solve = {
        "mesh": partial(restore.minimize, LeastSquares(y), C),
        "flow": partial(restore.minimize, *flow(), 0.5),
    }
    rows = []
    for name, label, method in [
        ("mesh", "GSOM", GSOM()),
        ("mesh", "with the interior MinSub", GSOM(minsub="interior")),
        ("mesh", "without the second-order term", FirstOrderMinSub()),
        ("flow", "classic GSOM", ClassicGSOM()),
        ("flow", "without the second-order term", ClassicGSOM(gamma=0)),
        ("flow", "without the projection", ClassicGSOM(projection=False)),
        ("flow", "with the active-set reduction", ClassicGSOM(active_set=True)),
    ]:
        spent, result = timed(solve[name], method, 3 if quick else 100)
        rows.append([name, label, result.status, result.n_iter, seconds(spent), f"{result.optimality:.0e}"])
    return table(["problem", "method", "status", "iterations", "CPU time", "proven gap"], rows)


def overlaps(size, rings):
    rows = []
    for overlap in (None, *rings):
        options = {"minsub": "interior"} if overlap is None else {"linear_solver": "cg", "overlap": overlap}
        out = in_fresh_process(BLOCKS.format(size=size, options=options))
        counts = out["cg_iterations"]
        rows.append(
            [
                "direct" if overlap is None else f"CG, overlap {overlap}",
                f"{np.median(counts):.0f}, {max(counts)}, {sum(counts)}" if counts else "",
                *(f"{out[key] / 1e6:.1f} MB" for key in ("largest_factor", "all_factors")),
                f"{out['peak'] / 1e6:.0f} MB",
                seconds(out["time"]),
                f"{out['gap']:.0e}",
            ]
        )
    header = [
        "linear solver",
        "CG iterations: median, most, all",
        "largest factor",
        "all factors",
        "process peak",
    ]
    return table([*header, "CPU time", "proven gap"], rows)


def run(quick):
    return "\n\n".join(
        [
            "Times here are CPU times on one thread, which leave out any wait for other work. A busy machine can still "
            "double them, so read no meaning into a smaller ratio. Each cell has the time and in brackets "
            f"the iterations, to the task's default `tol`. A run is stopped after 30 iterations or {CPU_BUDGET} s, and "
            "its objective's relative excess over the default's is then given. "
            f"*All parts* is `{ALL_PARTS_NAME}`. All data are "
            "simulated: `camera` at 128² with noise of 0.1, with Cauchy noise of 0.02, and under a Gaussian blur of "
            "1.5 pixels; and a triangulation of 1,500 nodes. MinSub cannot be left out, so the last method has it as "
            "printed. On images, leaving out the Newton step leaves the default. Without Block-Jacobi the systems are "
            "factorised, or on images reduced to one unknown for each region.",
            parts(quick),
            "The weak Hessian inside MinSub, on the order 1 *mesh* of 3,000 nodes (see the speed section), and the "
            "printed method's parts, on the viscoplastic *flow* at β = 0.5. Each runs to 1e-8, or for 100 iterations. "
            "Without the second-order term, an iteration on the mesh is 200 accelerated gradient steps.",
            second_order(quick),
            "Block-Jacobi with 8 blocks, on the order 1 mesh of 10,000 nodes, to 1e-6. One run of CG stops at 500 "
            "iterations, and the solver after 16 steps. Blocks shrink the largest factor, but all are held at once.",
            overlaps(300, [1]) if quick else overlaps(10_000, [0, 2, 4]),
        ]
    )
