"""Pixels that no blurred scene explains: hot ones, saturated ones, and borders that were filled with zeros.

A deconvolution would amplify each into ringing, so they are best left out of the fit. Every plane of the last two
axes is searched on its own, as the camera recorded it.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..core.types import NORMAL_MAD, Array
from .picture import Picture

# All are rules of thumb.
#: A hot pixel stands this many deviations of the noise above what its neighbours allow.
_HOT = 7.0
#: And its neighbours have less than this share of the light that a star of its brightness would give them.
_LONELY = 0.5
#: That share is judged where the PSF has at least this share of its peak.
_CORE = 0.05
#: Where more than this share of the pixels seem hot, the picture is sharper than the PSF, or its noise has long tails.
_MOST_HOT = 0.01
#: A hot pixel is compared with those up to this far away.
_WINDOW = 2
#: The noise is at least this share of the picture's range.
_LEAST_NOISE = 1e-3
#: Saturation shows as at least this many pixels at the highest value, and this many times as many as at the next.
_FEWEST_SATURATED, _PILE_UP = 3, 3
#: Around a saturated patch the picture falls by this share of its range, and by this many deviations of the noise.
_STEEP, _STEEP_NOISE = 0.05, 4.0
#: A saturated patch is left out only within this many times the PSF's spread of its edge. Nothing could fill more.
_DEEPEST = 5.0
#: Beside a filled border the picture has at once this share of the level that it has two pixels further in, and
#: this many deviations of the noise. A blurred edge rises more slowly.
_ABRUPT, _ABRUPT_NOISE = 0.8, 4.0
#: A PSF with more than this share of its light in one pixel leaves edges abrupt.
_SHARP_PSF = 0.5
#: The noise is measured on about this many pixels.
_SAMPLE = 8000
#: A picture with more suspect pixels than this, and than `_MOST_HOT`, is not searched further.
_MOST_CANDIDATES = 100_000

#: Takes a channel, where it is valid, and its PSF. Returns where the blemish is, or None.
Finder = Callable[[Array, Array, Array], Array | None]


def find(finder: Finder, picture: Picture, psfs: list[Array]) -> Array | None:
    """Where ``finder`` finds its blemish, in the shape of ``picture.channels``; or None."""
    if len(picture.shape) < 2 or min(picture.shape[-2:]) <= 2 * _WINDOW:
        return None
    found = np.zeros(picture.channels.shape, dtype=bool)
    for index, channel in enumerate(picture.channels):
        valid = np.ones(channel.shape, dtype=bool) if picture.missing is None else ~picture.missing[index]
        if valid.any() and (pixels := finder(channel, valid, psfs[index % len(psfs)])) is not None:
            found[index] = pixels
    return found if found.any() else None


def zero_border(values: Array, valid: Array, psf: Array) -> Array | None:
    """Zeros that are joined to the edge and end abruptly, as registration or stitching leaves them."""
    zero, edge = valid & (values == 0), np.ones(values.shape, dtype=bool)
    edge[..., 1:-1, 1:-1] = False
    if psf.max() > _SHARP_PSF or np.count_nonzero(zero & edge) < min(values.shape[-2:]) / 2:
        return None
    cross = _in_plane(values.ndim, connectivity=1)
    border = ndimage.binary_propagation(zero & edge, cross, zero)
    grown = [ndimage.binary_dilation(border, cross, steps) for steps in (1, 2, 3)]
    rim, further = values[grown[0] & ~border & valid], values[grown[2] & ~grown[1] & valid]
    if not (rim.size and further.size):
        return None
    least = max(_ABRUPT * float(np.median(further)), _ABRUPT_NOISE * _noise(values, valid & ~border))
    return border if np.median(rim) > least else None


def saturated(values: Array, valid: Array, psf: Array) -> Array | None:
    """Small, steep patches at the picture's highest value."""
    known = values[valid]
    top, bottom = known.max(), float(known.min())
    at_top = valid & (values == top)
    count = np.count_nonzero(at_top)
    if count < _FEWEST_SATURATED or count == known.size:
        return None
    if count < _PILE_UP * np.count_nonzero(known == known.max(where=known < top, initial=known.min())):
        return None
    square = _in_plane(values.ndim, connectivity=2)
    labels, patches = ndimage.label(at_top, square)
    if patches == count:  # Lone pixels share the highest count by chance.
        return None
    rims = np.where(at_top | ~valid, 0, ndimage.grey_dilation(labels, footprint=square))
    on_rim = rims > 0
    falls = np.bincount(rims[on_rim], float(top) - values[on_rim].astype(np.float64), patches + 1)
    least = max(_STEEP * (float(top) - bottom), _STEEP_NOISE * _noise(values, valid & ~at_top))
    is_left_out = falls > least * np.maximum(np.bincount(rims[on_rim], minlength=patches + 1), 1)
    depth = math.ceil(_DEEPEST * _spread(psf))
    is_left_out[labels[ndimage.binary_erosion(at_top, square, max(depth, 1))]] = False
    return is_left_out[labels]


def hot(values: Array, valid: Array, psf: Array) -> Array | None:
    """Pixels that are sharper than the PSF allows.

    However faint a star is, it gives its neighbours a share of its peak that the PSF sets. The second brightest of
    the eight neighbours is compared with that, which serves a streak too, and finds hot pixels in pairs.
    """
    core = np.argwhere(psf >= _CORE * psf.max())
    peaks, neighbours, _ = _neighbourhoods(psf, core, "constant")
    share, noise = min(float(np.min(neighbours / peaks)), 1.0), _noise(values, valid)
    values = values if valid.all() else np.where(valid, values, values[valid].min())
    level = ndimage.uniform_filter(values, 3, np.float64, axes=(-2, -1))
    level += _HOT / 2 * noise
    places = np.argwhere(valid & (values > level))
    if not 0 < len(places) <= max(_MOST_CANDIDATES, _MOST_HOT * values.size):
        return None
    peaks, neighbours, windows = _neighbourhoods(values, places, "reflect")
    base = np.median(windows, axis=1)
    scatter = np.maximum(np.median(np.abs(windows - base[:, None]), axis=1) / NORMAL_MAD, noise)
    due, had = share * (peaks - base), neighbours - base
    is_hot = (due - np.maximum(had, 0) > _HOT * scatter) & (had < _LONELY * due)
    if np.count_nonzero(is_hot) > _MOST_HOT * values.size:
        return None
    found = np.zeros(values.shape, dtype=bool)
    found[*places[is_hot].T] = True
    return found


def _neighbourhoods(values: Array, places: Array, mode: str) -> tuple[Array, Array, Array]:
    """At each place: the value, the second highest of its eight neighbours, and all the values in its window."""
    side, widths = 2 * _WINDOW + 1, [(0, 0)] * (values.ndim - 2) + [(_WINDOW, _WINDOW)] * 2
    padded = np.pad(values, widths, mode)  # type: ignore[call-overload]
    windows = np.lib.stride_tricks.sliding_window_view(padded, (side, side), axis=(-2, -1))
    windows = windows[*places.T].astype(np.float64)
    near = windows[:, _WINDOW - 1 : _WINDOW + 2, _WINDOW - 1 : _WINDOW + 2].reshape(-1, 9)
    return near[:, 4], np.sort(np.delete(near, 4, axis=1))[:, -2], windows.reshape(len(places), -1)


def _noise(values: Array, valid: Array) -> float:
    """A rough σ, from second differences. It is at least the step between two values, such as one photon."""
    rows = values.reshape(-1, values.shape[-1])
    every = values.size // _SAMPLE | 1
    sample = np.where(valid.reshape(rows.shape)[::every], rows[::every], np.nan).astype(np.float64)
    bends, levels = np.abs(np.diff(sample, 2)), np.unique(sample[~np.isnan(sample)])
    if len(levels) < 2 or np.isnan(bends).all():
        return math.inf
    low, high = np.nanquantile(sample, (_MOST_HOT, 1 - _MOST_HOT))
    typical = float(np.nanmedian(bends)) / (NORMAL_MAD * math.sqrt(6))
    return max(typical, float(np.diff(levels).min()), _LEAST_NOISE * float(high - low))


def _spread(psf: Array) -> float:
    """The standard deviation along one axis of the PSF's brightest plane, in pixels."""
    plane = np.abs(psf[np.unravel_index(psf.argmax(), psf.shape)[:-2]])
    places = np.indices(plane.shape).reshape(2, -1)
    return math.sqrt(np.trace(np.cov(places, aweights=plane.ravel(), ddof=0)) / 2)


def _in_plane(ndim: int, connectivity: int) -> Array:
    """A pixel's neighbours within the last two axes."""
    structure = np.zeros((3,) * ndim, dtype=bool)
    structure[(1,) * (ndim - 2)] = ndimage.generate_binary_structure(2, connectivity)
    return structure
