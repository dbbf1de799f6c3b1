"""The DCT prior under Gaussian noise, with no blur."""

import numpy as np

from ...core.controls import Controls
from ...core.result import Result
from ...core.types import Array
from ...core.workers import Workers
from ...operators.frame_scale import cosine_variances
from ...operators.patch_groups import SIDE
from ..camera_noise import settle_noise
from ..gaussian import distance_to
from ..noise_model import Noise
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
BETA = 0.5
MATCHED = Recipe(knee=0.38, coarse_height=0.5, coarse_knee=0.4)
#: A group keeps the coefficients that stand this many deviations above its noise.
THRESHOLD = 2.9
#: Series and volumes take their pilot from a first pass, with this share of β.
FIRST_SHARE = 0.45
LOCAL = Recipe(knee=0.6, coarse_height=0.5, coarse_knee=0.6)


def plan(request: Request, controls: Controls) -> Plan:
    noisy, chosen = settle_noise(request)
    picture, noises, betas = noisy.picture, noisy.noises, request.betas
    if betas is None:
        chosen["beta"] = [request.strength * BETA * noise.sigma for noise in noises]
        betas = tuple(chosen["beta"])
    shape = squeezed(picture.shape)
    #: Luma's groups, which chroma is too faint to find for itself.
    shared: list[Matching] = []

    def matched_pilot(
        y: Array, noise: Noise, noise_map: Array | None, force: float, controls: Controls
    ) -> Array:
        with Workers(controls.threads) as workers:
            matching = shared[0] if shared else Matching.of(y, workers)
            if picture.color:
                shared[:] = [matching]
            return matching.filter(y, THRESHOLD * force * _deviations(noise), noise_map, workers)

    def solve_plane(index: int, controls: Controls) -> Result:
        loss, noise, beta = distance_to(picture, index), noises[index], betas[index]
        if beta == 0 or noise.sigma == 0 or loss.size == 1:
            return without_prior(request, distance_to(request.picture, index), shape, controls)
        sigma, y = noise.sigma, loss.y.reshape(shape)
        noise_map = noisy.noise_map(index)
        noise_map = None if noise_map is None else noise_map.reshape(shape)
        matched = len(shape) == 2 and min(shape) >= SIDE
        if loss.has_missing or not matched:
            plain = weighting(unweighted(LOCAL), in_noise_units(y, sigma), noise, noise_map)
            first = first_pass(
                request, loss, plain, FIRST_SHARE * beta, controls, 3 if loss.has_missing else 1
            )
            y = np.where(loss.weights, loss.y, first) if matched else first
        pilot = in_noise_units(y.reshape(shape), sigma)
        if matched:
            pilot = matched_pilot(pilot, noise, noise_map, beta / (BETA * sigma), controls)
        x0 = np.multiply(pilot.ravel(), sigma, dtype=np.float64)
        x0 += y.mean() - x0.mean()
        weights = weighting(MATCHED if matched else LOCAL, pilot, noise, noise_map)
        return noisy.within_limits(solve_pass(request, loss, weights, beta, controls, x0))

    return Plan(solve_plane, betas, chosen)


def _deviations(noise: Noise) -> Array:
    """The noise in each coefficient of a matched patch, in units of σ."""
    variances = cosine_variances(SIDE, noise.correlation)
    return np.sqrt(np.outer(variances, variances))
