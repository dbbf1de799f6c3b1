"""Measuring a PSF: the mean of the isolated beads or stars in a picture, each moved to the centre."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from ...core.types import NORMAL_MAD, Array
from .measured import without_pedestal

_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
# Rules of thumb. Distances are in full widths at half maximum (FWHM).
#: A source stands this many deviations above the sky once the picture is smoothed, and has this share of the height
#: of the bright ones. Fainter peaks are often their rings.
_DETECTED, _FAINTEST = 6.0, 0.05
#: The first widths are the median of this many of the brightest sources, and at most this many are averaged.
_BRIGHT, _MOST = 9, 200
#: A peak whose neighbours on both sides are under this share of it is a hot pixel.
_SPIKE = 0.1
#: A source is isolated if no other is nearer than this. The pixels within the second distance of another are not used.
_ISOLATED, _SHADOW = 3.0, 2.5
#: A source's core, which must lie in the picture, and the default reach of the PSF.
_CORE, _REACH = 1.2, 4.0
#: A source whose width is further than this share from the median, or than this many deviations, is a clump.
_ODD_WIDTH, _ODD_DEVIATIONS = 0.05, 3.0
#: A pixel of one source is stray light if it misses the median shape by this many deviations of the noise, plus this
#: share of its own light.
_STRAY, _STRAY_SHARE = 4.0, 0.5
#: Of the PSF's brightest plane, what lies beyond this share of the half width shows the sky.
_SKY = 0.9


class MeasuredPsf(NamedTuple):
    #: It sums to one.
    psf: Array
    #: The FWHM along each axis, in pixels.
    widths: tuple[float, ...]
    used: int
    found: int


def measure_psf(image: Array, valid: Array | None = None, size: tuple[int, ...] | None = None) -> MeasuredPsf:
    """``size`` is the PSF's shape. None takes four FWHM on each side, as far as the picture allows."""
    valid = np.ones(image.shape, dtype=bool) if valid is None else valid
    values = np.where(valid, image - np.median(image[valid]), 0.0)
    noise = float(np.median(np.abs(values[valid]))) / NORMAL_MAD
    middle = ndimage.median_filter(values, (1,) * (values.ndim - 1) + (3,))
    values = np.where((middle < _SPIKE * values) & (values > _DETECTED * noise), middle, values)
    peaks, widths = _sources(values)
    # A flat top is saturation. Like a missing pixel, it spoils the source that it is in.
    at_top = values == values.max()
    usable = valid & ~at_top if np.count_nonzero(at_top) > len(peaks) or _has_neighbours(at_top) else valid
    gaps = KDTree(peaks / widths).query(peaks / widths, k=2)[0][:, 1]
    fits = [
        fit
        for peak in peaks[gaps > _ISOLATED][:_MOST]
        if (fit := _fit(values, usable, peak, widths)) is not None
    ]
    if not fits:
        raise ValueError(
            f"of {len(peaks)} beads or stars, none is isolated, unsaturated and clear of the edges"
        )
    heights, centres, sigmas = map(np.array, zip(*fits, strict=True))
    misses = np.abs(sigmas / np.median(sigmas, axis=0) - 1)
    allowed = np.maximum(_ODD_WIDTH, _ODD_DEVIATIONS * np.median(misses, axis=0) / NORMAL_MAD)
    ordinary = np.all(misses <= allowed, axis=1)
    ordinary[misses.max(axis=1).argmin()] = True
    reach = np.minimum(np.ceil(_REACH * widths), (np.array(image.shape) - 1) // 2).astype(int)
    shape = size or tuple(2 * reach + 1)
    patches = _cut_out(values, usable, centres[ordinary], peaks, widths, shape)
    psf = _levelled(_mean(patches, heights[ordinary], noise).reshape(shape))
    return MeasuredPsf(
        psf / psf.sum(), _half_widths(psf, np.array(shape) // 2), int(ordinary.sum()), len(peaks)
    )


def _has_neighbours(pixels: Array) -> bool:
    return bool(ndimage.label(pixels)[1] < np.count_nonzero(pixels))


def _sources(values: Array) -> tuple[Array, Array]:
    """The peaks, brightest first, and their rough FWHM."""
    smooth = ndimage.gaussian_filter(values, 1.0)
    widths = np.ones(values.ndim)
    for _ in range(2):  # the second time, no two peaks are nearer than the widths that the first time found
        sky = np.median(smooth)
        least = sky + _DETECTED * np.median(np.abs(smooth - sky)) / NORMAL_MAD
        highest = ndimage.maximum_filter(smooth, 2 * np.ceil(widths / 2).astype(int) + 1)
        labels, count = ndimage.label((smooth == highest) & (smooth > least))
        if not count:
            raise ValueError("no bead or star stands out of the noise")
        peaks = np.array(ndimage.maximum_position(smooth, labels, range(1, count + 1)))
        peaks = peaks[np.argsort(-smooth[*peaks.T])]
        peaks = peaks[smooth[*peaks.T] > _FAINTEST * smooth[*peaks[min(_BRIGHT, count - 1) // 4]]]
        # Smoothing added a variance of one.
        seen = np.median([_half_widths(smooth, peak) for peak in peaks[:_BRIGHT]], axis=0)
        widths = np.sqrt(np.maximum(seen**2 - _FWHM_PER_SIGMA**2, _FWHM_PER_SIGMA))
    return peaks, widths


def _half_widths(values: Array, peak: Array) -> tuple[float, ...]:
    """The FWHM of the lines through ``peak``. A line that never falls to half counts as far as it goes."""
    widths = []
    for axis, at in enumerate(peak):
        line = values[*peak[:axis], :, *peak[axis + 1 :]]
        ends = CubicSpline(np.arange(len(line)), line).solve(line[at] / 2, extrapolate=False)
        widths.append(float(ends[ends > at].min(initial=len(line) - 1) - ends[ends < at].max(initial=0)))
    return tuple(widths)


def _fit(values: Array, usable: Array, peak: Array, widths: Array) -> tuple[float, Array, Array] | None:
    """The height, centre and σ of a Gaussian on a level, fitted to a source's core. None if that is not whole."""
    reach = np.maximum(np.rint(_CORE * widths), 2).astype(int)
    box = tuple(map(slice, peak - reach, peak + reach + 1))
    if np.any(peak < reach) or np.any(peak + reach >= values.shape) or not usable[box].all():
        return None
    core, unit, n = values[box], np.abs(values[box]).max(), values.ndim
    offsets = np.indices(core.shape).reshape(n, -1).T - reach

    def misfit(p: Array) -> Array:
        return (
            p[0] * np.exp(-0.5 * np.square((offsets - p[2 : 2 + n]) / p[2 + n :]).sum(axis=1))
            + p[1]
            - core.ravel() / unit
        )

    p = least_squares(misfit, [1, 0, *np.zeros(n), *widths / _FWHM_PER_SIGMA], method="lm").x
    if not (p[0] > 0 and np.all(np.abs(p[2 : 2 + n]) < reach / 2)):
        return None
    return p[0] * unit, peak + p[2 : 2 + n], np.abs(p[2 + n :])


def _cut_out(
    values: Array, usable: Array, centres: Array, peaks: Array, widths: Array, shape: tuple[int, ...]
) -> Array:
    """The pixels around each centre, as (source, pixel). They are NaN outside the picture and near other sources."""
    offsets = np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2
    coefficients, patches = (
        ndimage.spline_filter(values, mode="mirror"),
        np.empty((len(centres), len(offsets))),
    )
    for patch, centre in zip(patches, centres, strict=True):
        places = centre + offsets
        patch[:] = ndimage.map_coordinates(coefficients, places.T, mode="mirror", prefilter=False)
        patch[ndimage.map_coordinates(usable.view(np.uint8), places.T, order=0) == 0] = np.nan
        others = peaks[np.linalg.norm((peaks - centre) / widths, axis=1) > _CORE]
        if len(others):
            distances = KDTree(others / widths).query(places / widths, distance_upper_bound=_SHADOW)[0]
            patch[distances < _SHADOW] = np.nan
    return patches


def _mean(patches: Array, heights: Array, noise: float) -> Array:
    """The least-squares fit of one shape to all the patches, without the light of sources that were not found."""
    seen = np.ma.masked_invalid(patches)
    expected = heights[:, None] * np.ma.median(seen / heights[:, None], axis=0)
    seen[(abs(seen - expected) > _STRAY * noise + _STRAY_SHARE * abs(expected)).filled(True)] = np.ma.masked
    with np.errstate(invalid="ignore"):
        return heights @ seen.filled(0) / (heights**2 @ ~np.ma.getmaskarray(seen))


def _levelled(psf: Array) -> Array:
    """Without what is left of the sky, which is measured at the rim of the plane in focus."""
    plane = psf[tuple(length // 2 for length in psf.shape[:-2])]
    rows, columns = (np.linspace(-1, 1, length) for length in plane.shape)
    sky = plane[(np.hypot(rows[:, None], columns) > _SKY) & ~np.isnan(plane)]
    level = float(np.median(sky)) if sky.size else 0.0
    noise = float(np.median(np.abs(sky - level))) / NORMAL_MAD if sky.size else 0.0
    return without_pedestal(np.where(np.isnan(psf), level, psf), level, noise)
