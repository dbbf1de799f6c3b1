"""A pattern that repeats along a series, fitted together with the trend.

The pattern is Bc, a sum of the period's harmonics. With z for trend plus pattern, the problem

    min f(z) + β‖Δz − ΔBc‖₁

is trend filtering with a few more unknowns c, on which the loss does not depend. For counts z is the log rate.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse

from ..core.operator import Operator
from ..core.result import Result
from ..core.text import option
from ..core.types import Array, Sparse
from ..operators.matrix import Matrix
from .fit import GraphFit
from .likelihood import Counts, Likelihood
from .signal import Signal

#: Of the first `_HARMONICS_TRIED`, the strongest `_HARMONICS_KEPT` are always fitted, which gives a period of up
#: to 25 steps every shape. More are added, up to `_MOST_HARMONICS`, while they stand out from the noise.
_HARMONICS_KEPT, _MOST_HARMONICS, _HARMONICS_TRIED = 12, 32, 200
#: A mix of harmonics that is this much smaller than the largest at the observed points cannot be fitted.
_UNSEEN = 1e-3
#: The first estimate of a factor for counts is at least this, so that no exposure becomes zero.
_LEAST_FACTOR = 1e-3
#: A pattern stands out if the chance that noise alone explains as much is below this.
_CHANCE = 0.01


class Season:
    """The harmonics to fit, and a first estimate of the pattern from the values less their running mean.

    ``period`` is in typical steps.
    """

    def __init__(self, signal: Signal, likelihood: Likelihood, period: float) -> None:
        from scipy.special import fdtrc

        times = signal.times
        first, last = times[signal.observed][[0, -1]]
        if last - first + 1 < 2 * period:
            raise ValueError(
                f"the values span {(last - first + 1) / period:.3g} times {option('period')}, and it takes 2 to "
                "tell a pattern from the trend"
            )
        residual, weights = _less_running_mean(signal, likelihood, period)
        # Near either end the running mean covers only a part of a period.
        if (inner := weights * (np.minimum(times - first, last - times) >= (period - 1) / 2)).any():
            weights = inner
        phases = 2 * np.pi * (times % period) / period
        harmonics = _strong_harmonics(
            phases, residual, weights, min(int(period / 2 + 1e-9), _HARMONICS_TRIED)
        )
        angles = np.outer(phases, harmonics)
        self.basis = _determined(np.hstack([np.cos(angles), np.sin(angles)]), signal)
        roots = np.sqrt(weights)
        design = roots[:, None] * np.column_stack([self.basis, np.ones(len(times))])
        coefficients = np.linalg.lstsq(design, roots * residual, rcond=_UNSEEN)[0]
        self.pattern = self.basis @ coefficients[:-1]
        explained = weights @ self.pattern**2
        left = np.sum((roots * residual - design @ coefficients) ** 2)
        fitted, free = self.basis.shape[1], max(np.count_nonzero(weights) - design.shape[1], 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            self.stands_out = bool(fdtrc(fitted, free, explained * free / (left * fitted)) < _CHANCE)

    def removed(self, signal: Signal, likelihood: Likelihood) -> tuple[Signal, Likelihood]:
        """The data without the first estimate of the pattern."""
        if isinstance(likelihood, Counts):
            return signal, Counts(likelihood.exposure * np.maximum(1 + self.pattern, _LEAST_FACTOR))
        return replace(signal, values=signal.values - self.pattern * signal.observed), likelihood


def _less_running_mean(signal: Signal, likelihood: Likelihood, period: float) -> tuple[Array, Array]:
    """Each value's excess over the mean of one period around it, as a share for counts, and its weight."""
    times, sizes = signal.times, likelihood.size(signal)
    starts, stops = np.searchsorted(times, times - period / 2), np.searchsorted(times, times + period / 2)
    sums = np.pad(np.cumsum(signal.weights * np.stack([signal.values, sizes]), axis=1), [(0, 0), (1, 0)])
    total, size = sums[:, stops] - sums[:, starts]
    mean = sizes * np.divide(total, size, out=np.zeros_like(total), where=size > 0)
    if isinstance(likelihood, Counts):
        return np.divide(
            signal.values - mean, mean, out=np.zeros_like(mean), where=mean > 0
        ), signal.weights * mean
    return signal.values - mean, signal.weights


def _strong_harmonics(phases: Array, residual: Array, weights: Array, count: int) -> Array:
    if count <= _HARMONICS_KEPT:
        return np.arange(1, count + 1)
    turn, terms, powers = np.exp(1j * phases), weights * residual + 0j, np.zeros(count)
    for index in range(count):
        terms *= turn
        powers[index] = abs(terms.sum()) ** 2
    # The power of noise is exponential, so one in 2ᵏ harmonics reaches k times the median.
    standing_out = np.count_nonzero(powers > np.log2(count / _CHANCE) * np.median(powers))
    return 1 + np.argsort(-powers)[: np.clip(standing_out, _HARMONICS_KEPT, _MOST_HARMONICS)]


def _determined(basis: Array, signal: Signal) -> Array:
    """The mixes of columns that the observed points tell from a constant: without weekends, a week has only four."""
    basis = basis[:, np.abs(basis).max(axis=0) > _UNSEEN]  # The sine of half a turn for each step is zero.
    centred = basis - basis[signal.observed].mean(axis=0)
    _, sizes, mixes = np.linalg.svd(centred[signal.observed], full_matrices=False)
    seen = sizes > _UNSEEN * np.sqrt(signal.observed.sum())
    return basis if seen.sum() == basis.shape[1] else centred @ mixes[seen].T


class SeasonalFit(GraphFit):
    """The unknowns are z and then c."""

    def __init__(self, signal: Signal, likelihood: Likelihood, matrix: Sparse, basis: Array) -> None:
        self._basis = basis
        super().__init__(signal, likelihood, matrix)

    def _operator(self, rows: Sparse) -> Operator:
        if not rows.shape[0]:  # As for counts without a case. The pattern is then left at zero.
            self._basis = self._basis[:, :0]
            return Matrix(rows)
        return Matrix(scipy.sparse.hstack([rows, scipy.sparse.csr_array(-(rows @ self._basis))]))

    def _trend_and_pattern(self, result: Result) -> tuple[Array, Array]:
        z, coefficients = np.split(result.x, [self.nodes.sum()])
        whole, pattern = super().estimate(replace(result, x=z)), self._basis @ coefficients
        if not isinstance(self.likelihood, Counts):
            return whole - pattern, pattern
        # Factors with the mean 1 make the trend the mean rate over a period, even if one day never has a case.
        factors = np.exp(pattern - pattern.max())
        factors = np.maximum(factors / factors[self.signal.observed].mean(), np.finfo(float).tiny)
        return whole / factors, factors

    def estimate(self, result: Result) -> Array:
        return self._trend_and_pattern(result)[0]

    def complete(self, result: Result) -> Result:
        return replace(super().complete(result), season=self._trend_and_pattern(result)[1])
