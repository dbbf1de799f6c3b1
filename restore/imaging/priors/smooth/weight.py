"""Choosing the weight of Good's roughness, during the first steps of the solve.

In v = √x the prior is Gaussian, so the rule of MacKay, "Bayesian interpolation", applies: at the most probable β,
each frequency k holds a roughness of dispersion·φ(k) / 2β, where φ is the share of it that the data determine:

    φ(k) = a|H(k)|² / (a|H(k)|² + βL(k)),    a = 2x·ℓ″.

H is the PSF's transfer function and L the roughness's. Since a varies, φ is taken at each pixel as if its a held
everywhere. The frequencies are summed with the weight L(k), because β acts on the finest ones that are seen.
"""

import math
from typing import NamedTuple

import numpy as np

from ....core.controls import Controls
from ....core.types import Array
from ....linalg.threads import blas_threads
from ....losses.roughness import RoughScene
from ....operators.blur import transform_threads
from ....solvers.quasi_newton import QuasiNewton
from .descent import STEPS, metric_of

#: The most probable β predicts the blurred picture best, but the scene is nearest the truth at a larger one.
#: Fitted to simulated widefield stacks of 24×64×64 voxels, at 8 to 400 photons a voxel.
_ABOVE_MOST_PROBABLE = 2.5
#: β is revised until it changes by less than this factor.
_SETTLED = 1.15
#: Sums over pixels and over frequencies take about this many of them.
_SAMPLE = 20_000
#: The values of a/β at which φ is tabulated.
_TABLE = np.geomspace(1e-3, 1e12, 60)
#: The noise is at least this share of the scene's mean, since no PSF is exact. A rule of thumb.
_LEAST_NOISE = 1e-3


class Expectation(NamedTuple):
    """What β is expected to be, in multiples of the dispersion over the scene's mean. The search starts there."""

    beta: float
    #: The share of log β that it decides. The data decide the rest.
    say: float = 0.0
    #: β is revised this many times at most.
    revisions: int = 8


def choose_weight(
    loss: RoughScene, dispersion: float | None, expected: Expectation, controls: Controls
) -> Array:
    """Set ``loss.beta``, and return a u near the optimum.

    ``dispersion`` is the variance of ℓ′ over ℓ″: σ² for Gaussian noise, and 1 for counts. None measures it.
    """
    relative = None if dispersion is None else dispersion / loss.scale
    with controls.choosing("beta"), blas_threads(1), transform_threads(controls.threads, loss.size):
        evidence, u = _Evidence(loss, relative, expected), loss.start()
        loss.beta = expected.beta * loss.slope * evidence.dispersion(loss.prediction(u))
        descent = QuasiNewton(loss.gradient, u, metric_of(loss))
        for _ in range(expected.revisions):
            if not all(descent.step() and not controls.expired for _ in range(STEPS)):
                break
            before, loss.beta = loss.beta, evidence.revised_beta(u := np.abs(descent.x))
            if before / _SETTLED <= loss.beta <= before * _SETTLED:
                break
            descent.move_to(u)
    return np.abs(descent.x)


class _Evidence:
    """All here is in the loss's own units, in which u and ℓ″ are near 1."""

    def __init__(self, loss: RoughScene, dispersion: float | None, expected: Expectation) -> None:
        self.loss, self._dispersion, self._expected = loss, dispersion, expected
        torus, power = loss.blur.torus, np.square(np.abs(loss.blur.spectrum("forward", np.float32)))
        picks = np.random.default_rng(0).integers(power.size, size=_SAMPLE)
        laplacian = sum(
            weight * 4 * np.sin(np.pi * at / length) ** 2
            for weight, at, length in zip(
                loss.weights, np.unravel_index(picks, power.shape), torus, strict=True
            )
        )
        laplacian = laplacian * (1 + loss.bending * laplacian)
        signal = np.outer(_TABLE, power.ravel()[picks])
        #: The mean of L·φ over the frequencies, for each a/β of the table.
        self._determined = np.mean(laplacian * signal / np.maximum(signal + laplacian, 1e-300), axis=1)

    def dispersion(self, prediction: Array) -> float:
        """Measured where the light is, so that it also serves noise that grows with brightness, or a wrong gain."""
        loss, dispersion = self.loss, self._dispersion
        if dispersion is None:
            noise, light = loss.noise_in(loss.slopes(prediction)), np.maximum(prediction - loss.base, 0)
            expected = float(self._curvatures(prediction) @ light)
            dispersion = float(np.square(noise, out=noise) @ light) / expected if expected else 0.0
        return max(dispersion, _LEAST_NOISE**2)

    def _curvatures(self, prediction: Array) -> Array:
        data = self.loss.data
        return data.masked(data.curvatures(prediction)) / data.typical_curvature

    def revised_beta(self, u: Array) -> float:
        loss, crop = self.loss, self.loss.blur.crop
        roughness = float(np.square(crop(loss.roughness(u))).mean(dtype=np.float64))
        if not (roughness and loss.beta):
            return loss.beta
        prediction, every = loss.prediction(u), loss.data.y.size // _SAMPLE | 1
        curvatures = crop(loss.blur.rmatvec(self._curvatures(prediction).astype(np.float32)))
        log_a = np.log(np.maximum(2 * crop(u)[::every] ** 2 * curvatures[::every], np.finfo(np.float32).tiny))
        beta, dispersion, (usual, say, _) = (
            loss.beta / loss.slope,
            self.dispersion(prediction),
            self._expected,
        )
        for _ in range(4):  # φ falls as β rises, so the step is damped
            determined = np.interp(log_a - math.log(beta), np.log(_TABLE), self._determined).mean()
            found = _ABOVE_MOST_PROBABLE * determined / (2 * roughness)
            beta = math.sqrt(beta * dispersion * usual**say * found ** (1 - say)) or beta
        return beta * loss.slope
