"""A picture's loss plus Good's roughness, as a function of the square root of the scene."""

import math
from collections.abc import Iterator

import numpy as np

from ..core.caching import cached_property
from ..core.jit import kernel
from ..core.loss import SmoothLoss
from ..core.types import Array, Curvature
from ..core.vectors import norm
from .observed import Observed

#: For the stopping test, the noise's gradient is at least this share of the gradient at an even scene, and at least
#: this much at each pixel. Rules of thumb, without which a picture with no noise would never pass.
_LEAST_SHARE, _LEAST_GRADIENT = 1e-3, 1e-4


class RoughScene(SmoothLoss):
    """F(u) = f(x) + Σ αᵢvᵢ² + β vᵀLv, for the scene x = base + v², where v² = unit·u².

    L is the grid's Laplacian, so vᵀLv = Σ (vᵢ − vⱼ)² / spacing² over neighbours. That is the roughness of Good and
    Gaskins, "Nonparametric roughness penalties for probability densities". It is convex in x. In u it is a plain
    quadratic, and x ≥ base needs no constraint. With ``bending``, L + bending·L² takes L's place, which also charges
    for curvature. That is not convex in x. With ``evenness`` e, it adds ½β·unit Σ ½(eᵢ + eⱼ)(uᵢ² − uⱼ²)² / spacing².

    Values and gradients are in multiples of `scale`, and u is near 1, so float32 serves in any units.
    A gradient has the precision of its argument. `beta`, `alpha` and `evenness` may be changed between solves.
    """

    convex = False

    def __init__(
        self, data: Observed, spacing: tuple[float, ...], base: float = 0.0, bending: float = 0.0
    ) -> None:
        assert data.blur is not None
        self.data, self.blur, self.size, self.base = data, data.blur, data.size, base
        self.beta, self.bending = 0.0, bending
        self.alpha: float | Array = 0.0
        self.evenness: Array | None = None
        self.weights = tuple(step**-2 for step in spacing)
        guess = data.first_guess() if data.valid is None else data.first_guess()[data.valid]
        #: The brightness of an even scene that explains the picture's mean.
        self.unit = (float(np.maximum(guess - base, 0).mean()) if guess.size else 0.0) or 1.0
        #: The size of ℓ′ at a pixel that misses by one unit.
        self.slope = data.typical_curvature * self.unit
        self.scale = self.slope * self.unit

    def scene(self, u: Array) -> Array:
        return self.base + self.unit * np.square(u, dtype=np.float64)

    def prediction(self, u: Array) -> Array:
        """Ax. The PSF sums to one, so it leaves the base as it is."""
        prediction = np.multiply(self.blur.matvec(u * u), self.unit, dtype=np.float64)
        prediction += self.base
        return prediction

    def slopes(self, prediction: Array) -> Array:
        """ℓ′ at each pixel, in multiples of `slope`."""
        return self.data.masked(self.data.slopes(prediction)) / self.slope

    def start(self) -> Array:
        return np.ones(self.size, np.float32)

    def value(self, x: Array) -> float:
        misfit = float(self.data.masked(self.data.terms(self.prediction(x))).sum())
        penalty = self.beta * float(np.einsum("i,i", x, self.roughness(x), dtype=np.float64))
        penalty += float(np.einsum("i,i,i", x, x, np.broadcast_to(self.alpha, x.shape), dtype=np.float64))
        if self.evenness is not None:
            light = x * x
            penalty += (
                self.beta / 2 * float(np.einsum("i,i", light, self._unevenness(light), dtype=np.float64))
            )
        return ((self.data.floor or 0.0) + misfit) / self.scale + penalty / self.slope

    def gradient(self, x: Array) -> Array:
        gradient = self.blur.rmatvec(self.slopes(self.prediction(x)).astype(x.dtype, copy=False))
        if np.ndim(self.alpha) or self.alpha:
            gradient += self.alpha / self.slope
        if self.evenness is not None:
            self._add_unevenness(x * x, gradient, self.beta / self.slope)
        gradient *= x
        self._add_roughness(x, gradient, self.beta / self.slope)
        gradient *= 2
        return gradient

    def hessian(self, x: Array) -> Curvature:
        """The Gauss–Newton model."""
        from scipy.sparse.linalg import LinearOperator

        weights = self.data.masked(self.data.curvatures(self.prediction(x))) / self.data.typical_curvature

        def product(v: Array) -> Array:
            v = np.asarray(v, dtype=np.float64).ravel()
            penalty = self.beta * self.roughness(v) + self.alpha * v
            if self.evenness is not None:
                penalty += 2 * self.beta * x * self._unevenness(x * v)
            return 4 * x * self.blur.normal(x * v, weights) + 2 * penalty / self.slope

        return LinearOperator((self.size, self.size), product, product, dtype=np.float64)

    def gradient_size(self) -> float:
        """The part of the gradient at an even scene that is due to noise. It is the yardstick of the residual."""
        return self._noise_gradient

    @cached_property
    def _noise_gradient(self) -> float:
        slopes = self.slopes(np.full(self.data.y.size, self.base + self.unit))
        noise = 2 * norm(self.blur.psf.ravel()) * norm(self.noise_in(slopes))
        whole = 2 * norm(self.blur.rmatvec(slopes.astype(np.float32)))
        return max(noise, _LEAST_SHARE * whole, _LEAST_GRADIENT * math.sqrt(slopes.size))

    def noise_in(self, values: Array) -> Array:
        """Second differences along the rows of a picture. They keep white noise's variance, and little else."""
        noise = np.zeros_like(values)
        noise[1:-1] = (values[2:] - 2 * values[1:-1] + values[:-2]) / math.sqrt(6)
        rows = noise.reshape(-1, next((n for n in self.blur.picture_shape[::-1] if n > 2), 1))
        rows[:, [0, -1]] = 0
        if (valid := self.data.valid) is not None:
            noise[1:-1] *= valid[2:] & valid[1:-1] & valid[:-2]
        return noise

    def roughness(self, u: Array) -> Array:
        """Lu + bending·L²u."""
        out = np.zeros_like(u)
        self._add_roughness(u, out, 1.0)
        return out

    def _add_roughness(self, u: Array, out: Array, factor: float) -> None:
        if self.bending:
            bent = u.copy()
            self._add_laplacian(u, bent, self.bending)
            u = bent
        self._add_laplacian(u, out, factor)

    def _add_laplacian(self, u: Array, out: Array, factor: float) -> None:
        for weight, stride, (lines, sums) in along_axes(self, u, out):
            _add_second_differences(lines, sums, stride, u.dtype.type(factor * weight))

    def _unevenness(self, light: Array) -> Array:
        """The product with the Laplacian whose edges weigh the mean `evenness` of their ends."""
        out = np.zeros_like(light)
        self._add_unevenness(light, out, 1.0)
        return out

    def _add_unevenness(self, light: Array, out: Array, factor: float) -> None:
        assert self.evenness is not None
        for weight, stride, (lines, shares, sums) in along_axes(self, light, self.evenness, out):
            _add_weighted_differences(lines, shares, sums, stride, light.dtype.type(factor * weight / 2))


def along_axes(loss: RoughScene, *scenes: Array) -> Iterator[tuple[float, int, list[Array]]]:
    """For each axis: 1 / spacing², a stride, and flat ``scenes`` as rows in which neighbours lie that far apart."""
    shape = loss.blur.scene_shape
    for axis, weight in enumerate(loss.weights):
        stride = math.prod(shape[axis + 1 :])
        yield weight, stride, [scene.reshape(-1, shape[axis] * stride) for scene in scenes]


@kernel()
def _add_weighted_differences(x: Array, shares: Array, out: Array, stride: int, weight: float) -> None:
    for row in range(len(x)):
        first, second, lower, upper = x[row, :-stride], x[row, stride:], out[row], out[row, stride:]
        here, there = shares[row], shares[row, stride:]
        for i in range(len(first)):
            lower[i] += weight * (here[i] + there[i]) * (first[i] - second[i])
        for i in range(len(first)):
            upper[i] += weight * (here[i] + there[i]) * (second[i] - first[i])


@kernel()
def _add_second_differences(u: Array, out: Array, stride: int, weight: float) -> None:
    """Neighbours lie ``stride`` apart within each row."""
    for row in range(len(u)):
        first, second = u[row, :-stride], u[row, stride:]
        lower, upper = out[row, :-stride], out[row, stride:]
        for i in range(len(first)):
            lower[i] += weight * (first[i] - second[i])
        for i in range(len(first)):
            upper[i] += weight * (second[i] - first[i])
