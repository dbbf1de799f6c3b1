"""The pieces of one signal: candidates from the automatic fit, pruned, and then refitted without shrinkage."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from ...core.result import Result
from ...core.text import counted, option
from ...core.types import Array
from ...graphs.network import label_parts
from ..beta import Search
from ..likelihood import Counts
from ..noise import coarse_noise_level, dispersion_of, has_many_ties, noise_level
from .breaks import jump_gains, kink_gains, pruned
from .regions import Labels, Regions

#: A piece must lower the sum of squares by this many σ² log n. Chosen on simulated steps and on pure noise.
_PRICE = 3.0
#: On a graph, each edge between two pieces costs σ², but no more than on a grid for all of a node's edges together.
_GRID_DEGREE = 4
#: σ is taken to be at least this share of the largest value, so that rounding makes no piece.
_LEAST_NOISE = 1e-12
#: The residuals may raise σ² by this factor. More than that is signal that the pieces miss. A rule of thumb.
_MOST_RISE = 2.0
#: To get more candidates, β is divided by this.
_LOWERING = 4.0
#: Newton's method for log rates takes at most this many steps, each of at most this size, and ends at one this small.
_NEWTON_STEPS, _LONGEST_STEP, _LAST_STEP = 60, 2.0, 1e-10


@dataclass(frozen=True, eq=False)
class Partition:
    #: Each node's piece, or −1 in a connected part without data.
    labels: Labels
    x: Array
    #: The fit that gave the candidates.
    fit: Result
    #: The deviance that noise alone gives to one value: σ², or the dispersion of counts.
    variance: float


def partition(search: Search, beta: float, strength: float, count: int | None) -> Partition:
    """The pieces that are worth ``strength`` times their price, or else the best ``count`` of them."""
    signal, likelihood = search.path.fit.signal, search.path.fit.likelihood
    fit, variance = search.path.at(beta), _variance(search)
    candidates = _candidates(search, fit) if count is None else _enough_candidates(search, beta, count)
    labels, x = _pruned(search, fit, candidates, strength * variance, count)
    free = signal.observed.sum() - (
        2 * labels.max() + 1 + search.path.order
    )  # A level and a place for each break.
    if count is None and free > 0 and not isinstance(likelihood, Counts):
        # On a short series the first σ is rough, and where it is too low the noise makes pieces.
        left = float(np.sum(signal.weights * (signal.values - x) ** 2, where=signal.observed)) / free
        if left > variance:
            variance = min(left, _MOST_RISE * variance)
            labels, x = _pruned(search, fit, labels, strength * variance, None)
    return Partition(labels, x, fit, variance)


def _enough_candidates(search: Search, beta: float, count: int) -> Labels:
    """Lower β until the fit has twice as many pieces as are wanted, which leaves a choice."""
    signal = search.path.fit.signal
    if count < (parts := len(np.unique(signal.network.parts[signal.observed]))):
        raise ValueError(
            f"{option('n_pieces')} is {count}, but the graph has {parts} connected parts with data"
        )
    while True:
        candidates = _candidates(search, search.path.at(beta))
        found = len(np.unique(candidates[signal.observed]))
        if found >= 2 * count or beta <= search.least:
            break
        beta /= _LOWERING
    if found < count:
        raise ValueError(
            f"{option('n_pieces')} is {count}, but the values have only {counted(found, 'piece')}"
        )
    return candidates


def _pruned(
    search: Search, fit: Result, candidates: Labels, unit: float, count: int | None
) -> tuple[Labels, Array]:
    """Each node's piece and its refitted value, for prices in multiples of the deviance ``unit``."""
    signal, likelihood, order = search.path.fit.signal, search.path.fit.likelihood, search.path.order
    observed, size = np.flatnonzero(signal.observed), len(signal.values)
    price = _PRICE * unit * np.log(len(observed))
    totals = signal.weights * np.stack([signal.values, likelihood.size(signal)])
    if not signal.is_series:
        weights = signal.network.weights
        usual = weights.sum() / np.clip(len(weights), 1, _GRID_DEGREE * size / 2)
        regions = Regions(signal.network, likelihood, totals, unit * weights / usual)
        return _levels(regions.pruned(candidates, price, count), totals)
    if order == 0:
        gains = jump_gains(likelihood, totals[:, observed])
    else:
        gains = kink_gains(
            signal.times[observed], *(array[observed] for array in _as_measurements(search, fit))
        )
    starts = (np.flatnonzero(np.diff(candidates[observed])) + 1).tolist()
    breaks = observed[pruned(gains, len(observed), starts, price, None if count is None else count - 1)]
    labels = np.searchsorted(breaks, np.arange(size), side="right")
    if order == 0:
        return _levels(labels, totals)
    return labels, _lines(search, fit, np.r_[observed[0], breaks, observed[-1]], labels)


def _variance(search: Search) -> float:
    """The deviance that noise alone gives to one value."""
    signal, likelihood = search.path.fit.signal, search.path.fit.likelihood
    if isinstance(likelihood, Counts):
        return max(dispersion_of(signal, likelihood.size(signal)) or 1.0, 1.0) * signal.typical_weight
    sigma = coarse_noise_level(signal) if has_many_ties(signal) else noise_level(signal)
    least = _LEAST_NOISE * float(
        np.median(np.abs(signal.values * np.sqrt(signal.weights))[signal.observed]) or 1.0
    )
    return max(sigma, least) ** 2


def _candidates(search: Search, fit: Result) -> Labels:
    """Number the stretches, or regions, between the rows of Δ that are not zero in the fit."""
    path, signal = search.path, search.path.fit.signal
    flat = path.flat_rows(fit) | ~path.fit.rows
    if path.order == 0:
        return label_parts(len(signal.values), signal.network.edges[flat])
    kinks = np.zeros(len(signal.values), dtype=np.int32)
    kinks[1:-1] = ~flat
    kinks[np.flatnonzero(signal.observed)[-2:][0] + 1 :] = 0  # The last line needs two values.
    return np.cumsum(kinks, dtype=np.int32)


def _levels(labels: Labels, totals: Array) -> tuple[Labels, Array]:
    """The labels without those of pieces that have no data, and each node's mean, or rate."""
    total, size = (np.bincount(labels, row) for row in totals)
    numbers = np.where(size > 0, np.cumsum(size > 0) - 1, -1)
    return numbers[labels], np.divide(total, size, out=np.full(len(size), np.nan), where=size > 0)[labels]


def _as_measurements(search: Search, fit: Result) -> tuple[Array, Array]:
    """Values and weights whose squared error is the deviance: for counts, that of the log rate near the fit."""
    signal, likelihood = search.path.fit.signal, search.path.fit.likelihood
    if not isinstance(likelihood, Counts):
        return signal.values, signal.weights
    rates = np.maximum(search.path.fit.estimate(fit), _LEAST_NOISE / likelihood.size(signal).sum())
    return _working_values(search, np.log(rates))


def _working_values(search: Search, log_rates: Array) -> tuple[Array, Array]:
    signal = search.path.fit.signal
    means = search.path.fit.likelihood.size(signal) * np.exp(log_rates * signal.observed)
    return log_rates + np.divide(
        signal.values - means, means, out=np.zeros_like(means), where=means > 0
    ), signal.weights * means


def _lines(search: Search, fit: Result, knots: NDArray[np.intp], labels: Labels) -> Array:
    """The best lines that meet at the knots: by least squares, or for log rates by maximum likelihood."""
    times = search.path.fit.signal.times
    if knots[0] == knots[-1]:
        return search.path.fit.estimate(fit)
    share = (times - times[knots[labels]]) / np.diff(times[knots])[labels]

    def at_knots(left: Array, right: Array) -> Array:
        return np.bincount(labels, left, len(knots)) + np.bincount(labels + 1, right, len(knots))

    def heights(values: Array, weights: Array) -> Array:
        left, right = weights * (1 - share), weights * share
        bands = [at_knots(0 * left, left * share), at_knots(left * (1 - share), right * share)]
        return scipy.linalg.solveh_banded(bands, at_knots(left * values, right * values))

    def line(heights: Array) -> Array:
        return heights[labels] * (1 - share) + heights[labels + 1] * share

    best = heights(*_as_measurements(search, fit))
    if not isinstance(search.path.fit.likelihood, Counts):
        return line(best)
    if not search.path.fit.signal.values.any():
        return np.zeros(len(times))
    for _ in range(_NEWTON_STEPS):
        step = heights(*_working_values(search, line(best))) - best
        best += step / max(np.abs(step).max() / _LONGEST_STEP, 1.0)
        if np.abs(step).max() < _LAST_STEP:
            break
    return np.exp(line(best))
