"""MinSub on the DCT frame.

The sweeps are those of Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with
applications to imaging". They carry their momentum in x, which is 33 times smaller than ξ, and take a metric that
has zeros. With x̄ the extrapolated x, and t the model's target:

    ξ ← clip(ξ + Cx̄ / (τW²)),   x ← shrink(x + τ(Mt − Cᵀξ)) / (1 + τM).
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.jit import kernel
from ...core.problem import Problem
from ...core.solver import Run
from ...core.types import Array
from ...losses.distance import Distance
from ...operators import frame_sweeps
from ...operators.frame import BandedFrame, Frame
from .minsub import MinSub, Model

#: The scales' shares of the step. Each has a norm of at most 1, and the sweeps are stable while they sum to under 4/3.
_FINEST_SHARE, _SHARE_RATIO = 0.8, 0.375
#: Below this tolerance float32 would blur the answer.
_SINGLE_PRECISION_TOL = 1e-4
TAU, GAMMA, TAU_MISSING, TAU_WARM = 0.2, 0.2, 0.5, 1.0


class FrameMinSub(MinSub):
    """It works in units of β/max(M), around the data's level, and holds u = Wξ."""

    def __init__(self, problem: Problem, run: Run, start: Array | None = None) -> None:
        assert isinstance(problem.C, Frame)
        self.problem, self.frame, self.run = problem, problem.C, run
        self.dtype: Any = np.float32 if run.controls.tol >= _SINGLE_PRECISION_TOL else np.float64
        self.u = np.zeros(self.frame.shape[0], self.dtype)
        self.pull = np.zeros(self.frame.shape[1], self.dtype)
        self.start = start

    def load(self, model: Model) -> None:
        heaviest = float(np.max(model.metric)) or 1.0
        target = model.center if model.gradient is None else model.center - model.gradient / model.metric
        self.unit = float(self.problem.beta) / heaviest
        self.level = (
            0.0 if self.problem.has_node_term else float(np.median(target[:: max(1, target.size // 999)]))
        )
        self.target = self._in_units(target)
        self.metric = np.empty(target.size, self.dtype)
        np.divide(model.metric, heaviest, out=self.metric)
        self.bounds = np.clip(np.divide(self.problem.node_bounds, self.unit * heaviest), -1e30, 1e30)
        typical = float(self.metric.mean()) or 1.0
        if self.start is None:
            # One model of many: begin where the last ξ puts this one's minimiser.
            self.x = self.target - self.pull / self.metric
            if self.problem.has_node_term:
                self.x -= np.clip(self.x, *(self.bounds[:, None] / self.metric))
            self.step, self.convexity = TAU_WARM / typical, GAMMA * float(self.metric.min())
        else:
            self.x = self._in_units(self.start)
            self.convexity = GAMMA * float(self.metric.min())
            self.step = TAU / typical if self.convexity else TAU_MISSING
        self.ahead, self.nu = self.x.copy(), np.zeros_like(self.x)

    def _in_units(self, values: Array) -> Array:
        return np.divide(values - self.level, self.unit, out=np.empty(values.size, self.dtype))

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            levels = self.frame.pyramid(self.ahead)
            for depth, level in enumerate(levels):
                level *= _FINEST_SHARE * _SHARE_RATIO**depth / self.step
            self.pull = self.frame.sweep(frame_sweeps.ascend, levels, self.u, self.run.workers)[0].ravel()
            inertia = 1 / math.sqrt(1 + 2 * self.convexity * self.step)
            numbers = np.array([self.step, inertia, *self.bounds], self.dtype)
            _descend(self.x, self.ahead, self.nu, self.pull, self.target, self.metric, numbers)
            self.step *= inertia
            if self.run.controls.expired:
                break

    def multipliers(self) -> tuple[Array, Array | None]:
        xi = np.empty_like(self.u)
        _divide(self.u, self.frame.weights, xi)
        if not self.problem.has_node_term:
            return xi, None
        return xi, np.clip(self.nu.astype(np.float64) * self.problem.beta, *self.problem.node_bounds)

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

    def __init__(self, problem: Problem, run: Run, start: Array | None = None) -> None:
        assert isinstance(problem.C, BandedFrame)
        self.problem, self.frame, self.run, self.start = problem, problem.C, run, start

    def load(self, model: Model) -> None:
        self.model, self.sweeps = model, 0

    def advance(self, steps: int) -> None:
        self.sweeps += steps
        lengths, workers = self.frame.lengths, self.run.workers
        self.x, self.pull = np.empty(lengths), np.zeros(lengths)
        self.nu = np.empty(lengths) if self.problem.has_node_term else None
        for band in self.frame.bands(halo=2 + math.ceil(math.sqrt(self.sweeps) / 2)):

            def part(values: Any, box: tuple[slice, ...] = band.outer) -> Any:
                return values.reshape(lengths)[box].ravel() if isinstance(values, np.ndarray) else values

            frame = Frame(self.frame.weighting.within(band.outer), workers)
            model = Model(part(self.model.center), part(self.model.gradient), part(self.model.metric))
            problem = replace(self.problem, loss=Distance(model.center), C=frame, x0=None)
            minsub = FrameMinSub(problem, self.run, model.center if self.start is None else part(self.start))
            minsub.load(model)
            minsub.advance(self.sweeps)
            point, (xi, nu) = minsub.point(), minsub.multipliers()
            frame.keep_only(band.inner)
            self.pull[band.outer] += frame.pair(point, xi, workers)[1]
            self.x[band.core] = point.reshape(frame.lengths)[band.inner]
            if self.nu is not None and nu is not None:
                self.nu[band.core] = nu.reshape(frame.lengths)[band.inner]
            del frame, problem, minsub, xi  # before the next band's are made

    def multipliers(self) -> tuple[Array, Array | None]:
        return self.pull.ravel(), None if self.nu is None else self.nu.ravel()

    def point(self) -> Array:
        return self.x.ravel()

    def projected_point(self) -> Array:
        return self.point()


@kernel(reorder=True)
def _descend(
    x: Array, ahead: Array, nu: Array, pull: Array, target: Array, metric: Array, numbers: Array
) -> None:
    step, inertia, low, high = numbers[0], numbers[1], numbers[2], numbers[3]
    rate = x.dtype.type(1) / step
    for i in range(np.uint64(x.size)):
        force = rate * x[i] + metric[i] * target[i] - pull[i]
        held = low if force < low else force
        held = high if held > high else held
        new = (force - held) / (rate + metric[i])
        ahead[i], x[i], nu[i] = new + inertia * (new - x[i]), new, held


@kernel()
def _divide(u: Array, weights: Array, xi: Array) -> None:
    for i in range(np.uint64(u.size)):
        xi[i] = u[i] / (weights[i] + np.float32(1e-30))  # a dropped filter has u = w = 0
