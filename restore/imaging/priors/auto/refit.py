"""An empirical Wiener filter on large overlapping DCT patches.

A pilot says how much power P the scene has in each coefficient. The data's coefficient is then multiplied by
P/(P + v), where v is the noise's variance in it, which is the best linear estimate. Large patches see smooth and
band-limited scenes, and coarse noise, that the DCT prior's small ones cannot.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....core.jit import kernel
from ....core.lanes import LANES, load_some, store_some
from ....core.types import Array
from ....core.workers import Workers
from ....operators.dct.scale import cosines

#: Each pixel lies in this many patches along each axis.
_OVERLAP = 4
#: The shape of the Kaiser window by which a patch's centre counts for more than its edge.
_TAPER = 3
#: About this many coefficients are held at once by a thread, so that they stay in its cache.
_COEFFICIENTS = 1 << 17
#: A coefficient whose square float32 still holds.
_VAST = np.float32(1e18)


def wiener_refit(
    y: Array, pilot: Array, variances: Array, deviation: Array | None, workers: Workers
) -> Array:
    """Filter the float32 plane ``y``, in patches of the shape of ``variances``.

    Those are the noise's in each coefficient, and are multiplied by the square of ``deviation`` at the patch's centre.
    """
    side = len(variances)
    step, basis = side // _OVERLAP, cosines(side).astype(np.float32)
    margin, window = side - step, np.kaiser(side, _TAPER).astype(np.float32)

    def padded(plane: Array) -> Array:
        return np.pad(plane, [(margin, margin + -length % step) for length in plane.shape], "symmetric")

    data, guide = padded(y), padded(pilot)
    rows, columns = (length // step - _OVERLAP + 1 for length in data.shape)
    scales = np.ones((rows, columns), np.float32)
    if deviation is not None:
        scales[...] = np.square(padded(deviation)[side // 2 :: step, side // 2 :: step][:rows, :columns])
    spectrum, tapered = variances.astype(np.float32), basis * window
    total, weights = np.zeros((2, *data.shape), np.float32)
    transposed = np.ascontiguousarray(basis.T)
    batch = max(math.isqrt(_COEFFICIENTS) // side, _OVERLAP)

    def transform(block: Array) -> Array:
        """As (row of patches, vertical frequency, column of patches, horizontal frequency)."""
        strips = basis @ sliding_window_view(block, side, axis=0)[::step].swapaxes(1, 2)
        patches = sliding_window_view(strips, side, axis=2)[:, :, ::step]
        return (patches.reshape(-1, side) @ transposed).reshape(patches.shape)

    def filter_rows(top: int) -> None:
        for left in range(0, columns, batch):
            scale = np.ascontiguousarray(scales[top : top + batch, left : left + batch])
            box = tuple(
                slice(step * at, step * (at + count) + margin)
                for at, count in zip((top, left), scale.shape, strict=True)
            )
            coefficients = transform(data[box])
            trust = _shrink(coefficients, transform(guide[box]), spectrum, scale)
            across = np.zeros((len(scale), side, box[1].stop - box[1].start), np.float32)
            _add_overlapping(
                (coefficients.reshape(-1, side) @ tapered).reshape(coefficients.shape), step, across
            )
            _add_strips(tapered.T @ across, trust, window, step, box[0].start, box[1].start, total, weights)

    for parity in range(2):  # Every other batch touches different rows.
        workers.map(filter_rows, range(parity * batch, rows, 2 * batch))
    total /= weights
    return total[margin : margin + y.shape[0], margin : margin + y.shape[1]]


@kernel(reorder=True)
def _shrink(coefficients: Array, pilot: Array, variances: Array, scales: Array) -> Array:
    """Multiply by the gains and by each patch's trust, which is returned. One that keeps less noise is trusted more."""
    (rows, side, columns, _), trusts = coefficients.shape, np.empty_like(scales)
    for row in range(rows):
        for column in range(columns):
            scale, kept = scales[row, column], np.float32(0)
            pilot[row, 0, column, 0] = _VAST  # the mean stays
            for k in range(side):
                for i in range(side):
                    power = pilot[row, k, column, i] ** 2
                    gain = power / (power + scale * variances[k, i])
                    coefficients[row, k, column, i] *= gain
                    kept += gain * gain * variances[k, i]
            trust = trusts[row, column] = np.float32(1) / (scale * kept)
            for k in range(side):
                for i in range(side):
                    coefficients[row, k, column, i] *= trust
    return trusts


@kernel(reorder=True)
def _add_overlapping(patches: Array, step: int, lines: Array) -> None:
    """Add up the patches of each row, which begin ``step`` apart."""
    rows, side, columns, _ = patches.shape
    for row in range(rows):
        for column in range(columns):
            for k in range(side):  # A line is not read again at once, while its stores are still under way.
                for i in range(0, side, LANES):
                    at = (row * side + k) * lines.shape[2] + column * step + i
                    patch = load_some(patches, ((row * side + k) * columns + column) * side + i, side - i)
                    store_some(lines, at, side - i, load_some(lines, at, side - i) + patch)


@kernel(reorder=True)
def _add_strips(
    strips: Array, trust: Array, window: Array, step: int, top: int, left: int, total: Array, weights: Array
) -> None:
    """Add each row of patches to ``total``, and their weights to ``weights``."""
    rows, side, width = strips.shape
    for row in range(rows):
        shares = np.zeros(width, np.float32)
        for column in range(trust.shape[1]):
            for i in range(side):
                shares[np.uint64(column * step + i)] += trust[row, column] * window[i]
        for k in range(side):
            sums, masses, tap = (
                total[top + row * step + k, left:],
                weights[top + row * step + k, left:],
                window[k],
            )
            for i in range(width):
                sums[i] += strips[row, k, i]
                masses[i] += tap * shares[i]
