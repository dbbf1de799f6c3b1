"""PSFs as image files: reading the one that a user brings, and writing the one that was used."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from restore.core.types import Array
from restore.io.images import Image, read_image, write_image
from restore.io.images.axes import APART, SPATIAL
from restore.io.images.formats import format_named
from restore.io.images.header import Header
from restore.io.images.image import assemble


def read_psf(path: Path) -> Array:
    image = read_image(path)
    if image.axes == "SYX" and image._header.guessed:  # Three or four slices, saved as if they were colours.
        image = read_image(path, axes="ZYX")
    psf = image.data.astype(float)
    if image.mask is not None:  # NaN stays, for the library to refuse.
        psf[~image.mask & np.isfinite(psf)] = 0
    if image.color and not image._header.guessed:  # Paint programs save a grey kernel as RGB.
        psf = psf.mean(axis=image.channel_axis)
    while psf.ndim > 2 and len(psf) == 1:
        psf = psf[0]
    return psf


def check_psf_format(path: Path) -> None:
    """Raise if the format that `path` names would round a PSF's faint wings away."""
    if format_named(path).depths:
        raise ValueError(f"cannot write {path}: a PSF needs floating point; use .tif, .fits or .npy")


def write_psf(path: Path, psfs: Sequence[Array], image: Image) -> None:
    """Write the PSFs of `image`'s frames, with its pixel size. If all are equal, only one is written."""
    axes = "".join(letter for letter in image.axes if letter in SPATIAL)
    data = psfs[0]
    if not all(np.array_equal(psf, data) for psf in psfs[1:]):
        apart = {letter: n for letter, n in zip(image.axes, image.data.shape, strict=True) if letter in APART}
        if np.prod(list(apart.values())) != len(psfs):  # A frame was empty, or the file has further images.
            apart = {"I": len(psfs)}
        data = stacked(psfs)
        data, axes = data.reshape(*apart.values(), *data.shape[1:]), "".join(apart) + axes
    header = Header(
        data.shape,
        np.dtype("float32"),
        axes,
        spacing=image._header.spacing,
        calibrated=image._header.calibrated,
    )
    if format_named(path).name != "TIFF":  # It would only be named as lost.
        header = replace(header, spacing={}, guessed=True)
    write_image(path, assemble(header, data))


def stacked(psfs: Sequence[Array]) -> Array:
    """One array of all the PSFs. The smaller ones are padded with zeros, so that they keep their centres."""
    shape = np.max([psf.shape for psf in psfs], axis=0)
    padded = np.zeros((len(psfs), *shape))
    for place, psf in zip(padded, psfs, strict=True):
        starts = shape // 2 - np.array(psf.shape) // 2
        place[tuple(map(slice, starts, starts + psf.shape))] = psf
    return padded
