"""Deconvolving point sources: stars and single molecules.

The ℓ1 solve finds where they are, and dims each by the same amount. A second, unpenalised fit of only the pixels
that it found gives the flux back.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...core.controls import Controls
from ...core.driver import solve
from ...core.problem import Problem
from ...core.result import Result
from ...core.solver import Solver
from ...core.types import NORMAL_MAD, Array
from ...linalg.threads import blas_threads
from ...losses.blurred import BlurredDistance
from ...losses.observed import Observed
from ...losses.photons import Photons
from ...losses.sources import Sources
from ...operators.blur import Blur
from ...operators.matrix import Identity
from ...solvers.gsom.method import GSOM
from ..noise.base import Noise
from ..noise.gaussian import GaussianNoise
from ..noise.poisson import PoissonNoise
from ..observation import Observation
from ..planes import Plan
from .base import Prior

#: A source is found where the matched filter is this many standard deviations above the sky.
THRESHOLD = 5.0
#: Counts a pixel. On a sky of none, one stray photon would be proof of a source.
DARKEST_SKY = 0.01

# The rest are rules of thumb.
#: The refit's tolerance, in multiples of the first solve's, and its iterations at most.
_REFIT_TOL, _REFIT_ITERATIONS = 10, 20
#: The noise is at least this share of the picture's range. The second share of its values is only rounding.
_LEAST_NOISE, _ROUNDING = 1e-6, 1e-12
#: The sky is measured on about this many pixels. In each of so many rounds, it loses those that are this many
#: deviations above its median.
_SAMPLE, _CLIPPING_ROUNDS, _CLIPPING = 1_000_000, 20, 3
#: A sky within this many deviations of zero is taken as zero.
_NEGLIGIBLE_SKY = 0.25


@dataclass(frozen=True)
class SparsePrior(Prior):
    """β Σ x over x ≥ 0, above a level sky."""

    name = "sparse"
    allows_color = False

    #: Each plane's sky, where it was found beforehand on a larger picture.
    skies: tuple[float, ...] | None = None

    def plan(self, observation: Observation, noise: Noise, solver: Solver, controls: Controls) -> Plan:
        if not isinstance(noise, GaussianNoise | PoissonNoise):
            raise ValueError("prior='sparse' takes noise='gaussian' or 'poisson'; mask the outliers instead")
        if self.betas is None or not noise.is_least_squares:
            noise = noise.fit(observation)
        return _plan(self, observation, noise, solver)

    def adopt(self, chosen: Mapping[str, Any]) -> Self:
        return replace(super().adopt(chosen), skies=tuple(chosen.get("background", ())) or None)


def _plan(prior: SparsePrior, observation: Observation, noise: Noise, solver: Solver) -> Plan:
    picture, blur, betas, chosen = observation.picture, observation.blur(), prior.betas, noise.report()
    assert blur is not None
    counts, planes = isinstance(noise, PoissonNoise), range(len(picture))

    skies = list(observation.background)
    if not observation.background.any():
        skies = chosen["background"] = list(
            prior.skies or (_sky(picture.plane(i), picture.valid(i), blur) for i in planes)
        )

    def loss_of(index: int) -> Observed:
        y, valid = picture.plane(index), picture.valid(index)
        if counts:
            return Photons(
                y, np.broadcast_to(np.maximum(skies[index], DARKEST_SKY), y.shape).ravel(), valid, blur
            )
        return BlurredDistance((y - skies[index]).ravel(), None if valid is None else valid.ravel(), blur)

    if betas is None:
        if counts:  # the noise of the loss's slope, 1 − y/sky
            levels = [max(float(np.mean(sky)), DARKEST_SKY) ** -0.5 for sky in skies]
        else:
            levels = [
                max(sigma, _least_noise(picture.plane(i))) for i, sigma in enumerate(noise.sigmas or ())
            ]
        chosen["beta"] = [prior.strength * THRESHOLD * math.hypot(*blur.psf.flat) * level for level in levels]
        betas = tuple(chosen["beta"])

    def solve_plane(index: int, controls: Controls) -> Result:
        def cropped(result: Result) -> Result:
            return replace(result, x=blur.crop(result.x), dual=None)

        loss = loss_of(index)
        problem = Problem(
            Sources(loss, blur), Identity(loss.size), betas[index], prior.alpha, nonnegative=True
        )
        with blas_threads(controls.threads):
            result = solve(problem, solver, controls.presenting(cropped), keep_dual=False)
            if weight := betas[index] + prior.alpha:
                x = result.x if isinstance(solver, GSOM) else _without_traces(loss, blur, result.x, weight)
                result = replace(result, x=_refit(loss, blur, x, weight, controls))
        return cropped(result)

    return Plan(solve_plane, betas, chosen)


def _without_traces(loss: Observed, blur: Blur, x: Array, beta: float) -> Array:
    """A method without exact zeros, such as ADMM, leaves traces of light. They are what a proximal step would clear."""
    curvatures = loss.masked(loss.curvatures(loss.forward(x)))
    diagonal = Blur(np.square(blur.psf), blur.picture_shape, blur.boundary).rmatvec(curvatures)
    return np.where(diagonal * x > loss.gradient(x) + beta, x, 0.0)


def _refit(loss: Observed, blur: Blur, x: Array, beta: float, controls: Controls) -> Array:
    """The best fit that is nonnegative, and zero wherever ``x`` is."""
    support = np.flatnonzero(x > 0)
    if not support.size:
        return x
    sources = Sources(loss, blur, support)
    problem = Problem(sources, Identity(support.size), 0.0, nonnegative=True, x0=x[support])
    # With no penalty, a tolerance is relative to the brightest sources. The faint ones matter too, so it is made
    # relative to what the penalty took from each.
    tol = controls.tol * beta * math.sqrt(support.size) / sources.gradient_size()
    return sources.scene(solve(problem, GSOM(), controls.for_trial(_REFIT_TOL * tol, _REFIT_ITERATIONS)).x)


def _least_noise(y: Array) -> float:
    """A simulation with no noise must not ask for a fit to the last digit."""
    return _LEAST_NOISE * float(np.ptp(y)) + _ROUNDING * float(np.abs(y).max())


def _sky(y: Array, valid: Array | None, blur: Blur) -> float:
    """The level between the sources, or exactly zero if it is too near that to change a flux.

    It is measured after the matched filter, where the faint wings of a source stand out of the noise.
    """
    smooth = blur.matvec(blur.pad(y.ravel()))
    values = smooth if valid is None else smooth[valid.ravel()]
    values = np.sort(values[:: values.size // _SAMPLE + 1])
    if not values.size:
        return 0.0
    spread = 0.0
    for _ in range(_CLIPPING_ROUNDS):
        # Sources only ever add light, so the lower half shows the noise alone.
        middle = values[values.size // 2]
        spread = (middle - values[values.size // 4]) / NORMAL_MAD
        values = values[: np.searchsorted(values, middle + _CLIPPING * spread, side="right")]
    level = float(values.mean())
    return level if abs(level) > max(_NEGLIGIBLE_SKY * spread, _ROUNDING * float(np.abs(y).max())) else 0.0
