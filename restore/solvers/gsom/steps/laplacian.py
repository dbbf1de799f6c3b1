"""Steps through the ADMM MinSub, for a Laplacian and a loss whose Hessian is diagonal."""

import math
from typing import TypeAlias

import numpy as np

from ....core.problem import Iterate, Problem
from ....core.solver import Run
from ....core.stopping import Certificate, StoppingTest
from ....core.types import EPSILON, Array
from ....linalg import symmetric
from ..laplacian import OrderedLaplacian
from ..minsub.base import Model
from ..minsub.laplacian import LaplacianMinSub
from ..projection.regions import face_size
from .base import Steps

#: The rungs of the penalty, in turn, and the steps on each. Stages of a few steps are unstable. They grow longer, so
#: that the proof of convergence for a fixed penalty applies in the end. Fitted with the penalty's own constants.
_RUNGS, _FIRST_STAGE, _STAGE_GROWTH = (0, 2, 0, -3), 20, 1.025
#: The projection lowers the gap about this many times, at most. It is not tried further from ``tol`` than that.
#: After a projection, the next may do better by the second ratio, since the gain grows as the face settles.
_PROJECTION_GAIN, _GAIN_GROWTH = 100.0, 4.0
#: What the interior-point method takes to finish from a warm start, in ADMM steps. Measured on meshes and grids.
_INTERIOR_COST = 500
#: A loss that is not quadratic gets a new model after this many steps.
_STEPS_PER_MODEL = 10

Tested: TypeAlias = tuple[Iterate, Certificate]


class LaplacianSteps(Steps):
    """One iteration is one cycle of the penalty. They are finished when they have become too slow."""

    minsub: LaplacianMinSub
    sweep_limit = 0

    def __init__(self, problem: Problem, run: Run, graph: OrderedLaplacian, *, projection: bool) -> None:
        loss = problem.loss
        minsub = LaplacianMinSub(
            problem, graph, _curvature(problem, loss.start()), lambda: run.controls.expired
        )
        super().__init__(problem, run, minsub, projection=projection)
        self._test, self._stage = StoppingTest(problem, run.workers), float(_FIRST_STAGE)
        self._projection_gain = _PROJECTION_GAIN
        #: The steps so far and the optimality, after each cycle.
        self._progress: list[tuple[int, float]] = []
        self._best: Tested | None = None
        self._load(loss.start() if loss.quadratic else problem.start())

    def _load(self, center: Array) -> None:
        self._model = Model(center, self.problem.loss.gradient(center), _curvature(self.problem, center))
        self.minsub.load(self._model)

    def advance(self) -> None:
        tol, self._best = self.run.controls.tol, None
        with np.errstate(all="ignore"):
            for rung in _RUNGS:
                self._run_stage(rung)
                if rung > 0 and not self.run.controls.expired:  # The multipliers have hardly moved.
                    continue
                tested = self._tested()
                if (
                    self._best is None
                    or not tested[1].optimality >= self._best[1].optimality
                    or tested[1].meets(tol)
                ):
                    self._best = tested
                if tested[1].meets(tol) or self.run.controls.expired:
                    break
        assert self._best is not None
        self._progress.append((self.sweeps, self._best[1].optimality))

    def _run_stage(self, rung: int) -> None:
        self.minsub.set_rung(rung)
        steps, self._stage = 2 * int(self._stage / 2), self._stage * _STAGE_GROWTH
        models = 1 if self.problem.loss.quadratic else round(steps / _STEPS_PER_MODEL)
        for _ in range(models):
            self.minsub.advance(steps // models)
            if not self.problem.loss.quadratic:
                self._load(self._trusted(self.minsub.point()))
        self.sweeps += steps

    def _trusted(self, x: Array) -> Array:
        """Move each unknown from the model's centre towards x, until its curvature has changed about e times."""
        center, least = self._model.center, np.finfo(np.float64).tiny
        ratio = np.log(
            _curvature(self.problem, x).clip(least, 1 / least) / np.maximum(self._model.metric, least)
        )
        return center + (x - center) / np.maximum(np.abs(ratio), 1.0)

    def search(self) -> Iterate:
        assert self._best is not None
        return self._best[0]

    def _tested(self) -> Tested:
        """The point on the face if it passes the test or is the better one, and otherwise the plain point."""
        minsub, tol = self.minsub, self.run.controls.tol
        plain = Iterate(minsub.point(), *minsub.smooth_multipliers())
        certificate = self._test(plain)
        if not (
            self.projection
            and (certificate.optimality <= self._projection_gain * tol or certificate.meets(tol))
        ):
            return plain, certificate
        try:
            x = minsub.projected_point()
        except np.linalg.LinAlgError:
            return plain, certificate
        xi, nu = minsub.multipliers()
        size, found = face_size(xi, self.problem.beta), [(plain, certificate)]
        for multipliers in (xi, nu), (plain.xi, plain.nu):
            projected = Iterate(x, *multipliers, face_size=size)
            found.append((projected, self._test(projected)))
            if found[-1][1].meets(tol):
                return found[-1]
        best = min(found, key=lambda tested: tested[1].optimality)
        gain = certificate.optimality / max(best[1].optimality, EPSILON)
        self._projection_gain = min(_GAIN_GROWTH * gain, _PROJECTION_GAIN)
        return best

    @property
    def is_finished(self) -> bool:
        """Whether, at the rate of the last two cycles, the rest would cost more than the interior-point method."""
        if self.sweeps < self.sweep_limit or len(self._progress) < 3:
            return False
        (earlier_steps, earlier), _, (steps, latest) = self._progress[-3:]
        if not 0 < latest < earlier:
            return not (earlier == latest == math.inf and steps < _INTERIOR_COST)
        left = math.log(latest / max(self.run.controls.tol, EPSILON)) / math.log(earlier / latest)
        return left * (steps - earlier_steps) > _INTERIOR_COST

    def move_to(self, x: Array) -> None:
        """The splitting has its own state, of which x is only a part."""


def _curvature(problem: Problem, x: Array) -> Array:
    return symmetric.diagonal(problem.loss.hessian(x), x.size)
