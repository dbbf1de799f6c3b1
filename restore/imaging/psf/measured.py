"""The faults of a measured PSF, and their repairs: a pedestal, another pixel size, and a centre that is off."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import shift, uniform_filter

from ...core.types import NORMAL_MAD, Array

# These are rules of thumb.
#: A PSF with fewer pixels than this across has no room to show a pedestal.
_LEAST_SIDE = 7
#: A pedestal is level: the ring between the first two distances from the centre is brighter than what lies beyond the
#: third by less than `_LEVEL` of it. Distances are in half widths. A wing that falls as 1/r² is 3 times as bright.
_RINGS, _LEVEL = (0.6, 0.8, 1.0), 0.3
#: A pedestal matters if it holds this share of the PSF's sum. It is at most the second share of the peak.
_LEAST_MASS, _HIGHEST = 0.01, 0.9
#: Under this many standard deviations, a value or a mean is taken for noise.
_SIGNIFICANT = 3.0
#: Values that are only noise give way to the mean of a box with this side.
_QUIET_BOX = 5
#: A core lies between two pixels if it is within this distance of their common edge.
_BETWEEN = 0.3


def find_pedestal(psf: Array) -> tuple[float, float] | None:
    """The level that the PSF stands on, and the noise there. A stack is judged in focus, where it has no haze."""
    peak = np.unravel_index(psf.argmax(), psf.shape)
    plane = psf[peak[:-2]]
    if min(plane.shape) < _LEAST_SIDE:
        return None
    offsets = np.meshgrid(
        *((np.arange(n) - at) / (n // 2) for n, at in zip(plane.shape, peak[-2:], strict=True)), indexing="ij"
    )
    distance = np.sqrt(np.sum(np.square(offsets), axis=0))
    ring, outside = plane[(distance >= _RINGS[0]) & (distance < _RINGS[1])], plane[distance >= _RINGS[2]]
    if not ring.size:
        return None
    middle = float(np.median(outside))
    noise = float(np.median(np.abs(outside - middle))) / NORMAL_MAD
    level = float(outside[np.abs(outside - middle) <= _SIGNIFICANT * noise].mean())
    is_level = abs(np.median(ring) - middle) < _LEVEL * abs(level)
    is_real = abs(middle) > _SIGNIFICANT * noise / math.sqrt(outside.size)
    matters = abs(level) * psf.size > _LEAST_MASS * abs(psf.sum()) and level < _HIGHEST * psf.max()
    # A disk that fills its square is level too, but its corners are empty.
    is_floor = level < 0 or plane[:: len(plane) - 1, :: plane.shape[1] - 1].any()
    return (level, noise) if is_level and is_real and matters and is_floor else None


def without_pedestal(psf: Array, level: float, noise: float) -> Array:
    """Light is never negative, but clipping the noise would leave a new pedestal.

    So faint values are averaged, and are kept only where that mean stands out of the noise.
    """
    psf = psf - level
    faint = np.abs(psf) < _SIGNIFICANT * noise
    quiet = uniform_filter(np.where(faint, psf, 0), _QUIET_BOX)
    quiet[quiet < _SIGNIFICANT * noise / _QUIET_BOX ** (psf.ndim / 2)] = 0
    return np.where(faint | (psf < 0), quiet, psf)


def resampled(psf: Array, ratios: Sequence[float]) -> Array:
    """The light that falls in pixels ``ratios`` times as large, around the same centre."""
    from scipy.interpolate import CubicSpline

    is_positive = psf.min() >= 0
    for axis, (length, ratio) in enumerate(zip(psf.shape, ratios, strict=True)):
        if ratio != 1:
            edges = np.arange(length + 1) - length // 2 - 0.5
            reach = math.ceil(-edges[0] / ratio - 0.5)
            wanted = ((np.arange(-reach, reach + 2) - 0.5) * ratio).clip(edges[0], edges[-1])
            total = np.insert(np.cumsum(psf, axis), 0, 0.0, axis)
            psf = np.diff(CubicSpline(edges, total, axis)(wanted), axis=axis)
    return np.maximum(psf, 0) if is_positive else psf


def offset_of(psf: Array) -> Array:
    """How far the PSF's core lies from its centre, in pixels. It is the centroid of psf², which haze hardly moves."""
    energy = np.square(psf)
    profiles = (np.moveaxis(energy, axis, 0).reshape(n, -1).sum(axis=1) for axis, n in enumerate(psf.shape))
    return np.array([np.average(np.arange(len(one)) - len(one) // 2, weights=one) for one in profiles])


def is_off_centre(psf: Array) -> bool:
    """Whether both the core and the peak lie more than a pixel from the centre."""
    peak = np.subtract(np.unravel_index(psf.argmax(), psf.shape), np.array(psf.shape) // 2)
    return bool(np.any((np.abs(offset_of(psf)) > 1) & (np.abs(peak) > 1)))


def centred(psf: Array) -> Array:
    """``psf`` moved by whole pixels, which blurs nothing. It is padded, so that no light is lost."""
    shifts = np.rint(offset_of(psf)).astype(int)
    return np.pad(psf, [(max(-2 * step, 0), max(2 * step, 0)) for step in shifts])


def offset_between_pixels(psf: Array) -> Array:
    """`offset_of` along the axes of even length, if along each the core lies between the two middle pixels.

    Such a PSF was drawn or binned about (length − 1) / 2, where ours have length // 2. Any other gets zeros.
    """
    is_even = np.array(psf.shape) % 2 == 0
    offset = offset_of(psf) * is_even
    return offset * np.all(np.abs(offset[is_even] + 0.5) < _BETWEEN)


def moved(psf: Array, distance: Array) -> Array:
    """``psf`` moved by fractions of a pixel. Cubic splines keep its width, which straight lines would add to."""
    shifted = shift(psf, distance, order=3, mode="nearest")
    return np.maximum(shifted, 0) if psf.min() >= 0 else shifted
