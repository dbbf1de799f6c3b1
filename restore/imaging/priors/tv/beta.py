"""Choosing β for the TV prior by an unbiased estimate of the risk.

The number of regions is the fit's degrees of freedom, so f(x) + dispersion·regions estimates the loss on fresh data:
Stein's estimate for Gaussian noise, where the dispersion is σ², and Akaike's for counts, where it is 1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....core.controls import Controls
from ....core.driver import solve
from ....core.problem import Problem
from ....core.tuning import lowest_score
from ....core.types import Array
from ....core.workers import Workers
from ....losses.photons import Photons
from ....solvers.gsom.method import GSOM
from ....solvers.gsom.projection.regions import Regions
from ...psf.shapes import trimmed
from ...request import Optics, Request
from ...sampling import spread_tiles
from ..fidelity import Fidelity, fidelity

#: A picture up to this size is its own sample, and the search then gives the last solve its start.
_WHOLE = 1 << 17
_SAMPLE, _TILE_SIDE = 100_000, 128
#: The tolerance of a trial, and its iterations at most. One that ends too soon counts too many regions.
_TRIAL_TOL, _TRIAL_ITERATIONS = 2e-3, 14
_RATIO = 1.7
#: The residuals' variance over the noise's, outside which the noise's level was wrong or the model does not fit.
_SLACK, _MISFIT = 0.8, 2.0
#: Below this ratio the data have no noise to speak of.
_NOISELESS = 0.2


class TrialScore(NamedTuple):
    loss: float  #: f − f₀
    freedom: float
    observations: float


@dataclass
class Trial:
    """A part of the sample, with its last solution."""

    plane: Fidelity
    problem: Problem

    def fit(self, beta: float, controls: Controls) -> TrialScore:
        problem, loss = replace(self.problem, beta=beta), self.plane.loss
        result = solve(problem, GSOM(), controls.for_trial(_TRIAL_TOL, _TRIAL_ITERATIONS))
        self.problem = replace(problem, x0=result.x, xi0=result.dual)
        return TrialScore(
            loss.value(result.x) - (loss.floor or 0.0), self._freedom(result.x), self._observations()
        )

    def _observations(self) -> int:
        """The pixels that show noise. Under Gaussian noise, those clipped at black or white do not."""
        loss = self.plane.loss
        noisy = True if isinstance(loss, Photons) else (loss.y.min() < loss.y) & (loss.y < loss.y.max())
        return int(np.count_nonzero(loss.masked(np.broadcast_to(noisy, loss.y.shape))))

    def _freedom(self, x: Array) -> float:
        """The regions that the data see, less those that are held at zero."""
        grid, loss = self.plane.grid, self.plane.loss
        labels = Regions.of_grid(grid, grid.matvec(x) == 0, Workers()).labels()
        free = x != 0 if self.problem.has_node_term else np.ones(x.size, dtype=bool)
        if loss.blur is not None:
            labels, free = loss.blur.crop(labels), loss.blur.crop(free)
        if loss.valid is not None:
            free = free & loss.valid
        if isinstance(loss, Photons) and loss.blur is None:
            return _photon_freedom(np.bincount(labels[free], loss.counts[free]), loss.mean_count)
        return int(np.count_nonzero(np.bincount(labels[free])))


def _photon_freedom(counts: Array, mean_count: float) -> float:
    """Without one of its N photons a region's level falls by (N − 1)/N, so it counts for N log(N/(N − 1)).

    That is 1 but for the fewest. A region that is there for a single photon falls to the level around it.
    """
    several = counts[counts >= 2]
    lone = np.count_nonzero(counts) - several.size
    return float(-(several * np.log1p(-1 / several)).sum()) + lone * max(2.0, 1 - math.log(mean_count))


def best_beta(
    request: Request, index: int, controls: Controls, *, sure: bool
) -> tuple[float, Problem | None]:
    """β for a plane and, where the search solved the plane itself, its last problem as a warm start.

    Unless the noise's level is ``sure``, the residuals of a first fit correct it. Texture passes for noise; and under a
    wrong PSF or uneven noise the score would buy a closer fit with wild values.
    """
    planes = [fidelity(part, index) for part in _sample(request)]
    trials = [Trial(p, Problem(p.loss, p.grid, 0.0, request.alpha, request.nonnegative)) for p in planes]
    if not any(plane.pull for plane in planes) or planes[0].grid.shape[0] == 0:
        return 0.0, None
    start, dispersion = (
        float(np.median([_first_guess(plane) for plane in planes])),
        planes[0].dispersion,
    )

    @lru_cache(1)
    def fit(beta: float) -> TrialScore:
        return TrialScore(*np.sum([trial.fit(beta, controls) for trial in trials], axis=0))

    def excess(beta: float) -> float:
        loss, freedom, observations = fit(beta)
        return 2 * loss / (observations - freedom) / dispersion if observations > freedom + 30 else 1.0

    is_noiseless = False
    if request.blur is not None and not sure:
        # Where the noise is faint, one trial is too short to fit the data.
        before, found = math.inf, excess(start)
        while _MISFIT < found < 0.85 * before and not controls.expired:
            fit.cache_clear()
            before, found = found, excess(start)
        # The deviance of dark pixels is low in any case, and says nothing.
        if found > _MISFIT or (found < _SLACK and request.noise == "gaussian"):
            is_noiseless, found = found < _NOISELESS, max(found, _NOISELESS)
            start, dispersion = start * found**0.75, dispersion * found

    # With the right PSF the best β is seldom below the first guess. With a wrong one the score falls on and on.
    least = start / (_RATIO**3 if request.blur is None else 1.25)

    def risk(beta: float) -> float:
        if controls.expired or beta < least / _RATIO:
            return math.inf
        return fit(beta).loss + dispersion * fit(beta).freedom

    # With no noise to weigh, the score would follow only the chance of how many regions a loose trial leaves.
    beta = least if is_noiseless else max(lowest_score(risk, start, _RATIO, reach=4), least)
    beta *= _unseen_detail(planes[0])
    return beta, trials[0].problem if math.prod(request.picture.shape) <= _WHOLE else None


def _faintness(plane: Fidelity) -> float:
    """The root of the noise over the contrast, at most 1."""
    assert plane.noise is not None
    return math.sqrt(plane.noise / max(float(plane.loss.start().std()), plane.noise))


def _unseen_detail(plane: Fidelity) -> float:
    """The score judges the blurred picture, so it misses what a lower β gains at frequencies that the blur removes.

    On scikit-image's photographs, with a Gaussian PSF and faint noise, the best β was about half the score's.
    """
    if plane.loss.blur is None:
        return 1.0
    removed = float(np.mean(plane.loss.blur.spectrum("normal", np.float32) < 1e-4))
    return min(max(_faintness(plane) / 0.4, 0.6), 1.0) ** removed


def _first_guess(plane: Fidelity) -> float:
    """A pixel's pull is shared among its axes. The fainter the noise beside the contrast, the less of it β resists."""
    share = (0.9 if plane.loss.blur is None else 0.3) * _faintness(plane)
    return 2 * plane.pull / float(plane.grid.scales.sum()) * share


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
    tiles = spread_tiles(picture, _SAMPLE, side)
    backgrounds = [background] * len(tiles)
    if background.ndim > 1:
        backgrounds = [
            tile.channels for tile in spread_tiles(replace(picture, channels=background), _SAMPLE, side)
        ]
    for tile, own in zip(tiles, backgrounds, strict=True):
        yield replace(request, picture=tile, blur=optics, background=own)
