"""An empirical Wiener filter on large overlapping DCT patches.

A pilot says how much power P the scene has in each coefficient. The data's coefficient is then multiplied by
P/(P + v), where v is the noise's variance in it, which is the best linear estimate. Large patches see smooth and
band-limited scenes, and coarse noise, that the DCT prior's small ones cannot.
"""

import numpy as np

from ....core.lanes import LANES
from ....core.types import Array
from ....core.vectors import aligned_zeros
from ....core.workers import Workers
from ..dct.mirroring import mirrored, mirrored_box
from .large_patches import OVERLAP, filter_tile, folded_basis

#: The shape of the Kaiser window by which a patch's centre counts for more than its edge.
_TAPER = 3
#: A tile has this many rows and columns of patches, so that it stays in the cache.
_ROWS, _COLUMNS = 16, 40


def wiener_refit(
    y: Array, pilot: Array, variances: Array, deviation: Array | None, workers: Workers
) -> Array:
    """Filter the float32 plane ``y``, in patches of the shape of ``variances``, whose side is a multiple of 4.

    Those are the noise's in each coefficient, and are multiplied by the square of ``deviation`` at the patch's centre.
    """
    side = len(variances)
    step, (order, matrices) = side // OVERLAP, folded_basis(side)
    margin, taper = side - step, np.kaiser(side, _TAPER).astype(np.float32)
    # The corners of the patches, the first of which lie outside the picture.
    tops, lefts = (np.arange(-margin, length, step) for length in y.shape)
    scales = np.ones((len(tops), len(lefts)), np.float32)
    if deviation is not None:
        centres = (mirrored(at + side // 2, n) for at, n in zip((tops, lefts), y.shape, strict=True))
        scales[...] = np.square(deviation[np.ix_(*centres)])
    spectrum = np.pad(variances[np.ix_(order, order)], [(0, -side % LANES), (0, 0)], constant_values=1)
    spectrum = np.ascontiguousarray(spectrum.reshape(-1, LANES, side).swapaxes(1, 2), np.float32)
    total = np.zeros((step * len(tops) + margin, step * len(lefts) + margin + LANES), np.float32)
    shares = np.zeros((len(tops), total.shape[1]), np.float32)

    def filter_rows(row: int) -> None:
        for column in range(0, len(lefts), _COLUMNS):
            own = np.ascontiguousarray(scales[row : row + _ROWS, column : column + _COLUMNS])
            height, width = (step * count + margin for count in own.shape)
            width += -width % LANES
            data, guide, sums = aligned_zeros((3, height, width), np.float32)
            for plane, tile in ((y, data), (pilot, guide)):
                tile[...] = mirrored_box(plane, (tops[row], lefts[column]), tile.shape)
            weights, across = (
                np.zeros((len(own), width), np.float32),
                slice(step * column, step * column + width),
            )
            filter_tile(data, guide, matrices, spectrum, taper, own, sums, weights)
            total[step * row : step * row + height, across] += sums
            shares[row : row + _ROWS, across] += weights

    for parity in range(2):  # Every other row of tiles touches different pixels.
        workers.map(filter_rows, range(parity * _ROWS, len(tops), 2 * _ROWS))
    inside = np.s_[margin : margin + y.shape[1]]

    def divide(rows: slice) -> None:
        """Each ``step`` rows of pixels lie in the same rows of patches."""
        for row in range(rows.start, rows.stop):
            weights = np.einsum(
                "pr,px->rx", taper.reshape(OVERLAP, step)[::-1], shares[row : row + OVERLAP, inside]
            )
            total[margin + step * row : margin + step * (row + 1), inside] /= weights

    workers.over_rows(divide, (len(tops) - OVERLAP + 1, step * y.shape[1]))
    return total[margin : margin + y.shape[0], inside]
