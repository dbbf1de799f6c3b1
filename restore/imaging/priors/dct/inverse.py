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
from ....core.types import Array
from ....core.workers import Workers
from ....operators.blur import transform_threads
from ....operators.dct.frame import Weighting
from ....operators.dct.scale import scales_of
from ....solvers.gsom.method import GSOM
from ...noise.clipping import local_mean
from ...planes import Plan
from ...request import Request
from ..fidelity import Fidelity, fidelity, with_noise_settled
from ..tv import inverse as tv
from .bands import solve_in_bands
from .matching import THRESHOLD, Matching, can_match
from .passes import CAVEAT, Recipe, in_noise_units, solve_pass, squeezed, weighting, without_prior
from .patch_groups import SIDE

#: The most rows that are held at once, at 8 bytes each. A larger picture is solved as overlapping pictures.
WHOLE_ROWS = 64_000_000


class Tuning(NamedTuple):
    #: β, and the pilot's β, as multiples of the best for TV.
    beta: float
    pilot: float
    #: In units of the noise that is left in a pixel: the data's, over the norm of any PSF.
    knee: float


#: By the kind of noise, and whether there is a blur.
TUNINGS = {
    ("gaussian", True): Tuning(1.05, 0.75, 0.7),
    ("poisson", True): Tuning(0.65, 0.6, 0.7),
    ("cauchy", True): Tuning(1.3, 1.0, 1.0),
    ("poisson", False): Tuning(1.0, 1.0, 0.27),
    ("cauchy", False): Tuning(1.35, 1.0, 1.0),
}


def plan(request: Request, controls: Controls) -> Plan:
    picture = replace(request.picture, spacing=(1.0,) * len(request.picture.shape))
    asked = replace(request, picture=picture)
    request, chosen = with_noise_settled(asked)
    tuning, betas = TUNINGS[request.noise, request.blur is not None], request.betas
    # TV shares a pixel's pull among its axes.
    per_tv = tuning.beta * len(squeezed(picture.shape)) / 2
    if betas is None:
        chosen["beta"] = [per_tv * beta for beta in tv.plan(replace(asked, prior="tv"), controls).betas]
        betas = tuple(chosen["beta"])
    noises = request.sigmas
    if noises is None:
        counts = request.known.get("mean_count") or [
            1 / fidelity(request, i).loss.typical_curvature for i in range(len(picture))
        ]
        chosen["mean_count"], noises = list(counts), tuple(map(math.sqrt, counts))

    rows = sum(math.prod(scale.layout) for scale in scales_of(squeezed(picture.shape), 2))
    banded = rows > WHOLE_ROWS and (request.blur is None or request.blur.boundary != "periodic")

    def solve_plane(index: int, controls: Controls) -> Result:
        plane = _Plane(index, tuning, betas[index], betas[index] / per_tv * tuning.pilot, noises[index])
        if not banded:
            return plane.solve(request, controls)
        return solve_in_bands(
            plane.solve, request, index, math.prod(picture.shape) * WHOLE_ROWS / rows, controls
        )

    caveat = f"{CAVEAT} It is the worst of overlapping bands." if banded else CAVEAT
    return Plan(solve_plane, betas, chosen, caveat)


@dataclass(frozen=True)
class _Plane:
    """What is settled for a plane, and so is the same for all its bands."""

    index: int
    tuning: Tuning
    beta: float
    pilot_beta: float
    #: σ, the Cauchy scale or the root of the mean count.
    noise: float

    def solve(self, request: Request, controls: Controls) -> Result:
        plane = fidelity(request, self.index)
        loss, controls = plane.loss, controls.presenting(plane.crop)
        with transform_threads(controls.threads, loss.size):
            if not (self.beta and self.noise) or loss.size == 1:
                return plane.crop(without_prior(request, loss, plane.shape, controls))
            rough = Problem(loss, plane.grid, self.pilot_beta, request.alpha, request.nonnegative)
            x = solve(rough, GSOM(), controls.for_trial(1e-3, max_iter=8), keep_dual=False).x
            weights = self._weighting(request, plane, x.reshape(squeezed(plane.shape)), controls)
            return plane.crop(solve_pass(request, loss, weights, self.beta, controls, x))

    def _weighting(self, request: Request, plane: Fidelity, x: Array, controls: Controls) -> Weighting:
        recipe = Recipe(knee=self.tuning.knee, coarse_height=0.3, coarse_knee=self.tuning.knee)
        deviation = self.noise / (1.0 if request.blur is None else float(np.linalg.norm(request.blur.psf)))
        if request.noise != "poisson":
            return weighting(recipe, in_noise_units(x, deviation))
        # The noise of counts is the root of their mean, and the loss's curvature is one over the mean.
        background = request.background[self.index]
        if background.ndim and plane.loss.blur is not None:
            background = plane.loss.blur.pad(background.ravel())
        background = background.reshape(x.shape) if background.ndim else background
        spread = np.sqrt(local_mean(x + background) / self.noise**2 + 0.05).astype(np.float32)
        if request.blur is None and can_match(x.shape):
            signal = request.picture.plane(self.index).reshape(x.shape) - background
            if (valid := request.picture.valid(self.index)) is not None:
                signal = np.where(valid.reshape(x.shape), signal, x)
            pilot = in_noise_units(signal, deviation)
            with Workers(controls.threads) as workers:
                pilot = Matching.of(pilot, workers).filter(
                    pilot, np.full((SIDE, SIDE), THRESHOLD), spread, workers
                )
        else:
            pilot = in_noise_units(x, deviation)
        return replace(weighting(recipe, pilot), height_map=1 / spread, knee_map=spread)
