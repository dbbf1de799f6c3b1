"""An empirical Wiener filter on large overlapping DCT patches.

A pilot says how much power P the scene has in each coefficient. The data's coefficient is then multiplied by
P/(P + v), where v is the noise's variance in it, which is the best linear estimate. Large patches see smooth and
band-limited scenes, and coarse noise, that the DCT prior's small ones cannot.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....core.types import Array
from ....core.workers import Workers
from ....operators.dct.scale import cosines

#: Each pixel lies in this many patches along each axis.
_OVERLAP = 4
#: The shape of the Kaiser window by which a patch's centre counts for more than its edge.
_TAPER = 3
#: About this many coefficients are held at once by a thread, so that they stay in its cache.
_COEFFICIENTS = 1 << 18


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
    spectrum = variances.astype(np.float32)[:, None]
    # Both are laid out as (block of rows, row in it, column).
    total, weights = np.zeros((2, rows + _OVERLAP - 1, step, data.shape[1]), np.float32)
    batch = max(_COEFFICIENTS // (columns * side**2), _OVERLAP)

    def transform(plane: Array, first: int) -> Array:
        """As (row of patches, vertical frequency, column of patches, horizontal frequency)."""
        strips = sliding_window_view(plane, side, axis=0)[step * first : step * (first + batch) : step]
        patches = sliding_window_view(basis @ strips.swapaxes(1, 2), side, axis=2)[:, :, ::step]
        return (patches.reshape(-1, side) @ basis.T).reshape(patches.shape)

    def filter_rows(first: int) -> None:
        gains = np.square(transform(guide, first))
        scale = scales[first : first + batch]
        gains /= gains + spectrum * scale[:, None, :, None]
        gains[:, 0, :, 0] = 1
        # A patch that keeps less noise is trusted more.
        trust = 1 / (scale * np.einsum("akbl,akbl,kl->ab", gains, gains, spectrum[:, 0]))
        gains *= transform(data, first)
        gains *= trust[:, None, :, None]
        across = _overlapped((gains.reshape(-1, side) @ (basis * window)).reshape(gains.shape), step)
        strips, shares = (basis * window).T @ across, _overlapped(trust[..., None] * window, step)[:, None]
        for part in range(_OVERLAP):
            within, blocks = (
                slice(part * step, (part + 1) * step),
                slice(first + part, first + part + len(scale)),
            )
            total[blocks] += strips[:, within]
            weights[blocks] += shares * window[within, None]

    for parity in range(2):  # Every other batch touches different rows.
        workers.map(filter_rows, range(parity * batch, rows, 2 * batch))
    total /= weights
    return total.reshape(data.shape)[margin : margin + y.shape[0], margin : margin + y.shape[1]]


def _overlapped(patches: Array, step: int) -> Array:
    """Add up patches, given as (..., patch, pixel), that begin ``step`` apart."""
    count = patches.shape[-2]
    line = np.zeros((*patches.shape[:-2], count + _OVERLAP - 1, step), np.float32)
    for part in range(_OVERLAP):
        line[..., part : part + count, :] += patches[..., part * step : (part + 1) * step]
    return line.reshape(*patches.shape[:-2], -1)
