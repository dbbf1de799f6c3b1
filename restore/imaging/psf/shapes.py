"""A user's point spread function: checked and normalised, or drawn from a name such as ``gaussian:2``."""

import math
from functools import reduce

import numpy as np

from ...core import checks
from ...core.types import Array

_USAGE = "gaussian:SIGMA, disk:RADIUS or motion:LENGTH,DEGREES"
#: Samples for each pixel, along a line, when a shape is drawn.
_SUBSAMPLES = 64
#: A size in pixels beyond which arithmetic on it could overflow.
_LARGEST = 1e18


def as_psf(psf: object, shape: tuple[int, ...]) -> Array:
    """The PSF for planes of ``shape``, in float64 and summing to one."""
    if hasattr(psf, "__fspath__"):
        raise TypeError("psf must be an array or a named shape; restore.io.read_image reads a file")
    kernel = _named(psf, shape) if isinstance(psf, str) else checks.real_array(psf, "psf")
    if kernel.ndim != len(shape):
        raise ValueError(
            f"psf has {kernel.ndim} dimensions, but the image has {len(shape)}, not counting a channel_axis: "
            f"their shapes are {kernel.shape} and {shape}"
        )
    _check_fit(kernel.shape, shape)
    if not kernel.any():
        raise ValueError("psf is all zero")
    kernel = kernel / np.abs(kernel).max()
    if kernel.sum() <= 1e-6 * np.abs(kernel).sum():
        raise ValueError("psf must have a positive sum, so that it can be normalised to one")
    return kernel / kernel.sum()


def _check_fit(extents: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if any(extent > length for extent, length in zip(extents, shape, strict=True)):
        raise ValueError(f"psf is larger than the image: its shape is {extents}, and the image's is {shape}")


def _named(text: str, shape: tuple[int, ...]) -> Array:
    """A Gaussian spreads along every axis. A disk and a motion lie in the last two."""
    name, numbers = _parse(text)
    if name == "gaussian":
        return _gaussian(numbers[0], shape)
    if len(shape) < 2:
        raise ValueError(f"psf {text!r} needs an image with two dimensions, but this one has one")
    if name == "disk":
        reach = (numbers[0] - 0.5,) * 2
    else:
        angle = math.radians(numbers[1])  # rows count downwards
        end = (-math.sin(angle) * numbers[0] / 2, math.cos(angle) * numbers[0] / 2)
        reach = (abs(end[0]) - 0.5, abs(end[1]) - 0.5)
    radii = [max(math.ceil(distance - 1e-9), 0) for distance in reach]
    extents = (1,) * (len(shape) - 2) + tuple(2 * radius + 1 for radius in radii)
    _check_fit(extents, shape)
    return (_disk(numbers[0], radii[0]) if name == "disk" else _motion(end, radii)).reshape(extents)


def _parse(text: str) -> tuple[str, list[float]]:
    name, _, arguments = text.strip().lower().partition(":")
    try:
        numbers = [float(argument) for argument in arguments.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != {"gaussian": 1, "disk": 1, "motion": 2}.get(name):
        raise ValueError(f"psf {text!r} is not a named shape: use {_USAGE}, in pixels")
    if not (all(map(math.isfinite, numbers)) and numbers[0] > 0):
        raise ValueError(f"psf {text!r} needs finite numbers and a positive size")
    if numbers[0] > _LARGEST:
        raise ValueError(f"psf {text!r} is larger than any image")
    return name, numbers


def _gaussian(sigma: float, shape: tuple[int, ...]) -> Array:
    """Cut at 4σ, as by `scipy.ndimage.gaussian_filter`, or sooner along a short axis such as a thin stack's."""
    radius = int(4 * sigma + 0.5)
    if 2 * int(2 * sigma) + 1 > max(shape):
        _check_fit((2 * radius + 1,) * len(shape), shape)
    reaches = [min(radius, (length - 1) // 2) for length in shape]
    return reduce(np.multiply.outer, [np.exp(-0.5 * (np.arange(-r, r + 1) / sigma) ** 2) for r in reaches])


def _disk(radius: float, reach: int) -> Array:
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
