"""The DCT prior through a blur, or under noise that is not Gaussian.

The pilot is a rough TV solution. Its sweeps are cheap enough for the many steps that undoing a blur takes, and its
choice of β, which checks the noise's level against the residuals, carries over in proportion.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....core.controls import Controls
from ....core.driver import solve
from ....core.problem import Problem
from ....core.result import Result
from ....core.solver import Solver
from ....core.types import Array
from ....core.workers import Workers
from ....losses.observed import Observed
from ....losses.photons import Photons
from ....operators.blur import transform_threads
from ....operators.dct.frame import Weighting
from ....operators.dct.scale import scales_of
from ....solvers.gsom.method import GSOM
from ...noise.base import Noise
from ...noise.cauchy import CauchyNoise
from ...noise.clipping import local_mean
from ...noise.gaussian import GaussianNoise
from ...noise.poisson import PoissonNoise
from ...observation import Observation
from ...picture import squeezed
from ...planes import Plan
from ..base import Prior
from ..fidelity import Fidelity
from ..tv import inverse as tv
from .bands import solve_in_bands
from .matching import THRESHOLD, Matching, can_match
from .passes import CAVEAT, Recipe, solve_pass, weighting, without_prior
from .patch_groups import SIDE
from .units import in_noise_units

#: The most rows that are held at once, at 8 bytes each. A larger picture is solved as overlapping pictures.
WHOLE_ROWS = 64_000_000


class Tuning(NamedTuple):
    #: β, and the pilot's β, as multiples of the best for TV.
    beta: float
    pilot: float
    #: In units of the noise that is left in a pixel: the data's, over the norm of any PSF.
    knee: float


#: By the kind of noise, and whether there is a blur. Fitted to scikit-image's photographs under simulated noise.
TUNINGS: dict[tuple[type[Noise], bool], Tuning] = {
    (GaussianNoise, True): Tuning(1.05, 0.75, 0.7),
    (PoissonNoise, True): Tuning(0.65, 0.6, 0.7),
    (CauchyNoise, True): Tuning(1.3, 1.0, 1.0),
    (PoissonNoise, False): Tuning(1.0, 1.0, 0.27),
    (CauchyNoise, False): Tuning(1.35, 1.0, 1.0),
}
#: For a noise model that has no row there.
_UNTUNED = Tuning(1.0, 1.0, 0.7)
#: The weight of the coarser scales, as a share of the finest's. Fitted with the table above.
_COARSE_HEIGHT = 0.3
#: The variance of counts is taken as at least this share of its mean over the picture, so that no weight is infinite.
_DARKEST = 0.05
#: The pilot need only show where the detail is.
_PILOT_TOL, _PILOT_ITERATIONS = 1e-3, 8


def plan(
    prior: Prior,
    mean_counts: tuple[float, ...] | None,
    observation: Observation,
    noise: Noise,
    solver: Solver,
    controls: Controls,
) -> Plan:
    picture = replace(observation.picture, spacing=(1.0,) * len(observation.picture.shape))
    observation, optics = replace(observation, picture=picture), observation.optics
    noise = noise.fit(observation)
    chosen, betas = noise.report(), prior.betas
    tuning = TUNINGS.get((type(noise), optics is not None), _UNTUNED)
    # TV shares the loss's slope among a pixel's axes.
    per_tv = tuning.beta * len(squeezed(picture.shape)) / 2
    if betas is None:
        tv_betas = tv.plan(prior, observation, noise, solver, controls).betas
        chosen["beta"] = [per_tv * beta for beta in tv_betas]
        betas = tuple(chosen["beta"])
    levels = noise.sigmas
    if levels is None:
        counts = mean_counts or [
            1 / Fidelity.of(observation, noise, i).loss.typical_curvature for i in range(len(picture))
        ]
        chosen["mean_count"], levels = list(counts), tuple(map(math.sqrt, counts))

    rows = sum(math.prod(scale.layout) for scale in scales_of(squeezed(picture.shape), 2))
    banded = rows > WHOLE_ROWS and (optics is None or optics.boundary != "periodic")

    def solve_plane(index: int, controls: Controls) -> Result:
        plane = _Plane(
            prior,
            noise,
            solver,
            index,
            tuning,
            betas[index],
            betas[index] / per_tv * tuning.pilot,
            levels[index],
        )
        if not banded:
            return plane.solve(observation, controls)
        return solve_in_bands(
            plane.solve, observation, index, math.prod(picture.shape) * WHOLE_ROWS / rows, controls
        )

    caveat = f"{CAVEAT} It is the worst of overlapping bands." if banded else CAVEAT
    return Plan(solve_plane, betas, chosen, caveat)


@dataclass(frozen=True)
class _Plane:
    """What is settled for a plane, and so is the same for all its bands."""

    prior: Prior
    noise: Noise
    solver: Solver
    index: int
    tuning: Tuning
    beta: float
    pilot_beta: float
    #: σ, the Cauchy scale or the root of the mean count.
    level: float

    def solve(self, observation: Observation, controls: Controls) -> Result:
        plane = Fidelity.of(observation, self.noise, self.index)
        loss, controls = plane.loss, controls.presenting(plane.crop)
        with transform_threads(controls.threads, loss.size):
            if not (self.beta and self.level) or loss.size == 1 or _is_constant(loss, observation):
                return plane.crop(without_prior(self.prior, self.solver, loss, plane.shape, controls))
            rough = Problem(loss, plane.grid, self.pilot_beta, self.prior.alpha, self.prior.nonnegative)
            x = solve(rough, GSOM(), controls.for_trial(_PILOT_TOL, _PILOT_ITERATIONS), keep_dual=False).x
            weights = self._weighting(observation, plane, x.reshape(squeezed(plane.shape)), controls)
            return plane.crop(solve_pass(self.prior, self.solver, loss, weights, self.beta, controls, x))

    def _weighting(
        self, observation: Observation, plane: Fidelity, x: Array, controls: Controls
    ) -> Weighting:
        recipe = Recipe(knee=self.tuning.knee, coarse_height=_COARSE_HEIGHT, coarse_knee=self.tuning.knee)
        deviation = self.level / (
            1.0 if observation.optics is None else float(np.linalg.norm(observation.optics.psf))
        )
        if not isinstance(plane.loss, Photons):
            return weighting(recipe, in_noise_units(x, deviation))
        # The noise of counts is the root of their mean, and the loss's curvature is one over the mean.
        background = observation.background[self.index]
        if background.ndim and plane.loss.blur is not None:
            background = plane.loss.blur.pad(background.ravel())
        background = background.reshape(x.shape) if background.ndim else background
        spread = np.sqrt(local_mean(x + background) / self.level**2 + _DARKEST).astype(np.float32)
        if observation.optics is None and can_match(x.shape):
            signal = observation.picture.plane(self.index).reshape(x.shape) - background
            if (valid := observation.picture.valid(self.index)) is not None:
                signal = np.where(valid.reshape(x.shape), signal, x)
            pilot = in_noise_units(signal, deviation)
            with Workers(controls.threads) as workers:
                pilot = Matching.of(pilot, workers).filter(
                    pilot, np.full((SIDE, SIDE), THRESHOLD), spread, workers
                )
        else:
            pilot = in_noise_units(x, deviation)
        return replace(weighting(recipe, pilot), height_map=1 / spread, knee_map=spread)


def _is_constant(loss: Observed, observation: Observation) -> bool:
    """Then a constant fits perfectly at no penalty, and a relative residual would compare rounding with rounding."""
    observed = loss.y if loss.valid is None else loss.y[loss.valid]
    return observation.background.ndim == 1 and observed.size > 0 and np.ptp(observed) == 0
