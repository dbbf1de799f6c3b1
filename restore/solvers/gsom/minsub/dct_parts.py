"""The sweeps of `dct` on one part of a large picture, from ξ = 0: exact, or packed where that is enough."""

from typing import Protocol

import numpy as np

from ....core.jit import kernel
from ....core.problem import Problem
from ....core.solver import Run
from ....core.types import Array
from ....losses.distance import Distance
from ....operators.dct.frame import Box, DCTFrame, Weighting
from ....operators.dct.packed import PackedFrame
from .base import Model
from .dct import FrameMinSub
from .dct_lengths import StepLengths


class Part(Protocol):
    """Its arrays have the shape of the part."""

    def advance(self, steps: int) -> None: ...

    def point(self) -> Array: ...

    def pullback(self, core: Box) -> Array:
        """Cᵀξ over the patches that are centred in ``core``. The sweeps can go on only if that is all of them."""


class ExactPart:
    """For any shape, metric and tolerance."""

    def __init__(
        self,
        weighting: Weighting,
        model: Model,
        start: Array,
        beta: float,
        run: Run,
        lengths: StepLengths,
    ) -> None:
        self.frame, self.workers = DCTFrame(weighting, run.workers), run.workers
        problem = Problem(Distance(model.center), self.frame, beta, x0=start)
        self.minsub = FrameMinSub(problem, run, lengths, 1.0)
        self.minsub.load(model)

    def advance(self, steps: int) -> None:
        self.minsub.advance(steps)

    def point(self) -> Array:
        return self.minsub.point().reshape(self.frame.lengths)

    def pullback(self, core: Box) -> Array:
        xi = self.minsub.multipliers()[0]
        self.frame.keep_only(core)
        return self.frame.pair(np.zeros(self.frame.lengths), xi, self.workers)[1]


class PackedPart:
    """For a plane with M = I. The rounding of a `PackedFrame` adds up to 0.003 to the relative gap."""

    def __init__(
        self, frame: PackedFrame, target: Array, start: Array, beta: float, run: Run, lengths: StepLengths
    ) -> None:
        self.frame, self.run, self.step_lengths, self.step = frame, run, lengths, lengths.step
        self.level, self.unit = float(start[len(start) // 2].mean()), beta
        self.x, self.target = np.zeros((2, *frame.x.shape), np.float32)
        for sheet, values in ((self.x, start), (self.target, target)):
            np.divide(values - self.level, self.unit, out=frame.inside(sheet))
        frame.x[...] = self.x
        self.shares = np.array(lengths.shares(frame.scales))

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            pullback = self.frame.ascend((self.shares / self.step).astype(np.float32))
            inertia = self.step_lengths.inertia(self.step)
            sheets = (sheet.ravel() for sheet in (self.x, self.frame.x, pullback, self.target))
            _descend(*sheets, np.float32(self.step / (1 + self.step)), np.float32(inertia))
            self.step *= inertia
            if self.run.controls.expired:
                break

    def point(self) -> Array:
        point = np.multiply(self.frame.inside(self.x), self.unit, dtype=np.float64)
        point += self.level
        return point

    def pullback(self, core: Box) -> Array:
        return self.frame.pullback(core)


@kernel(reorder=True)
def _descend(x: Array, ahead: Array, pullback: Array, target: Array, share: float, inertia: float) -> None:
    for i in range(np.uint64(x.size)):
        move = share * (target[i] - x[i] - pullback[i])
        x[i] += move
        ahead[i] = x[i] + inertia * move
