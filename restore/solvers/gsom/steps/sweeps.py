"""Steps through the compiled sweeps, for losses whose Hessian is diagonal."""

import numpy as np

from ....core.problem import Iterate, Problem
from ....core.solver import Run
from ....core.types import Array
from ....losses.distance import Distance
from ..line_search import backtrack
from ..minsub.base import MinSub, Model
from ..minsub.differences import DifferenceMinSub
from ..minsub.filling import Filling
from ..minsub.pacing import CutPacing, Pacing
from ..minsub.plane import PlaneMinSub
from ..minsub.settling import SettlingPacing
from .base import Steps


class ExactSteps(Steps):
    """A quadratic loss is its own model: MinSub is the dual of the whole problem, and each iteration continues it."""

    def __init__(
        self, problem: Problem, run: Run, minsub: MinSub, *, projection: bool, pacing: type[Pacing] = Pacing
    ) -> None:
        super().__init__(problem, run, minsub, projection=projection)
        loss = problem.loss
        self._pacing, self._filling = pacing(run, minsub), None
        if not isinstance(loss, Distance):
            minsub.load(Model(loss.start(), loss.gradient(loss.start()), loss.hessian(loss.start())))
        elif loss.has_missing and isinstance(minsub, DifferenceMinSub):  # its metric must have no zeros
            self._filling = Filling(problem, loss, minsub, cuts=projection)
            if self._filling.wide is not None:
                self._pacing = CutPacing(run, minsub)
        else:
            minsub.load(Model(loss.y, None, 1.0 if loss.weights is None else loss.weights))
            if isinstance(minsub, PlaneMinSub):
                self._pacing = SettlingPacing(run, minsub)

    def advance(self) -> None:
        self._pacing.advance((self._filling or self.minsub).advance)
        if self._filling is not None:
            self._filling.settle(self.run)
        self.sweeps = self._pacing.totals[-1]

    def search(self) -> Iterate:
        x = self.minsub.projected_point() if self.projection else self.minsub.point()
        return self._iterate(x)

    def move_to(self, x: Array) -> None:
        """The dual does not depend on x."""


class DampedSteps(Steps):
    """Damped Newton steps: sweep on each model until it promises more than its own duality gap, and search."""

    #: The least curvature in the metric, as a share of the median. A flatter node would slow every sweep.
    FLOOR = 0.02
    FIRST_BATCH, LONGEST_BATCH = 32, 1024

    def __init__(self, problem: Problem, run: Run, minsub: MinSub, *, projection: bool) -> None:
        super().__init__(problem, run, minsub, projection=projection)
        self._x, self._batch = problem.start(), self.FIRST_BATCH

    def advance(self) -> None:
        problem, minsub, x = self.problem, self.minsub, self._x
        self._gradient, hessian = problem.loss.gradient(x), problem.loss.hessian(x)
        metric = np.maximum(hessian, self.FLOOR * np.median(hessian[hessian > 0]) if hessian.any() else 1.0)
        minsub.load(Model(x, self._gradient, metric))

        def smooth_change(point: Array) -> float:
            return float(((point - x) * (self._gradient + metric * (point - x) / 2)).sum())

        penalty = problem.penalty(x)
        while True:
            minsub.advance(self._batch)
            self.sweeps += self._batch
            free, (xi, nu) = minsub.point(), minsub.multipliers()
            self._goal = minsub.projected_point() if self.projection else free
            paired = (problem.beta * problem.C.matvec(free) * xi).sum() + (
                0 if nu is None else (nu * free).sum()
            )
            at_most = penalty - smooth_change(free) - paired
            gained = penalty - smooth_change(self._goal) - problem.penalty(self._goal)
            if gained >= at_most / 2 or self._batch == self.LONGEST_BATCH or self.run.controls.expired:
                break
            self._batch *= 2
        self._batch = max(self._batch // 2, self.FIRST_BATCH)

    def search(self) -> Iterate:
        x, goal = self._x, self._goal
        self._x, _ = backtrack(
            self.problem, x, self._gradient, lambda s: goal if s == 1 else x + s * (goal - x)
        )
        return self._iterate(self._x)

    def move_to(self, x: Array) -> None:
        self._x = x
