"""MinSub on a grid: scaling a model for the compiled sweeps, and choosing their precision."""

import numpy as np

from ....core.jit import kernel
from ....core.problem import Problem
from ....core.types import Array
from ....core.workers import Workers
from ....operators.grid import Grid
from ..projection.grid_regions import GridRegions
from .differences import SweepingMinSub
from .grid_balance import balanced
from .grid_state import GridState
from .square_state import SquareState

#: The data's spread, in units of β/M, over which float32 still resolves one row's term of βCᵀξ.
_SINGLE_PRECISION_RANGE = (1e-15, 3e4)
#: Stands for an infinite bound, and is still finite in float32.
_SINGLE_PRECISION_MAX = 1e38
#: Sweeps by squares in float64 get this many before they are given up.
_PATIENCE = 4000


class GridMinSub(SweepingMinSub):
    """The sweeps work in units of β/max(M), so that ξ lies in [−1, 1] and its bounds are exact in float32.

    float32 is twice as fast, and is enough for most gaps: the projection recomputes each region's value in
    float64 from the ξ on its border, which are exactly ±1, so rounding enters the gap only squared.
    """

    def __init__(self, problem: Problem, workers: Workers, tol: float) -> None:
        super().__init__(problem, workers, tol)
        assert isinstance(problem.C, Grid)
        self.grid, self.beta = problem.C, float(problem.beta)
        self.state = self._new_state(np.float32)
        if problem.xi0 is not None:
            self.state.write_xi(np.asarray(problem.xi0), workers)

    def _new_state(self, dtype: type) -> GridState | SquareState:
        return GridState(self.grid, dtype)

    def refine(self) -> bool:
        """First float64 and the proven step. Sweeps by squares, which have no proof, are given up only after that."""
        if self.state.dtype is not np.float64:
            self._move_to(self._new_state(np.float64))
        elif self.step == 1:
            if isinstance(self.state, GridState) or self.age < _PATIENCE:
                return False
            self._move_to(GridState(self.grid, np.float64))
        self.step = 1.0
        self._load()
        return True

    def restart(self) -> None:
        """Go on from `xi` and the model as they now are, at rest."""
        self._move_to(type(self.state)(self.grid, self.state.dtype))
        self._load()

    def _move_to(self, state: GridState | SquareState) -> None:
        state.write_xi(self.xi, self.workers)
        self.state, self.age, self._xi = state, 0, None

    def _load(self) -> None:
        if self.beta == 0:
            return
        target, metric = self.target, self.metric
        self.weighted = isinstance(metric, np.ndarray) or self.problem.has_node_term
        # Differences ignore a constant, and float32 resolves them best around zero.
        sample = np.sort(target[:: max(1, target.size // 255)])
        level = 0.0 if self.problem.has_node_term else float(sample[len(sample) // 2])
        heaviest = float(np.max(metric))

        if isinstance(self.state, SquareState):
            self.state.make_room(self.weighted)

        def fill(piece: slice) -> float:
            own = _read_only(metric[piece] if isinstance(metric, np.ndarray) else metric)
            with self.state.nodes(piece) as (load, inverse):
                if self.weighted:
                    _invert(inverse, own, heaviest)
                return _fill(load, _read_only(target[piece]), own, level, 1 / self._row_bound)

        total = sum(self.workers.over_pieces(fill, target.size, self.grid.slab))
        #: At least ½ Σ M·target².
        self.size = heaviest * (total + target.size * level**2)
        #: What 1 in the sweeps' objective is in the model's.
        self.unit = self._row_bound**2 / heaviest
        reach = (total / target.size) ** 0.5 * heaviest / self._row_bound
        if (
            self.state.dtype is np.float32
            and reach
            and not _SINGLE_PRECISION_RANGE[0] < reach < _SINGLE_PRECISION_RANGE[1]
        ):
            self._move_to(self._new_state(np.float64))
            self._load()

    @property
    def _row_bound(self) -> float:
        """The most that one row can add to an entry of βCᵀξ."""
        return self.beta * float(self.grid.scales.max())

    def _advance(self, steps: int) -> None:
        if self.beta == 0:
            return
        if isinstance(self.state, SquareState):
            # Missing values that keep moving would keep over-relaxed sweeps from settling.
            self.state.sweep(self._next_momenta(steps), self.period == 1 and self.step > 1, self.workers)
            return
        scales = self.grid.scales / self.grid.scales.max()
        # Each axis adds at most 4·scale² to the curvature, and gets an equal share of the step.
        ascents = self.step / (4 * len(scales) * scales)
        bounds = np.clip(
            np.divide(self.problem.node_bounds, self._row_bound),
            -_SINGLE_PRECISION_MAX,
            _SINGLE_PRECISION_MAX,
        )
        numbers = np.concatenate([bounds, np.stack([scales, ascents], axis=1).ravel()])
        momenta = self._next_momenta(steps)
        self.state.sweep(numbers, momenta, self.weighted, self.workers)

    def multipliers(self) -> tuple[Array, Array | None]:
        if self.missing is None or self.problem.has_node_term:
            return super().multipliers()
        return balanced(self.grid, self.xi, self.missing, self.workers), None

    def _export(self) -> Array:
        return self.state.read_xi(self.workers)

    def _unshrunk(self) -> Array:
        if not isinstance(self.metric, np.ndarray):
            return self.grid.pullback(self.xi, -self.beta / self.metric, self.workers, base=self.target)
        return self.grid.pullback(self.xi, -self.beta, self.workers, base=self.target, divisor=self.metric)

    def regions(self) -> GridRegions:
        return face_of(self.grid, self.xi if self.beta else np.ones_like(self.xi), self.workers)


def face_of(grid: Grid, xi: Array, workers: Workers) -> GridRegions:
    joined = np.empty(xi.size, dtype=bool)
    workers.over_pieces(lambda piece: np.less(np.abs(xi[piece]), 1, out=joined[piece]), xi.size)
    return GridRegions.of(grid, joined, workers)


def _read_only(values: float | Array) -> Array:
    """One type for every caller, so that each kernel compiles once. A number becomes an array of one."""
    view = np.ascontiguousarray(values, dtype=np.float64).view()
    view.flags.writeable = False
    return view


@kernel(reorder=True)
def _fill(load: Array, target: Array, metric: Array, level: float, scale: float) -> float:
    """load = scale·M·(target − level). Returns Σ (target − level)²."""
    total, uniform = 0.0, len(metric) == 1
    for i in range(len(load)):
        offset = target[i] - level
        load[i] = offset * (scale * (metric[0] if uniform else metric[i]))
        total += offset * offset
    return total


@kernel(reorder=True)
def _invert(inverse: Array, metric: Array, heaviest: float) -> None:
    uniform = len(metric) == 1
    for i in range(len(inverse)):
        inverse[i] = heaviest / (metric[0] if uniform else metric[i])
