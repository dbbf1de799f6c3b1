"""Coarser copies of a plane: a first guess at missing values, and a head start for a solve that needs one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.controls import Controls
from ..core.jit import kernel
from ..core.problem import Problem
from ..core.solver import Run
from ..core.types import Array
from ..core.workers import ALONE, LARGE, Workers
from ..losses.distance import Distance
from ..operators.grid import Grid
from ..solvers.gsom.minsub.filling import swept
from ..solvers.gsom.minsub.plane import is_plane
from ..solvers.gsom.schedule import difference_minsub

_SMALLEST_SIZE = 4096
# These were fitted to photographs under real and simulated noise.
#: A coarse start pays from this strength on: β over the mean jump between neighbours.
_STRONG_SMOOTHING = 3.0
#: Plain sweeps at half the resolution for each unit of strength, within these bounds.
_SWEEPS_PER_STRENGTH, _SWEEPS = 8, (80, 300)
#: The same for the share of the picture that lies in wide holes.
_SWEEPS_PER_HOLE, _HOLE_SWEEPS = 5000, (250, 800)
#: Or on a plane, whose holes minimum cuts then solve. That pays where this share of its 16 × 16 blocks is missing.
_SWEEPS_BEFORE_CUTS, _WIDE_SHARE = 60, 0.01
#: Each coarser copy gets at least this many times the sweeps of the one before.
_GROWTH = 1.5


def _halve(values: Array) -> Array:
    """Means over blocks of two along every axis. An odd last element is a block of its own."""
    for axis in range(values.ndim):
        lines = np.moveaxis(values, axis, 0)
        halved = lines[::2].copy(order="K")
        halved[: len(lines) // 2] += lines[1::2]
        halved[: len(lines) // 2] /= 2
        values = np.moveaxis(halved, 0, axis)
    return values


def _double(values: Array, shape: tuple[int, ...]) -> Array:
    """Repeat each value along every axis that is shorter than in ``shape``."""
    for axis, length in enumerate(shape):
        if values.shape[axis] != length:
            values = values.take(np.arange(length) // 2, axis=axis)
    return values


def _coarsen(values: Array, weights: Array | None, workers: Workers = ALONE) -> tuple[Array, Array]:
    """Weighted means, and mean weights. Where there are no weights, those are never written to."""
    means, masses = np.empty((2, *(-(-length // 2) for length in values.shape)))

    def fill(rows: slice) -> None:
        fine = slice(2 * rows.start, 2 * rows.stop)
        if weights is None:
            means[rows] = _halve(values[fine])
        else:
            masses[rows] = own = _halve(weights[fine])
            means[rows] = _halve(values[fine] * weights[fine]) / np.where(own > 0, own, 1)

    workers.over_rows(fill, means.shape)
    return means, masses


def interpolate_missing(values: Array, valid: Array) -> Array:
    """Replace each missing value by a mean over the smallest block around it that has data."""
    values = np.where(valid, values, 0.0)
    if valid.all() or not valid.any():
        return values
    coarse, weights = _coarsen(values, valid.astype(np.float64))
    np.copyto(values, _double(interpolate_missing(coarse, weights > 0), values.shape), where=~valid)
    return values


def with_coarse_start(problem: Problem, controls: Controls) -> Problem:
    """Start a `Distance` on a `Grid` from sweeps at half the resolution, where that saves time.

    A sweep carries information a pixel or two, so wide flat regions and wide holes take many. Averaged over blocks,
    the problem is the same one with half the β. A start needs no proof, so no test is spent on it.
    """
    with Workers(controls.threads) as workers:
        return _started(problem, Run(controls, workers), 0.0)


def _started(problem: Problem, run: Run, least_sweeps: float) -> Problem:
    loss, grid = problem.loss, problem.C
    assert isinstance(loss, Distance) and isinstance(grid, Grid)
    if loss.size < _SMALLEST_SIZE or len(grid.lengths) == 1 or min(grid.lengths) < 3 or not problem.beta:
        return problem
    y = loss.y.reshape(grid.lengths)
    weights = None if loss.weights is None else loss.weights.reshape(grid.lengths)
    strength = _strength(loss.y, float(problem.beta) * grid.scales.max())
    sweeps = float(np.clip(_SWEEPS_PER_STRENGTH * strength, *_SWEEPS)) * (strength >= _STRONG_SMOOTHING)
    if weights is not None and loss.has_missing:
        sweeps = max(sweeps, _sweeps_for_holes(problem, weights))
    # The strength is a mean, and falls from copy to copy. The widest regions still need the coarsest.
    sweeps = max(sweeps, least_sweeps)
    if not sweeps or run.controls.expired:
        return problem
    y, masses = _coarsen(y, weights, run.workers)
    y = interpolate_missing(y, masses > 0) if loss.has_missing else y

    coarse_grid = Grid(y.shape, grid.spacing)
    coarse_loss = Distance(y.ravel(), None if weights is None else masses.ravel())
    coarse = _started(Problem(coarse_loss, coarse_grid, problem.beta / 2), run, _GROWTH * sweeps)
    minsub = swept(coarse, difference_minsub(coarse, run), sweeps, run)
    x0 = (
        _double(minsub.projected_point().reshape(y.shape), grid.lengths).ravel() if loss.has_missing else None
    )
    xi0: Any = _Refined(
        coarse_grid.by_axis(minsub.xi.astype(np.float32, copy=False)), grid, run.workers.threads
    )
    return replace(problem, x0=x0, xi0=xi0)


def _sweeps_for_holes(problem: Problem, weights: Array) -> float:
    blocks = _halve(_halve(weights))
    if is_plane(problem):
        return _SWEEPS_BEFORE_CUTS * float(np.mean(_halve(_halve(blocks)) == 0) > _WIDE_SHARE)
    share = np.mean(blocks == 0)
    return float(np.clip(_SWEEPS_PER_HOLE * share, *_HOLE_SWEEPS)) if share else 0.0


def _strength(y: Array, force: float) -> float:
    stride = max(1, y.size // 4099)
    jump = float(np.abs(y[1::stride] - y[:-1:stride]).mean())
    return force / jump if jump else np.inf


@dataclass(frozen=True, eq=False)
class _Refined:
    """ξ on a grid from that at half the resolution. It is made when it is read, since a `Problem` outlives its start.

    A large one then lets go of its rows too, and a second reader would start from zero.
    A row between two blocks takes their ξ, and a row inside a block the mean of the block's two sides.
    """

    coarse_rows: list[Array]
    grid: Grid
    threads: int

    def __array__(self, dtype: Any = None, copy: object = None) -> Array:
        xi = np.zeros(self.grid.shape[0], dtype=np.float32)
        with Workers(self.threads) as workers:
            for axis, (coarse, fine) in enumerate(zip(self.coarse_rows, self.grid.by_axis(xi), strict=False)):
                _refine(coarse, fine, axis, workers)
        if xi.size >= LARGE:
            self.coarse_rows.clear()
        return xi.astype(dtype or np.float32, copy=False)


def _refine(coarse: Array, fine: Array, axis: int, workers: Workers) -> None:
    """Along ``axis``, row i is the mean of the blocks' sides ⌈i/2⌉ and ⌊i/2⌋ + 1. The outermost sides hold zero."""
    is_along = np.arange(fine.ndim) == axis
    sides = np.pad(coarse, [(int(along),) * 2 for along in is_along])
    lines, shifts = np.indices(fine.shape[:-1]).reshape(fine.ndim - 1, -1), is_along[:-1, None]
    before, after = (
        np.ravel_multi_index(own, sides.shape[:-1]) for own in ((lines + shifts) // 2, lines // 2 + shifts)
    )
    sides, fine, shift = sides.reshape(-1, sides.shape[-1]), fine.reshape(len(before), -1), int(is_along[-1])
    workers.over_bands(lambda a, b: _spread(sides, before[a:b], after[a:b], shift, fine[a:b]), *fine.shape)


@kernel()
def _spread(sides: Array, before: Array, after: Array, shift: int, fine: Array) -> None:
    half, width = np.float32(0.5), fine.shape[1]
    for line in range(len(fine)):
        first, own = sides[before[line]], fine[line]
        same, second = first[shift:], sides[after[line], shift:]
        for i in range(width // 2):
            own[2 * i], own[2 * i + 1] = half * (first[i] + second[i]), half * (same[i] + second[i])
        if width % 2:
            own[-1] = half * (first[width // 2] + second[width // 2])
