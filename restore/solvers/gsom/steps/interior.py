"""Steps through the interior-point MinSub, on models whose metric is the Hessian."""

from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from ....core.problem import Iterate, Problem
from ....core.solver import Run
from ....core.stopping import StoppingTest
from ....core.types import Array
from ....linalg import symmetric
from ...rays import is_endless
from ..line_search import backtrack
from ..minsub.interior import InteriorPoint
from ..projection.regions import face_size
from .base import FINE_TOL, Steps
from .models import newton_model

#: Interior steps that may be spent on one model in search of a descent direction.
_STEPS_PER_MODEL = 30
#: Iterations without a lower objective or optimality, after which rounding is taken to have stopped progress.
_PATIENCE = 15
#: Short steps in a row, after which the interior point starts afresh. A damped step counts for them all.
_MOST_SHORT_STEPS = 3
#: An interior step counts as short, or as full, at these lengths.
_SHORT_STEP, _FULL_STEP = 0.1, 0.95
#: The model holds while its error is under this share of the gap, plus this share of the objective for rounding.
_MODEL_ERROR, _ROUNDING = 0.1, 1e-13
#: No progress: the objective fell by less than this share, and the optimality kept more than this share.
_NO_GAIN, _SLOW_GAIN = 1e-12, 0.9
#: One step can gain at most about this factor in optimality.
_NEAR_TOL = 1e4
#: A warm start usually ends in 3 to 8 steps, and a cold one in 10 to 25.
_MOST_RESUMED_STEPS = 30


class InteriorSteps(Steps):
    """One iteration is one interior step. A quadratic loss is its own model throughout.

    For any other, the model moves to the new point after each step, as long as it predicted the loss there to well
    within the gap that remains. Where it did not, the model is solved further and the step is damped.
    """

    minsub: InteriorPoint

    def __init__(self, problem: Problem, run: Run, minsub: InteriorPoint, *, projection: bool) -> None:
        super().__init__(problem, run, minsub, projection=projection)
        self._test = StoppingTest(problem, run.workers)
        self._first_record = len(run.history)
        self._is_stuck, self._short_steps, self._restarted_at = False, 0, np.inf
        #: Interior points do not fall steadily. To be trusted they must keep half the gain of the last search.
        self._ceiling = problem.objective(problem.start())
        # An interior start is the same wherever x0 lies, and a distant centre would only cost digits.
        self._load(problem.loss.start() if problem.loss.quadratic else problem.start())

    def _load(self, center: Array) -> None:
        self._model = newton_model(self.problem, center)
        self.minsub.load(self._model)

    def advance(self) -> None:
        self._gap_before = self.minsub.complementarity
        try:
            self.minsub.advance(1)
        except LinAlgError:
            self._is_stuck = True

    def search(self) -> Iterate:
        x = self.minsub.point()
        if not self._is_endless() and not self.problem.loss.quadratic:
            x = self._trusted(x)
        iterate = Iterate(x, *self.minsub.multipliers())
        if self._is_endless():
            return replace(iterate, verdict="unbounded")
        if self._is_stuck or self._has_stalled():
            return replace(self._projected(iterate) or iterate, verdict="stalled")
        if self._is_nearly_done() and self._passes(iterate):
            return self._finished(iterate)
        # Where the optimum is x = 0 with the value 0, no other point has a small relative error.
        if self.minsub.has_vanished(x) and (projected := self._projected(iterate)):
            return projected
        if not self.problem.loss.quadratic:
            self._load(x)
            if self._short_steps >= _MOST_SHORT_STEPS:
                self._restart(x)
        return iterate

    def _restart(self, x: Array) -> None:
        """It takes many steps to come back, so a start that has gained on the last one gets its patience anew."""
        self.minsub.restart()
        self._short_steps, objective = 0, self.problem.objective(x)
        if objective < self._restarted_at - _NO_GAIN * abs(objective):
            self._first_record, self._restarted_at = len(self.run.history) + 1, objective

    def marking_the_face(self, iterate: Iterate) -> Iterate:
        return Iterate(iterate.x, *self.minsub.face_multipliers())

    def move_to(self, x: Array) -> None:
        """An interior point cannot go on from the face."""

    def _is_endless(self) -> bool:
        model = self._model
        assert model.gradient is not None
        return is_endless(self.problem, model.center, model.gradient, model.metric, self.minsub.direction)

    def _trusted(self, x: Array) -> Array:
        """The point x if the model holds there, or else a damped Newton step from the model's centre."""
        problem, model = self.problem, self._model
        center, gradient = model.center, model.gradient
        assert gradient is not None
        self._short_steps = self._short_steps + 1 if self.minsub.length < _SHORT_STEP else 0

        def model_change(point: Array) -> float:
            step = point - center
            return float(step @ (gradient + symmetric.times(model.metric, step) / 2))

        value = problem.loss.value(center)
        excess = problem.loss.value(x) - value - model_change(x)
        penalty = problem.penalty(center)
        rounding = _ROUNDING * (abs(value) + penalty)
        if (
            excess <= _MODEL_ERROR * self._gap_before + rounding
            and problem.objective(x) <= self._ceiling + rounding
        ):
            return x
        for _ in range(_STEPS_PER_MODEL):
            decrease = penalty - problem.penalty(x) - model_change(x)
            if (
                self.minsub.complementarity <= max(decrease, rounding)
                or self._is_stuck
                or self.run.controls.expired
            ):
                break
            self.advance()
            x = self.minsub.point()
        damped, length = backtrack(problem, center, gradient, lambda s: center + s * (x - center), 120)
        self._is_stuck |= length == 0
        self._ceiling = (value + penalty + problem.objective(damped)) / 2
        if length < 1:
            self._short_steps = _MOST_SHORT_STEPS
        return damped

    def _has_stalled(self) -> bool:
        history = self.run.history[self._first_record :]
        earlier, recent = history[:-_PATIENCE], history[-_PATIENCE:]
        if not earlier:
            return False
        lowest = min(record.objective for record in earlier)
        fell = min(record.objective for record in recent) < lowest - _NO_GAIN * abs(lowest)
        return not fell and min(r.optimality for r in recent) >= _SLOW_GAIN * min(
            r.optimality for r in earlier
        )

    def _is_nearly_done(self) -> bool:
        """Spares a second stopping test in the iterations that cannot pass it."""
        history = self.run.history
        return self.projection and (
            len(history) < 3
            or history[-1].optimality <= _NEAR_TOL * self.run.controls.tol
            or self.minsub.length > _FULL_STEP
        )

    def _passes(self, iterate: Iterate) -> bool:
        return self._test(iterate).meets(self.run.controls.tol)

    def _finished(self, iterate: Iterate) -> Iterate:
        """The projection costs a factorisation, so it is made last. If it fails, the face gets more steps to settle."""
        for _ in range(3):
            if projected := self._projected(iterate):
                return projected
            if self.run.controls.tol > FINE_TOL or self._is_stuck or self.run.controls.expired:
                break
            if not self.problem.loss.quadratic:
                self._load(iterate.x)
            self.advance()
            further = Iterate(self.minsub.point(), *self.minsub.multipliers())
            if not self._passes(further):
                break
            iterate = further
        return iterate

    def _projected(self, iterate: Iterate) -> Iterate | None:
        """The point on the face, if it passes the stopping test."""
        if not self.projection:
            return None
        if not self.problem.loss.quadratic:
            self._load(iterate.x)
        try:
            with np.errstate(all="ignore"):
                x, multipliers = self.minsub.on_face()
        except LinAlgError:
            return None
        size = face_size(self.minsub.face_multipliers()[0], self.problem.beta)
        return next(filter(self._passes, (Iterate(x, *pair, face_size=size) for pair in multipliers)), None)


class ResumedSteps(InteriorSteps):
    """Interior steps from the point and the multipliers of another method, which are the problem's start.

    Such a start can lie too near the bounds. So where these steps stall or drag on, a cold start takes over.
    """

    sweep_limit = _MOST_RESUMED_STEPS

    def __init__(self, problem: Problem, run: Run, minsub: InteriorPoint, *, projection: bool) -> None:
        super().__init__(problem, run, minsub, projection=projection)
        minsub.resume(run.history[-1].optimality * (self._ceiling - (problem.loss.floor or 0.0)))

    def search(self) -> Iterate:
        iterate = super().search()
        self.sweeps = _MOST_RESUMED_STEPS if iterate.verdict else self.sweeps + 1
        return replace(iterate, verdict=None)
