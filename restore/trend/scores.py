"""Three estimates of how far the fit at a β is from the truth. Lower is better."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..core.controls import Controls
from ..core.types import Array, Sparse
from .fit import GraphFit
from .likelihood import Counts, held_out_terms
from .path import Path

Score: TypeAlias = Callable[[float], float]

TRIAL_ITERATIONS = 200
#: The tolerances of the fits to a share of the cases, and to a share of the nodes.
_SPLIT_TOL, _FOLD_TOL = 1e-3, 1e-4
#: The share of each count's cases that is fitted. The rest scores the fit.
_TRAINING_SHARE = 0.5
#: Small data are split again and again, up to `_MOST_SPLITS` times, until about this many values have been scored.
_SCORED_VALUES, _MOST_SPLITS = 2000, 8
#: One node, or block, in this many is held out at a time.
_FOLDS = 5
#: A fit clearly beats the mean if its held-out deviance is lower by this many standard errors.
_CLEAR_LEAD = 2.0
#: In a value of this many σ, float64 keeps only six digits of the noise.
_WILD = 1e10


def stein_risk(path: Path, sigma: float) -> Score:
    """Σ w(x − y)² + 2σ²·df, which is the error Σ w(x − truth)² plus a constant, in expectation."""
    fit, signal = path.fit, path.fit.signal
    y, weights = signal.values[fit.nodes], signal.weights[fit.nodes]
    is_wild = np.abs(y) * np.sqrt(weights) > _WILD * sigma

    def risk(beta: float) -> float:
        result = path.at(beta)
        residual = result.x - y
        if is_wild.any():  # x − y is lost in their rounding, but at the optimum w(x − y) = −βCᵀξ.
            assert result.dual is not None
            residual[is_wild] = -beta * fit.C.rmatvec(result.dual)[is_wild] / weights[is_wild]
        misfit = weights * np.where(weights > 0, residual, 0.0) ** 2
        return float(misfit.sum() + 2 * sigma**2 * path.degrees_of_freedom(result))

    return risk


def split_deviance(path: Path, matrix: Sparse, controls: Controls) -> Score:
    """Deal each count's cases at random into two piles, which are then independent Poisson counts.

    One pile is fitted and the other scores the fit. Small maps repeat this, since their scores are noisier.
    """
    signal, generator = path.fit.signal, np.random.default_rng(0)
    exposure, trial = path.fit.likelihood.size(signal), controls.for_trial(_SPLIT_TOL, TRIAL_ITERATIONS)
    whole, observed = np.floor(signal.values), signal.observed
    halves = []
    for _ in range(int(np.clip(_SCORED_VALUES // observed.sum(), 1, _MOST_SPLITS))):
        pile = generator.binomial(whole.astype(np.int64), _TRAINING_SHARE)
        pile = pile + (signal.values - whole) * (generator.random(len(whole)) < _TRAINING_SHARE)
        fit = GraphFit(replace(signal, values=pile), Counts(_TRAINING_SHARE * exposure), matrix)
        halves.append(Path(fit, path.order, trial, path.solver))

    def deviance(beta: float) -> float:
        total = 0.0
        for half in halves:
            # β goes with the noise of a count, which is its square root.
            rates = half.fit.estimate(half.at(beta * np.sqrt(_TRAINING_SHARE)))
            terms = held_out_terms(
                signal.values - half.fit.signal.values, (1 - _TRAINING_SHARE) * exposure * rates
            )
            total += float((signal.weights * terms)[observed].sum())
        return total

    return deviance


class HeldOutNodes:
    """Cross-validation: the deviance of values that the fit has not seen. It assumes nothing about the noise.

    With a ``block``, a series is held out in runs of that length.
    """

    def __init__(self, path: Path, matrix: Sparse, controls: Controls, block: float | None) -> None:
        self._signal, self._likelihood = signal, likelihood = path.fit.signal, path.fit.likelihood
        count, fold = int(signal.observed.sum()), np.full(len(signal.values), -1)
        if block is None:
            fold[signal.observed] = np.random.default_rng(0).permutation(count) % _FOLDS
        else:
            times = signal.times[signal.observed]
            blocks = (times - times[0]) // block
            fold[signal.observed] = np.unique(blocks, return_inverse=True)[1] % _FOLDS
        trial = controls.for_trial(_FOLD_TOL, TRIAL_ITERATIONS)
        self._folds = [
            (
                fold == index,
                Path(
                    GraphFit(signal.without(fold == index), likelihood, matrix),
                    path.order,
                    trial,
                    path.solver,
                ),
            )
            for index in range(min(-(-_FOLDS * _SCORED_VALUES // count), fold.max() + 1))
        ]
        #: Whether some β that was scored predicts clearly better than the mean of the other values.
        self.beats_the_mean = False

    def __call__(self, beta: float) -> float:
        signal, sizes = self._signal, self._likelihood.size(self._signal)
        own: list[Array] = []
        of_mean: list[Array] = []
        for held, path in self._folds:
            seen = path.fit.signal.weights
            mean = (seen @ signal.values) / (seen @ sizes)
            # β goes with the noise of a sum of values, which is the square root of their number.
            estimate = path.fit.estimate(path.at(beta * np.sqrt(1 - 1 / _FOLDS)))[held]
            for terms, guess in (own, np.where(np.isnan(estimate), mean, estimate)), (of_mean, mean):
                with np.errstate(over="ignore", invalid="ignore"):
                    misses = self._likelihood.deviance(signal.values[held], sizes[held] * guess)
                terms.append(signal.weights[held] * misses)
        total = float(np.concatenate(own).sum())
        if not np.isfinite(total):
            return np.inf
        leads = np.concatenate(of_mean) - np.concatenate(own)
        self.beats_the_mean |= bool(leads.mean() > _CLEAR_LEAD * leads.std() / np.sqrt(len(leads)))
        return total
