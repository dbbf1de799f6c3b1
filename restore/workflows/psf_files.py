"""PSFs as image files: reading the one that a user brings, and writing the one that was used."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from restore.core.text import option
from restore.core.types import Array
from restore.io.images import Image, read_image, write_image
from restore.io.images.axes import APART, SPATIAL
from restore.io.images.formats import format_named
from restore.io.images.header import Header
from restore.io.images.image import assemble

if TYPE_CHECKING:
    from restore.imaging.psf.beads import MeasuredPsf


def read_stack(path: Path, axes: str | None = None) -> Image:
    """Read a PSF, or the beads to make one of, as floats. Pages that the file does not name are slices."""
    image = read_image(path, axes=axes)
    if image._header.guessed and image.axes in ("SYX", "IYX"):  # Three or four are often saved as colours.
        image = read_image(path, axes="ZYX")
    data, mask, letters = image.data.astype(float), image.mask, image.axes
    if image.color and not image._header.guessed:  # Paint programs save a grey kernel as RGB.
        data, letters = data.mean(axis=image.channel_axis), letters.replace("S", "")
        mask = None if mask is None else np.asarray(mask.all(axis=image.channel_axis))
    while data.ndim > 2 and len(data) == 1:
        data, mask, letters = data[0], None if mask is None else mask[0], letters[1:]
    return replace(image, data=data, mask=mask, axes=letters)


def read_psfs(path: Path) -> list[Image]:
    """Return the PSF in a file, or that of each channel if it names a C axis."""
    image = read_stack(path)
    if image.mask is not None:  # NaN stays, for the library to refuse.
        image.data[~image.mask & np.isfinite(image.data)] = 0
    return _channels(image)


def _channels(image: Image) -> list[Image]:
    if "C" not in image.axes or image._header.guessed:
        return [image]
    axis, axes = image.axes.index("C"), image.axes.replace("C", "", 1)
    return [
        replace(image, data=data, axes=axes, mask=None if image.mask is None else image.mask.take(at, axis))
        for at, data in enumerate(np.moveaxis(image.data, axis, 0))
    ]


def measure_channels(beads: Image, size: tuple[float, ...] | None) -> "list[MeasuredPsf]":
    """Return the PSF of each channel."""
    from restore.imaging.psf.beads import measure_psf

    channels = _channels(beads)
    ndim = channels[0].data.ndim
    if ndim < 2 or not set(channels[0].axes) <= set(SPATIAL):
        raise ValueError(
            f"a PSF is measured on one picture or stack, but the axes are {beads.axes}; name them with {option('axes')}"
        )
    shape = None if size is None else tuple(map(int, size * (ndim // len(size))))
    if size is not None and shape is not None:
        fits = len(shape) == ndim and all(
            3 <= n <= most for n, most in zip(shape, channels[0].data.shape, strict=True)
        )
        if not fits or any(n % 1 for n in size):
            raise ValueError(
                f"{option('size')} takes one whole number or {ndim}, from 3 to the image's own length"
            )
    if any(one.mask is not None and not one.mask.any() for one in channels):
        raise ValueError("a channel has no valid pixels")
    return [measure_psf(one.data, one.mask, shape) for one in channels]


def check_psf_format(path: Path) -> None:
    """Raise if the format that `path` names would round a PSF's faint wings away."""
    if format_named(path).depths:
        raise ValueError(f"cannot write {path}: a PSF needs floating point; use .tif, .fits or .npy")


def write_psf(
    path: Path, psfs: Sequence[Array], image: Image, pixel_size: tuple[float, ...] | None = None
) -> None:
    """Write the PSFs of `image`'s frames, with its pixel size. If all are equal, only one is written."""
    from restore.imaging.psf.shapes import stacked

    axes = "".join(letter for letter in image.axes if letter in SPATIAL)
    data = psfs[0]
    if data.ndim > len(axes):  # Red, green and blue have one each.
        axes = "".join(letter for letter in image.axes if letter not in APART).replace("S", "C")
    if not all(np.array_equal(psf, data) for psf in psfs[1:]):
        apart = {letter: n for letter, n in zip(image.axes, image.data.shape, strict=True) if letter in APART}
        if np.prod(list(apart.values())) != len(psfs):  # A frame was empty, or the file has further images.
            apart = {"I": len(psfs)}
        data = stacked(list(psfs))
        data, axes = data.reshape(*apart.values(), *data.shape[1:]), "".join(apart) + axes
    header = Header(
        data.shape,
        np.dtype("float32"),
        axes,
        spacing=image._header.spacing,
        calibrated=image._header.calibrated,
    )
    if pixel_size is not None:
        steps = zip((letter for letter in axes if letter in SPATIAL), itertools.cycle(pixel_size))
        header = replace(header, spacing=dict(steps), calibrated=True)
    if format_named(path).name != "TIFF":  # It would only be named as lost.
        header = replace(header, spacing={}, calibrated=False, guessed=True)
    write_image(path, assemble(header, data))
