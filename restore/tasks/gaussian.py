"""TV denoising under Gaussian noise: its problem, and its choice of β.

The number of regions is the fit's degrees of freedom (Tibshirani and Taylor, "Degrees of freedom in lasso
problems"), so Stein's estimate of the risk, ‖x − y‖² + 2σ²·regions − nσ², costs nothing beyond the solve.
"""

import math

import numpy as np

from ..core.controls import Controls
from ..core.driver import solve
from ..core.problem import Problem
from ..core.result import Result
from ..core.types import Array
from ..core.workers import Workers
from ..losses.distance import Distance
from ..solvers.gsom.chain import ChainMinSub
from ..solvers.gsom.filling import Filling
from ..solvers.gsom.grid import GridMinSub
from ..solvers.gsom.method import GSOM
from ..solvers.gsom.minsub import Model
from .noise_level import noise_levels
from .picture import Picture
from .planes import Plan
from .pyramid import with_coarse_start
from .request import Request
from .sampling import sample_tiles
from .search import lowest_score

#: The search's first β, in units of σ, and its step. Photographs have their best β between 0.35σ and 1.1σ.
_START, _RATIO = 0.55, 1.4
#: Sweeps for a trial at β = σ. With half as many, regions still leak into each other and are undercounted.
_SWEEPS = 96


def plan(request: Request, controls: Controls) -> Plan:
    picture, betas, chosen = request.picture, request.betas, {}
    if betas is None:
        if request.sigmas is None:
            chosen["sigma"] = noise_levels(picture)
        sigmas = request.sigmas or chosen["sigma"]
        sample = sample_tiles(picture, min(max(math.prod(picture.shape) // 2, 1 << 15), 1 << 18))
        chosen["beta"] = [
            request.strength * _best_beta(sample, index, sigma, controls)
            for index, sigma in enumerate(sigmas)
        ]
        betas = tuple(chosen["beta"])

    def solve_plane(index: int, controls: Controls) -> Result:
        problem = Problem(distance_to(picture, index), picture.grid, betas[index])
        if isinstance(request.solver, GSOM):
            problem = with_coarse_start(problem, request.solver, controls)
        return solve(problem, request.solver, controls, keep_dual=len(picture) == 1)

    return Plan(solve_plane, betas, chosen)


def distance_to(picture: Picture, index: int) -> Distance:
    valid = picture.valid(index)
    return Distance(picture.plane(index).ravel(), None if valid is None else valid.ravel().astype(np.float64))


def _best_beta(sample: Picture, index: int, sigma: float, controls: Controls) -> float:
    loss, grid = distance_to(sample, index), sample.grid
    if sigma == 0 or grid.shape[0] == 0:
        return 0.0
    # A pixel's pull is shared among its axes, each by 1/spacing.
    natural = 2 * sigma / float(grid.scales.sum())
    start = _START * natural * (2 if len(grid.lengths) == 1 or (sample.color and index) else 1)
    xi: Array | None = None

    def risk(beta: float) -> float:
        nonlocal xi
        if controls.expired:
            return math.inf
        problem = Problem(loss, grid, beta, xi0=xi)
        minsub = (
            ChainMinSub(problem, workers) if len(grid.lengths) == 1 else GridMinSub(problem, workers, 1e-3)
        )
        sweeps = round(_SWEEPS * min(max(beta / natural, 0.5), 8))
        if loss.has_missing:
            Filling(problem, loss, minsub).advance(3 * sweeps)
        else:
            minsub.load(Model(loss.y, None, 1.0))
            minsub.advance(sweeps)
        xi, regions = minsub.xi, minsub.regions()
        freedom = (
            regions.count() if loss.weights is None else len(np.unique(regions.labels()[loss.weights > 0]))
        )
        return 2 * loss.value(minsub.point()) + 2 * sigma**2 * freedom

    with Workers(controls.threads) as workers:
        return lowest_score(risk, start, _RATIO, reach=12)
