"""What each part of GSOM is worth, measured by turning it off."""

import itertools
import time
import warnings
from dataclasses import dataclass, field

import numpy as np
import scipy.ndimage
from skimage import data

import restore
from restore.core.problem import Iterate
from restore.core.solver import Solver
from restore.losses import LeastSquares
from restore.solvers import GSOM, ClassicGSOM

from ..meshes import mesh_problem
from ..viscoplastic import flow
from .harness import in_fresh_process, seconds, table

TITLE = "What each part of the method is worth"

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
        C, y = problem.C.tocsr(), problem.loss.y
        transpose, steps = C.T, 1 / (abs(C) @ abs(C).sum(axis=0))
        xi = ahead = np.zeros(C.shape[0])
        for age in itertools.count(1):
            xi, before = np.clip(ahead + steps * (C @ (y - transpose @ ahead)), -1, 1), xi
            ahead = xi + age / (age + 5) * (xi - before)
            if age % 200 == 0:
                yield Iterate(y - transpose @ xi, xi)


def tasks(quick):
    """Each problem as a function of the method."""
    rng, cut = np.random.default_rng(0), slice(0, 32 if quick else None)
    camera = data.camera() / 255
    noisy = (camera + 0.1 * rng.standard_normal(camera.shape))[cut, cut]
    small = camera.reshape(128, 4, 128, 4).mean(axis=(1, 3))[cut, cut]
    psf = scipy.ndimage.gaussian_filter(np.pad([[1.0]], 10), 2)
    blurred = scipy.ndimage.convolve(small, psf, mode="wrap") + 0.01 * rng.standard_normal(small.shape)
    y, C = mesh_problem(300 if quick else 3000, 1)
    limits = {"threads": 1, "max_iter": 3 if quick else 100}
    return {
        "flow": lambda method: restore.minimize(*flow(), 0.5, method=method, **limits),
        "mesh": lambda method: restore.minimize(LeastSquares(y), C, method=method, **limits),
        "noise": lambda method: restore.denoise(noisy, 0.08, method=method, tol=1e-8, **limits),
        "blur": lambda method: restore.deconvolve(
            blurred, psf, 1e-3, boundary="periodic", method=method, tol=1e-5, **limits
        ),
    }


CASES = [
    ("mesh", "GSOM", GSOM()),
    ("mesh", "without the second-order term", FirstOrderMinSub()),
    ("mesh", "without the projection", GSOM(projection=False)),
    ("noise", "GSOM", GSOM()),
    ("noise", "without the projection", GSOM(projection=False)),
    ("blur", "GSOM", GSOM()),
    ("blur", "without the projection", GSOM(projection=False)),
    ("blur", "with the Newton step on the face", GSOM(newton=True)),
    ("blur", "with it, but without the active-set reduction", GSOM(newton=True, active_set=False)),
    ("flow", "classic GSOM", ClassicGSOM()),
    ("flow", "without the second-order term", ClassicGSOM(gamma=0)),
    ("flow", "without the projection", ClassicGSOM(projection=False)),
    ("flow", "with the active-set reduction", ClassicGSOM(active_set=True)),
]


def parts(quick):
    rows, solve = [], tasks(quick)
    for name, label, method in CASES:
        with warnings.catch_warnings(action="ignore", category=restore.ConvergenceWarning):
            tasks(True)[name](method)
            start = time.process_time()
            result = solve[name](method)
        spent, exactness = time.process_time() - start, f"{result.optimality_kind} {result.optimality:.0e}"
        rows.append([name, label, result.status, result.n_iter, seconds(spent), exactness])
    return table(["problem", "method", "status", "iterations", "CPU time", "reached"], rows)


def overlaps(size, rings):
    rows = []
    for overlap in (None, *rings):
        options = {} if overlap is None else {"linear_solver": "cg", "overlap": overlap}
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
            "All data are simulated. *mesh* is the order 1 problem on 3,000 nodes (see the speed section), *noise* the "
            "512² camera with σ = 0.1 and β = 0.08, and *flow* the viscoplastic flow at β = 0.5, each to 1e-8. *blur* "
            "is the 128² camera under a Gaussian of 2 pixels with β = 0.001, to 1e-5. No run may take more than 100 "
            "iterations. Without the second-order term, an iteration on the mesh is 200 accelerated gradient steps.",
            parts(quick),
            "Block-Jacobi with 8 blocks, on the order 1 mesh of 10,000 nodes, to 1e-6. One run of CG stops at 500 "
            "iterations, and the solver after 16 steps. Blocks shrink the largest factor, but all are held at once.",
            overlaps(300, [1]) if quick else overlaps(10_000, [0, 2, 4]),
        ]
    )
