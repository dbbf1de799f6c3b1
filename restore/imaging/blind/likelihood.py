"""From a rough kernel to the most likely one near it, and the evidence that there is a blur at all.

The constants were chosen on the blurs that `estimate` describes.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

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
_ROUNDS, _DISK_ROUNDS, _JUDGING_ROUNDS = 24, 8, 5
#: See `Posterior`.
_SPARSITY = 1.35
#: The evidence is also taken in squares of this side. There a place counts this much at most, so that a few lights
#: cannot pass for a sharp subject.
_PART, _LOUDEST = 32, 8.0
#: For that the kernel goes through a Gaussian of this width, since a fit grows speckles that pass a subject's detail.
_DESPECKLING = 0.75
#: The kernel may grow by this many pixels on each side.
_ROOM = 4
#: Each round adds this share of the last one's move, and is damped by this share of the Hessian's diagonal.
_MOMENTUM, _DAMPING = 0.6, 0.1
#: The weight of ‖∇k‖² for each pixel.
_SMOOTHNESS = 0.05
#: An entry must gain this many standard errors where the kernel is empty, and half as many at this share of its peak.
#: Its surroundings are judged through a Gaussian of this width.
_SIGNIFICANT, _FAINT, _SURROUNDINGS = 6.0, 0.007, 1.1
#: Entries below this share of the peak are dropped, and so are connected parts with less than this share of the sum.
_LEAST_ENTRY, _LEAST_PART = 0.005, 0.01
#: A disk is tried where it has this correlation with the rough kernel, and at least this radius.
_DISK_LIKENESS, _LEAST_RADIUS = 0.7, 2.0
#: A disk has one parameter, so it is preferred unless the free kernel's cost is lower by this much.
_PRICE_OF_FREEDOM = 0.02
#: The weight of `_breadth` beside the cost. Along the scene's main edges the picture says little of the kernel, which
#: would grow a tail there. The first weight is for a fit, and the second for a choice between fits.
_COMPACTNESS, _PRICE_OF_BREADTH = 0.005, 0.02


class Evidence(NamedTuple):
    """How much a kernel lowers the cost for each pixel, beside no blur."""

    overall: float
    #: In the part of the picture that speaks most against it.
    least: float


@dataclass(frozen=True, eq=False)
class Likelihood:
    picture: Array
    seen: Array
    sigma: float
    controls: Controls

    def best_near(self, rough: Array, size: int) -> Array:
        """The most likely kernel within a square of ``size``."""
        rough = kernels.reframed(rough, min(kernels.extent(rough) + 2 * _ROOM, size) | 1)
        kernel = self.refined(rough, _ROUNDS)
        if (radius := _radius_if_round(rough)) is None:
            return kernel
        defocus = self._defocus(radius, len(rough))
        return defocus if self.cost(defocus) < self.cost(kernel) + _PRICE_OF_FREEDOM else kernel

    def best_of(self, candidates: list[Array]) -> Array:
        return min(candidates, key=lambda kernel: self.cost(kernel) + _PRICE_OF_BREADTH * _breadth(kernel))

    def cost(self, kernel: Array) -> float:
        """See `Posterior.cost`. Kernels that are compared must have the same size."""
        return self._settled(kernel).cost()

    def evidence(self, rough: Array, fitted: Array) -> Evidence:
        """Overall the rough kernel is judged, since one that was fitted to this cost would win on any picture."""
        size = max(kernels.extent(rough), kernels.extent(fitted)) + 2 * _ROOM | 1
        dot, rough, fitted = (kernels.reframed(kernel, size) for kernel in (kernels.DOT, rough, fitted))
        sharp = self._settled(dot)
        gains = sharp.costs() - self._settled(ndimage.gaussian_filter(fitted, _DESPECKLING)).costs()
        votes = ndimage.uniform_filter(gains, 3).clip(-_LOUDEST, _LOUDEST)
        return Evidence(sharp.cost() - self.cost(rough), float(ndimage.uniform_filter(votes, _PART).min()))

    def _settled(self, kernel: Array) -> Posterior:
        posterior = Posterior(self.picture, self.seen, self.sigma, kernel)
        for _ in range(_JUDGING_ROUNDS):
            posterior.model(kernel)
        return posterior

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
            slope += _COMPACTNESS * posterior.count / 2 * _slope_of_breadth(ahead)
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


def _breadth(kernel: Array) -> float:
    """log det(Σ + I), where Σ is the kernel's spread."""
    return float(np.linalg.slogdet(kernels.spread(kernel) + np.eye(2))[1])


def _slope_of_breadth(kernel: Array) -> Array:
    """Of `_breadth`, among kernels that sum to one."""
    offsets = np.indices(kernel.shape).reshape(2, -1).T - ndimage.center_of_mass(kernel)
    distances = (offsets @ np.linalg.inv(kernels.spread(kernel) + np.eye(2)) * offsets).sum(axis=1)
    return (distances - distances @ kernel.ravel()).reshape(kernel.shape).astype(np.float32)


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
