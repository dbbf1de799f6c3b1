"""The loss of counts whose log rates have an independent normal effect each, and that may be censored."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, wrightomega

from ..core.loss import SmoothLoss
from ..core.types import Array
from .poisson import half_deviance

#: Newton's method for the effect of a censored count: the most steps, the longest, and the one that ends it.
_MOST_STEPS, _LONGEST_STEP, _LAST_STEP = 50, 2.0, 1e-9


class Cells(NamedTuple):
    """The loss at one point, with one entry for each count."""

    terms: Array
    effect: Array  #: v
    mean: Array  #: μ, the fitted count
    counts: Array  #: y, or its expectation where it is censored
    information: Array  #: the curvature of the likelihood in log μ


class AreaEffect(SmoothLoss):
    """f(u) = Σ min over vᵢ of [−log P(lowᵢ ≤ Yᵢ ≤ highᵢ) + vᵢ²/2σ²] + ½ Σ rᵢuᵢ², up to a constant.

    Yᵢ is Poisson with the mean μᵢ = Eᵢ exp(uᵢ + vᵢ). An exact count y has low = high, and a missing one has
    E = 0. For an exact count the minimum has the closed form μ = ω(log σ² + log E + u + σ²y)/σ², where ω is
    Wright's omega function. The gradient is then μ − y + ru, and the Hessian μ/(1 + σ²μ) + r. With σ = 0 this
    is the plain Poisson loss.
    """

    floor = 0.0

    def __init__(self, low: Array, high: Array, expected: Array, sigma: float, ridge: Array | float) -> None:
        self.size, self.variance, self.ridge = low.size, sigma**2, ridge
        self._seen = expected > 0
        self._counts = np.where(self._seen, (low + high) / 2, 0.0)
        self._log_expected = np.log(np.where(self._seen, expected, 1.0))
        self._censored = np.flatnonzero(self._seen & (low < high))
        self._range = CountRange(low[self._censored], high[self._censored])
        self._last: tuple[Array, Cells] | None = None

    def cells(self, x: Array) -> Cells:
        """Solvers ask for the value, the gradient and the Hessian at one point, so the last answer is kept."""
        if self._last is None or not np.array_equal(self._last[0], x):
            with np.errstate(over="ignore", invalid="ignore"):
                self._last = x.copy(), self._cells(x)
        return self._last[1]

    def _cells(self, x: Array) -> Cells:
        centre, counts, variance = self._log_expected + x, self._counts.copy(), self.variance
        if variance:
            omega = wrightomega(np.log(variance) + centre + variance * counts)
            mean = omega / variance
        else:
            mean = np.exp(centre)
        mean[~self._seen] = 0.0
        terms, information = half_deviance(counts, mean), mean.copy()
        if len(at := self._censored):
            log_mean = centre[at]
            if variance:
                log_mean = self._with_effect(log_mean, log_mean + variance * (counts[at] - mean[at]))
            mean[at] = np.exp(log_mean)
            terms[at], counts[at], information[at] = self._range.likelihood(log_mean)
        residual = counts - mean
        if not variance:
            return Cells(terms, np.zeros(self.size), mean, counts, information)
        return Cells(terms + variance * residual**2 / 2, variance * residual, mean, counts, information)

    def _with_effect(self, centre: Array, log_mean: Array) -> Array:
        """Solve v = σ²(E[Y | its range] − μ) for log μ = centre + v."""
        for _ in range(_MOST_STEPS):
            _, counts, information = self._range.likelihood(log_mean)
            slope = log_mean - centre + self.variance * (np.exp(log_mean) - counts)
            step = slope / (1 + self.variance * information)
            log_mean = log_mean - step.clip(-_LONGEST_STEP, _LONGEST_STEP)
            if np.abs(step).max() < _LAST_STEP:
                break
        return log_mean

    def value(self, x: Array) -> float:
        return float((self.cells(x).terms + self.ridge * x * x / 2).sum())

    def gradient(self, x: Array) -> Array:
        cells = self.cells(x)
        return cells.mean - cells.counts + self.ridge * x

    def hessian(self, x: Array) -> Array:
        information = self.cells(x).information
        return information / (1 + self.variance * information) + self.ridge

    def gradient_size(self) -> float:
        return float(np.linalg.norm(self._counts + 1))


class CountRange:
    """Poisson counts that are known only to lie between two whole numbers, both included."""

    def __init__(self, low: Array, high: Array) -> None:
        #: The counts that each may be, one in each row.
        self.values = low + np.arange((high - low).max(initial=0) + 1)[:, None]
        self._log_factorials = np.where(self.values <= high, gammaln(self.values + 1), np.inf)

    def chances(self, log_mean: Array) -> tuple[Array, Array]:
        """Return the probability of each of `values` given the range, and log Σ μᵏ/k! over it."""
        logs = self.values * log_mean - self._log_factorials
        largest = logs.max(axis=0)
        terms = np.exp(logs - largest)
        return terms / terms.sum(axis=0), largest + np.log(terms.sum(axis=0))

    def likelihood(self, log_mean: Array) -> tuple[Array, Array, Array]:
        """Return −log P(range), E[Y | range], and the curvature in log μ, which is μ − Var[Y | range] ≥ 0."""
        chances, log_sum = self.chances(log_mean)
        mean, counts = np.exp(log_mean), (chances * self.values).sum(axis=0)
        spread = (chances * (self.values - counts) ** 2).sum(axis=0)
        return mean - log_sum, counts, np.maximum(mean - spread, 0.0)
