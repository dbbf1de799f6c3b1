"""Sweeps for a weighted distance with missing values, whose Hessian is singular."""

import numpy as np

from ...core.problem import Problem
from ...losses.distance import Distance
from .differences import DifferenceMinSub
from .minsub import Model

#: The metric of a missing value, as a share of a typical weight. Lower moves it faster, and slows the sweeps.
_FLOOR = 0.1
#: Sweeps between updates of the missing values.
_ROUND = 32


class Filling:
    """Proximal steps in the missing values: each is held to its last estimate by a floor in the metric.

    The sweeps keep their momentum from step to step. That is stable only while the momentum fades faster than
    the estimates move; at 1 − 1.2/32 the values inside a large hole swing for ever.
    """

    def __init__(self, problem: Problem, loss: Distance, minsub: DifferenceMinSub) -> None:
        weights = loss.hessian(loss.y)
        self.minsub, self.missing = minsub, weights == 0
        typical = 1.0 if self.missing.all() else float(np.median(weights[~self.missing]))
        self.metric = np.where(self.missing, _FLOOR * typical, weights)
        self.center = np.where(self.missing, problem.start(), loss.y)
        self.started = False
        minsub.max_momentum, minsub.missing = 1 - 2.2 / _ROUND, self.missing

    def advance(self, sweeps: int) -> None:
        for _ in range(-(-sweeps // _ROUND)):
            if self.started:
                np.copyto(self.center, self.minsub.point(), where=self.missing)
            self.minsub.load(Model(self.center, None, self.metric))
            self.minsub.advance(_ROUND)
            self.started = True
