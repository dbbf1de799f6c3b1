"""A user's point spread function: checked and normalised, or drawn from a name such as ``gaussian:2``."""

import math
from functools import reduce

import numpy as np

from ...core import checks
from ...core.types import Array
from .microscope_names import KINDS, kind_of, microscope_psf

_USAGE = (
    "gaussian:SIGMA, disk:RADIUS, motion:LENGTH,DEGREES, airy:RADIUS or moffat:FWHM,BETA, in pixels; "
    "or widefield:… or confocal:…"
)
#: A PSF whose sum is under this share of its absolute sum has no positive sum to speak of.
_LEAST_SUM = 1e-6
#: An Airy pattern is drawn out to this many radii, which hold 97% of its light.
_AIRY_RADII = 6
#: A Moffat profile is drawn until it falls to this share of its peak, but for no more than this many FWHM.
_MOFFAT_FLOOR, _MOFFAT_WIDTHS = 1e-5, 12
#: Samples for each pixel, along a line, when a shape is drawn.
_SUBSAMPLES = 64
#: A size in pixels beyond which arithmetic on it could overflow.
_LARGEST = 1e18


def as_psf(psf: object, shape: tuple[int, ...], pixel_size: tuple[float, ...] | None = None) -> Array:
    """The PSF for planes of ``shape``, in float64 and summing to one."""
    if isinstance(psf, str):
        psf = microscope_psf(psf, shape, pixel_size) if kind_of(psf) in KINDS else _named(psf, shape)
    kernel = checked_array(psf, shape)
    kernel = kernel / np.abs(kernel).max()
    if kernel.sum() <= _LEAST_SUM * np.abs(kernel).sum():
        raise ValueError("psf must have a positive sum, so that it can be normalised to one")
    # Its faint margins may reach beyond the image, but its core may not.
    core = np.argwhere(kernel >= kernel.max() / 2)
    if np.ptp(core, axis=0).max() >= max(shape):
        _check_fit(kernel.shape, shape)
    return kernel / kernel.sum()


def checked_array(psf: object, shape: tuple[int, ...]) -> Array:
    if hasattr(psf, "__fspath__"):
        raise TypeError("psf must be an array or a named shape; restore.io.read_image reads a file")
    kernel = checks.real_array(psf, "psf")
    if kernel.ndim != len(shape):
        raise ValueError(
            f"psf has {kernel.ndim} dimensions, but the image has {len(shape)}, not counting a channel_axis: "
            f"their shapes are {kernel.shape} and {shape}"
        )
    if not kernel.any():
        raise ValueError("psf is all zero")
    return kernel


def _check_fit(extents: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if any(extent > length for extent, length in zip(extents, shape, strict=True)):
        raise ValueError(f"psf is larger than the image: its shape is {extents}, and the image's is {shape}")


def _named(text: str, shape: tuple[int, ...]) -> Array:
    """A Gaussian spreads along every axis. The other shapes lie in the last two."""
    name, numbers = _parse(text, len(shape))
    if name == "gaussian":
        return _gaussian(numbers * (len(shape) // len(numbers)), shape)
    if len(shape) < 2:
        raise ValueError(f"psf {text!r} needs an image with two dimensions, but this one has one")
    if name in ("airy", "moffat"):
        return _star(name, numbers, shape)
    if name == "disk":
        reach = (numbers[0] - 0.5,) * 2
    else:
        angle = math.radians(numbers[1])  # rows count downwards
        end = (-math.sin(angle) * numbers[0] / 2, math.cos(angle) * numbers[0] / 2)
        reach = (abs(end[0]) - 0.5, abs(end[1]) - 0.5)
    radii = [max(math.ceil(distance - 1e-9), 0) for distance in reach]
    extents = (1,) * (len(shape) - 2) + tuple(2 * radius + 1 for radius in radii)
    _check_fit(extents, shape)
    return (disk(numbers[0], radii[0]) if name == "disk" else _motion(end, radii)).reshape(extents)


def _parse(text: str, ndim: int) -> tuple[str, list[float]]:
    name, _, arguments = text.strip().lower().partition(":")
    try:
        numbers = [float(argument) for argument in arguments.split(",")]
    except ValueError:
        numbers = []
    if name == "gaussian" and len(numbers) not in (0, 1, ndim):
        raise ValueError(f"psf {text!r} needs one width, or one for each of the image's {ndim} axes")
    counts = {"gaussian": (1, ndim), "disk": (1,), "motion": (2,), "airy": (1,), "moffat": (2,)}
    if len(numbers) not in counts.get(name, ()):
        raise ValueError(f"psf {text!r} is not a named shape: use {_USAGE}")
    sizes = numbers[:1] if name == "motion" else numbers
    if not (all(map(math.isfinite, numbers)) and min(sizes) > 0):
        raise ValueError(f"psf {text!r} needs finite numbers and a positive size")
    if max(sizes) > _LARGEST:
        raise ValueError(f"psf {text!r} is larger than any image")
    return name, numbers


def _gaussian(sigmas: list[float], shape: tuple[int, ...]) -> Array:
    """Cut at 4σ, as by `scipy.ndimage.gaussian_filter`, or sooner along a short axis such as a thin stack's."""
    radii = [int(4 * sigma + 0.5) for sigma in sigmas]
    if 2 * int(2 * max(sigmas)) + 1 > max(shape):
        _check_fit(tuple(2 * radius + 1 for radius in radii), shape)
    profiles = [
        np.exp(-0.5 * (_offsets(radius, length) / sigma) ** 2)
        for radius, length, sigma in zip(radii, shape, sigmas, strict=True)
    ]
    return reduce(np.multiply.outer, profiles)


def _offsets(radius: float, length: int) -> Array:
    """The pixels within ``radius`` of the centre, as many as fit in ``length``."""
    reach = min(math.ceil(radius), (length - 1) // 2)
    return np.arange(-reach, reach + 1)


def _star(name: str, numbers: list[float], shape: tuple[int, ...]) -> Array:
    """An Airy pattern with its first dark ring at a radius, or a Moffat profile, at the centres of the pixels."""
    from scipy.special import j1, jn_zeros

    size = numbers[0]
    if size > max(shape[-2:]):
        raise ValueError(
            f"psf is larger than the image: its size is {size:g} pixels, and the image's shape is {shape}"
        )

    def distances(radius: float) -> Array:
        """In units of ``size``."""
        rows, columns = (_offsets(radius * size, length) for length in shape[-2:])
        return (np.hypot(rows[:, None], columns) / size).reshape(*(1,) * (len(shape) - 2), len(rows), -1)

    if name == "airy":
        phase = jn_zeros(1, 1)[0] * distances(_AIRY_RADII)
        return np.square(np.divide(2 * j1(phase), phase, out=np.ones_like(phase), where=phase > 0))
    beta = numbers[1]
    if beta <= 1:
        raise ValueError(
            f"a Moffat psf needs a beta above 1, or its wings hold endless light, but it is {beta:g}"
        )
    steepness = 4 * math.expm1(math.log(2) / beta)
    radius = math.sqrt(math.expm1(-math.log(_MOFFAT_FLOOR) / beta) / steepness)
    return np.exp(-beta * np.log1p(steepness * distances(min(radius, _MOFFAT_WIDTHS)) ** 2))


def disk(radius: float, reach: int) -> Array:
    """The area of each pixel that the disk covers."""
    if reach == 0:
        return np.ones((1, 1))
    centres = np.arange(-reach, reach + 1)
    across = (centres[:, None] + (np.arange(_SUBSAMPLES) + 0.5) / _SUBSAMPLES - 0.5)[..., None]
    half_chord = np.sqrt(np.maximum(radius**2 - across**2, 0))
    chords = np.minimum(half_chord, centres + 0.5) - np.maximum(-half_chord, centres - 0.5)
    area = chords.clip(0).sum(axis=1)
    return area + area.T


def _motion(end: tuple[float, float], radii: list[int]) -> Array:
    """The length inside each pixel of the line from −``end`` to ``end``."""
    count = 2 * _SUBSAMPLES * (2 * max(radii) + 1)
    times = (2 * np.arange(count) + 1) / count - 1
    edges = [np.arange(-radius - 0.5, radius + 1) for radius in radii]
    return np.histogram2d(times * end[0], times * end[1], edges)[0]


def trimmed(psf: Array, lost: float) -> Array:
    """``psf`` with the same centre, without the margins that hold less than ``lost`` of it along each axis."""
    for axis, length in enumerate(psf.shape):
        profile = np.abs(np.moveaxis(psf, axis, 0)).reshape(length, -1).sum(axis=1)
        cut = int(np.count_nonzero(np.cumsum(profile + profile[::-1])[: (length - 1) // 2] < lost))
        psf = psf.take(range(cut, length - cut), axis)
    return psf / psf.sum()


def stacked(psfs: list[Array]) -> Array:
    """One array of all the PSFs. The smaller ones are padded with zeros, so that they keep their centres."""
    shape = np.max([psf.shape for psf in psfs], axis=0)
    padded = np.zeros((len(psfs), *shape))
    for place, psf in zip(padded, psfs, strict=True):
        starts = shape // 2 - np.array(psf.shape) // 2
        place[tuple(map(slice, starts, starts + psf.shape))] = psf
    return padded
