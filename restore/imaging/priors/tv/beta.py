"""Choosing β for the TV prior by an unbiased estimate of the risk.

The number of regions is the fit's degrees of freedom, so f(x) + dispersion·regions estimates the loss on fresh data:
Stein's estimate for Gaussian noise, where the dispersion is σ², and Akaike's for blurred counts, where it is 1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, singledispatch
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
from ....solvers.gsom.projection.grid_regions import GridRegions
from ...noise.base import Noise, own_generator
from ...noise.cauchy import CauchyNoise, mean_jump
from ...noise.poisson import KEPT, PoissonNoise
from ...observation import Observation, Optics
from ...power_law import PowerLaw
from ...psf.shapes import trimmed
from ...sampling import spread_tiles
from ..base import Prior
from ..fidelity import Fidelity
from .model_error import model_error

#: A picture up to this size is its own sample, and the search then gives the last solve its start.
_WHOLE = 1 << 17
_SAMPLE, _TILE_SIDE = 100_000, 128
#: The tolerance of a trial, and its iterations at most. One that ends too soon counts too many regions.
_TRIAL_TOL, _TRIAL_ITERATIONS = 2e-3, 14
#: Fewer for a stack under a large PSF, where each is costly. A rule of thumb.
_COMPACT_ITERATIONS = 4
_RATIO = 1.7
#: The share of the PSF's weight that a sample's tiles do without.
_TRIMMED = 1e-4
#: The residuals' variance over the noise's, outside which the noise's level was wrong or the model does not fit.
_SLACK, _MISFIT = 0.8, 2.0
#: Below this ratio the data have no noise to speak of.
_NOISELESS = 0.2
#: The residuals' variance has settled once a further trial leaves more than this share of it.
_SETTLED = 0.85
#: The PSF's error counts once it raises the noise by this factor. It is measured only where this share of the pixels is
#: valid, since a first guess at the others would pass for an error. Both are rules of thumb.
_PLAIN_ERROR, _LEAST_VALID = 1.3, 0.98
#: The error of an estimated PSF, over the picture's standard deviation. Chosen on the blurs of `blind.estimate`.
_BLIND_ERROR = 0.02

# The rest were fitted to scikit-image's photographs, under simulated blur and noise.
#: The first β over the loss's slope, without a blur and with one.
_FIRST_SHARES = (0.9, 0.3)
#: β grows as this power of the noise's variance.
_VARIANCE_EXPONENT = 0.75
#: Through a blur, β is at least the first guess over this.
_BELOW_FIRST_GUESS = 1.25
#: The blur removes a frequency whose power it multiplies by less than this.
_REMOVED = 1e-4
#: Below this `_faintness` the score's β is lowered, by this factor at most.
_FAINT, _MOST_LOWERED = 0.4, 0.6

# Under Cauchy noise: fitted as `noise.cauchy` says.
#: β√a with no blur, from the pilot's mean detail over the scale, and its crest factor.
_CAUCHY_SHARE, _LEAST_DETAIL = PowerLaw(factor=0.3, exponents=(-0.33, 0.11), limits=(0.22, 0.5)), 0.01
#: That rule is for pictures, where lines and corners hold β back. A series takes this many times as much.
_CAUCHY_SERIES = 1.7
#: β√a through a blur, from the mean jump over the scale. It is at least a share of the PSF's norm.
_CAUCHY_BLURRED_SHARE, _LEAST_JUMP = PowerLaw(factor=0.11, exponents=(-0.5,), limits=(0, math.inf)), 0.1
_CAUCHY_PER_PSF_NORM = 0.32


class TrialScore(NamedTuple):
    loss: float  #: f − f₀
    freedom: float
    observations: float


@dataclass
class Trial:
    """A part of the sample, with its last solution."""

    plane: Fidelity
    problem: Problem

    def solve(self, beta: float, controls: Controls) -> Array:
        problem, blur = replace(self.problem, beta=beta), self.plane.loss.blur
        iterations = _COMPACT_ITERATIONS if blur is not None and blur.compact else _TRIAL_ITERATIONS
        result = solve(problem, GSOM(), controls.for_trial(_TRIAL_TOL, iterations))
        self.problem = replace(problem, x0=result.x, xi0=result.dual)
        return result.x

    def fit(self, beta: float, controls: Controls) -> TrialScore:
        x, loss = self.solve(beta, controls), self.plane.loss
        return TrialScore(loss.value(x) - (loss.floor or 0.0), self._freedom(x), self._observations())

    def _observations(self) -> int:
        """The pixels that show noise. Under Gaussian noise, those clipped at black or white do not."""
        loss = self.plane.loss
        noisy = True if isinstance(loss, Photons) else (loss.y.min() < loss.y) & (loss.y < loss.y.max())
        return int(np.count_nonzero(loss.masked(np.broadcast_to(noisy, loss.y.shape))))

    def _freedom(self, x: Array) -> float:
        """The regions that the data see, less those that are held at zero."""
        grid, loss = self.plane.grid, self.plane.loss
        labels = GridRegions.of(grid, grid.matvec(x) == 0, Workers()).labels()
        free = x != 0 if self.problem.has_node_term else np.ones(x.size, dtype=bool)
        if loss.blur is not None:
            labels, free = loss.blur.crop(labels), loss.blur.crop(free)
        if loss.valid is not None:
            free = free & loss.valid
        return int(np.count_nonzero(np.bincount(labels[free])))


@singledispatch
def choose_beta(
    noise: Noise, prior: Prior, observation: Observation, index: int, controls: Controls
) -> tuple[float, Problem | None]:
    """β for a plane and, where the search solved the plane itself, its last problem as a warm start.

    Unless the noise's level was given, the residuals of a first fit correct it. Texture passes for noise; and under a
    wrong PSF or uneven noise the score would buy a closer fit with wild values. Where the PSF's error
    outweighs the noise, the score knows nothing of it and would only fall with β, so there is no search.
    """
    parts = list(_sample(observation))
    planes = [Fidelity.of(part, noise, index) for part in parts]
    error = _error_beyond_noise(observation, parts, noise, index)
    if error is not None:
        planes = [replace(plane, noise=error) for plane in planes]
    trials = [Trial(p, Problem(p.loss, p.grid, 0.0, prior.alpha, prior.nonnegative)) for p in planes]
    if not any(plane.slope for plane in planes) or planes[0].grid.shape[0] == 0:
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
    if observation.optics is not None and not noise.is_given:
        # Where the noise is faint, one trial is too short to fit the data.
        before, found = math.inf, excess(start)
        while _MISFIT < found < _SETTLED * before and not controls.expired:
            fit.cache_clear()
            before, found = found, excess(start)
        # The deviance of dark pixels is low in any case, and says nothing.
        if found > _MISFIT or (found < _SLACK and noise.is_least_squares and error is None):
            is_noiseless, found = found < _NOISELESS, max(found, _NOISELESS)
            start, dispersion = start * found**_VARIANCE_EXPONENT, dispersion * found

    # With the right PSF the best β is seldom below the first guess. With a wrong one the score falls on and on.
    least = start / (_RATIO**3 if observation.optics is None else _BELOW_FIRST_GUESS)

    def risk(beta: float) -> float:
        if controls.expired or beta < least / _RATIO:
            return math.inf
        return fit(beta).loss + dispersion * fit(beta).freedom

    if error is not None:
        beta = start
    elif is_noiseless:  # The score would follow only the chance of how many regions a loose trial leaves.
        beta = least
    else:
        beta = max(lowest_score(risk, start, _RATIO, reach=4), least)
    beta *= _unseen_detail(planes[0])
    return beta, trials[0].problem if math.prod(observation.picture.shape) <= _WHOLE else None


@choose_beta.register
def _photon_beta(
    noise: PoissonNoise, prior: Prior, observation: Observation, index: int, controls: Controls
) -> tuple[float, Problem | None]:
    """With no blur, most photons are fitted and the rest judge the fit.

    Counting regions fails there: equal counts join into regions by chance, and a faint picture gets far too low a β.
    """
    if observation.optics is not None:
        return choose_beta.dispatch(Noise)(noise, prior, observation, index, controls)
    rng = own_generator()
    splits = [noise.split(part.channel(index), rng) for part in _sample(observation)]
    planes = [Fidelity.of(split.observation, noise, 0) for split in splits]
    if planes[0].grid.shape[0] == 0:
        return 0.0, None
    trials = [Trial(p, Problem(p.loss, p.grid, 0.0, prior.alpha, prior.nonnegative)) for p in planes]

    def error(beta: float) -> float:
        if controls.expired:
            return math.inf
        errors = (
            trial.solve(beta, controls) - split.targets[0].ravel()
            for trial, split in zip(trials, splits, strict=True)
        )
        return sum(
            float(np.square(plane.loss.masked(one)).sum()) for plane, one in zip(planes, errors, strict=True)
        )

    start = float(np.median([_first_guess(plane) for plane in planes]))
    # The best β falls as the root of the count.
    return lowest_score(error, start, _RATIO, reach=4) * math.sqrt(KEPT), None


@choose_beta.register
def _cauchy_beta(
    noise: CauchyNoise, prior: Prior, observation: Observation, index: int, controls: Controls
) -> tuple[float, None]:
    """The loss's slope is at most 1/√a, so β is a share of that. No lone outlier survives a penalty that is steeper."""
    assert noise.sigmas is not None and noise.a is not None
    scale, grid = noise.sigmas[index], observation.picture.grid
    if observation.optics is None:
        detail = noise.detail(observation, index)
        share = _CAUCHY_SHARE(max(detail.mean / scale, _LEAST_DETAIL), detail.crest)
        if len(grid.lengths) == 1:
            share *= _CAUCHY_SERIES
    else:
        share = max(
            _CAUCHY_BLURRED_SHARE(max(mean_jump(observation.picture, index) / scale, _LEAST_JUMP)),
            _CAUCHY_PER_PSF_NORM * float(np.linalg.norm(observation.optics.psf)),
        )
    return 2 / float(grid.scales.sum()) * share / noise.a[index] ** 0.5, None


def _error_beyond_noise(
    observation: Observation, parts: list[Observation], noise: Noise, index: int
) -> float | None:
    """The deviation of the noise and the PSF's error together, or None where the noise alone explains the sample."""
    if observation.optics is None or noise.sigmas is None or noise.is_given or not noise.is_least_squares:
        return None
    sigma, errors, spreads = noise.sigmas[index], [], []
    for part in parts:
        assert part.optics is not None
        values, valid = part.picture.plane(index), part.picture.valid(index)
        has_holes = valid is not None and valid.mean() < _LEAST_VALID
        errors.append(sigma if has_holes else model_error(values, part.optics.psf, sigma))
        spreads.append(values.std())
    error = float(np.median(errors))
    if observation.is_blind:  # A PSF that was fitted to the picture hides its own error.
        return math.hypot(error, _BLIND_ERROR * float(np.median(spreads)))
    return error if error > _PLAIN_ERROR * sigma else None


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
    removed = float(np.mean(plane.loss.blur.spectrum("normal", np.float32) < _REMOVED))
    return min(max(_faintness(plane) / _FAINT, _MOST_LOWERED), 1.0) ** removed


def _first_guess(plane: Fidelity) -> float:
    """The loss's slope is shared among a pixel's axes. The fainter the noise beside the contrast, the lower β."""
    share = _FIRST_SHARES[plane.loss.blur is not None] * _faintness(plane)
    return 2 * plane.slope / float(plane.grid.scales.sum()) * share


def _sample(observation: Observation) -> Iterator[Observation]:
    """The observation itself or, for a large picture, one for each of some tiles, whose borders are unknown."""
    picture, background = observation.picture, observation.background
    if math.prod(picture.shape) <= _WHOLE:
        yield observation
        return
    side, optics = _TILE_SIDE, None
    if observation.optics is not None:
        optics = Optics(
            trimmed(observation.optics.psf, _TRIMMED), "unknown", compact=observation.optics.compact
        )
        side = max(side, min(3 * max(optics.psf.shape), 2 * side))
    tiles = spread_tiles(picture, _SAMPLE, side)
    backgrounds = [background] * len(tiles)
    if background.ndim > 1:
        backgrounds = [
            tile.channels for tile in spread_tiles(replace(picture, channels=background), _SAMPLE, side)
        ]
    for tile, own in zip(tiles, backgrounds, strict=True):
        yield Observation(tile, optics, own)
