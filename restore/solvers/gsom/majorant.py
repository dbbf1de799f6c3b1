"""GSOM's steps where the Hessian cannot be factorised or the loss is not convex: a diagonal majorant, and inertia.

Each step loads the model f(z) + ∇f(z)ᵀ(x − z) + ½‖x − z‖²_M into MinSub, at a point z extrapolated from the last
two, and runs a few warm sweeps on it. One iteration is a batch of such steps, and only its end is evaluated
exactly. Nothing here knows which MinSub it drives.
"""

import math

import numpy as np

from ...core.jit import kernel
from ...core.loss import SmoothLoss
from ...core.problem import Iterate, Problem
from ...core.solver import Run
from ...core.types import EPSILON, Array
from ...linalg import symmetric
from ...losses.observed import Expansion, Observed
from .minsub import MinSub, Model
from .steps import Steps


class MajorantSteps(Steps):
    """Inertial proximal gradient steps in a diagonal metric."""

    #: Sweeps for each step, at first. A subclass for a dearer kernel sets fewer.
    sweeps_per_step = 16
    #: Steps in the first batch, and in the longest.
    batches = (8, 40)

    def __init__(self, problem: Problem, run: Run, minsub: MinSub, *, projection: bool) -> None:
        super().__init__(problem, run, minsub, projection=projection)
        #: Multiplies the metric. It grows where a batch has failed.
        self.caution = 1.0
        self.steps_taken = 0
        self.move_to(problem.start())

    def move_to(self, x: Array) -> None:
        self.here = expand(self.problem.loss, x)
        self.objective = self.here.value + self.problem.penalty(x)
        self._come_to_rest()

    def _come_to_rest(self) -> None:
        #: The last step's end, and where the next starts.
        self.x = self.z = self.here.x
        self.age = 0

    def advance(self) -> None:
        metric = self.here.metric if self.caution == 1 else self.caution * self.here.metric
        for _ in range(min(max(self.steps_taken // 3, self.batches[0]), self.batches[1])):
            self._step(metric)
            if self.run.controls.expired:
                break

    def _step(self, metric: float | Array) -> None:
        self.minsub.load(Model(self.z, self.here.gradient_at(self.z), metric))
        self.minsub.advance(self.sweeps_per_step)
        point, ahead = self.minsub.point(), np.empty(self.x.size)
        self.age += 1
        self.steps_taken += 1
        if _extrapolate(point, self.x, self.z, (self.age - 1) / (self.age + 2), ahead) > 0:
            ahead, self.age = point, 0
        self.x, self.z = point, ahead

    def search(self) -> Iterate:
        problem, before = self.problem, self.objective
        here, objective = self._better_point()
        if objective <= before + 64 * EPSILON * (abs(before) + abs(here.value)):
            self.here, self.objective = here, objective
            self.caution = max(1.0, self.caution / 1.2)
        else:
            self._retreat(here.x)
        history = self.run.history
        if history and history[-1].optimality < 1e-3:
            self.minsub.refine()
        return Iterate(
            self.here.x, *self.minsub.multipliers(), evaluation=(self.here.value, self.here.gradient)
        )

    def _better_point(self) -> tuple[Expansion, float]:
        """The batch's end or its projection, and the objective there."""
        problem = self.problem
        here = expand(problem.loss, self.minsub.projected_point() if self.projection else self.x)
        objective = here.value + problem.penalty(here.x)
        if self.projection:
            # The tangent nearly always shows that the projection is better, which spares an evaluation.
            penalty = problem.penalty(self.x)
            tangent = here.value + float(np.einsum("i,i", here.gradient, self.x - here.x))
            if not tangent + penalty >= objective:
                other = expand(problem.loss, self.x)
                if not objective <= other.value + penalty:
                    return other, other.value + penalty
        return here, objective

    def _retreat(self, end: Array) -> None:
        """The objective rose: MinSub was too inexact, or the metric too low. Go part of the way, if that helps."""
        self.sweeps_per_step = min(2 * self.sweeps_per_step, 64 * type(self).sweeps_per_step)
        if not self.problem.loss.quadratic:
            self.caution *= 2
        for share in (0.5, 0.125):
            point = self.here.x + share * (end - self.here.x)
            if self.problem.objective(point) < self.objective:
                return self.move_to(point)
        self._come_to_rest()


def expand(loss: SmoothLoss, x: Array) -> Expansion:
    """Any loss around ``x``."""
    if isinstance(loss, Observed):
        return loss.expand(x)
    value, gradient = loss.value_and_gradient(x)
    hessian = loss.hessian(x)
    if symmetric.is_diagonal(hessian):
        metric = np.maximum(np.abs(hessian), 0.1 * (float(np.abs(hessian).mean()) or 1.0))
    else:
        vector = np.random.default_rng(0).standard_normal(x.size)
        for _ in range(20):
            vector = hessian @ (vector / (math.sqrt(vector @ vector) or 1.0))
        metric = 1.1 * math.sqrt(vector @ vector) or 1.0
    return Expansion(x, value, gradient, metric, loss.gradient)


@kernel(reorder=True)
def _extrapolate(new: Array, old: Array, start: Array, inertia: float, out: Array) -> float:
    """Fill ``out`` with the next start. The sum returned is positive where inertia has carried the step uphill."""
    uphill = 0.0
    for i in range(new.size):
        move = new[i] - old[i]
        out[i] = new[i] + inertia * move
        uphill += (start[i] - new[i]) * move
    return uphill
