"""MinSub on the DCT frame.

The sweeps are those of Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with
applications to imaging". They carry their momentum in x, which is 33 times smaller than ξ, and take a metric that
has zeros. With x̄ the extrapolated x, and t the model's target:

    ξ ← clip(ξ + Cx̄ / (τW²)),   x ← shrink(x + τ(Mt − Cᵀξ)) / (1 + τM).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....core.jit import kernel
from ....core.problem import Iterate, Problem
from ....core.solver import Run
from ....core.stopping import StoppingTest
from ....core.tuning import spread_out
from ....core.types import Array
from ....core.workers import ALONE, Workers
from ....losses.distance import Distance
from ....operators.dct import sweeps as frame_sweeps
from ....operators.dct.frame import Band, BandedFrame, Box, DCTFrame, split
from .base import MinSub, Model
from .pacing import Pacing

#: The scales' shares of the step. Each has a norm of at most 1, and the sweeps are stable while they sum to under 4/3.
_FINEST_SHARE, _SHARE_RATIO = 0.8, 0.375
#: float32 serves down to this tolerance, and while the data span fewer than this many of the sweeps' units.
_SINGLE_PRECISION_TOL, _SINGLE_PRECISION_RANGE = 1e-4, 1e5
#: τ shrinks as if the model were this share as convex as it is.
_CONVEXITY = 0.2
#: Sweeps between stopping tests. The first batch is what a photograph needs for the default tolerance.
_FIRST_BATCH, _LONGEST_BATCH = 10, 200
#: A large plane's sweeps are set on one in so many of its parts of this size, and on at most so many.
_SAMPLED_ONE_IN, _SAMPLED_PART, _MOST_SAMPLED = 32, 128**2, 16
#: That sample must come within this share of ``tol``.
_SAMPLE_MARGIN = 0.85
#: Stands for an infinite bound, with room for sums in float32.
_UNBOUNDED = 1e30


class FrameMinSub(MinSub):
    """It works in units of β/``curvature``, around the start's level, and holds u = Wξ.

    ``step`` is τ for a metric of the size of ``curvature``. With ``accelerate`` it shrinks from sweep to sweep,
    which suits a single model. Otherwise the sweeps go on undisturbed from one model to the next.
    """

    def __init__(
        self, problem: Problem, run: Run, step: float, curvature: float, *, accelerate: bool
    ) -> None:
        assert isinstance(problem.C, DCTFrame)
        self.problem, self.frame, self.run = problem, problem.C, run
        self.step, self.curvature, self.accelerate = step, curvature, accelerate
        start, self.unit = problem.start(), float(problem.beta) / curvature
        self.level = 0.0 if problem.has_node_term else float(np.median(start[:: max(1, start.size // 999)]))
        reach = max(start.max() - self.level, self.level - start.min()) / self.unit
        single = run.controls.tol >= _SINGLE_PRECISION_TOL and reach < _SINGLE_PRECISION_RANGE
        self.dtype: Any = np.float32 if single else np.float64
        self.bounds = np.clip(np.divide(problem.node_bounds, problem.beta), -_UNBOUNDED, _UNBOUNDED)
        self.x = self._in_units(start)
        self.ahead, self.nu = self.x.copy(), np.zeros_like(self.x)
        self.u: Array = np.zeros(self.frame.shape[0], self.dtype)
        self.holds_xi = False

    def load(self, model: Model) -> None:
        self.target = self._in_units(model.target)
        self.metric = np.divide(model.metric, self.curvature, out=np.empty(self.target.size, self.dtype))
        self.convexity = _CONVEXITY * float(self.metric.min()) if self.accelerate else 0.0

    def _in_units(self, values: Array) -> Array:
        return np.divide(values - self.level, self.unit, out=np.empty(values.size, self.dtype))

    def advance(self, steps: int) -> None:
        if self.holds_xi:
            self.u *= self.frame.weights
            self.holds_xi = False
        for _ in range(steps):
            levels = self.frame.pyramid(self.ahead)
            for depth, level in enumerate(levels):
                level *= _FINEST_SHARE * _SHARE_RATIO**depth / self.step
            pullback = self.frame.sweep(frame_sweeps.ascend, levels, self.u, self.run.workers)[0].ravel()
            inertia = 1 / math.sqrt(1 + 2 * self.convexity * self.step)
            numbers = np.array([self.step, inertia, *self.bounds], self.dtype)
            _descend(self.x, self.ahead, self.nu, pullback, self.target, self.metric, numbers)
            self.step *= inertia
            if self.run.controls.expired:
                break

    def multipliers(self) -> tuple[Array, Array | None]:
        """ξ lasts only until the next sweep. A copy costs as much as five, and no result keeps this ξ."""
        if not self.holds_xi:
            _divide(self.u, self.frame.weights)
            self.holds_xi = True
        if not self.problem.has_node_term:
            return self.u, None
        return self.u, np.clip(self.nu.astype(np.float64) * self.problem.beta, *self.problem.node_bounds)

    def point(self) -> Array:
        point = np.multiply(self.x, self.unit, dtype=np.float64)
        point += self.level
        return point

    def projected_point(self) -> Array:
        """The frame has far more rows than unknowns, so no face is known well enough to project onto."""
        return self.point()


class BandedMinSub(MinSub):
    """Sweeps each band, with a halo, from ξ = 0, and keeps only its x and its own rows' share of Cᵀξ.

    Going on means starting again with more sweeps. Any feasible ξ gives a true bound, so a halo that is too narrow
    could delay the stopping test but never deceive it.
    """

    def __init__(self, problem: Problem, run: Run, step: float) -> None:
        assert isinstance(problem.C, BandedFrame) and not problem.has_node_term
        self.problem, self.frame, self.run, self.step = problem, problem.C, run, step

    def load(self, model: Model) -> None:
        assert model.gradient is None
        self.model, self.sweeps, self.is_convex = model, 0, bool(np.min(model.metric) > 0)

    def advance(self, steps: int) -> None:
        self.sweeps += steps
        self.x, self.pullback = np.empty(self.frame.lengths), np.zeros(self.frame.lengths)
        halo = 2 + int(math.sqrt(self.sweeps) / 2)
        for band, pullback in self.frame.over_bands(self._sweep, halo, self.run.workers):
            self.pullback[band.outer] += pullback

    def _on_part(self, box: Box, frame: DCTFrame, workers: Workers) -> FrameMinSub:
        def part(values: Any) -> Any:
            return values.reshape(self.frame.lengths)[box].ravel() if np.ndim(values) else values

        model = Model(part(self.model.center), None, part(self.model.metric))
        problem = Problem(Distance(model.center), frame, self.problem.beta, x0=part(self.problem.start()))
        minsub = FrameMinSub(
            problem, replace(self.run, workers=workers), self.step, 1.0, accelerate=self.is_convex
        )
        minsub.load(model)
        return minsub

    def sweeps_needed(self) -> int:
        """Those that bring a sample of small parts within ``tol``. A pass that falls short is wasted whole."""
        lengths, workers = self.frame.lengths, self.run.workers
        parts = split(lengths, _SAMPLED_PART, self.frame.scales[-1].factors, [0] * len(lengths))
        count, sweeps = min(len(parts) // _SAMPLED_ONE_IN, _MOST_SAMPLED), _FIRST_BATCH
        if not count or np.ndim(self.model.metric):
            return sweeps
        boxes = [parts[index].outer for index in spread_out(len(parts))[:count]]
        minsubs = [
            self._on_part(box, DCTFrame(self.frame.weighting.within(box), ALONE), ALONE) for box in boxes
        ]

        def tested(minsub: FrameMinSub, steps: int) -> tuple[float, float]:
            minsub.advance(steps)
            found = StoppingTest(minsub.problem, ALONE)(Iterate(minsub.point(), minsub.multipliers()[0]))
            return found.optimality * found.objective, found.objective

        steps = sweeps
        while sweeps < _LONGEST_BATCH and not self.run.controls.expired:
            gap, objective = np.sum(workers.map(partial(tested, steps=steps), minsubs), axis=0)
            if not gap > _SAMPLE_MARGIN * self.run.controls.tol * objective:
                break
            steps = max(sweeps // 8, 2)
            sweeps += steps
        return sweeps

    def _sweep(self, band: Band, frame: DCTFrame, workers: Workers) -> Array:
        minsub = self._on_part(band.outer, frame, workers)
        minsub.advance(self.sweeps)
        point, xi = minsub.point(), minsub.multipliers()[0]
        frame.keep_only(band.inner)
        self.x[band.core] = point.reshape(frame.lengths)[band.inner]
        return frame.pair(point, xi, workers)[1]

    def multipliers(self) -> tuple[Array, Array | None]:
        return self.pullback.ravel(), None

    def point(self) -> Array:
        return self.x.ravel()

    def projected_point(self) -> Array:
        return self.point()


class FramePacing(Pacing):
    """Shorter batches than on a grid, since a sweep here costs more than a stopping test does."""

    def advance(self, sweep: Callable[[int], None]) -> None:
        done = self.totals[-1] if self.totals else 0
        if isinstance(self.minsub, BandedMinSub):  # it starts again each time, so the total must double
            batch = done or self.minsub.sweeps_needed()
        else:
            batch = min(done // 2, _LONGEST_BATCH) or _FIRST_BATCH
        sweep(batch)
        self.totals.append(done + batch)


@kernel(reorder=True)
def _descend(
    x: Array, ahead: Array, nu: Array, pullback: Array, target: Array, metric: Array, numbers: Array
) -> None:
    step, inertia, low, high = numbers[0], numbers[1], numbers[2], numbers[3]
    rate = x.dtype.type(1) / step
    for i in range(np.uint64(x.size)):
        force = rate * x[i] + metric[i] * target[i] - pullback[i]
        held = low if force < low else force
        held = high if held > high else held
        new = (force - held) / (rate + metric[i])
        ahead[i], x[i], nu[i] = new + inertia * (new - x[i]), new, held


@kernel()
def _divide(u: Array, weights: Array) -> None:
    for i in range(np.uint64(u.size)):
        u[i] /= weights[i] + np.float32(1e-30)  # a dropped filter has u = w = 0
