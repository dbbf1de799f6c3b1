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

_FOLDS = 5
#: A candidate's weight is exp(−deviance/this). 2 would be the likelihood; this did better on thinned real maps.
_TEMPERATURE = 4.0
#: A candidate with less than this share of the best one's weight is left out.
_LEAST_WEIGHT = 1e-3
#: It is left out before the last fold if it also trails by so many standard errors.
_STANDARD_ERRORS = 2.0
_TOL = 2e-2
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
    terms = {each: np.zeros(len(offset)) for each in candidates}
    predictions: list[dict[Candidate, Array]] = []
    for fold in folds:
        training = data.with_counts(folds.sum(axis=0) - fold, 1 - 1 / _FOLDS)
        fits = {each: each.fit(training, offset, start, _TOL) for each, start in fits.items()}
        predictions.append({each: fit.cells.mean / (_FOLDS - 1) for each, fit in fits.items()})
        terms = {each: terms[each] + 2 * half_deviance(fold, predictions[-1][each]) for each in fits}
        fits = {each: fit for each, fit in fits.items() if not _is_beaten(each, terms)}
    totals = {each: float(terms[each].sum()) for each in fits}
    weights = _weights(totals)
    scores = []
    for fold, predicted in zip(folds, predictions, strict=True):
        rest = folds.sum(axis=0) - fold
        pairs = zip(data.by_period(rest).T, data.by_period(data.exposure).T, strict=True)
        shrunk = np.column_stack([empirical_bayes(*pair) for pair in pairs]).ravel() * data.exposure
        simple = [np.maximum(each, _LEAST_RAW_COUNT) / (_FOLDS - 1) for each in (shrunk, rest)]
        average = np.sum([weight * predicted[each] for each, weight in weights.items()], axis=0)
        scores.append([2 * half_deviance(fold, each)[seen].mean() for each in (average, *simple)])
    deviance = dict(zip(("rate", "empirical_bayes", "raw"), np.mean(scores, axis=0).tolist(), strict=True))
    trend_weights = _weights({each: total for each, total in totals.items() if each.sigma})
    return Validation(
        weights, trend_weights, {each: fits[each] for each in weights | trend_weights}, deviance
    )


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


def _is_beaten(candidate: Candidate, terms: dict[Candidate, Array]) -> bool:
    """The trend needs an area effect, so a candidate that has one is beaten only by another that has."""
    best = min((terms[each] for each in terms if each.sigma or not candidate.sigma), key=np.sum)
    excess = terms[candidate] - best
    error = excess.std() * np.sqrt(len(excess))
    return bool(excess.sum() > max(-_TEMPERATURE * np.log(_LEAST_WEIGHT), _STANDARD_ERRORS * error))


def _weights(deviances: dict[Candidate, float]) -> dict[Candidate, float]:
    least = min(deviances.values())
    shares = {each: float(np.exp((least - value) / _TEMPERATURE)) for each, value in deviances.items()}
    shares = {each: share for each, share in shares.items() if share >= _LEAST_WEIGHT}
    return {each: share / sum(shares.values()) for each, share in shares.items()}
