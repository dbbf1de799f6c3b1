"""Fitting the penalty to each part of a specimen, from a pilot x = u² whose mean is near one.

The *fill* (Gx)² / G(x²), for a local mean G, is the share of a pixel's surroundings that is lit. It is near one inside
a nucleus and on an even ground, and small in and beside a spot or a filament, however bright those are.

- Light is charged for wherever the pilot found little of it, and most where the fill is small. That clears the haze
  around thin structures, as in Candès, Wakin and Boyd, "Enhancing sparsity by reweighted ℓ1 minimization".
- Where the fill is large, differences of x itself are charged for, except across the pilot's edges. The roughness of √x
  hardly acts on what is bright, and alone it would leave a broad structure in blotches.
"""

import math

import numpy as np

from ....core.controls import Controls
from ....core.jit import kernel
from ....core.types import Array
from ....linalg.threads import blas_threads
from ....losses.roughness import RoughScene, along_axes
from ....operators.blur import transform_threads
from ....solvers.quasi_newton import QuasiNewton
from .descent import ALL_SEEN, STEPS, metric_of

# These were fitted to simulated widefield stacks of 24×64×64 voxels, at 8 to 200 photons a voxel: the cells, filaments,
# nuclei and membranes of `apps.specimens`.
#: A pixel's light is charged β·SPARSITY / ((x + DIM)(fill + LEAST_FILL)).
_SPARSITY, _DIM, _LEAST_FILL = 2.0, 1.0, 0.15
#: Its evenness is EVENNESS·fill⁴ / (1 + G|∇x|² / EDGE).
_EVENNESS, _EDGE = 2.5, 3.0
#: The deviation of G in pixels, for the fill and for the edges.
_FILL_WIDTH, _EDGE_WIDTH = 4.0, 1.0
#: The rounds are this number over √β, in the loss's own units, since a weaker penalty takes longer to act.
#: More would help sparse specimens, and break dense ones up.
_PATIENCE, _ROUNDS = 0.2, (3, 12)
#: A pilot with no start first takes as many steps as the choice of β does.
_COLD_STEPS = 2 * STEPS
#: The rows that are smoothed side by side.
_ROWS = 8


def pilot(loss: RoughScene, start: Array | None, controls: Controls) -> Array:
    """Descend from ``start``, which is overwritten, and set ``loss.alpha`` and ``loss.evenness`` as it goes."""
    with blas_threads(1), transform_threads(controls.threads, loss.size):
        metric, alpha, u = metric_of(loss), float(loss.alpha), loss.start() if start is None else start
        rounds = _PATIENCE * math.sqrt(loss.slope / loss.beta) if loss.beta else math.inf
        if start is not None:
            _reweight(loss, u, metric, alpha)
        descent = QuasiNewton(loss.gradient, u, metric)
        for steps in [_COLD_STEPS] * (start is None) + [STEPS] * round(np.clip(rounds, *_ROUNDS)):
            all(descent.step() and not controls.expired for _ in range(steps))
            _reweight(loss, np.abs(descent.x, out=u), metric, alpha)
            descent.move_to(u)
    return u


def _reweight(loss: RoughScene, u: Array, metric: Array, alpha: float) -> None:
    """It works in place, since a large stack has room for few arrays. The user's ``alpha`` is added to the charge."""
    loss.alpha, loss.evenness = alpha, None
    x = u * u
    fill, charge = _smoothed(x.copy(), loss, _FILL_WIDTH), _smoothed(x * x, loss, _FILL_WIDTH)
    charge += np.float32(1e-12)
    fill *= fill
    fill /= charge

    edges = np.zeros_like(x)
    for weight, stride, (lines, out) in along_axes(loss, x, edges):
        _add_squared_slopes(lines, out, stride, np.float32(weight / _EDGE))
    _smoothed(edges, loss, _EDGE_WIDTH)
    edges += 1

    x += _DIM
    x *= np.add(fill, _LEAST_FILL, out=charge)
    np.square(
        metric, out=charge, dtype=charge.dtype
    )  # Light that the picture hardly sees is hardly charged for.
    charge /= x
    charge *= loss.beta * _SPARSITY / ALL_SEEN**2
    charge += alpha
    fill *= fill
    fill *= fill
    fill *= _EVENNESS
    fill /= edges
    loss.alpha, loss.evenness = charge, fill


def _smoothed(values: Array, loss: RoughScene, width: float) -> Array:
    """In place, by the kernel r^|i| along each axis, whose variance is 2r / (1 − r)²."""
    for weight, stride, (lines,) in along_axes(loss, values):
        variance = weight * width**2
        _decay_both_ways(lines, stride, np.float32(variance / (1 + variance + math.sqrt(1 + 2 * variance))))
    return values


@kernel(reorder=True)
def _decay_both_ways(values: Array, stride: int, rate: float) -> None:
    kept, least = np.float32(1 - rate), np.float32(1e-15)  # Arithmetic on subnormal numbers is slow.
    if stride == 1:  # Across the rows, so that no sum waits for the one before.
        for first in range(0, len(values), _ROWS):
            rows = values[first : first + _ROWS]
            for at in range(1, rows.shape[1]):
                for i in range(len(rows)):
                    rows[i, at] = kept * rows[i, at] + rate * rows[i, at - 1] + least
            for at in range(rows.shape[1] - 2, -1, -1):
                for i in range(len(rows)):
                    rows[i, at] = kept * rows[i, at] + rate * rows[i, at + 1]
        return
    for row in range(len(values)):
        lines = values[row].reshape(-1, stride)
        for at in range(1, len(lines)):
            line, last = lines[at], lines[at - 1]
            for i in range(stride):
                line[i] = kept * line[i] + rate * last[i] + least
        for at in range(len(lines) - 2, -1, -1):
            line, last = lines[at], lines[at + 1]
            for i in range(stride):
                line[i] = kept * line[i] + rate * last[i]


@kernel()
def _add_squared_slopes(x: Array, out: Array, stride: int, weight: float) -> None:
    """Central differences, for neighbours that lie ``stride`` apart within each row."""
    for row in range(len(x)):
        before, after, middle = x[row], x[row, 2 * stride :], out[row, stride:]
        for i in range(len(after)):
            slope = (after[i] - before[i]) * np.float32(0.5)
            middle[i] += weight * slope * slope
