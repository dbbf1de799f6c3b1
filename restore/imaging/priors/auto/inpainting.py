"""Filling scratches and dead pixels in a plane that is otherwise restored.

The biharmonic interpolant carries slopes smoothly through a hole. Shrinking its DCT patches again and again, less each
time, and putting the known pixels back, then carries edges and texture through too (Guleryuz, "Nonlinear approximation
based image recovery using adaptive sparse reconstructions and iterated denoising").
"""

import numpy as np
import scipy.ndimage
import scipy.sparse
import scipy.sparse.linalg

from ....core.types import Array
from ....core.workers import Workers
from .refit import wiener_refit

#: Pixels deeper in a hole than this keep the guess that they have.
_DEPTH = 12
#: The side of the patches, and the deviation that each round shrinks by, as a share of the picture's.
#: Fitted to scratches in scikit-image's photographs.
_SIDE, _ROUNDS = 16, np.geomspace(0.6, 0.05, 10)
#: Far enough to clear a scratch of any direction but one.
_SHIFT = (7, 11)
#: The work goes by squares of this side, so that its cost follows the holes' extent and not the picture's.
_SQUARE = 256
#: Each missing value is tied this weakly to its guess, so that the system is never singular.
_ANCHOR = 1e-6


def inpaint(x: Array, valid: Array, workers: Workers) -> Array:
    """``x`` with better values where it is not ``valid``."""
    holes = ~valid & scipy.ndimage.maximum_filter(valid, 2 * _DEPTH + 1)
    if not holes.any() or not (contrast := float(x[valid][:: max(1, x.size >> 16)].std())):
        return x
    filled = x.copy()
    for top, left in np.ndindex(*(-(-length // _SQUARE) for length in x.shape)):
        square = np.s_[top * _SQUARE : (top + 1) * _SQUARE, left * _SQUARE : (left + 1) * _SQUARE]
        if not (places := np.argwhere(holes[square])).size:
            continue
        corner = np.array([top, left]) * _SQUARE
        first, last = corner + places.min(axis=0), corner + places.max(axis=0) + 1
        start = np.maximum(first - 2 * _SIDE, 0)
        box, core = tuple(map(slice, start, last + 2 * _SIDE)), tuple(map(slice, first, last))
        level = x[box].mean()
        own = _filled((x[box] - level) / contrast, holes[box], workers)
        np.copyto(
            filled[core],
            level + contrast * own[*map(slice, first - start, last - start)].astype(float),
            where=holes[core],
        )
    return filled


def _filled(x: Array, holes: Array, workers: Workers) -> Array:
    """Shrinking harms a very smooth scene. So a copy of the holes, moved onto known pixels, says how much to take."""
    smooth = _biharmonic(x, holes)
    trial = np.roll(holes, _SHIFT, axis=(0, 1)) & ~holes
    share = 1 / 2
    if trial.any():
        guess = _biharmonic(smooth, trial)
        change = (_sharpened(guess, trial, workers) - guess)[trial]
        share = (
            float(np.clip(change @ (smooth - guess)[trial] / (change @ change), 0, 1))
            if change.any()
            else 0.0
        )
    return smooth + share * (_sharpened(smooth, holes, workers) - smooth) if share else smooth


def _biharmonic(x: Array, holes: Array) -> Array:
    """The values in the ``holes`` that minimise ‖Δx‖², with the plane mirrored at its edges."""
    steps = [
        scipy.sparse.eye_array(length - 1, length, k=1) - scipy.sparse.eye_array(length - 1, length)
        for length in x.shape
    ]
    laplacian = scipy.sparse.kronsum(steps[1].T @ steps[1], steps[0].T @ steps[0], format="csc")
    columns = laplacian[:, np.flatnonzero(holes)]
    normal = columns.T @ columns + _ANCHOR * scipy.sparse.eye_array(columns.shape[1])
    x = x.copy()
    x[holes] -= scipy.sparse.linalg.spsolve(normal.tocsc(), columns.T @ (laplacian @ x.ravel()))
    return x


def _sharpened(x: Array, holes: Array, workers: Workers) -> Array:
    x = x.astype(np.float32)
    for deviation in _ROUNDS:
        np.copyto(x, wiener_refit(x, x, np.full((_SIDE, _SIDE), deviation**2), None, workers), where=holes)
    return x
