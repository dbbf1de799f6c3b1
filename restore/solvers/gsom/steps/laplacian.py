"""Steps through the ADMM MinSub, for a Laplacian and a loss whose Hessian is diagonal."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ....core.problem import Iterate, Problem
from ....core.solver import Run
from ....core.stopping import StoppingTest
from ....core.types import EPSILON, Array
from ....linalg import symmetric
from ..laplacian import OrderedLaplacian
from ..minsub.base import Model
from ..minsub.laplacian import STRIDE, LaplacianMinSub
from ..projection.regions import face_size
from .base import FINE_TOL, Steps

#: The rungs of the penalty, in turn, and the steps on each. Stages of a few steps are unstable. They grow longer, so
#: that the proof of convergence for a fixed penalty applies in the end. Fitted with the penalty's own constants.
_RUNGS, _FIRST_STAGE, _STAGE_GROWTH = (0, STRIDE, 0, -STRIDE), 20, 1.025
#: The projection lowers a gap to about the power 4/3 of itself, so it is tried from this many times tol to the power
#: 3/4. Fitted on triangulations of 3,000 to 30,000 nodes. It costs as much as a stage.
_PROMISING = 4.0
#: Further than this many times from its goal, a run is tested only after the low rung.
_NEAR = 100.0
#: The interior-point method takes about this many steps from a warm start. Each costs as much as the second number of
#: ADMM steps, plus the third times the factor's arithmetic for each entry. Measured on meshes, grids and roads.
_INTERIOR_STEPS, _INTERIOR_OVERHEAD, _INTERIOR_FACTORING = 8, 40, 1.5
#: A loss that is not quadratic gets a new model after this many steps.
_STEPS_PER_MODEL = 10


class _Tested(NamedTuple):
    iterate: Iterate
    optimality: float
    passes: bool

    def rank(self) -> tuple[bool, float]:
        return not self.passes, self.optimality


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
        tol, panels = max(run.controls.tol, EPSILON), graph.panels
        #: The optimality of the plain point at which the run is likely to end.
        self._goal = tol**0.75 if projection and self._test.kind == "gap" else tol
        step_cost = _INTERIOR_OVERHEAD + _INTERIOR_FACTORING * panels.flops / panels.entries
        self._interior_cost = _INTERIOR_STEPS * step_cost
        #: The steps so far and the optimality of the plain point, after each cycle.
        self._progress: list[tuple[int, float]] = []
        self._lowest_plain = math.inf
        self._load(loss.start() if loss.quadratic else problem.start())

    def _model_at(self, center: Array) -> Model:
        return Model(center, self.problem.loss.gradient(center), _curvature(self.problem, center))

    def _load(self, center: Array) -> None:
        self._model = self._model_at(center)
        self.minsub.load(self._model)

    def advance(self) -> None:
        found: list[_Tested] = []
        if self._progress:
            self.minsub.recentre()
        with np.errstate(all="ignore"):
            for rung in _RUNGS:
                self._run_stage(rung)
                # A high rung hardly moves the multipliers, and only a low one gains orders of magnitude.
                is_near = self._lowest_plain <= _NEAR * self._goal or (not self._progress and not found)
                if rung < 0 or (rung == 0 and is_near) or self.run.controls.expired:
                    found.append(self._best_point())
                if found and (found[-1].passes or self.run.controls.expired):
                    break
        self._best = min(found, key=_Tested.rank)
        self._progress.append((self.sweeps, self._lowest_plain))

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
        return self._best.iterate

    def _tested(self, iterate: Iterate) -> _Tested:
        certificate = self._test(iterate)
        return _Tested(iterate, certificate.optimality, certificate.meets(self.run.controls.tol))

    def _best_point(self) -> _Tested:
        """A point on the face if it passes the test or is the better one, and otherwise the plain point."""
        minsub, tol = self.minsub, self.run.controls.tol
        plain = self._tested(Iterate(minsub.point(), *minsub.smooth_multipliers()))
        self._lowest_plain = min(self._lowest_plain, plain.optimality)
        is_promising = plain.optimality <= _PROMISING * self._goal
        if not (self.projection and (plain.passes or is_promising)):
            return plain
        self.sweeps += _FIRST_STAGE
        try:
            x = minsub.projected_point()
        except np.linalg.LinAlgError:
            return plain
        xi, nu = minsub.multipliers()
        on_face = partial(Iterate, face_size=face_size(xi, self.problem.beta))
        projected = self._tested(on_face(x, xi, nu))
        if not projected.passes:
            smooth = self._tested(on_face(x, plain.iterate.xi, plain.iterate.nu))
            projected = min(projected, smooth, key=_Tested.rank)
        if (projected.passes and tol < FINE_TOL) or (plain.passes and not projected.passes):
            # The Newton step on the face. Where that is the optimum's own, only rounding is left of the error.
            settled = self._tested(on_face(*minsub.on_face(self._model_at(x))))
            projected = min(projected, settled, key=_Tested.rank)
        return projected if projected.passes else min(plain, projected, key=_Tested.rank)

    @property
    def is_finished(self) -> bool:
        """Whether, at the rate of the last two cycles, the rest would cost more than the interior-point method.

        That rate has often been too hopeful, so the steps that are spent count against it.
        """
        if self.sweeps < self.sweep_limit or len(self._progress) < 3:
            return False
        (earlier_steps, earlier), _, (steps, latest) = self._progress[-3:]
        if not 0 < latest < earlier:  # Sparse counts have no finite gap at first.
            return not (earlier == latest == math.inf and steps < self._interior_cost)
        goal = self._goal if latest > self._goal else max(self.run.controls.tol, EPSILON)
        left = math.log(latest / goal) / math.log(earlier / latest)
        return left * (steps - earlier_steps) > max(self._interior_cost - steps, self._interior_cost / 4)

    def move_to(self, x: Array) -> None:
        """The splitting has its own state, of which x is only a part."""


def _curvature(problem: Problem, x: Array) -> Array:
    return symmetric.diagonal(problem.loss.hessian(x), x.size)
