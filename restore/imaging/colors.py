"""Between red, green and blue, and luma with two chromas.

The sums are in float64, and equal pixels give equal results to the last bit, which BLAS does not promise.
"""

from collections.abc import Sequence

import numpy as np

from ..core.jit import kernel
from ..core.types import Array
from ..core.workers import ALONE, Workers

#: Rows: luma, red − blue and magenta − green. It is orthonormal, so white noise stays white.
OPPONENT_COLORS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def opponent(channels: Array, index: int, workers: Workers = ALONE) -> Array:
    """One plane, from three channels along the first axis."""
    pixels, plane = np.moveaxis(channels, 0, -1), np.empty(channels.shape[1:])

    def fill(rows: slice) -> None:
        _combine(
            pixels[rows].astype(np.float64, order="C").ravel(), *OPPONENT_COLORS[index], plane[rows].ravel()
        )

    workers.over_rows(fill, plane.shape)
    return plane


def red_green_blue(planes: Sequence[Array] | Array, workers: Workers = ALONE) -> Array:
    """The three channels, along a last axis."""
    pixels = np.empty((*planes[0].shape, 3))

    def fill(rows: slice) -> None:
        own = (plane[rows].astype(np.float64, order="C").ravel() for plane in planes)
        _separate(*own, OPPONENT_COLORS, pixels[rows].ravel())

    workers.over_rows(fill, planes[0].shape)
    return pixels


@kernel()
def _combine(pixels: Array, red: float, green: float, blue: float, plane: Array) -> None:
    for i in range(len(plane)):
        plane[i] = red * pixels[3 * i] + green * pixels[3 * i + 1] + blue * pixels[3 * i + 2]


@kernel()
def _separate(luma: Array, first: Array, second: Array, matrix: Array, pixels: Array) -> None:
    (a, b, c), (d, e, f), (g, h, k) = matrix[:, 0], matrix[:, 1], matrix[:, 2]
    for i in range(len(luma)):
        u, v, w = luma[i], first[i], second[i]
        pixels[3 * i], pixels[3 * i + 1], pixels[3 * i + 2] = (
            a * u + b * v + c * w,
            d * u + e * v + f * w,
            g * u + h * v + k * w,
        )
