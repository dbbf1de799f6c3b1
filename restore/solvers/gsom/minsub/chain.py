"""MinSub for the first differences of one series, solved exactly in linear time.

This is the dynamic programme of Johnson, "A dynamic programming algorithm for the fused lasso and
L0-segmentation", with weights.
"""

import numpy as np

from ....core.jit import kernel
from ....core.problem import Problem
from ....core.types import EPSILON, Array
from ....core.workers import Workers
from ....operators.grid import Grid
from ..projection.grid_regions import GridRegions
from .differences import DifferenceMinSub


class ChainMinSub(DifferenceMinSub):
    """For a one-dimensional grid with no node term. One step is exact."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        super().__init__(problem, workers)
        assert isinstance(problem.C, Grid)
        self.grid = problem.C
        self.force = float(problem.beta) * float(self.grid.scales[0])

    def _load(self) -> None:
        self._xi = None

    def advance(self, steps: int) -> None:
        """Keep the ξ of the loaded model, which is exact. It is solved for when it is first asked for."""

    def _advance(self, steps: int) -> None:
        """There are no sweeps."""

    def _export(self) -> Array:
        weights = np.broadcast_to(self.metric, self.target.shape).astype(np.float64)
        y = self.target - np.average(self.target, weights=weights)
        # No multiplier βξ can exceed this, and a far larger bound would swamp the data in rounding.
        bound = min(self.force, 2 * float(np.abs(weights * y).sum()))
        if bound == 0 or y.size == 1:
            return np.zeros(y.size - 1)
        return _multipliers(_fuse(y, weights, bound), y, weights, self.force)

    def regions(self) -> GridRegions:
        return GridRegions.of(self.grid, (np.abs(self.xi) < 1) & (self.force > 0), self.workers)


@kernel()
def _fuse(y: Array, w: Array, bound: float) -> Array:
    """Minimise ½ Σ w(x − y)² + bound·Σ|xᵢ₊₁ − xᵢ|.

    The derivative of the best cost up to a node, as a function of that node's value, is piecewise linear and
    increasing. Passing a row clips it to ±bound. Its knots are kept in a double-ended queue, each with the
    slope and intercept that it adds; where the clip begins is all that the backward pass needs.
    """
    size = len(y)
    knot, slope, intercept = np.empty(2 * size), np.empty(2 * size), np.empty(2 * size)
    lowest, highest = np.empty(size), np.empty(size)
    left, right, incoming = size, size - 1, 0.0
    for i in range(size):
        level = -bound if i < size - 1 else 0.0
        a, b = w[i], -w[i] * y[i] - incoming
        while left <= right and a * knot[left] + b <= level:
            a, b, left = a + slope[left], b + intercept[left], left + 1
        lowest[i] = (level - b) / a
        if i == size - 1:
            break
        c, d = w[i], -w[i] * y[i] + incoming
        while left <= right and c * knot[right] + d >= bound:
            c, d, right = c - slope[right], d - intercept[right], right - 1
        highest[i] = (bound - d) / c
        left, right, incoming = left - 1, right + 1, bound
        knot[left], slope[left], intercept[left] = lowest[i], a, b + bound
        knot[right], slope[right], intercept[right] = highest[i], -c, bound - d
    x = lowest
    for i in range(size - 2, -1, -1):
        x[i] = min(max(x[i + 1], lowest[i]), highest[i])
    return x


@kernel()
def _multipliers(x: Array, y: Array, w: Array, force: float) -> Array:
    """Sum the stationarity condition along the chain, starting afresh from the exact ±1 of each jump."""
    xi, running, inside = np.empty(len(x) - 1), 0.0, 1 - EPSILON
    for i in range(len(xi)):
        if x[i + 1] == x[i]:
            running += w[i] * (x[i] - y[i]) / force
            xi[i] = min(max(running, -inside), inside)
        else:
            xi[i] = running = 1.0 if x[i + 1] > x[i] else -1.0
    return xi
