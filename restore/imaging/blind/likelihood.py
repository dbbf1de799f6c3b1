"""From a rough kernel to the most likely one near it, and the evidence that there is a blur at all.

The constants were chosen on the blurs that `estimate` describes.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.signal
from scipy import ndimage

from ...core.controls import Controls
from ...core.types import Array
from ..psf.shapes import disk
from . import kernels
from .edges import laplacian
from .posterior import Posterior

#: The rounds that fit a free kernel, those that fit a disk, and those that only settle the posterior.
_ROUNDS, _DISK_ROUNDS, _JUDGING_ROUNDS = 16, 8, 5
#: See `Posterior`.
_SPARSITY = 1.15
#: A blur must lower `Posterior.cost` by this much. Real ones did so by 0.08 or more.
_LEAST_EVIDENCE = 0.03
#: The kernel may grow by this many pixels on each side.
_ROOM = 4
#: Each round adds this share of the last one's move, and is damped by this share of the Hessian's diagonal.
_MOMENTUM, _DAMPING = 0.6, 0.1
#: The weight of ‖∇k‖² for each pixel.
_SMOOTHNESS = 0.05
#: An entry must gain this many standard errors where the kernel is empty, and half as many at this share of its peak.
#: Its surroundings are judged through a Gaussian of this width.
_SIGNIFICANT, _FAINT, _SURROUNDINGS = 10.0, 0.007, 1.1
#: Entries below this share of the peak are dropped, and so are connected parts with less than this share of the sum.
_LEAST_ENTRY, _LEAST_PART = 0.005, 0.01
#: A disk is tried where it has this correlation with the rough kernel, and at least this radius.
_DISK_LIKENESS, _LEAST_RADIUS = 0.7, 2.0
#: A disk has one parameter, so it is preferred unless the free kernel's cost is lower by this much.
_PRICE_OF_FREEDOM = 0.02


@dataclass(frozen=True, eq=False)
class Likelihood:
    picture: Array
    seen: Array
    sigma: float
    controls: Controls

    def best_near(self, rough: Array, size: int) -> Array | None:
        """The most likely kernel within a square of ``size``, or None if no blur explains the picture as well."""
        rough = kernels.reframed(rough, min(kernels.extent(rough) + 2 * _ROOM, size) | 1)
        # The rough kernel is judged, since one that was fitted to this cost would win on any picture.
        if self.cost(kernels.reframed(kernels.DOT, len(rough))) - self.cost(rough) < _LEAST_EVIDENCE:
            return None
        kernel = self.refined(rough, _ROUNDS)
        if (radius := _radius_if_round(rough)) is None:
            return kernel
        defocus = self._defocus(radius, len(rough))
        return defocus if self.cost(defocus) < self.cost(kernel) + _PRICE_OF_FREEDOM else kernel

    def cost(self, kernel: Array) -> float:
        """See `Posterior.cost`. Kernels that are compared must have the same size."""
        posterior = Posterior(self.picture, self.seen, self.sigma, kernel)
        for _ in range(_JUDGING_ROUNDS):
            posterior.model(kernel)
        return posterior.cost()

    def refined(self, kernel: Array, rounds: int) -> Array:
        """Fisher scoring over k ≥ 0, with a penalty that keeps the empty parts of k empty."""
        posterior, size = Posterior(self.picture, self.seen, self.sigma, kernel, _SPARSITY), len(kernel)
        roughness = _SMOOTHNESS * posterior.count * laplacian(kernels.torus(kernel))
        # This window keeps the Hessian positive when its far lags are cut off.
        window = np.outer(*[np.bartlett(2 * size + 1)[1:-1].astype(np.float32)] * 2)
        ahead = kernel
        for _ in range(rounds):
            if self.controls.expired:
                break
            model, shape = posterior.model(ahead), posterior.canvas.shape
            slope = kernels.around_origin(scipy.fft.irfft2(model.slope, shape), size + 2 * _ROOM)
            gram = kernels.around_origin(scipy.fft.irfft2(model.curvature, shape), 2 * size - 1)
            diagonal = max(float(gram[size - 1, size - 1]), 0.0)
            level = ndimage.gaussian_filter(ahead, _SURROUNDINGS)
            level /= level.max()
            # Where the kernel is empty the slope should be zero, so its size there is its error, whatever the cause.
            error = math.sqrt(np.mean(slope[np.pad(level, _ROOM) < _FAINT] ** 2))
            slope = slope[_ROOM:-_ROOM, _ROOM:-_ROOM] + _SIGNIFICANT * error * _FAINT / (level + _FAINT)
            slope += kernels.filtered(ahead, roughness)
            curvature = kernels.transfer(gram * window, kernels.torus(kernel)).real + _DAMPING * diagonal
            fitted = kernels.nonnegative_minimum(curvature + roughness, slope, ahead)
            if not fitted.sum() > 0:
                break
            last, kernel = kernel, fitted / fitted.sum()
            ahead = np.maximum(kernel + _MOMENTUM * (kernel - last), 0)
            ahead /= ahead.sum()
        return kernels.pruned(kernel, _LEAST_ENTRY, _LEAST_PART)

    def _defocus(self, radius: float, size: int) -> Array:
        """The most likely disk, by Newton's method on its radius."""
        posterior = Posterior(self.picture, self.seen, self.sigma, _disk(radius, size), _SPARSITY)
        shape, nudge = posterior.canvas.shape, 0.05
        for _ in range(_DISK_ROUNDS):
            model = posterior.model(_disk(radius, size))
            growth = kernels.transfer(_disk(radius + nudge, size) - _disk(radius - nudge, size), shape)
            slope, curvature = (
                np.vdot(growth, model.slope).real,
                np.vdot(growth, model.curvature * growth).real,
            )
            if self.controls.expired or not curvature > 0:
                break
            radius = float(np.clip(radius - np.clip(2 * nudge * slope / curvature, -0.5, 0.5), 1, size / 2))
        return _disk(radius, size)


def _disk(radius: float, size: int) -> Array:
    area = disk(radius, size // 2).astype(np.float32)
    return area / area.sum()


def _radius_if_round(kernel: Array) -> float | None:
    """That of the disk with the kernel's spread, if the two are alike."""
    radius = math.sqrt(2 * np.trace(kernels.spread(kernel)))
    if radius < _LEAST_RADIUS:
        return None
    round_one = _disk(radius, len(kernel))
    likeness = (
        scipy.signal.correlate(kernel, round_one).max() / np.linalg.norm(kernel) / np.linalg.norm(round_one)
    )
    return radius if likeness > _DISK_LIKENESS else None
