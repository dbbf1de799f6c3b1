"""MinSub for denoising a plane: sweeps by squares and, for a large one, few tests in little memory."""

import numpy as np

from ....core.machine import return_freed_memory
from ....core.problem import Problem
from ....core.types import Array
from ....core.vectors import dot
from ....core.workers import ALONE, LARGE, Workers
from ....losses.distance import Distance
from ....operators.grid import Grid
from .grid import GridMinSub, face_of
from .square_state import SquareState, fits

#: Sweeps by squares do best with this share of the damping, and need this share as many. Both are from photographs.
_DAMPING, _PACE = 0.8, 0.4
#: The gap is forecast from this many strips of rows, which cover this share of the plane.
_STRIPS, _SAMPLED = 4, 0.1
#: A run of up to this many sweeps gives up its momentum for its first test.
_SHORT_RUN = 200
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
        self.tol, self.pace, self.was_tested = tol, _PACE, False
        #: What the last forecast found.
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
        # The momentum is of no use after a test that passes, and a short run soon regains it.
        keep = self.was_tested or self.age > _SHORT_RUN or not self.expects_to_pass
        self.was_tested = True
        return state.hand_over(self.workers, keep_momentum=keep)

    def advance(self, steps: int) -> None:
        if (state := self._large_state) and self._xi is not None:
            state.take_back(self._xi, self.workers)
            self._xi = None
            self._load()
        super().advance(steps)

    def projected_point(self) -> Array:
        """Where it does no harm, the values are those of float32, so that a solved plane can wait in half the room."""
        x = super().projected_point()
        if self.fits_single and self._large_state and self.state.dtype is np.float32:
            self.workers.over_pieces(lambda piece: np.copyto(x[piece], x[piece].astype(np.float32)), x.size)
        self._tidy()
        return x

    def forecast(self) -> float | None:
        """A region that a strip cuts is projected by itself, so this is a little hopeful, and no bound."""
        if not (state := self._large_state) or not self.beta or self._xi is not None:
            return None
        height, width = self.grid.lengths
        rows = min(max(round(_SAMPLED * height / _STRIPS), 16), height - 2)
        firsts = np.unique(((np.arange(_STRIPS) + 0.5) / _STRIPS * (height - rows - 2)).astype(int))
        inner, outer = (Grid((count, width), self.grid.spacing) for count in (rows, rows + 2))

        def sums(first: int) -> tuple[float, float, float]:
            xi, nodes = (
                state.read_xi(ALONE, first, outer),
                slice((first + 1) * width, (first + 1 + rows) * width),
            )
            y, metric = self.target[nodes], self.metric
            metric = metric[nodes].astype(np.float64) if isinstance(metric, np.ndarray) else metric
            point = y + outer.pullback(xi, -self.beta, ALONE)[width:-width] / metric
            xi = np.concatenate([part[1:-1].ravel() for part in outer.by_axis(xi)])
            x = face_of(inner, xi, ALONE).average(point.copy(), metric, ALONE)
            penalty, slack, _ = inner.paired(x, xi, self.beta, ALONE)
            gap, loss, size = (dot(metric * one, one) / 2 for one in (x - point, x - y, x))
            return gap + slack, loss + penalty, size

        gap, objective, size = np.sum(self.workers.map(sums, firsts.tolist()), axis=0)
        self.fits_single = size * float(np.finfo(np.float32).eps) ** 2 < _ROUNDING * self.tol * objective
        self.expects_to_pass = gap < self.tol * objective
        return float(gap / objective) if objective > 0 else None
