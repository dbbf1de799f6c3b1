"""Noise that was clipped at black or white. Its mean is not zero, so denoising alone leaves shadows too light.

Where a share f of the neighbours is clipped, the true value lies z = |Φ⁻¹(f)| deviations from the limit, and
clipping has moved the mean by σ(φ(z) − z(1 − Φ(z))). That much is given back to the clipped pixels. Beyond the limit
(f > ½) the mean is brought to the limit itself, so a blank border or a burnt-out sky stays as it is.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from ...core.types import Array
from ..picture import Picture
from .plane import PlaneNoise

_WINDOW = 5
#: Clipping fewer of the values than this does no visible harm.
_LEAST_SHARE = 0.005


def local_mean(plane: Array) -> Array:
    """The mean over 5 samples along each axis, in ``plane``'s float type."""
    for axis, length in enumerate(plane.shape):
        if length > 1:
            margins = [(_WINDOW // 2 * (other == axis),) * 2 for other in range(plane.ndim)]
            lines = np.pad(plane, margins, "symmetric").swapaxes(0, axis)
            plane = np.add(lines[:length], lines[1 : length + 1])
            for shift in range(2, _WINDOW):
                plane += lines[shift : shift + length]
            plane = np.divide(plane, _WINDOW, out=plane).swapaxes(0, axis)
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


def unclipped(picture: Picture, limits: Sequence[float], noises: Sequence[PlaneNoise]) -> Picture:
    """``picture`` with its clipped values moved beyond the limits."""
    channels = picture.channels.astype(np.result_type(picture.channels, np.float32), order="C")
    if picture.missing is not None:
        channels[picture.missing] = np.nan  # a marker that equals a limit was not clipped
    for limit, outward in zip(limits, (-1, 1), strict=True):
        if math.isfinite(limit):
            for channel, sigma in zip(channels, _sigmas_at(picture, noises, limit), strict=True):
                clipped = channel == limit
                counts = np.rint(local_mean(clipped.astype(np.float32))[clipped] * _WINDOW**2).astype(np.intp)
                channel[clipped] += outward * sigma * _excesses()[counts]
    return replace(picture, channels=channels)


def _sigmas_at(picture: Picture, noises: Sequence[PlaneNoise], brightness: float) -> list[float]:
    """Each channel's noise at a brightness."""
    sigmas = [n.sigma * (float(n.relative(np.array(brightness))) if n.profile else 1) for n in noises]
    return [math.hypot(*sigmas) / math.sqrt(3)] * 3 if picture.color else sigmas


def _excesses() -> Array:
    """How many deviations a clipped pixel is moved, by the number of clipped ones in its window."""
    normal, excesses = NormalDist(), np.zeros(_WINDOW**2 + 1)
    for count in range(1, _WINDOW**2):
        share = count / _WINDOW**2
        z = abs(normal.inv_cdf(share))
        excesses[count] = (normal.pdf(z) - z * normal.cdf(-z)) / share
    return excesses
