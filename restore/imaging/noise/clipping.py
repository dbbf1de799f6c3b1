"""Noise that was clipped at black or white. Its mean is not zero, so denoising alone leaves shadows too light.

Where a share f of the neighbours is clipped, the true value lies z = |Φ⁻¹(f)| deviations from the limit, and
clipping has moved the mean by σ(φ(z) − z(1 − Φ(z))). That much is given back to the clipped pixels. Beyond the limit
(f > ½) the mean is brought to the limit itself, so a blank border or a burnt-out sky stays as it is.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ..picture import Picture, dimensions
from .plane import PlaneNoise

WINDOW = 5
#: Clipping fewer of the values than this does no visible harm.
_LEAST_SHARE = 0.005


class Move(NamedTuple):
    """What is added to some pixels of a channel, by their flat indices."""

    channel: int
    pixels: Array
    amounts: Array


def local_mean(plane: Array) -> Array:
    """The mean over 5 samples along each axis, in ``plane``'s float type."""
    return _local_sum(plane) / WINDOW ** dimensions(plane.shape)


def _local_sum(plane: Array) -> Array:
    for axis, length in enumerate(plane.shape):
        if length > 1:
            margins = [(WINDOW // 2 * (other == axis),) * 2 for other in range(plane.ndim)]
            lines = np.pad(plane, margins, "symmetric").swapaxes(0, axis)
            plane = np.add(lines[:length], lines[1 : length + 1])
            for shift in range(2, WINDOW):
                plane += lines[shift : shift + length]
            plane = plane.swapaxes(0, axis)
    return plane


def clipping_limits(picture: Picture, noises: Sequence[PlaneNoise]) -> tuple[float, float]:
    """The least and the greatest value, where noise has piled up on them. Otherwise −inf and inf."""
    step = max(1, round(math.sqrt(math.prod(picture.shape) / (1 << 14)))) | 1  # made odd
    lattice = picture.part([slice(None, None, step)] * len(picture.shape))
    values = lattice.channels.astype(np.float64)
    if lattice.missing is not None:
        values = values[~lattice.missing]
    if not values.size:
        return -math.inf, math.inf

    def limit(extreme: float, unlimited: float) -> float:
        piled = np.count_nonzero(values == extreme)
        if piled < max(_LEAST_SHARE * values.size, 8):
            return unlimited
        # Small counts pile up on zero too, but they have no values just beside it.
        sigma = min(_sigmas_at(picture, noises, extreme))
        beside = np.count_nonzero(np.abs(values - extreme) <= sigma / 4) - piled
        return extreme if 0 < beside < piled else unlimited

    return limit(float(values.min()), -math.inf), limit(float(values.max()), math.inf)


def moves(picture: Picture, limits: Sequence[float], noises: Sequence[PlaneNoise]) -> list[Move]:
    """What takes a picture's clipped values beyond the limits."""
    found, excesses = [], _excesses()
    for limit, outward in zip(limits, (-1, 1), strict=True):
        if math.isfinite(limit):
            # An integer spares an 8-bit picture its conversion to floats.
            flags = picture.channels == (
                int(limit) if float(limit).is_integer() and abs(limit) < 2**31 else limit
            )
            if picture.missing is not None:
                flags &= ~picture.missing  # a marker that equals a limit was not clipped
            for channel, sigma in enumerate(_sigmas_at(picture, noises, limit)):
                clipped = np.ascontiguousarray(flags[channel])
                counts = _local_sum(clipped.view(np.uint8))
                pixels = np.flatnonzero(clipped & (counts < WINDOW**2))
                found.append(Move(channel, pixels, outward * sigma * excesses[counts.ravel()[pixels]]))
    return found


def _sigmas_at(picture: Picture, noises: Sequence[PlaneNoise], brightness: float) -> list[float]:
    """Each channel's noise at a brightness."""
    sigmas = [n.sigma * (float(n.relative(np.array(brightness))) if n.profile else 1) for n in noises]
    return [math.hypot(*sigmas) / math.sqrt(3)] * 3 if picture.color else sigmas


def _excesses() -> Array:
    """How many deviations a clipped pixel is moved, by the number of clipped ones in its window."""
    normal, excesses = NormalDist(), np.zeros(WINDOW**2 + 1)
    for count in range(1, WINDOW**2):
        share = count / WINDOW**2
        z = abs(normal.inv_cdf(share))
        excesses[count] = (normal.pdf(z) - z * normal.cdf(-z)) / share
    return excesses
