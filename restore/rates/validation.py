"""Scoring the candidates on cases that they have not seen.

Each cell's cases are dealt at random into folds, which are then independent Poisson counts. A candidate is fitted
to all folds but one, and scored by the deviance of that one.
"""

from dataclasses import dataclass

import numpy as np

from ..core.types import Array
from ..losses.area_effect import CountRange
from ..losses.poisson import half_deviance
from .candidates import Candidate, Fit
from .data import CountData
from .weighting import Stacking, Tempering, Weighting

_FOLDS = 5
_TOL = 2e-2
#: Over time, and from so many counts on, stacking predicts better than tempering. It is noisy on fewer.
_COUNTS_TO_STACK = 1000
#: The least count that a fit is taken to predict, in all the folds that it sees. A raw rate of 0 would score infinity.
_LEAST_RAW_COUNT = 0.05


@dataclass(frozen=True)
class Validation:
    """Only the candidates that are worth a final fit have entries."""

    weights: dict[Candidate, float]
    trend_weights: dict[Candidate, float]  #: over those with an area effect
    starts: dict[Candidate, Fit]
    deviance: dict[str, float]  #: the mean for a cell and a fold: of the average, and of two simple maps


def cross_validate(data: CountData, offset: Array, candidates: list[Candidate], pilot: Fit) -> Validation:
    folds, seen = _deal(data, pilot), data.exposure > 0
    fits = dict.fromkeys(candidates, pilot)
    weighting: Weighting = Stacking() if data.periods > 1 and seen.sum() >= _COUNTS_TO_STACK else Tempering()
    predictions: dict[Candidate, Array] = {each: np.zeros(0) for each in candidates}
    for done, fold in enumerate(folds, start=1):
        training = data.with_counts(folds.sum(axis=0) - fold, 1 - 1 / _FOLDS)
        fits = {each: each.fit(training, offset, start, _TOL) for each, start in fits.items()}
        predictions = {
            each: np.append(predictions[each], fit.cells.mean[seen] / (_FOLDS - 1))
            for each, fit in fits.items()
        }
        held_out = folds[:done, seen].ravel()
        # The trend needs an area effect, so the candidates that have one also compete among themselves.
        groups = predictions, {each: found for each, found in predictions.items() if each.sigma}
        if done < _FOLDS:
            contenders = set().union(*(weighting.contenders(held_out, group, done) for group in groups))
            fits = {each: fit for each, fit in fits.items() if each in contenders}
    weights, trend_weights = (weighting.weights(held_out, group) for group in groups)
    average = np.sum([weight * predictions[each] for each, weight in weights.items()], axis=0)
    deviance = {"rate": 2 * float(half_deviance(held_out, average).mean()), **_of_simple_maps(data, folds)}
    return Validation(
        weights, trend_weights, {each: fits[each] for each in weights | trend_weights}, deviance
    )


def _of_simple_maps(data: CountData, folds: Array) -> dict[str, float]:
    scores = []
    for fold in folds:
        rest = folds.sum(axis=0) - fold
        pairs = zip(data.by_period(rest).T, data.by_period(data.exposure).T, strict=True)
        shrunk = np.column_stack([empirical_bayes(*pair) for pair in pairs]).ravel() * data.exposure
        simple = [np.maximum(each, _LEAST_RAW_COUNT) / (_FOLDS - 1) for each in (shrunk, rest)]
        scores.append([2 * half_deviance(fold, each)[data.exposure > 0].mean() for each in simple])
    return dict(zip(("empirical_bayes", "raw"), np.mean(scores, axis=0).tolist(), strict=True))


def empirical_bayes(cases: Array, exposure: Array) -> Array:
    """Marshall's global estimator ("Mapping disease and mortality rates using empirical Bayes estimators")."""
    seen, rates = exposure > 0, np.zeros(len(cases))
    if cases.any():
        raw, people, mean = cases[seen] / exposure[seen], exposure[seen], cases.sum() / exposure.sum()
        variance = max(people @ (raw - mean) ** 2 / people.sum() - mean / people.mean(), 0.0)
        rates[seen] = mean + variance / (variance + mean / people) * (raw - mean)
    return rates


def _deal(data: CountData, pilot: Fit) -> Array:
    """One row for each fold, the same in every run. A censored count is first drawn from the pilot, in its range."""
    random, counts = np.random.default_rng(0), data.low.copy()
    if (censored := data.low < data.high).any():
        possible = CountRange(data.low[censored], data.high[censored])
        below = possible.chances(np.log(pilot.cells.mean[censored]))[0].cumsum(axis=0)
        counts[censored] += (below[:-1] < random.random(censored.sum())).sum(axis=0)
    whole = np.floor(counts)
    dealt = random.multinomial(whole.astype(np.int64), np.full(_FOLDS, 1 / _FOLDS))
    return dealt.T + (counts - whole) / _FOLDS
