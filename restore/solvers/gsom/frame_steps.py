"""GSOM's steps on the DCT frame, whose sweeps cost a hundred times those on a grid."""

from ...core.problem import Iterate, Problem
from ...core.solver import Run
from ...core.types import Array
from ...losses.distance import Distance
from ...operators.frame import BandedFrame
from .frame import BandedMinSub, FrameMinSub
from .majorant import MajorantSteps
from .minsub import MinSub, Model
from .steps import Steps


def frame_steps(problem: Problem, run: Run) -> Steps:
    banded = isinstance(problem.C, BandedFrame)
    minsub = BandedMinSub if banded else FrameMinSub
    if isinstance(problem.loss, Distance):
        return DistanceSteps(problem, run, minsub(problem, run, problem.start()), projection=False)
    return (ColdSteps if banded else WarmSteps)(problem, run, minsub(problem, run), projection=False)


class DistanceSteps(Steps):
    """The loss is its own model, so each iteration goes on with the same MinSub."""

    #: What a photograph needs for the default tolerance.
    first_batch = 10

    def __init__(self, problem: Problem, run: Run, minsub: MinSub, *, projection: bool) -> None:
        super().__init__(problem, run, minsub, projection=projection)
        assert isinstance(problem.loss, Distance)
        minsub.load(
            Model(problem.loss.y, None, 1.0 if problem.loss.weights is None else problem.loss.weights)
        )

    def advance(self) -> None:
        if not self.sweeps:
            batch = self.first_batch
        elif isinstance(self.minsub, BandedMinSub):  # it starts again each time
            batch = self.sweeps
        else:
            batch = min(self.sweeps // 2, 200)
        self.minsub.advance(batch)
        self.sweeps += batch

    def search(self) -> Iterate:
        return Iterate(self.minsub.point(), *self.minsub.multipliers())

    def move_to(self, x: Array) -> None:
        """The sweeps converge from where they are."""


class WarmSteps(MajorantSteps):
    sweeps_per_step = 2


class ColdSteps(MajorantSteps):
    """Bands keep no ξ from one step to the next."""

    sweeps_per_step = 10
