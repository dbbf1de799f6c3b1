"""TV denoising under Gaussian noise: its problem, and its choice of β.

The number of regions is the fit's degrees of freedom (Tibshirani and Taylor, "Degrees of freedom in lasso
problems"), so Stein's estimate of the risk, ‖x − y‖² + 2σ²·regions − nσ², costs nothing beyond the solve.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from ....core.controls import Controls
from ....core.jit import kernel
from ....core.problem import Problem
from ....core.result import Result
from ....core.solver import Run, Solver
from ....core.tuning import lowest_score
from ....core.types import Array
from ....core.vectors import dot
from ....core.workers import Workers
from ....losses.distance import Distance
from ....solvers.gsom.method import GSOM
from ....solvers.gsom.minsub.filling import swept
from ....solvers.gsom.projection.grid_regions import GridRegions
from ....solvers.gsom.projection.regions import Regions
from ....solvers.gsom.schedule import difference_minsub
from ....solvers.standard_form import solve
from ...noise.camera import CameraNoise
from ...noise.noisy_picture import NoisyPicture
from ...noise.traces import two_levels
from ...observation import Observation
from ...picture import Picture, squeezed
from ...planes import Plan
from ...pyramid import with_coarse_start
from ...sampling import stand_in
from ...screening import spikes
from ..base import Prior

#: The search's first β, in units of σ, and its step. Photographs have their best β between 0.35σ and 1.1σ.
_START, _RATIO = 0.55, 1.4
#: Sweeps for a trial at β = σ. With half as many, regions still leak into each other and are undercounted.
_SWEEPS = 76
#: A trial has no stopping test. This only sets the precision and the momentum of its sweeps.
_TRIAL_TOL = 1e-3
#: Noise is taken to be uncorrelated beyond this many pixels.
_LAGS = 6
#: A pixel that lies this many deviations beyond all its neighbours is no part of Gaussian noise.
_SPIKE = 5.0
#: In a bilevel picture a pixel crosses the middle value if its rows' β add up to over half the step. With this β,
#: as a share of the step over the axes, a lone pixel does, and a pair or the end of a line does not.
_LONE_PIXELS = 0.3
#: A covariance under this share of the variance is left out of the degrees of freedom.
_NEGLIGIBLE = 0.01


def plan(
    prior: Prior, observation: Observation, noise: CameraNoise, solver: Solver, controls: Controls
) -> Plan:
    picture, betas = observation.picture, prior.betas
    noisy, chosen = noise.applied_to(picture), noise.report()
    if betas is None:
        size = min(max(math.prod(picture.shape) // 2, 1 << 15), 1 << 18)
        sample = replace(noisy, picture=_lying(stand_in(picture, size)))
        with controls.choosing("beta"):
            chosen["beta"] = [
                prior.strength * _best_beta(sample, index, controls) for index in range(len(picture))
            ]
        betas = tuple(chosen["beta"])

    def solve_plane(index: int, controls: Controls) -> Result:
        def started(problem: Problem) -> Problem:
            return with_coarse_start(problem, controls) if isinstance(solver, GSOM) else problem

        with Workers(controls.threads) as workers:
            problem = Problem(noisy.loss(index, workers), picture.grid, betas[index])
        return solve(problem, solver, controls, keep_dual=len(picture) == 1, prepare=started)

    return Plan(solve_plane, betas, chosen, noisy.caveat, noisy.limits)


def _lying(sample: Picture) -> Picture:
    """A column of tiles as a row of them, whose long lines are swept faster."""
    axes = [axis for axis, length in enumerate(sample.shape) if length > 1]
    if len(axes) != 2 or sample.shape[axes[0]] <= sample.shape[axes[1]]:
        return sample
    (down, across), spacing = axes, list(sample.spacing)
    spacing[down], spacing[across] = spacing[across], spacing[down]
    channels = sample.channels.swapaxes(1 + down, 1 + across)
    missing = None if sample.missing is None else sample.missing.swapaxes(1 + down, 1 + across)
    return replace(sample, channels=channels, missing=missing, spacing=tuple(spacing))


def _best_beta(noisy: NoisyPicture, index: int, controls: Controls) -> float:
    sample, noise = noisy.picture, noisy.noises[index]
    loss, grid, sigma = noisy.loss(index), sample.grid, noise.sigma
    if sigma == 0 or grid.shape[0] == 0:
        return 0.0
    if step := two_levels(sample, index):
        return _LONE_PIXELS * step / float(grid.scales.sum())
    loss = _without_spikes(loss, sample.shape, sigma)
    # A pixel's residual is shared among its axes, each by 1/spacing.
    natural = 2 * sigma * (1 + noise.correlation) / float(grid.scales.sum())
    start = _START * natural * (2 if len(grid.lengths) == 1 or (sample.color and index) else 1)
    xi: Array | None = None
    variances = noisy.variances(index)

    def risk(beta: float) -> float:
        nonlocal xi
        if controls.expired:
            return math.inf
        problem = Problem(loss, grid, beta, xi0=xi)
        minsub = difference_minsub(problem, Run(controls.for_trial(_TRIAL_TOL), workers))
        swept(problem, minsub, _SWEEPS * min(max(beta / natural, 0.7), 8))
        xi, residual = minsub.xi, minsub.point() - loss.y
        if loss.has_missing:
            residual *= loss.hessian(loss.y) > 0
        freedom = _freedom(minsub.regions(), loss, variances, sample.shape, noise.correlation)
        return dot(residual, residual) + 2 * sigma**2 * freedom

    with Workers(controls.threads) as workers:
        return math.sqrt(noise.caution) * lowest_score(risk, start, _RATIO, reach=12)


def _without_spikes(loss: Distance, shape: tuple[int, ...], sigma: float) -> Distance:
    """Each hot pixel would add a multiple of β² to the risk, and a few would lower the whole picture's β."""
    y = loss.y.reshape(squeezed(shape))
    excess = spikes(y).ravel()
    hot = np.abs(excess) * (1 if loss.weights is None else loss.weights) > _SPIKE * sigma
    return Distance(loss.y - hot * excess, loss.weights) if hot.any() else loss


def _freedom(
    regions: Regions | GridRegions,
    loss: Distance,
    variances: Array | None,
    shape: tuple[int, ...],
    correlation: float,
) -> float:
    """Σ cov(xᵢ, yᵢ) / σ². Each region R is a mean with weights 1/s, so it adds Σ sᵢ ρ^|i − j|² / Σ 1/s over R."""
    if loss.weights is None and not correlation:
        return regions.count()
    labels, weights = regions.labels(), loss.hessian(loss.y)
    shares = np.divide(
        weights, np.bincount(labels, weights)[labels], out=np.zeros(loss.size), where=weights > 0
    )
    if variances is not None:
        shares *= variances.ravel()
    freedom = float(shares.sum())
    if correlation:
        lengths = [length for length in shape if length > 1]
        lags = np.array(
            [
                (down, right)
                for down, right in itertools.product(range(_LAGS + 1), range(-_LAGS, _LAGS + 1))
                if (down, right) > (0, 0) and correlation ** (down**2 + right**2) > _NEGLIGIBLE
            ],
            np.int64,
        ).reshape(-1, 2)
        labels = np.where(weights > 0, labels, -1).astype(np.int32).reshape(lengths[0], -1)
        together = _shared(labels, shares.astype(np.float32).reshape(labels.shape), lags)
        freedom += 2 * dot(correlation ** np.square(lags).sum(axis=1), together)
    return freedom


@kernel(reorder=True)
def _shared(labels: Array, shares: Array, lags: Array) -> Array:
    """For each lag, the sum of ``shares`` over the pixels whose region also holds the pixel that far on."""
    sums, (height, width) = np.zeros(len(lags)), labels.shape
    for row in range(height):
        for index in range(len(lags)):
            down, right = lags[index, 0], lags[index, 1]
            if row + down < height:
                here, there, total = np.uint64(max(-right, 0)), np.uint64(max(right, 0)), np.float32(0)
                for i in range(np.uint64(max(width - abs(right), 0))):
                    together = labels[row, here + i] == labels[row + down, there + i]
                    total += shares[row, here + i] * np.float32(together)
                sums[index] += total
    return sums
