"""MinSub on the DCT frame.

The sweeps are those of Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with
applications to imaging". They carry their momentum in x, which is 33 times smaller than ξ, and take a metric that
has zeros. With x̄ the extrapolated x, t the model's target and S the filters' shares of the step:

    ξ ← clip(ξ + SCx̄ / (τW²)),   x ← shrink(x + τ(Mt − Cᵀξ)) / (1 + τM).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....core.jit import kernel
from ....core.problem import Problem
from ....core.solver import Run
from ....core.types import Array
from ....operators.dct import sweeps as frame_sweeps
from ....operators.dct.frame import DCTFrame
from .base import MinSub, Model
from .dct_lengths import StepLengths
from .pacing import Pacing

#: float32 serves down to this tolerance, and while the data span fewer than this many of the sweeps' units.
_SINGLE_PRECISION_TOL, SINGLE_PRECISION_RANGE = 1e-4, 1e5
#: Sweeps between stopping tests. The first batch is what a photograph needs for the default tolerance.
FIRST_BATCH, LONGEST_BATCH = 10, 200
#: Stands for an infinite bound, with room for sums in float32.
_UNBOUNDED = 1e30


class FrameMinSub(MinSub):
    """It works in units of β/``curvature``, around the start's level, and holds u = Wξ.

    The ``lengths`` are for a metric of the size of ``curvature``. A τ that shrinks from sweep to sweep suits a single
    model. With one that stays, the sweeps go on undisturbed from one model to the next.
    """

    def __init__(self, problem: Problem, run: Run, lengths: StepLengths, curvature: float) -> None:
        assert isinstance(problem.C, DCTFrame)
        self.problem, self.frame, self.run = problem, problem.C, run
        self.step_lengths, self.step, self.curvature = lengths, lengths.step, curvature
        self.shares = lengths.shares(self.frame.scales)
        start, self.unit = problem.start(), float(problem.beta) / curvature
        self.level = 0.0 if problem.has_node_term else float(np.median(start[:: max(1, start.size // 999)]))
        reach = max(start.max() - self.level, self.level - start.min()) / self.unit
        single = run.controls.tol >= _SINGLE_PRECISION_TOL and reach < SINGLE_PRECISION_RANGE
        self.dtype: Any = np.float32 if single else np.float64
        self.bounds = np.clip(np.divide(problem.node_bounds, problem.beta), -_UNBOUNDED, _UNBOUNDED)
        self.x = self._in_units(start)
        self.ahead, self.nu = self.x.copy(), np.zeros_like(self.x)
        self.u: Array = np.zeros(self.frame.shape[0], self.dtype)
        self.holds_xi = False

    def load(self, model: Model) -> None:
        self.target = self._in_units(model.target)
        self.metric = np.divide(model.metric, self.curvature, out=np.empty(self.target.size, self.dtype))
        self.least_metric = float(self.metric.min()) if self.step_lengths.accelerate else 0.0

    def _in_units(self, values: Array) -> Array:
        return np.divide(values - self.level, self.unit, out=np.empty(values.size, self.dtype))

    def advance(self, steps: int) -> None:
        if self.holds_xi:
            self.u *= self.frame.weights
            self.holds_xi = False
        for _ in range(steps):
            levels = self.frame.pyramid(self.ahead)
            dual_steps = [(share / self.step).astype(self.dtype) for share in self.shares]
            pullback = self.frame.sweep(frame_sweeps.ascend, levels, self.u, self.run.workers, dual_steps)[
                0
            ].ravel()
            inertia = self.step_lengths.inertia(self.step, self.least_metric)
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


class FramePacing(Pacing):
    """Shorter batches than on a grid, since a sweep here costs more than a stopping test does."""

    def advance(self, sweep: Callable[[int], None]) -> None:
        done = self.totals[-1] if self.totals else 0
        batch = self._following(done)
        sweep(batch)
        self.totals.append(done + batch)

    def _following(self, done: int) -> int:
        return min(done // 2, LONGEST_BATCH) or FIRST_BATCH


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
