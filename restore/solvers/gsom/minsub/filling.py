"""Sweeps for a weighted distance with missing values, whose Hessian is singular."""

import math

import numpy as np

from ....core.problem import Problem
from ....core.solver import Run
from ....core.types import Array
from ....losses.distance import Distance
from ....operators.grid import Grid
from .base import Model
from .differences import DifferenceMinSub
from .plane import PlaneMinSub
from .wide_holes import WideHoles

# These were fitted to photographs with holes, scratches and scattered missing pixels.
#: The least and the most metric for a missing value, as shares of a typical weight.
_FLOORS = (1e-3, 0.2)
#: The floor, as a share of the one at which a step would cross one standard deviation of the data.
_FLOOR_SHARE = 0.5
#: The data's spread and typical weight are taken from about this many values.
_SAMPLE = 1 << 15
#: The sweeps between updates of the missing values.
_ROUND = 32
#: The momentum is at most 1 − _FADING/_ROUND, for plain sweeps and by squares.
_FADING = (2.2, 2.8)


class Filling:
    """Proximal steps in the missing values: each is held to its last estimate by a floor in the metric.

    The sweeps keep their momentum from step to step. That is stable only while the momentum fades faster than
    the estimates move; at 1 − 1.2/32 the values inside a large hole swing for ever.

    With ``cuts``, the wide holes of a plane take no such steps. They keep the least floor, and move only in `settle`.
    """

    def __init__(
        self, problem: Problem, loss: Distance, minsub: DifferenceMinSub, *, cuts: bool = False
    ) -> None:
        weights = loss.hessian(loss.y)
        self.minsub, missing = minsub, weights == 0
        self.wide = None
        if cuts and isinstance(minsub, PlaneMinSub) and minsub.beta and not missing.all():
            self.wide = WideHoles.of(problem, missing.reshape(minsub.grid.lengths))
        self.moving = np.flatnonzero(missing if self.wide is None else missing & ~self.wide.pixels.ravel())
        sample = np.flatnonzero(~missing)[:: missing.size // _SAMPLE | 1]
        least, floor = _floors(problem, loss.y[sample], weights[sample])
        self.metric = np.where(missing, least, weights)
        self.metric[self.moving] = floor
        self.center = np.where(missing, problem.start(), loss.y)
        self.sweeps, self._is_settled, minsub.missing = 0, False, missing
        minsub.load(Model(self.center, None, self.metric))
        if len(self.moving):
            minsub.max_momentum, minsub.period = 1 - _FADING[isinstance(minsub, PlaneMinSub)] / _ROUND, _ROUND

    def advance(self, steps: int) -> None:
        if self._is_settled and isinstance(self.minsub, PlaneMinSub):
            self.minsub.restart()
        self._is_settled = False
        if not len(self.moving):
            return self.minsub.advance(steps)
        goal = self.sweeps + steps
        while self.sweeps < goal:
            if self.sweeps and self.sweeps % _ROUND == 0:
                self.center[self.moving] = self.minsub.point()[self.moving]
                self.minsub.load(Model(self.center, None, self.metric))
            count = min(_ROUND - self.sweeps % _ROUND, goal - self.sweeps)
            self.minsub.advance(count)
            self.sweeps += count

    def settle(self, run: Run, *, roughly: bool = False) -> None:
        """Solve the wide holes. Call it straight after `advance`, while no one else has seen ξ."""
        if self.wide is not None and not run.controls.expired:
            self.wide.solve(self.minsub.xi, self.center, run, roughly=roughly)
            self._is_settled = True


def swept(
    problem: Problem, minsub: DifferenceMinSub, sweeps: float, run: Run | None = None
) -> DifferenceMinSub:
    """``minsub`` after the worth of so many plain sweeps on a `Distance`, with no test. A ``run`` adds the cuts."""
    loss = problem.loss
    assert isinstance(loss, Distance)
    if loss.has_missing:
        filling = Filling(problem, loss, minsub, cuts=run is not None)
        filling.advance(minsub.period * math.ceil(3 * sweeps * minsub.pace / minsub.period))
        if run is not None:
            filling.settle(run, roughly=True)
    else:
        minsub.load(Model(loss.y, None, 1.0 if loss.weights is None else loss.weights))
        minsub.advance(round(sweeps * minsub.pace))
    return minsub


def _floors(problem: Problem, observed: Array, weights: Array) -> tuple[float, float]:
    """The least metric of a missing value, and that of one which takes steps.

    A step moves that value by about (βCᵀξ)ⱼ/floor. The floor lets one row's term move it across the spread of the
    data. With a higher one a hole fills slowly when β is small, and a lower one slows every sweep near it.
    """
    C = problem.C
    if observed.size == 0 or C.shape[0] == 0:
        return 1.0, 1.0
    row_size = C.scales.max() if isinstance(C, Grid) else C.magnitude(np.ones(C.shape[1])) / 2
    row_term, typical = float(np.mean(problem.beta * row_size)), float(np.median(weights))
    least, most = (share * typical for share in _FLOORS)
    return least, float(np.clip(_FLOOR_SHARE * row_term / (observed.std() or 1.0), least, most))
