"""GSOM's steps on the DCT frame, whose sweeps cost a hundred times those on a grid."""

from typing import TYPE_CHECKING, cast

import numpy as np

from ....core.problem import Iterate, Problem
from ....core.solver import Run
from ....core.types import Array
from ....losses.distance import Distance
from ....operators.dct.frame import AnyFrame, BandedFrame
from ..minsub.base import MinSub, Model
from ..minsub.dct import FrameMinSub, FramePacing
from ..minsub.dct_bands import BandedMinSub, BandedPacing
from ..minsub.dct_lengths import StepLengths, is_low_pass
from .base import Steps
from .sweeps import ExactSteps

if TYPE_CHECKING:  # it brings SciPy's FFT with it, which denoising can start without
    from ....losses.observed import Observed

#: τ, the primal step. The less the data determine x, the longer it should be.
_STEP, _STEP_WITH_HOLES, _STEP_UNBLURRED, _STEP_BLURRED = 0.2, 0.5, 0.5, 4.0
#: A large β shortens τ, down to this share.
_SHORTEST_SHARE = 1e-3
#: τ under correlated noise, which is shortened only where the start has removed less than this share of β.
#: Fitted to the gap and the PSNR, on the real colour sets and under simulated blurred noise.
_STEP_LOW_PASS, _LOW_PASS_REMOVED = 0.18, 0.1
#: The metric over the majorant: a little above the proven ½ for a quadratic loss. It doubles after the objective has
#: risen, up to the most, and otherwise falls back by `_RECOVERY`.
_QUADRATIC_SHARE, _MOST_CAUTION, _RECOVERY = 0.6, 64, 1.2


def frame_steps(problem: Problem, run: Run) -> Steps:
    loss = problem.loss
    if not isinstance(loss, Distance):
        loss = cast("Observed", loss)
        lengths = StepLengths(_STEP_UNBLURRED if loss.blur is None else _STEP_BLURRED)
        minsub = FrameMinSub(problem, run, lengths, loss.typical_curvature)
        return ModelSteps(problem, run, minsub, projection=False)
    lengths = _for_denoising(problem, loss)
    if isinstance(problem.C, BandedFrame):
        return ExactSteps(
            problem, run, BandedMinSub(problem, run, lengths), projection=False, pacing=BandedPacing
        )
    return ExactSteps(
        problem, run, FrameMinSub(problem, run, lengths, 1.0), projection=False, pacing=FramePacing
    )


def _for_denoising(problem: Problem, loss: Distance) -> StepLengths:
    low_pass = loss.weights is None and is_low_pass(cast(AnyFrame, problem.C).weighting)
    step = _STEP_WITH_HOLES if loss.has_missing else _STEP_LOW_PASS if low_pass else _STEP
    # Where β is far above what it removes, ξ has far to go and x has not.
    stride, enough = max(1, loss.size // 4099), float(problem.beta) * (_LOW_PASS_REMOVED if low_pass else 1)
    if removed := float(np.abs(problem.start()[::stride] - loss.y[::stride]).mean()):
        step *= min(max(removed / enough, _SHORTEST_SHARE), 1.0)
    return StepLengths(step, accelerate=not loss.has_missing, low_pass=low_pass)


class ModelSteps(Steps):
    """A new model for every sweep, as in Condat, "A primal–dual splitting method for convex optimization involving
    Lipschitzian, proximable and linear composite terms". That needs only half of a majorant for its metric.

    Inertia between the models, as on a grid, would need each to be solved well, and takes ten times the sweeps.
    """

    first_batch = 20

    def __init__(self, problem: Problem, run: Run, minsub: MinSub, *, projection: bool) -> None:
        super().__init__(problem, run, minsub, projection=projection)
        self.loss = cast("Observed", problem.loss)
        #: The metric's share of the majorant. It grows where a loss that is not quadratic has risen.
        self.caution = self.least_caution = _QUADRATIC_SHARE if self.loss.quadratic else 1.0
        self.expansion_point: Array | None = None
        self.here = self.loss.expand(problem.start())

    def advance(self) -> None:
        history, x = self.run.history, self.here.x
        if len(history) > 1 and not self.loss.quadratic:
            rose = history[-1].objective > history[-2].objective
            self.caution = (
                min(2 * self.caution, _MOST_CAUTION)
                if rose
                else max(self.caution / _RECOVERY, self.least_caution)
            )
        for _ in range(min(max(self.sweeps // 4, 10), 100) if self.sweeps else self.first_batch):
            if self.loss.quadratic:
                gradient, metric = self.here.gradient_at(x), self.here.metric
            else:
                gradient, metric, self.expansion_point = self.loss.tangent(x, self.expansion_point)
            self.minsub.load(Model(x, gradient, self.caution * metric))
            self.minsub.advance(1)
            x = self.minsub.point()
            self.sweeps += 1
            if self.run.controls.expired:
                break

    def search(self) -> Iterate:
        here = self.here = self.loss.expand(self.minsub.point())
        return self._iterate(here.x, (here.value, here.gradient))

    def move_to(self, x: Array) -> None:
        """The sweeps converge from where they are."""
