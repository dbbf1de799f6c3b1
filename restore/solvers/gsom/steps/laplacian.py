"""Steps through the ADMM MinSub, for a Laplacian and a loss whose Hessian is diagonal."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....core.problem import Iterate, Problem
from ....core.solver import Run
from ....core.stopping import StoppingTest
from ....core.types import EPSILON, Array
from ....linalg import symmetric
from ....linalg.limits import FillError, OutOfTime
from ..laplacian import OrderedLaplacian
from ..minsub.base import Model
from ..minsub.laplacian import STRIDE, LaplacianMinSub
from ..projection.pivoting import PivotedFace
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
#: The rungs and the steps with which a run opens, from rest and from a nearby solution. The high rung brings in the
#: knots of the largest patches, and the low one thins them all out. Fitted on triangulations of 3,000 to 300,000 nodes,
#: a grid and roads, for β from 0.1 to 100.
_OPENING, _WARM_OPENING = ((2 * STRIDE, 24), (-STRIDE, 24)), ((STRIDE, 16), (-STRIDE, 16))
#: A run to this tolerance, or below this stiffness, usually ends early in its first cycle. It has no opening.
_COARSE_TOL, _SLACK = 1e-3, 3.0
#: From this stiffness on, the pieces of a thin graph are too long for ADMM, and its factor is cheap. The interior-point
#: method was then 2 to 6 times as fast on rings and strips.
_TOO_STIFF_IF_THIN = 100.0
#: A search of the faces costs about as much as this many steps.
_SEARCH_COST = 70
#: A search ends with a step of at most this many times tol, and at most this share of the solution. It leaves a
#: millionth of itself in the flat rows.
_STEP_PER_TOL, _LONGEST_LAST_STEP = 100.0, 1e-4


class _Tested(NamedTuple):
    iterate: Iterate
    optimality: float
    passes: bool

    def rank(self) -> tuple[bool, float]:
        return not self.passes, self.optimality


class LaplacianSteps(Steps):
    """ADMM comes near the optimum's face, and Newton steps with exchanges of rows find it.

    A short opening is usually enough for that. If not, one iteration is one cycle of the penalty and another search.
    These steps are finished when they have become too slow.
    """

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
        self._is_opening = projection and tol < _COARSE_TOL and minsub.stiffness > _SLACK
        self._is_outmatched = minsub.stiffness > _TOO_STIFF_IF_THIN and graph.is_thin
        is_sharp = loss.quadratic or self._test.kind == "gap"
        self._resolution = min(_STEP_PER_TOL * tol if is_sharp else tol, _LONGEST_LAST_STEP)
        self._load(loss.start() if loss.quadratic else problem.start())

    def _model_at(self, center: Array) -> Model:
        return Model(center, self.problem.loss.gradient(center), _curvature(self.problem, center))

    def _load(self, center: Array) -> None:
        self._model = self._model_at(center)
        self.minsub.load(self._model)

    def advance(self) -> None:
        with np.errstate(all="ignore"):
            self._best = (self._is_opening and self._opened()) or self._cycled()
        self._is_opening = False

    def _opened(self) -> Iterate | None:
        """The point that the opening leads to, if the run can end there."""
        is_cold, controls = self.problem.xi0 is None, self.run.controls
        for rung, steps in _OPENING if is_cold else _WARM_OPENING:
            self._run_stage(rung, steps)
            if controls.expired:
                return self._plain()
            if is_cold:  # Only a path of β is likely to need the same factor again.
                self.minsub.free_factors()
        face = self.minsub.face()
        iterate, is_optimal = self._settled(face) if face.can_move else (None, False)
        if iterate and (is_optimal or self._tested(iterate).passes):
            return iterate
        return self._plain() if controls.expired else None

    def _cycled(self) -> Iterate:
        found: list[_Tested] = []
        if self._progress:
            self.minsub.recentre()
        for rung in _RUNGS:
            self._run_stage(rung, 2 * int(self._stage / 2))
            self._stage *= _STAGE_GROWTH
            # A high rung hardly moves the multipliers, and only a low one gains orders of magnitude.
            is_near = self._lowest_plain <= _NEAR * self._goal or (not self._progress and not found)
            if rung < 0 or (rung == 0 and is_near) or self.run.controls.expired:
                found.append(self._best_point(may_search=rung < 0))
            if found and (found[-1].passes or self.run.controls.expired):
                break
        self._progress.append((self.sweeps, self._lowest_plain))
        return min(found, key=_Tested.rank).iterate

    def _run_stage(self, rung: int, steps: int) -> None:
        self.minsub.set_rung(rung)
        models = 1 if self.problem.loss.quadratic else round(steps / _STEPS_PER_MODEL)
        for _ in range(models):
            self.minsub.advance(steps // models)
            if not self.problem.loss.quadratic:
                self._load(self._trusted(self._model, self.minsub.point()))
        self.sweeps += steps

    def _trusted(self, model: Model, x: Array) -> Array:
        """Move each unknown from the model's centre towards x, until its curvature has changed about e times."""
        least = np.finfo(np.float64).tiny
        ratio = np.log(_curvature(self.problem, x).clip(least, 1 / least) / np.maximum(model.metric, least))
        return model.center + (x - model.center) / np.maximum(np.abs(ratio), 1.0)

    def search(self) -> Iterate:
        return self._best

    def _tested(self, iterate: Iterate) -> _Tested:
        certificate = self._test(iterate)
        return _Tested(iterate, certificate.optimality, certificate.meets(self.run.controls.tol))

    def _best_point(self, *, may_search: bool) -> _Tested:
        """A point on a face if one passes the test, and otherwise the best of those and the plain point."""
        plain = self._tested(self._plain())
        self._lowest_plain = min(self._lowest_plain, plain.optimality)
        is_promising = plain.passes or plain.optimality <= _PROMISING * self._goal
        if not self.projection or not (is_promising or may_search):
            return plain
        face, is_fine = self.minsub.face(), self.run.controls.tol < FINE_TOL
        # The projection costs less, but where a search follows it in any case, it is only a fallback.
        found = self._searched(face) if is_fine and face.can_move else []
        if is_promising and not any(each.passes for each in found):
            found += self._projected(plain)
        is_done = any(each.passes for each in found)
        if face.can_move:
            found += self._searched(face) if not (is_fine or is_done) and (may_search or plain.passes) else []
        elif is_fine if is_done else plain.passes:
            found += self._searched(face)
        return min([each for each in found if each.passes] or [plain, *found], key=_Tested.rank)

    def _plain(self) -> Iterate:
        return Iterate(self.minsub.point(), *self.minsub.smooth_multipliers())

    def _on_face(self, x: Array, xi: Array, nu: Array | None) -> Iterate:
        return Iterate(x, xi, nu, face_size=face_size(xi, self.problem.beta))

    def _projected(self, plain: _Tested) -> list[_Tested]:
        """The harmonic projection, with either kind of multipliers."""
        self.sweeps += _FIRST_STAGE
        try:
            x = self.minsub.projected_point()
        except np.linalg.LinAlgError:
            return []
        sharp = self._tested(self._on_face(x, *self.minsub.multipliers()))
        if sharp.passes:
            return [sharp]
        return [sharp, self._tested(replace(sharp.iterate, xi=plain.iterate.xi, nu=plain.iterate.nu))]

    def _searched(self, face: PivotedFace) -> list[_Tested]:
        iterate, _ = self._settled(face)
        return [self._tested(iterate)] if iterate else []

    def _settled(self, face: PivotedFace) -> tuple[Iterate | None, bool]:
        """The minimiser on the last face that a search reaches, and whether that face seems to be the optimum's."""
        model = self._model

        def model_near(x: Array) -> Model:
            nonlocal model
            model = self._model_at(self._trusted(model, x))
            return model

        self.sweeps += _SEARCH_COST
        try:
            is_optimal = self.minsub.settle(
                face, None if self.problem.loss.quadratic else model_near, self._resolution
            )
        except (np.linalg.LinAlgError, FillError, OutOfTime):
            return None, False
        return self._on_face(*self.minsub.on_face(face)), is_optimal

    @property
    def is_finished(self) -> bool:
        """Whether, at the rate of the last two cycles, the rest would cost more than the interior-point method.

        That rate has often been too hopeful, so the steps that are spent count against it.
        """
        if self.sweeps < self.sweep_limit:
            return False
        if len(self._progress) < 3:
            return self._is_outmatched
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
