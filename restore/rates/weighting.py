"""From the candidates' predictions of held-out counts to their weights in the average."""

from abc import ABC, abstractmethod
from collections.abc import Collection

import numpy as np
import scipy.optimize

from ..core.types import Array
from ..losses.poisson import half_deviance
from .candidates import Candidate

Predictions = dict[Candidate, Array]


class Weighting(ABC):
    @abstractmethod
    def weights(self, counts: Array, predictions: Predictions) -> dict[Candidate, float]:
        """They sum to 1. A candidate with next to no weight is left out."""

    @abstractmethod
    def contenders(self, counts: Array, predictions: Predictions, folds: int) -> Collection[Candidate]:
        """The candidates that are worth fitting to further folds, after this many."""


class Tempering(Weighting):
    """Weights in proportion to exp(−deviance/T)."""

    #: T. 2 would give the likelihood; this did better on thinned counts of North Carolina.
    TEMPERATURE = 8.0
    #: A candidate with less than this share of the best one's weight is left out.
    LEAST_SHARE = 1e-2
    #: It is left out before the last fold if it also trails by so many standard errors.
    STANDARD_ERRORS = 2.0

    def _trailing(self, counts: Array, predictions: Predictions) -> tuple[Array, Array]:
        """How far each candidate's deviance is above the best one's, and the standard error of that."""
        terms = np.array([2 * half_deviance(counts, each) for each in predictions.values()])
        excess = terms - terms[terms.sum(axis=1).argmin()]
        return excess.sum(axis=1), excess.std(axis=1) * np.sqrt(len(counts))

    def weights(self, counts: Array, predictions: Predictions) -> dict[Candidate, float]:
        shares = np.exp(-self._trailing(counts, predictions)[0] / self.TEMPERATURE)
        return _normalised(predictions, shares, self.LEAST_SHARE)

    def contenders(self, counts: Array, predictions: Predictions, folds: int) -> Collection[Candidate]:
        excess, error = self._trailing(counts, predictions)
        limit = np.maximum(-self.TEMPERATURE * np.log(self.LEAST_SHARE), self.STANDARD_ERRORS * error)
        return [each for each, is_near in zip(predictions, excess <= limit, strict=True) if is_near]


class Stacking(Weighting):
    """The weights whose average has the least deviance. With many counts, tempering would pick one candidate."""

    LEAST_WEIGHT = 0.02
    #: No candidate is left out on the evidence of fewer folds.
    FIRST_FOLDS = 2

    def weights(self, counts: Array, predictions: Predictions) -> dict[Candidate, float]:
        means = np.maximum(list(predictions.values()), np.finfo(float).tiny ** 0.25)

        def score(weights: Array) -> tuple[float, Array]:
            mean = weights @ means
            return half_deviance(counts, mean).mean(), means @ (1 - counts / mean) / len(counts)

        found = scipy.optimize.minimize(
            score,
            np.full(len(means), 1 / len(means)),
            jac=True,
            method="SLSQP",
            bounds=[(1e-9, 1)] * len(means),
            constraints=scipy.optimize.LinearConstraint(np.ones(len(means)), 1, 1),
            tol=1e-8,
        )
        return _normalised(predictions, found.x, self.LEAST_WEIGHT)

    def contenders(self, counts: Array, predictions: Predictions, folds: int) -> Collection[Candidate]:
        return predictions if folds < self.FIRST_FOLDS else self.weights(counts, predictions)


def _normalised(candidates: Collection[Candidate], shares: Array, least: float) -> dict[Candidate, float]:
    kept = {each: share for each, share in zip(candidates, shares.tolist(), strict=True) if share >= least}
    return {each: share / sum(kept.values()) for each, share in kept.items()}
