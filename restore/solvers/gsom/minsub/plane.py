"""MinSub for denoising a plane: sweeps by squares and, for a large one, few tests in little memory."""

import numpy as np

from ....core.machine import return_freed_memory
from ....core.problem import Problem
from ....core.types import Array
from ....core.workers import LARGE, Workers
from ....losses.distance import Distance
from ....operators.grid import Grid
from .grid import GridMinSub
from .square_state import SquareState, fits

#: Sweeps by squares do best with this share of the damping, and need this share as many. Both are from photographs.
_DAMPING, _PACE = 0.8, 0.4
#: The rounding of x to float32 may use up this share of ``tol``.
_ROUNDING = 0.01


def is_plane(problem: Problem) -> bool:
    """The steps for other losses are paced to the plain sweeps, which also serve every other shape."""
    loss, C = problem.loss, problem.C
    return isinstance(loss, Distance) and not problem.has_node_term and isinstance(C, Grid) and fits(C)


class PlaneMinSub(GridMinSub):
    """A run that stalls twice goes on as a plain `GridMinSub`."""

    def __init__(self, problem: Problem, workers: Workers, tol: float) -> None:
        super().__init__(problem, workers, tol)
        self.damping *= _DAMPING
        self.tol, self.pace, self.tests = tol, _PACE, 0
        self.fits_single = self.expects_to_pass = False

    def _new_state(self, dtype: type) -> SquareState:
        self._tidy()
        return SquareState(self.grid, dtype)

    def _tidy(self) -> None:
        if self.grid.shape[1] >= LARGE:
            return_freed_memory()

    def _load(self) -> None:
        if self.missing is None:
            self._tidy()
        super()._load()

    @property
    def _large_state(self) -> SquareState | None:
        """With missing values, which need ξ after every round, a plane is treated as a small one."""
        is_large = self.grid.shape[1] >= LARGE and self.missing is None
        return self.state if isinstance(self.state, SquareState) and is_large else None

    def _export(self) -> Array:
        """The projection and the test need the room that the sweeps took."""
        if not (state := self._large_state):
            return super()._export()
        # The momentum is of no use after a test that passes. If the first fails by surprise, the second seldom does.
        self.tests += 1
        keep = self.tests > 2 or not self.expects_to_pass
        return state.hand_over(self.workers, keep_momentum=keep)

    def advance(self, steps: int) -> None:
        self._take_back()
        super().advance(steps)

    def _take_back(self) -> None:
        if (state := self._large_state) and self._xi is not None:
            state.take_back(self._xi, self.workers)
            self._xi = None
            self._load()

    def projected_point(self) -> Array:
        """Where it does no harm, the values are those of float32, so that a solved plane can wait in half the room."""
        x = super().projected_point()
        if self.fits_single and self._large_state and self.state.dtype is np.float32:
            self.workers.over_pieces(lambda piece: np.copyto(x[piece], x[piece].astype(np.float32)), x.size)
        self._tidy()
        return x

    def wake(self, tiles: Array | None = None) -> None:
        """Sweep only these ``tiles`` from now on, or else all."""
        self._take_back()
        if isinstance(self.state, SquareState):
            self.state.wake(tiles, self.workers)

    def energies(self) -> Array:
        """½ Σ β²(ξ⁺ − ξ)²/M of the last sweep, in each tile that is awake."""
        assert isinstance(self.state, SquareState)
        momentum = (self.age - 1) / (self.age - 1 + self.damping)
        return self.state.motion(self.workers) * (self.unit / 2 / (momentum**2 or 1))

    def dual_value(self) -> float:
        """A lower bound on the model's objective, but for rounding."""
        assert isinstance(self.state, SquareState)
        value = self.unit * self.state.dual_value(self.workers)
        self.fits_single = self.size * float(np.finfo(np.float32).eps) ** 2 < _ROUNDING * self.tol * value
        return value
