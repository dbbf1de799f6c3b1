"""Coarser copies of a plane: a first guess at missing values, and a head start for a solve that needs one."""

from dataclasses import replace

import numpy as np

from ..core.controls import Controls
from ..core.driver import solve
from ..core.problem import Problem
from ..core.solver import Solver
from ..core.types import Array
from ..losses.distance import Distance
from ..operators.grid import Grid

_SMALLEST_SIZE = 4096
#: A start need be no more exact than this.
_COARSE_TOL = 1e-3
#: A coarse start pays from here on, measured as β over the mean jump between neighbours.
_STRONG_SMOOTHING = 2.0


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


def _coarsen(values: Array, weights: Array) -> tuple[Array, Array]:
    coarse_weights = _halve(weights)
    return _halve(values * weights) / np.where(coarse_weights > 0, coarse_weights, 1), coarse_weights


def interpolate_missing(values: Array, valid: Array) -> Array:
    """Replace each missing value by a mean over the smallest block around it that has data."""
    values = np.where(valid, values, 0.0)
    if valid.all() or not valid.any():
        return values
    coarse, weights = _coarsen(values, valid.astype(np.float64))
    np.copyto(values, _double(interpolate_missing(coarse, weights > 0), values.shape), where=~valid)
    return values


def with_coarse_start(problem: Problem, solver: Solver, controls: Controls) -> Problem:
    """Start a `Distance` on a `Grid` from its solution at half the resolution, where that saves time.

    A sweep carries information one pixel, so wide flat regions and wide holes take many. Averaged over blocks,
    the problem is the same one with half the β.
    """
    loss, grid = problem.loss, problem.C
    assert isinstance(loss, Distance) and isinstance(grid, Grid)
    if loss.size < _SMALLEST_SIZE or len(grid.lengths) == 1 or min(grid.lengths) < 3 or not problem.beta:
        return problem
    y, weights = loss.y.reshape(grid.lengths), None
    if loss.weights is not None:
        y, weights = _coarsen(y, loss.weights.reshape(grid.lengths))
    has_holes = weights is not None and not _halve(weights).all()
    if not (has_holes or _smooths_strongly(loss.y, float(problem.beta) * grid.scales.max())):
        return problem
    y = _halve(y) if weights is None else interpolate_missing(y, weights > 0)

    coarse_grid = Grid(y.shape, grid.spacing)
    coarse_loss = Distance(y.ravel(), None if weights is None else weights.ravel())
    coarse_problem = with_coarse_start(Problem(coarse_loss, coarse_grid, problem.beta / 2), solver, controls)
    coarse = solve(coarse_problem, solver, controls.for_trial(max(controls.tol, _COARSE_TOL), max_iter=8))
    assert coarse.dual is not None
    x0 = _double(coarse.x.reshape(y.shape), grid.lengths).ravel() if loss.has_missing else None
    return replace(problem, x0=x0, xi0=_refine_rows(coarse_grid.by_axis(coarse.dual), grid))


def _smooths_strongly(y: Array, force: float) -> bool:
    stride = max(1, y.size // 4099)
    return bool(force > _STRONG_SMOOTHING * np.abs(y[1::stride] - y[:-1:stride]).mean())


def _refine_rows(coarse_rows: list[Array], grid: Grid) -> Array:
    """A row between two blocks takes their ξ, and a row inside a block the mean of the block's two sides."""
    xi = np.zeros(grid.shape[0], dtype=np.float32)
    for axis, (coarse, fine) in enumerate(zip(coarse_rows, grid.by_axis(xi), strict=True)):
        coarse, fine = np.moveaxis(coarse.astype(np.float32), axis, 0), np.moveaxis(fine, axis, 0)
        between = _double(coarse, (len(coarse), *fine.shape[1:]))
        fine[1::2] = between
        fine[0:-1:2] += between[: len(fine[0:-1:2])] / 2
        fine[2::2] += between[: len(fine[2::2])] / 2
    return xi
