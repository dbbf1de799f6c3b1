"""GSOM's steps where the Hessian cannot be factorised or the loss is not convex: a diagonal majorant, and inertia.

Each step loads the model f(z) + ∇f(z)ᵀ(x − z) + ½‖x − z‖²_M into MinSub, at a point z extrapolated from the last
two, and runs a few warm sweeps on it. One iteration is a batch of such steps, and only its end is evaluated
exactly. Nothing here knows which MinSub it drives.
"""

import numpy as np

from ....core.jit import kernel
from ....core.problem import Iterate, Problem
from ....core.solver import Run
from ....core.types import EPSILON, Array
from ....losses.observed import Observed
from ..minsub.base import MinSub, Model
from ..minsub.sweeper import Sweeper
from .base import Steps
from .majorant_metric import expander

#: Inertial steps are proven up to 1/M, and stay stable on a quadratic up to 4/(3M).
_LONG_STEP = 1.25
#: Steps from one stopping test to the next.
_FIRST_BATCH, _LONGEST_BATCH = 8, 32
#: After a failed batch the metric doubles, up to this many times the majorant. After a good one it falls by a ratio.
_MOST_CAUTION, _RECOVERY = 1e6, 1.2
#: The inertia of step k is (k − 1)/(k + lag). FISTA's lag is 2; the restarts make a shorter one safe.
_INERTIA_LAG = 0.5


class MajorantSteps(Steps):
    """Inertial proximal gradient steps in a diagonal metric, each projected onto its face."""

    def __init__(self, problem: Problem, run: Run, minsub: MinSub, *, projection: bool) -> None:
        super().__init__(problem, run, minsub, projection=projection)
        self.expand, self.spike = expander(problem.loss)
        self.sweeper = Sweeper(minsub, run, projection=projection)
        #: Multiplies the metric. It grows where a batch has failed.
        self.caution = self.least_caution = 1 / _LONG_STEP if problem.loss.quadratic else 1.0
        self.steps_taken = 0
        self.expansion_point: Array | None = None
        self.move_to(problem.start())

    def move_to(self, x: Array) -> None:
        #: The best point so far, which is where the loss was last evaluated exactly.
        self.here = self.expand(x)
        self.objective = self.here.value + self.problem.penalty(x)
        self._come_to_rest()

    def _come_to_rest(self) -> None:
        #: The last step's end, and where the next starts.
        self.x = self.z = self.here.x
        self.age = 0

    def advance(self) -> None:
        metric = self.caution * self.here.metric
        for _ in range(min(max(self.steps_taken // 4, _FIRST_BATCH), _LONGEST_BATCH)):
            model, solve = self._model(metric), self.sweeper.solve
            self._move(solve(model) if self.spike is None else self.spike.step(model, solve))
            if self.run.controls.expired:
                break
        self.sweeper.pace(self.x)

    def _model(self, metric: float | Array) -> Model:
        loss = self.problem.loss
        if isinstance(loss, Observed) and loss.blur is None:
            if not loss.convex and self.steps_taken < _FIRST_BATCH:
                # The first steps decide each pixel's basin. Short, even ones end in lower minima than long ones.
                return Model(self.z, loss.gradient(self.z), 2 * loss.typical_curvature)
            gradient, metric, self.expansion_point = loss.tangent(self.z, self.expansion_point)
            return Model(self.z, gradient, metric if self.caution == 1 else self.caution * metric)
        return Model(self.z, self.here.gradient_at(self.z), metric)

    def _move(self, point: Array) -> None:
        """Extrapolate, or start again from rest as in O'Donoghue and Candès, "Adaptive restart"."""
        ahead = np.empty(point.size)
        self.age += 1
        self.steps_taken += 1
        if _extrapolate(point, self.x, self.z, (self.age - 1) / (self.age + _INERTIA_LAG), ahead) > 0:
            ahead, self.age = point, 0
        self.x, self.z = point, ahead

    def search(self) -> Iterate:
        end = self.expand(self.x)
        objective = end.value + self.problem.penalty(end.x)
        if objective <= self.objective + 64 * EPSILON * (abs(objective) + abs(end.value)):
            self.here, self.objective = end, objective
            self.caution = max(self.least_caution, self.caution / _RECOVERY)
        else:
            self._retreat(end.x)
        return self._iterate(self.here.x, (self.here.value, self.here.gradient))

    def _retreat(self, end: Array) -> None:
        """The objective rose: MinSub was too inexact, or the metric too low. Go part of the way, if that helps."""
        self.sweeper.tighten()
        if not self.problem.loss.quadratic:
            self.caution = min(2 * self.caution, _MOST_CAUTION)
        for share in (0.5, 0.125):
            point = self.here.x + share * (end - self.here.x)
            if self.problem.objective(point) < self.objective:
                return self.move_to(point)
        self._come_to_rest()


@kernel(reorder=True)
def _extrapolate(new: Array, old: Array, start: Array, inertia: float, out: Array) -> float:
    """Fill ``out`` with the next start. The sum returned is positive where inertia has carried the step uphill."""
    uphill = 0.0
    for i in range(new.size):
        move = new[i] - old[i]
        out[i] = new[i] + inertia * move
        uphill += (start[i] - new[i]) * move
    return uphill
