"""Choosing β for trend filtering: Stein's risk estimate for measurements, binomial splitting for counts."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.controls import Controls
from ..core.result import Result
from ..core.tuning import lowest_score
from ..core.types import Array, Sparse
from ..graphs.network import Network, label_parts
from ..losses.poisson import half_deviance
from ..solvers.gsom.method import GSOM
from .fit import GraphFit, differences
from .likelihood import Counts, Likelihood, Measurements
from .noise import noise_level
from .signal import Signal

#: The tolerances of the trial solves. Counting the kinks takes a far more exact answer than scoring a fit does.
_STEIN_TOL, _SPLIT_TOL = 1e-8, 1e-3
_TRIAL_ITERATIONS = 200
#: The share of each count's cases that is fitted. The rest scores the fit.
_TRAINING_SHARE = 0.5
#: Small maps are split again and again, up to `_MOST_SPLITS` times, until about this many counts have been scored.
_SCORED_COUNTS, _MOST_SPLITS = 2000, 8
#: Keeps one case in an area with the rate 0 from deciding the score.
_FEWEST_EXPECTED = 0.05
#: For counts, the search starts at this share of a typical count's noise. A rule of thumb: it is only a start.
_FIRST_SHARE = 0.4
#: Without noise, β is this share of the values' range: enough to fill gaps, and too little to move a value.
_FILLING_SHARE = 1e-6
#: A score must fall by this share to count as lower, and not as the trial solves' own error.
_REAL_GAIN = 1e-6
#: In a value of this many σ, float64 keeps only six digits of the noise.
_WILD = 1e10


class _Criterion(NamedTuple):
    """How to judge a β for one likelihood."""

    #: Where the search starts. Without a ``score`` it is the answer.
    start: float
    #: Lower is better.
    score: Callable[[float], float] | None
    #: Whether the score jumps, so that one rise does not yet show that its minimum has been passed.
    is_jagged: bool
    #: The noise levels that were estimated on the way, for `Result.chosen`.
    estimates: dict[str, float]


def choose_beta(
    signal: Signal, likelihood: Likelihood, matrix: Sparse, order: int, controls: Controls
) -> tuple[float, dict[str, float]]:
    """Return β, and what else was estimated on the way. The choice ignores α and the user's solver."""
    if matrix.nnz == 0:
        return 0.0, {}
    criterion = _CRITERIA[type(likelihood)](signal, likelihood, matrix, order, controls)
    start = criterion.start
    if criterion.score is None:
        return start, criterion.estimates
    if signal.is_series and (piece := _middle_of(signal)):
        values = signal.values[piece]
        middle = Signal(Network.chain(range(len(values))), True, values, signal.weights[piece])
        rows = differences(middle, order)
        start = max(start, choose_beta(middle, likelihood.part(piece), rows, order, controls)[0])
    # The β that a series needs grows as a power of its features' length, so it spans many more decades.
    step = 2.0 ** (order + 1) if signal.is_series else 2.0
    return _search(criterion.score, start, step, controls, is_jagged=criterion.is_jagged), criterion.estimates


def _for_measurements(
    signal: Signal, likelihood: Measurements, matrix: Sparse, order: int, controls: Controls
) -> _Criterion:
    sigma, unit = noise_level(signal), _unit_beta(signal, matrix)
    if sigma == 0:  # There is nothing to smooth, but only a β above zero fills in what is missing.
        tiny = _FILLING_SHARE * unit * float(np.ptp(signal.values[signal.observed]) or 1.0)
        return _Criterion(0.0 if signal.observed.all() else tiny, None, False, {"sigma": sigma})
    risk = _stein_risk(GraphFit(signal, likelihood, matrix), order, sigma, controls)
    return _Criterion(unit * sigma / np.sqrt(signal.typical_weight), risk, True, {"sigma": sigma})


def _for_counts(
    signal: Signal, likelihood: Counts, matrix: Sparse, order: int, controls: Controls
) -> _Criterion:
    cases = signal.values[signal.values > 0]
    start = _FIRST_SHARE * _unit_beta(signal, matrix) * np.sqrt(np.median(cases) if len(cases) else 1.0)
    return _Criterion(
        start, _held_out_deviance(signal, likelihood.exposure_of(signal), matrix, controls), False, {}
    )


_CRITERIA: dict[type[Likelihood], Callable[..., _Criterion]] = {
    Measurements: _for_measurements,
    Counts: _for_counts,
}


def _unit_beta(signal: Signal, matrix: Sparse) -> float:
    """The β that moves a value by about 1."""
    norms = np.sqrt(matrix.power(2).sum(axis=1))
    return signal.typical_weight / float(np.median(norms[norms > 0]))


def _search(
    score: Callable[[float], float], start: float, step: float, controls: Controls, *, is_jagged: bool
) -> float:
    """Stein's estimate jumps with each kink that comes or goes, so one rise is not yet the far side."""
    seen: dict[float, float] = {}

    def remembered(beta: float) -> float:
        if beta not in seen:
            seen[beta] = np.inf if controls.expired else score(beta)
        return seen[beta]

    while True:
        beta = lowest_score(remembered, start, step, reach=20)
        best = min(seen, key=seen.__getitem__)
        start = best * step**2
        if not (is_jagged and remembered(start) < (1 - _REAL_GAIN) * seen[best]):
            return beta


def _middle_of(signal: Signal) -> slice | None:
    """An eighth of a long series, on which the search can cover most of its way cheaply."""
    size = len(signal.values) // 8
    piece = slice(7 * size // 2, 7 * size // 2 + size)
    return piece if np.count_nonzero(signal.observed[piece]) >= 1000 else None


def _stein_risk(fit: GraphFit, order: int, sigma: float, controls: Controls) -> Callable[[float], float]:
    """Σ w(x − y)² + 2σ²·df, which is the error Σ w(x − truth)² plus a constant, in expectation."""
    signal = fit.signal
    trial = controls.for_trial(_STEIN_TOL, _TRIAL_ITERATIONS)
    last = None
    is_wild = (np.abs(signal.values) * np.sqrt(signal.weights) > _WILD * sigma)[fit.nodes]

    def risk(beta: float) -> float:
        nonlocal last
        last = fit.solve(beta, GSOM(), trial, last)
        y, weights = signal.values[fit.nodes], signal.weights[fit.nodes]
        residual = last.x - y
        if is_wild.any():  # x − y is lost in their rounding, but at the optimum w(x − y) = −βCᵀξ.
            assert last.dual is not None
            residual[is_wild] = -beta * fit.C.rmatvec(last.dual)[is_wild] / weights[is_wild]
        misfit = weights * np.where(weights > 0, residual, 0.0) ** 2
        return float(misfit.sum() + 2 * sigma**2 * _degrees_of_freedom(fit, last, order))

    return risk


def _degrees_of_freedom(fit: GraphFit, result: Result, order: int) -> int:
    """The nullity of the rows of Δ that are zero at x (Wang and others, "Trend filtering on graphs")."""
    signal, rows = fit.signal, fit.C.tocsr()
    assert result.dual is not None
    # An interior point has no ξ at ±1. A row is flat when its ξ has more room than it takes to flatten it.
    room = result.beta * (1 - np.abs(result.dual)) * rows.power(2).sum(axis=1)
    flat = np.zeros(len(fit.rows), dtype=bool)
    flat[fit.rows] = np.abs(rows @ result.x) * signal.typical_weight < room
    if order == 0 or (order % 2 == 0 and not signal.is_series):  # The rows are edges: count the regions.
        regions = label_parts(len(signal.values), signal.network.edges[flat])
        return len(np.unique(regions[signal.observed]))
    if signal.is_series:
        return int(min(len(signal.values) - flat.sum(), signal.observed.sum()))
    parts = signal.network.parts
    knots, values = np.bincount(parts, weights=~flat), np.bincount(parts, weights=signal.observed)
    return int(np.minimum(np.maximum(knots, 1), values).sum())


def _held_out_deviance(
    signal: Signal, exposure: Array, matrix: Sparse, controls: Controls
) -> Callable[[float], float]:
    """Deal each count's cases at random into two piles, which are then independent Poisson counts.

    One pile is fitted and the other scores the fit. Small maps repeat this, since their scores are noisier.
    """
    generator = np.random.default_rng(0)
    trial = controls.for_trial(_SPLIT_TOL, _TRIAL_ITERATIONS)
    whole, observed = np.floor(signal.values), signal.observed
    fits = []
    for _ in range(int(np.clip(_SCORED_COUNTS // observed.sum(), 1, _MOST_SPLITS))):
        pile = generator.binomial(whole.astype(np.int64), _TRAINING_SHARE)
        pile = pile + (signal.values - whole) * (generator.random(len(whole)) < _TRAINING_SHARE)
        fits.append(GraphFit(replace(signal, values=pile), Counts(_TRAINING_SHARE * exposure), matrix))
    last: list[Result | None] = [None] * len(fits)

    def deviance(beta: float) -> float:
        total = 0.0
        for index, fit in enumerate(fits):
            # β goes with the noise of a count, which is its square root.
            last[index] = result = fit.solve(beta * np.sqrt(_TRAINING_SHARE), GSOM(), trial, last[index])
            expected = (1 - _TRAINING_SHARE) * exposure * fit.estimate(result)
            terms = held_out_terms(signal.values - fit.signal.values, expected)
            total += float((signal.weights * terms)[observed].sum())
        return total

    return deviance


def held_out_terms(counts: Array, expected: Array) -> Array:
    """The Poisson deviance of each count that a fit has not seen."""
    return 2 * half_deviance(counts, np.maximum(expected, _FEWEST_EXPECTED))
