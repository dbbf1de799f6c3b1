"""Sweeps for a weighted distance with missing values, whose Hessian is singular."""

import math

import numpy as np

from ....core.problem import Problem
from ....core.types import Array
from ....core.workers import Workers
from ....losses.distance import Distance
from ....operators.grid import Grid
from ..projection.regions import Regions
from .base import Model
from .differences import DifferenceMinSub
from .plane import PlaneMinSub

# These were fitted to photographs with holes, scratches and scattered missing pixels.
#: The least and the most metric for a missing value, as shares of a typical weight.
_FLOORS = (1e-3, 0.2)
#: The floor, as a share of the one at which a step would cross one standard deviation of the data.
_FLOOR_SHARE = 0.5
#: In a hole of a plane, that share is at most this many times its rim over its area.
_PER_RIM = 0.8
#: The sweeps between updates of the missing values lie between these, and grow as the root of the widest hole's area
#: over its rim.
_ROUNDS, _ROUND_PER_WIDTH = (32, 256), 12
#: The momentum is at most 1 − _FADING/round, for plain sweeps and by squares.
_FADING = (2.2, 2.8)


class Filling:
    """Proximal steps in the missing values: each is held to its last estimate by a floor in the metric.

    The sweeps keep their momentum from step to step. That is stable only while the momentum fades faster than
    the estimates move; at 1 − 1.2/32 the values inside a large hole swing for ever.
    """

    def __init__(self, problem: Problem, loss: Distance, minsub: DifferenceMinSub) -> None:
        weights = loss.hessian(loss.y)
        self.minsub, self.missing = minsub, weights == 0
        self.holes, self.metric = np.flatnonzero(self.missing), weights.copy()
        # Plain sweeps gain nothing from a lower floor.
        rims = (
            _rims(minsub.grid, self.missing, minsub.workers)
            if isinstance(minsub, PlaneMinSub)
            else np.ones(1)
        )
        shares = np.minimum(_PER_RIM * rims, _FLOOR_SHARE)
        self.metric[self.holes] = _floors(problem, loss.y[~self.missing], weights[~self.missing], shares)
        self.round = int(np.clip(_ROUND_PER_WIDTH / max(rims.min(), 1e-9) ** 0.5, *_ROUNDS))
        self.center = np.where(self.missing, problem.start(), loss.y)
        self.sweeps = 0
        minsub.max_momentum = 1 - _FADING[isinstance(minsub, PlaneMinSub)] / self.round
        minsub.missing, minsub.period = self.missing, self.round

    def advance(self, steps: int) -> None:
        goal = self.sweeps + steps
        while self.sweeps < goal:
            if self.sweeps % self.round == 0:
                if self.sweeps:
                    self.center[self.holes] = self.minsub.point()[self.holes]
                self.minsub.load(Model(self.center, None, self.metric))
            count = min(self.round - self.sweeps % self.round, goal - self.sweeps)
            self.minsub.advance(count)
            self.sweeps += count


def _rims(grid: Grid, missing: Array, workers: Workers) -> Array:
    """For each missing pixel, the edges that leave its hole over the pixels in it.

    A flat part of a hole is pushed along its rim, and held back by the floor over all its area. So one floor for all
    would leave the wide ones creeping.
    """
    image, joined = missing.reshape(grid.lengths), np.empty(grid.shape[0], dtype=bool)
    leaving = np.zeros(grid.lengths)
    for axis, rows in enumerate(grid.by_axis(joined)):
        tails, heads = grid.ends(axis)
        np.logical_and(image[tails], image[heads], out=rows)
        leaving[tails] += ~image[heads]
        leaving[heads] += ~image[tails]
    return Regions.of_grid(grid, joined, workers).average(leaving.ravel(), 1.0, workers)[missing]


def swept(problem: Problem, minsub: DifferenceMinSub, sweeps: float) -> DifferenceMinSub:
    """``minsub`` after the worth of so many plain sweeps on a `Distance`, with no test."""
    loss = problem.loss
    assert isinstance(loss, Distance)
    if loss.has_missing:
        filling = Filling(problem, loss, minsub)
        filling.advance(filling.round * math.ceil(3 * sweeps * minsub.pace / filling.round))
    else:
        minsub.load(Model(loss.y, None, 1.0 if loss.weights is None else loss.weights))
        minsub.advance(round(sweeps * minsub.pace))
    return minsub


def _floors(problem: Problem, observed: Array, weights: Array, shares: Array) -> float | Array:
    """The metric of each missing value.

    A step moves that value by about (βCᵀξ)ⱼ/floor. The floor lets one row's term move it across the spread of the
    data. With a higher one a hole fills slowly when β is small, and a lower one slows every sweep near it.
    """
    C = problem.C
    if observed.size == 0 or C.shape[0] == 0:
        return 1.0
    row_size = C.scales.max() if isinstance(C, Grid) else C.magnitude(np.ones(C.shape[1])) / 2
    row_term, typical = float(np.mean(problem.beta * row_size)), float(np.median(weights))
    return np.clip(shares * row_term / (observed.std() or 1.0), _FLOORS[0] * typical, _FLOORS[1] * typical)
