"""The loss of counts, in the logarithm of their rate."""

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.loss import Fenchel, SmoothLoss
from ..core.types import EPSILON, Array
from ..core.workers import Workers

#: The rounding of s = y − v, as a share of the largest count.
_SLOPE_ROUNDING = 256 * EPSILON


class LogRate(SmoothLoss):
    """Σ (Eᵢ exp(θᵢ) − yᵢθᵢ) for checked, flat arrays. A missing value has y = E = 0.

    ``bounds`` are two numbers between which the caller knows that some optimum lies. They give a duality gap
    where values are missing.
    """

    def __init__(self, counts: Array, exposure: Array, bounds: tuple[float, float] | None = None) -> None:
        self.counts, self.exposure, self.bounds = counts, exposure, bounds
        self.size = counts.size
        seen = counts > 0
        self.floor: float = float((counts[seen] * (1 - np.log(counts[seen] / exposure[seen]))).sum())

    def value(self, x: Array) -> float:
        return self.floor + float(half_deviance(self.counts, self.hessian(x)).sum())

    def gradient(self, x: Array) -> Array:
        return self.hessian(x) - self.counts

    def hessian(self, x: Array) -> Array:
        """The expected counts."""
        with np.errstate(over="ignore"):
            return self.exposure * np.exp(x, out=np.zeros(self.size), where=self.exposure > 0)

    def start(self) -> Array:
        """The raw rates, each with one more case at the overall rate, which keeps them from zero."""
        if not self.counts.any():
            return np.zeros(self.size)
        case = min(1.0, self.counts[self.counts > 0].min())
        return np.log((self.counts + case) / (self.exposure + case * self.exposure.sum() / self.counts.sum()))

    def gradient_size(self) -> float:
        # The rounding of θ grows with its size, and exp turns that into a relative error of the mean.
        return float(np.linalg.norm(self.counts * (1 + np.abs(self.start()))))

    def gradient_scales(self) -> Array:
        return self.counts

    def has_gap(self, *, within_data_range: bool) -> bool:
        return self.bounds is not None or bool(self.exposure.all())

    def fenchel(self, x: Array, pullback: Array, workers: Workers) -> Fenchel:
        """With s = y − v, each term is g(θ) − min g for g(θ) = E exp(θ) − sθ: half the deviance of s.

        Where s < 0 or E = 0, g is monotone, and its minimum is at one of the bounds if there are any.
        """
        mean, target = self.hessian(x), self.counts - pullback
        # Where the rate tends to zero so does s, and its rounding must not count as a slope.
        target[(target < 0) & (target > -_SLOPE_ROUNDING * self.counts.max(initial=0))] = 0.0
        monotone = (target < 0) | (self.exposure == 0)
        terms = half_deviance(np.where(monotone, 0.0, target), mean)
        # A trend through a long run of zeros falls so far that the mean underflows, though its logarithm is finite.
        lost = (mean == 0) & (target > 0) & ~monotone
        terms[lost] = target[lost] * (np.log(target[lost]) - np.log(self.exposure[lost]) - x[lost] - 1)
        gap = terms.sum()
        if monotone.any() and self.bounds is None:
            gap = np.inf
        elif self.bounds is not None:
            slope = target[monotone]
            gap += (slope * (np.where(slope < 0, *self.bounds) - x[monotone])).clip(0).sum()
        rounding = 32 * EPSILON**2 * float((self.counts * (1 + np.abs(x)) ** 2).sum())
        return Fenchel(self.floor + float(half_deviance(self.counts, mean).sum()), float(gap), rounding)


class Poisson(LogRate):
    """Σ (Eᵢ exp(θᵢ) − yᵢθᵢ): the negative log likelihood of ``counts`` y, whose rates are exp(θ).

    ``exposure`` E is what each count is out of, such as a population: one number or one for each count, and 1
    by default. Give a missing value the count 0 and the exposure 0. ``x`` is flat, in C order.
    """

    def __init__(self, counts: ArrayLike, exposure: ArrayLike | None = None) -> None:
        y = checks.nonnegative_array(counts, "counts")
        out_of = checks.nonnegative_array(1.0 if exposure is None else exposure, "exposure")
        if out_of.ndim and out_of.shape != y.shape:
            raise ValueError(f"exposure has shape {out_of.shape}, but counts has shape {y.shape}")
        y, out_of = y.flatten(), np.broadcast_to(out_of, y.shape).flatten()
        impossible = (y > 0) & (out_of == 0)
        if impossible.any():
            index = impossible.argmax()
            raise ValueError(f"counts[{index}] is {y[index]:g}, but its exposure is 0")
        super().__init__(y, out_of)


def half_deviance(counts: Array, mean: Array) -> Array:
    """μ − y + y log(y/μ), without the cancellation of that formula where μ is near y."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = mean / counts
        terms = counts * ((ratio - 1) - np.log(ratio))
    return np.where(np.isfinite(ratio), terms, mean)
