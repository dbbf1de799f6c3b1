"""Sweeps for a weighted distance with missing values, whose Hessian is singular."""

import numpy as np

from ....core.problem import Problem
from ....core.types import Array
from ....losses.distance import Distance
from ....operators.grid import Grid
from .base import Model
from .differences import DifferenceMinSub

#: The least and the most metric for a missing value, as shares of a typical weight.
_FLOORS = (1e-3, 0.2)
#: Sweeps between updates of the missing values.
_ROUND = 32
#: The momentum is at most 1 − _FADING/_ROUND. See `Filling` for a value that is too low.
_FADING = 2.2
#: The floor, as a share of the one at which a step would cross one standard deviation of the data.
_FLOOR_SHARE = 0.5


class Filling:
    """Proximal steps in the missing values: each is held to its last estimate by a floor in the metric.

    The sweeps keep their momentum from step to step. That is stable only while the momentum fades faster than
    the estimates move; at 1 − 1.2/32 the values inside a large hole swing for ever.
    """

    def __init__(self, problem: Problem, loss: Distance, minsub: DifferenceMinSub) -> None:
        weights = loss.hessian(loss.y)
        self.minsub, self.missing = minsub, weights == 0
        self.metric = np.where(
            self.missing, _floor(problem, loss.y[~self.missing], weights[~self.missing]), weights
        )
        self.center = np.where(self.missing, problem.start(), loss.y)
        self.started = False
        minsub.max_momentum, minsub.missing = 1 - _FADING / _ROUND, self.missing

    def advance(self, steps: int) -> None:
        for _ in range(-(-steps // _ROUND)):
            if self.started:
                np.copyto(self.center, self.minsub.point(), where=self.missing)
            self.minsub.load(Model(self.center, None, self.metric))
            self.minsub.advance(_ROUND)
            self.started = True


def swept(problem: Problem, minsub: DifferenceMinSub, sweeps: float) -> DifferenceMinSub:
    """``minsub`` after the worth of so many plain sweeps on a `Distance`, with no test."""
    loss = problem.loss
    assert isinstance(loss, Distance)
    if loss.has_missing:
        Filling(problem, loss, minsub).advance(round(3 * sweeps * minsub.pace))
    else:
        minsub.load(Model(loss.y, None, 1.0 if loss.weights is None else loss.weights))
        minsub.advance(round(sweeps * minsub.pace))
    return minsub


def _floor(problem: Problem, observed: Array, weights: Array) -> float:
    """The metric of a missing value.

    A step moves that value by about (βCᵀξ)ⱼ/floor. The floor lets one row's term move it across the spread of the
    data. With a higher one a hole fills slowly when β is small, and a lower one slows every sweep near it.
    """
    C = problem.C
    if observed.size == 0 or C.shape[0] == 0:
        return 1.0
    row_size = C.scales.max() if isinstance(C, Grid) else C.magnitude(np.ones(C.shape[1])) / 2
    row_term, typical = float(np.mean(problem.beta * row_size)), float(np.median(weights))
    return float(
        np.clip(_FLOOR_SHARE * row_term / (observed.std() or 1.0), _FLOORS[0] * typical, _FLOORS[1] * typical)
    )
