"""Choosing and combining the stages.

TV is best for flat shapes, the DCT prior for texture, and the refit for smooth scenes. The picture is a weighted mean
of the three. The weights are found on a sample: the noise model splits it into two looks at one scene, the stages
restore the first, and least squares finds the mean that is nearest to the second.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ....core.controls import Controls
from ....core.result import Result
from ....core.solver import Solver
from ....core.types import Array
from ....core.workers import Workers
from ....linalg.threads import blas_threads
from ....operators.dct.scale import cosine_variances
from ....solvers.gsom.method import GSOM
from ...noise.base import Noise, own_generator
from ...noise.spectrum import WHITE_SHARE
from ...observation import Observation
from ...picture import squeezed
from ...planes import Plan
from ...sampling import stand_in
from ..base import Prior
from ..dct.matching import can_match, soften
from ..dct.passes import CAVEAT as DCT_CAVEAT
from ..dct.prior import DCTPrior
from ..dct.units import from_units, to_units
from ..tv.prior import TVPrior
from .refit import wiener_refit

TV, DCT, REFIT, INPAINTING = "tv", "dct", "refit", "inpainting"
CAVEAT = "That holds for the last convex solve, and is no proof of the final picture."

_SAMPLE, _TILE_SIDE = 50_000, 112
#: A stage with less weight than this gains too little to be worth its time, or to be told from chance.
_LEAST_WEIGHT = 0.25
#: TV needs this ``tol`` at least, however loose the DCT prior's is.
_TV_TOL = 1e-4

# These were fitted to every other picture of the real sets: see docs/benchmarks/denoising.md.
#: The weights for Gaussian noise that cannot be split.
_UNSPLIT = {DCT: 0.4, REFIT: 0.6}
#: The side of the refit's patches.
_SIDE = 48
#: The refit overrates the noise's variance by this factor, since the pilot still holds some of the noise.
_OVERRATED = 1.15
#: The pilot is first softened by this share of each neighbour, which takes out its last traces of noise.
_SOFTENING = 0.18


@dataclass(frozen=True)
class AutoPrior(Prior):
    name = "auto"
    takes_beta = False
    tolerances = DCTPrior.tolerances
    reach = (96, DCTPrior.reach[1])
    bytes_per_pixel = DCTPrior.bytes_per_pixel

    #: What was chosen beforehand for a larger picture: the stages' weights, and the two priors.
    weights: Mapping[str, float] | None = None
    priors: tuple[Prior, Prior] | None = None

    def plan(self, observation: Observation, noise: Noise, solver: Solver, controls: Controls) -> Plan:
        noise = noise.fit(observation)
        with controls.choosing("the stages"):
            weights = self.weights or self._best_weights(observation, noise, controls)
        stages = _Stages.of(self, weights, observation, noise, solver, controls)
        picture, last = observation.picture, stages.last
        has_holes = picture.missing is not None and can_match(squeezed(picture.shape))

        def solve_plane(index: int, controls: Controls) -> Result:
            result, estimates = stages.solve(index, controls)
            x = _mean(estimates, weights, controls.threads)
            if has_holes and (valid := picture.valid(index)) is not None:
                from .inpainting import inpaint

                with Workers(controls.threads) as workers, blas_threads(1):
                    x = inpaint(np.reshape(x, squeezed(picture.shape)), valid.squeeze(), workers)
            return replace(result, x=np.maximum(x, 0) if self.nonnegative else x, dual=None)

        names = [name for name in (TV, DCT, REFIT) if name in weights or (name == DCT and stages.dct)]
        chosen = {**last.chosen, "stages": (*names, *[INPAINTING] * has_holes)}
        chosen["stage_weights"] = tuple(weights.get(name, 0.0) for name in names)
        if stages.tv and stages.dct:
            chosen["tv_beta"] = list(stages.tv.betas)
        caveat = f"{CAVEAT} {last.caveat.removeprefix(DCT_CAVEAT).strip()}".strip()
        return Plan(solve_plane, last.betas, chosen, caveat, last.limits)

    def adopt(self, chosen: Mapping[str, Any]) -> Self:
        tv, dct = self.both_priors()
        weights = {
            name: share
            for name, share in zip(chosen["stages"], chosen["stage_weights"], strict=False)
            if share
        }
        priors = tv.adopt({"beta": chosen.get("tv_beta", chosen["beta"])}), dct.adopt(chosen)
        return replace(self, weights=weights, priors=priors, betas=tuple(chosen["beta"]))

    def both_priors(self) -> tuple[Prior, Prior]:
        shared = (None, self.strength, self.alpha, self.nonnegative)
        return self.priors or (TVPrior(*shared), DCTPrior(*shared))

    def _best_weights(
        self, observation: Observation, noise: Noise, controls: Controls
    ) -> Mapping[str, float]:
        picture, background = stand_in(observation.picture, _SAMPLE, _TILE_SIDE), observation.background
        if background.ndim > 1:
            background = stand_in(
                replace(observation.picture, channels=background), _SAMPLE, _TILE_SIDE
            ).channels
        sample = replace(observation, picture=picture, background=background)
        names = (TV, DCT, REFIT) if can_match(squeezed(observation.picture.shape)) else (TV, DCT)
        split = noise.split(sample, own_generator())
        if split is None or controls.expired:
            return (
                _UNSPLIT
                if REFIT in names and noise.is_least_squares and any(noise.sigmas or ())
                else {DCT: 1.0}
            )
        trial = controls.for_trial(self.tolerances[0])
        # The weights are those of the best picture. The user's strength then applies to each stage.
        stages = _Stages.of(replace(self, strength=1.0), dict.fromkeys(names, 1.0), *split[:2], GSOM(), trial)
        products = np.zeros((len(names), len(names)))
        for index in range(1 if picture.color else min(len(picture), 3)):
            estimates, valid = stages.solve(index, trial)[1], picture.valid(index)
            errors = np.array([(estimates[name] - split.targets[index]).ravel() for name in names])
            errors = errors if valid is None else errors[:, valid.ravel()]
            errors /= np.abs(errors).mean() if errors.any() else 1
            products += np.einsum("ai,bi->ab", errors, errors)
        return {name: weight for name, weight in zip(names, _best_mean(products), strict=True) if weight}


def _mean(estimates: Mapping[str, Array], weights: Mapping[str, float], threads: int) -> Array:
    x = np.zeros(next(iter(estimates.values())).shape)

    def add(rows: slice) -> None:
        for name, weight in weights.items():
            x[rows] += weight * estimates[name][rows]

    with Workers(threads) as workers:
        workers.over_rows(add, x.shape)
    return x


def _best_mean(products: Array) -> list[float]:
    """The weights w ≥ 0, in twentieths that sum to 1, with the least wᵀ·products·w. Small ones become zero."""
    grid = (
        np.array([row for row in itertools.product(range(21), repeat=len(products)) if sum(row) == 20]) / 20
    )
    for _ in products:  # each round drops a stage, and the last has only one left
        best = grid[np.argmin(np.einsum("wa,ab,wb->w", grid, products, grid))]
        least = np.argmin(np.where(best > 0, best, np.inf))
        if best[least] < _LEAST_WEIGHT:
            grid = grid[grid[:, least] == 0]
    return best.tolist()


@dataclass(frozen=True)
class _Stages:
    observation: Observation
    noise: Noise
    tv: Plan | None
    dct: Plan | None
    #: Multiplies the noise that the refit removes. Zero where there is no refit.
    refit_strength: float

    @classmethod
    def of(
        cls,
        prior: AutoPrior,
        weights: Mapping[str, float],
        observation: Observation,
        noise: Noise,
        solver: Solver,
        controls: Controls,
    ) -> Self:
        tv, dct = (
            one.plan(observation, noise, solver, controls) if any(name in weights for name in needs) else None
            for one, needs in zip(prior.both_priors(), ([TV], [DCT, REFIT]), strict=True)
        )
        return cls(observation, noise, tv, dct, prior.strength if REFIT in weights else 0.0)

    @property
    def last(self) -> Plan:
        last = self.dct or self.tv
        assert last is not None
        return last

    def solve(self, index: int, controls: Controls) -> tuple[Result, dict[str, Array]]:
        """The last convex solve, and each stage's estimate of the plane."""
        shape, estimates = self.observation.picture.shape, {}
        if self.tv is not None:
            tol = min(controls.tol, _TV_TOL)
            result = self.tv.solve(index, controls.for_trial(tol) if self.dct else replace(controls, tol=tol))
            estimates[TV] = result.x.reshape(shape)
        if self.dct is not None:
            result = self.dct.solve(index, controls)
            estimates[DCT] = estimates[REFIT] = result.x.reshape(shape)
            if self.refit_strength and self.dct.betas[index]:
                estimates[REFIT] = self._refit(index, estimates[DCT], controls).reshape(shape)
        return result, estimates

    def _refit(self, index: int, pilot: Array, controls: Controls) -> Array:
        at_hand = self.last.signal_and_deviation
        found = at_hand(index) if at_hand else self.noise.signal_and_deviation(self.observation, index, pilot)
        if found is None:
            return pilot
        y, deviation, correlation = found
        if (valid := self.observation.picture.valid(index)) is not None:
            y = np.where(valid, y, pilot)
        unit, level = float(np.mean(deviation)), float(pilot.mean())
        along = cosine_variances(_SIDE, correlation)
        variances = _OVERRATED * self.refit_strength**2 * np.maximum(np.outer(along, along), WHITE_SHARE)
        with Workers(controls.threads) as workers:
            data, guide = (to_units(one, level, unit, workers) for one in (y, pilot))
            relative = to_units(np.asarray(deviation), 0.0, unit, workers) if np.ndim(deviation) else None
            del found, y, deviation
            soften(guide, _SOFTENING)
            return from_units(wiener_refit(data, guide, variances, relative, workers), level, unit, workers)
