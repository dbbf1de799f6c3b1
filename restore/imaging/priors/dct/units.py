"""Planes in float32 around zero, in which the noise is of order one whatever the data's units."""

import numpy as np

from ....core.types import Array
from ....core.workers import ALONE, Workers
from ...picture import squeezed


def in_noise_units(plane: Array, sigma: float, workers: Workers = ALONE) -> Array:
    """A copy around the plane's median, without its axes of length 1."""
    return to_units(plane, np.median(plane.ravel()[:: max(1, plane.size // 999)]), sigma, workers)


def to_units(plane: Array, level: float, unit: float, workers: Workers) -> Array:
    """(plane − level) / unit."""
    flat, scaled = plane.ravel(), np.empty(plane.size, np.float32)
    workers.over_pieces(lambda piece: np.divide(flat[piece] - level, unit, out=scaled[piece]), flat.size)
    return scaled.reshape(squeezed(plane.shape))


def from_units(scaled: Array, level: float, unit: float, workers: Workers) -> Array:
    """The inverse of `to_units`, in float64."""
    plane = np.empty(scaled.shape)

    def convert(rows: slice) -> None:
        np.multiply(scaled[rows], unit, out=plane[rows], dtype=np.float64)
        plane[rows] += level

    workers.over_rows(convert, plane.shape)
    return plane
