"""The DCT prior under Gaussian noise, with no blur."""

import numpy as np

from ....core.controls import Controls
from ....core.driver import solve
from ....core.problem import Problem
from ....core.result import Result
from ....core.solver import Solver
from ....core.types import Array
from ....core.workers import Workers
from ....losses.distance import Distance
from ....operators.dct.scale import cosine_variances
from ....operators.grid import Grid
from ....solvers.gsom.method import GSOM
from ...noise.camera import CameraNoise
from ...noise.noisy_picture import distance_to
from ...observation import Observation
from ...picture import squeezed
from ...planes import Plan
from ...pyramid import with_coarse_start
from ..base import Prior
from .matching import THRESHOLD, Matching, can_match
from .passes import CAVEAT, Recipe, solve_pass, weighting, without_prior
from .patch_groups import SIDE
from .units import from_units, in_noise_units

# These were fitted to scikit-image's photographs under simulated white noise.
#: β in units of σ.
BETA = 0.5
#: For a picture, whose pilot comes from groups of similar patches.
MATCHED = Recipe(knee=0.38, coarse_height=0.5, coarse_knee=0.4)
#: A pass that weighs all coefficients alike, with this share of β, fills holes and is the pilot of series and volumes.
FIRST, FIRST_SHARE = Recipe(knee=1e6, coarse_height=0.35, coarse_knee=1e6), 0.68
#: Where that pass only fills holes for the groups, it smooths less.
FILLING_SHARE = 0.3
#: For a series or a volume.
LOCAL = Recipe(knee=0.5, coarse_height=0.6, coarse_knee=0.55)

#: A solve that only makes a pilot needs no more than this.
_PILOT_TOL = 1e-3
#: The pilot follows β within this factor of the usual one, so that float32 holds its thresholds.
_STRONGEST = 1e3


def plan(
    prior: Prior, observation: Observation, noise: CameraNoise, solver: Solver, controls: Controls
) -> Plan:
    noisy, chosen = noise.applied_to(observation.picture), noise.report()
    picture, betas, shape = noisy.picture, prior.betas, squeezed(observation.picture.shape)
    sigmas = [plane.caution * plane.sigma for plane in noisy.noises]
    if betas is None:
        chosen["beta"] = [prior.strength * BETA * sigma for sigma in sigmas]
        betas = tuple(chosen["beta"])
    #: Luma's groups, which chroma is too faint to find for itself.
    shared: list[Matching] = []

    def pilot_of(index: int, loss: Distance, noise_map: Array | None, controls: Controls) -> Array:
        """In units of σ."""
        y, beta, sigma, correlation = loss.y, betas[index], sigmas[index], noisy.noises[index].correlation
        if loss.has_missing or not can_match(shape):
            plain = weighting(FIRST, in_noise_units(y.reshape(shape), sigma), correlation, noise_map)
            limits = controls.for_trial(_PILOT_TOL, 3 if loss.has_missing else 1)
            start = _filled_by_tv(loss, shape, beta, controls) if loss.has_missing else None
            share = FILLING_SHARE if can_match(shape) else FIRST_SHARE
            first = solve_pass(prior, GSOM(), loss, plain, share * beta, limits, start).x
            if not can_match(shape):
                return in_noise_units(first.reshape(shape), sigma)
            y = np.where(loss.hessian(y), y, first)
        variances = cosine_variances(SIDE, correlation)
        strength = min(max(beta / (BETA * sigma), 1 / _STRONGEST), _STRONGEST)
        levels = THRESHOLD * strength * np.sqrt(np.outer(variances, variances))
        with Workers(controls.threads) as workers:
            data = in_noise_units(y.reshape(shape), sigma, workers)
            matching = shared[0] if shared else Matching.of(data, workers)
            shared[:] = [matching] if picture.color else []
            return matching.filter(data, levels, noise_map, workers)

    def solve_plane(index: int, controls: Controls) -> Result:
        if not (betas[index] and sigmas[index]) or shape == (1,):
            return without_prior(
                prior, solver, distance_to(picture.plane(index), picture.valid(index)), shape, controls
            )
        with Workers(controls.threads) as workers:
            noise_map = noisy.noise_map(index, workers)
            loss = distance_to(noisy.plane(index, workers), picture.valid(index))
        noise_map = None if noise_map is None else noise_map.reshape(shape)
        pilot = pilot_of(index, loss, noise_map, controls)
        # The pilot lies around zero, not at the data's level.
        level = loss.y.mean() - sigmas[index] * pilot.mean(dtype=np.float64)
        with Workers(controls.threads) as workers:
            start = from_units(pilot.ravel(), level, sigmas[index], workers)
        if loss.weights is not None and loss.weights.any():
            start += np.average(loss.y - start, weights=loss.weights)
        recipe = MATCHED if can_match(shape) else LOCAL
        weights = weighting(recipe, pilot, noisy.noises[index].correlation, noise_map)
        return solve_pass(prior, solver, loss, weights, betas[index], controls, start)

    caveat = f"{CAVEAT * any(betas)} {noisy.caveat}".strip()
    return Plan(solve_plane, betas, chosen, caveat, noisy.limits, noisy.signal_and_deviation)


def _filled_by_tv(loss: Distance, shape: tuple[int, ...], beta: float, controls: Controls) -> Array:
    """The frame's sweeps are too dear to cross a wide hole, and TV carries edges through it."""
    problem = with_coarse_start(Problem(loss, Grid(shape, (1.0,) * len(shape)), beta), controls)
    filled = solve(problem, GSOM(), controls.for_trial(_PILOT_TOL, max_iter=6), keep_dual=False).x
    return np.where(loss.hessian(loss.y), loss.y, filled)
