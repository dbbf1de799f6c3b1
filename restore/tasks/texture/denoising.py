"""The DCT prior under Gaussian noise, with no blur."""


import numpy as np

from ...core.controls import Controls
from ...core.result import Result
from ...core.types import Array
from ...core.workers import Workers
from ...operators.frame_scale import cosines
from ...operators.patch_groups import SIDE
from ..camera_noise import Noise, settle_noise
from ..gaussian import distance_to
from ..planes import Plan
from ..request import Request
from .matching import Matching
from .passes import (
    Recipe,
    first_pass,
    in_noise_units,
    solve_pass,
    squeezed,
    unweighted,
    weighting,
    without_prior,
)

#: β in units of σ.
BETA = 0.52
MATCHED = Recipe(knee=0.42, coarse_height=0.7, coarse_knee=0.6)
#: A group keeps the coefficients that stand this many deviations above its noise.
THRESHOLD = 2.8
#: Series and volumes take their pilot from a first pass, with this share of β.
FIRST_SHARE = 0.45
LOCAL = Recipe(knee=0.6, coarse_height=0.5, coarse_knee=0.6)


def plan(request: Request, controls: Controls) -> Plan:
    picture = request.picture
    noises, chosen = settle_noise(request)
    betas = request.betas
    if betas is None:
        chosen["beta"] = [request.strength * BETA * noise.sigma for noise in noises]
        betas = tuple(chosen["beta"])
    shape = squeezed(picture.shape)
    #: Luma's groups, which chroma is too faint to find for itself.
    shared: list[Matching] = []

    def matched_pilot(y: Array, noise: Noise, force: float, controls: Controls) -> Array:
        with Workers(controls.threads) as workers:
            matching = shared[0] if shared else Matching.of(y, workers)
            if picture.color:
                shared[:] = [matching]
            return matching.filter(y, THRESHOLD * force * _deviations(noise), None, workers)

    def solve_plane(index: int, controls: Controls) -> Result:
        loss, noise, beta = distance_to(picture, index), noises[index], betas[index]
        if beta == 0 or noise.sigma == 0 or loss.size == 1:
            return without_prior(request, loss, shape, controls)
        sigma, y = noise.sigma, loss.y.reshape(shape)
        matched = len(shape) == 2 and min(shape) >= SIDE
        if loss.has_missing or not matched:
            plain = weighting(unweighted(LOCAL), in_noise_units(y, sigma), noise)
            first = first_pass(
                request, loss, plain, FIRST_SHARE * beta, controls, 3 if loss.has_missing else 1
            )
            y = np.where(loss.weights, loss.y, first) if matched else first
        pilot = in_noise_units(y.reshape(shape), sigma)
        if matched:
            pilot = matched_pilot(pilot, noise, beta / (BETA * sigma), controls)
        x0 = np.multiply(pilot.ravel(), sigma, dtype=np.float64)
        x0 += y.mean() - x0.mean()
        weights = weighting(MATCHED if matched else LOCAL, pilot, noise)
        return solve_pass(request, loss, weights, beta, controls, x0)

    return Plan(solve_plane, betas, chosen)


def _deviations(noise: Noise) -> Array:
    """The noise in each coefficient of a matched patch, in units of σ."""
    basis, places = cosines(SIDE), np.arange(SIDE)
    variances = ((basis @ noise.correlations(np.subtract.outer(places, places))) * basis).sum(axis=1)
    return np.sqrt(np.outer(variances, variances))
