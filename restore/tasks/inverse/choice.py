"""Choosing β for the TV prior by an unbiased estimate of the risk.

The number of regions is the fit's degrees of freedom, so f(x) + dispersion·regions estimates the loss on fresh data:
Stein's estimate for Gaussian noise, Akaike's for counts, and Takeuchi's for Cauchy noise through a blur.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core.controls import Controls
from ...core.driver import solve
from ...core.problem import Problem
from ...core.workers import Workers
from ...operators.psf import trimmed
from ...solvers.gsom.method import GSOM
from ...solvers.gsom.regions import Regions
from ..request import Optics, Request
from ..sampling import sample_tiles, tile_shape
from ..search import lowest_score
from .fidelity import Fidelity, fidelity

#: A picture up to this size is its own sample, and the search then gives the last solve its start.
_WHOLE = 1 << 17
_SAMPLE, _TILE_SIDE = 100_000, 128
#: The tolerance of a trial, and its iterations at most. The count of regions settles long before x does.
_TRIAL_TOL, _TRIAL_ITERATIONS = 2e-3, 7
_RATIO = 1.7


@dataclass
class Trial:
    """A part of the sample, with its last solution."""

    plane: Fidelity
    problem: Problem

    def score(self, beta: float, controls: Controls) -> float:
        plane, problem = self.plane, replace(self.problem, beta=beta)
        result = solve(problem, GSOM(), controls.for_trial(_TRIAL_TOL, _TRIAL_ITERATIONS))
        self.problem, loss = replace(problem, x0=result.x, xi0=result.dual), plane.loss
        labels = Regions.of_grid(plane.grid, plane.grid.matvec(result.x) == 0, Workers()).labels()
        free = result.x != 0 if problem.has_node_term else np.ones(loss.size, dtype=bool)
        if loss.blur is not None:
            labels, free = loss.blur.crop(labels), loss.blur.crop(free)
        regions = np.count_nonzero(np.bincount(labels[free if loss.valid is None else free & loss.valid]))
        return loss.value(result.x) + plane.dispersion * regions


def best_beta(request: Request, index: int, controls: Controls) -> tuple[float, Problem | None]:
    """β for a plane and, where the search solved the plane itself, its last problem as a warm start."""
    planes = [fidelity(part, index) for part in _sample(request)]
    trials = [Trial(p, Problem(p.loss, p.grid, 0.0, request.alpha, request.nonnegative)) for p in planes]
    if not any(plane.pull for plane in planes) or planes[0].grid.shape[0] == 0:
        return 0.0, None
    start = float(np.median([_first_guess(plane) for plane in planes]))

    def risk(beta: float) -> float:
        return math.inf if controls.expired else sum(trial.score(beta, controls) for trial in trials)

    beta = lowest_score(risk, start, _RATIO, reach=4)
    return beta, trials[0].problem if math.prod(request.picture.shape) <= _WHOLE else None


def _first_guess(plane: Fidelity) -> float:
    """A pixel's pull is shared among its axes. The fainter the noise beside the contrast, the less of it β resists."""
    assert plane.noise is not None
    faintness = math.sqrt(plane.noise / max(float(plane.loss.start().std()), plane.noise))
    return (
        2
        * plane.pull
        / float(plane.grid.scales.sum())
        * faintness
        * (0.9 if plane.loss.blur is None else 0.33)
    )


def _sample(request: Request) -> Iterator[Request]:
    """The request itself or, for a large picture, one for each of some tiles, whose borders are unknown."""
    picture, background = request.picture, request.background
    if math.prod(picture.shape) <= _WHOLE:
        yield request
        return
    side, optics = _TILE_SIDE, None
    if request.blur is not None:
        optics = Optics(trimmed(request.blur.psf, 1e-4), "unknown")
        side = max(side, min(3 * max(optics.psf.shape), 2 * side))
    sample = sample_tiles(picture, _SAMPLE, side)
    if background.ndim > 1:
        background = sample_tiles(replace(picture, channels=background), _SAMPLE, side).channels
    height = tile_shape(picture.shape, side)[0]
    for top in range(0, sample.shape[0], height):
        box = slice(None), slice(top, top + height)
        tile = replace(
            sample,
            channels=sample.channels[box],
            missing=None if sample.missing is None else sample.missing[box],
        )
        yield replace(
            request,
            picture=tile,
            blur=optics,
            background=background[box] if background.ndim > 1 else background,
        )
