"""How many sweeps to spend on each model, when the models keep changing."""

import math

import numpy as np

from ....core.solver import Run
from ....core.types import Array
from .base import MinSub, Model
from .differences import DifferenceMinSub

#: MinSub's error, as a share of the step, below which it gets fewer sweeps and above which it gets more.
_INEXACTNESS = (0.25, 1.0)
_FEWEST_SWEEPS, _FIRST_SWEEPS, _MOST_SWEEPS = 8, 24, 2048
#: The optimality below which float32 sweeps may no longer resolve the multipliers.
SINGLE_PRECISION_LIMIT = 3e-6
#: The number of sweeps rises or falls by this ratio.
_SWEEP_RATIO = 1.5
#: Signs that float32 holds a run up: the objective falls by less than this share in two iterations, or the
#: optimality, once it is below `_NEAR_END`, keeps more than `_SLOW_GAIN` of itself over six.
_NO_GAIN, _SLOW_GAIN, _NEAR_END = 1e-12, 0.7, 1e-2


class Sweeper:
    """Solves one model after another inexactly, each from the last one's multipliers.

    Inertia amplifies what an inexact MinSub leaves behind. The projection onto the face removes most of that, so a
    few sweeps are enough, and the distance that it moves the point tells when they are not.
    """

    def __init__(self, minsub: MinSub, run: Run, *, projection: bool) -> None:
        self.minsub, self.run, self.projection = minsub, run, projection
        self.sweeps = _FIRST_SWEEPS

    def solve(self, model: Model) -> Array:
        if isinstance(self.minsub, DifferenceMinSub):
            # The sweeps keep their momentum from model to model, but it must fade faster than the model moves.
            self.minsub.max_momentum = 1 - 2 / self.sweeps
        self.model = model
        self.minsub.load(model)
        self.minsub.advance(self.sweeps)
        return self.minsub.projected_point() if self.projection else self.minsub.point()

    def pace(self, point: Array) -> None:
        """Judge the last solve, which gave ``point``, and set the sweeps and their precision for the next batch."""
        if self.projection:
            error = _distance(self.minsub.point(), point, self.model.metric)
            self.judge(error, _distance(self.model.center, point, self.model.metric))
        if self._needs_precision():
            self.minsub.refine()

    def judge(self, error: float, step: float) -> None:
        """Set the sweeps, from how far the projection moved the last point and how long its step was."""
        if error > _INEXACTNESS[1] * step:
            self.tighten()
        elif error < _INEXACTNESS[0] * step:
            self.sweeps = math.ceil(max(self.sweeps / _SWEEP_RATIO, _FEWEST_SWEEPS))

    def _needs_precision(self) -> bool:
        """Whether float32 sweeps are near their limit, or seem to be what holds the run up."""
        history = self.run.history
        found = [record.optimality for record in history]
        if len(found) > 2 and history[-3].objective - history[-1].objective <= _NO_GAIN * abs(
            history[-1].objective
        ):
            return True
        if len(found) > 6 and _SLOW_GAIN * min(found[:-6]) < min(found) < _NEAR_END:
            return True
        return bool(found) and found[-1] < SINGLE_PRECISION_LIMIT

    def tighten(self) -> None:
        self.sweeps = min(math.ceil(_SWEEP_RATIO * self.sweeps), _MOST_SWEEPS)


def _distance(a: Array, b: Array, metric: float | Array) -> float:
    return math.sqrt((metric * np.square(a - b)).sum())
