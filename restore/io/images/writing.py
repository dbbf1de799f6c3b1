"""From an Image to a file: all that the format can hold is kept, and the rest is named in a warning."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from restore.core.warn import warn
from restore.io.atomic import atomic_write
from restore.io.images import formats
from restore.io.images.axes import APART, array_header, describe_shape, frame_positions, turn_back
from restore.io.images.encoding import choose_encoding, encode
from restore.io.images.flux import rounded_flux, warn_of_lost_flux
from restore.io.images.formats import Format, format_named
from restore.io.images.header import Encoding, Header, Part
from restore.io.images.image import Image, assemble, coverage, with_alpha_axis
from restore.io.images.sidecars import write_sidecars


def write_image(
    path: str | os.PathLike[str], image: Image | ArrayLike, *, dtype: DTypeLike | None = None
) -> int:
    """Write an image in the format that the suffix names, atomically, replacing any file there.

    Values are stored as the image's own file stored them: integers are rounded and clipped, missing pixels
    keep their marker and a valid one never takes it. Whatever the format cannot hold is named in a warning.

    Args:
        path: The file.
        image: Usually `read_image(...).with_data(result.x)`. A bare array is read as a .npy file would be.
        dtype: Store this type instead; "float32" keeps the unrounded values. Nothing is rescaled.

    Returns:
        The number of values that were clipped.
    """
    if not isinstance(image, Image):
        array = np.asarray(image)
        if array.size == 0 or array.ndim == 0:
            raise ValueError(f"an array of shape {array.shape} is not an image")
        image = assemble(array_header(array.shape, array.dtype), array)
    path, images = Path(path), [image, *image.others]
    stored_dtype = None if dtype is None else np.dtype(dtype)
    target = check_fits([one._header for one in images], path, stored_dtype)
    held = images if formats.OTHERS in target.holds else [image]
    prepared = [_prepare(one, target, stored_dtype) for one in held]
    with atomic_write(path) as output, output.open() as stream:
        target.module.write(stream, path.name, [part for part, _ in prepared])
        write_sidecars(output, image._header.sidecars)
    return sum(clipped for _, clipped in prepared)


def check_fits(headers: Sequence[Header], path: Path, dtype: np.dtype | None) -> Format:
    """Return the format that `path` names. Raise if it cannot hold the pixels, and warn of all else it lacks."""
    target, first = format_named(path), headers[0]
    target.module  # noqa: B018 (a missing extra shows now, not after the solve)
    if dtype is not None and (dtype.kind not in "uif" or (target.depths and dtype.name not in target.depths)):
        raise ValueError(f"cannot write {path}: {target.name} cannot hold {dtype}; use .tif, .fits or .npy")
    if target.depths and first.format != target.name:
        _check_picture(first, target, path)
    warn_of_losses(headers, target)
    return target


def warn_of_losses(headers: Sequence[Header], target: Format) -> None:
    lost = [] if headers[0].format == target.name else list(dict.fromkeys(_losses(headers[0], target)))
    if len(headers) > 1 and formats.OTHERS not in target.holds:
        lost.append(f"{formats.OTHERS} ({len(headers) - 1})")
    if headers[0].sidecars and target is formats.ZARR:
        lost.append("the georeferencing beside the input")
    if lost:
        warn(f"{target.name} cannot hold, so the output lacks: {', '.join(lost)}")


def _losses(header: Header, target: Format) -> list[str]:
    has = {
        formats.ALPHA: header.alpha,
        formats.CMYK: header.cmyk,
        formats.ICC: header.icc,
        formats.EXIF: header.exif,
        formats.XMP: header.xmp,
        formats.DPI: header.dpi,
        formats.NODATA: header.nodata is not None or (header.packing and header.packing.nodata is not None),
        formats.SPACING: header.spacing and not header.dpi,
        formats.TIMING: header.time_step and "T" in header.axes,
        formats.AXES: not header.guessed and not header.cmyk and set(header.axes[:-1]) & set("ZTC"),
    }
    lost = [name for name, present in has.items() if present and name not in target.holds]
    if header.icc and formats.CMYK in lost:  # The profile describes inks that are no longer there.
        lost.append(formats.ICC)
    is_ome = header.scene is not None and target is formats.TIFF
    return lost if is_ome else [*lost, *header.native_names]


def _check_picture(header: Header, target: Format, path: Path) -> None:
    sizes = [
        size - (header.alpha is not None and header.alpha[0] == axis)
        for axis, size in enumerate(header.shape)
    ]
    beyond = [
        (letter, size)
        for letter, size in zip(header.axes, sizes, strict=True)
        if letter not in "YX" and size > 1
    ]
    allowed = [("S", 3), ("C", 3)]
    if header.cmyk or (formats.ALPHA in target.holds and header.alpha is None):
        allowed.append(("C", 4))
    if len(beyond) > 1 or (beyond and beyond[0] not in allowed):
        raise ValueError(
            f"cannot write {path}: {target.name} holds one grey or colour picture, not "
            f"{describe_shape(header.shape)} ({header.axes}); use .tif, .fits or .npy"
        )
    if max(sizes) > target.max_side:
        raise ValueError(f"cannot write {path}: {target.name} holds at most {target.max_side} pixels a side")
    if beyond and beyond[0][0] == "C" and not header.cmyk and not header.guessed:
        warn(f"{target.name} cannot hold separate channels: they are written as colour")


def _prepare(image: Image, target: Format, dtype: np.dtype | None) -> tuple[Part, int]:
    """Undo `assemble`, for `target`; also return the number of values clipped."""
    header, own = image._header, image._header.format == target.name
    encoding = choose_encoding(image, target, dtype)
    _check_flux(image, encoding)
    values, valid, axes, alpha_at = image.data, image.mask, image.axes, None
    opacity = image.alpha if formats.ALPHA in target.holds else None
    if opacity is not None and header.alpha is not None:
        alpha_at, axes = header.alpha, header.axes
        values = with_alpha_axis(values, header)
        valid = None if valid is None else with_alpha_axis(valid, header)
        if header.premultiplied and own and encoding.dtype == header.dtype:
            values = values * coverage(np.expand_dims(opacity, alpha_at[0]), header)
    pixels, clipped = encode(values, valid, header.nodata, encoding)
    if opacity is not None and alpha_at is not None:
        if dtype is None and encoding.dtype != header.dtype:
            scale = header.full_scale / encoding.limits[1]
            opacity, _ = encode(opacity, None, None, Encoding(encoding.dtype, scale=scale))
        pixels = np.insert(pixels, alpha_at[1], opacity, axis=alpha_at[0])
        valid = None if valid is None else np.insert(valid, alpha_at[1], False, axis=alpha_at[0])
    if formats.EXIF in target.holds and (header.exif or header.xmp or own):
        # The tag that turns the picture is kept, so the pixels go back to how they were stored.
        pixels = turn_back(pixels, axes, header.orientation)
        valid = None if valid is None else turn_back(valid, axes, header.orientation)
    header = replace(header, axes=axes, alpha=alpha_at, native=header.native if own else None)
    if target.depths and not own:
        header, pixels = _as_picture(header, pixels, target)
    return Part(replace(header, shape=pixels.shape), pixels, encoding, valid), clipped


def _check_flux(image: Image, encoding: Encoding) -> None:
    apart = [axis for axis, letter in enumerate(image.axes) if letter in APART]
    frames = []
    for position in frame_positions(image.data.shape, apart):
        index = tuple(slice(None) if at is None else at for at in position)
        values, valid = image.data[index], None if image.mask is None else image.mask[index]
        # Some lines of a large frame tell as much as all. The step is odd, for a mosaic's sake.
        lines = (*[slice(None)] * int(np.argmax(values.shape)), slice(None, None, values.size >> 19 | 1))
        frames.append(rounded_flux(values[lines], None if valid is None else valid[lines], encoding))
    warn_of_lost_flux(frames, encoding)


def _as_picture(header: Header, pixels: np.ndarray, target: Format) -> tuple[Header, np.ndarray]:
    """Return rows, columns and samples, in that order."""
    plane = [header.axes.index(letter) for letter in "YX" if letter in header.axes]
    pixels = np.moveaxis(pixels, plane, range(len(plane)))
    pixels = pixels.reshape(*(1, *pixels.shape[: len(plane)])[-2:], -1)
    if header.cmyk and formats.CMYK not in target.holds:
        top = np.iinfo(pixels.dtype).max
        light = (top - pixels[..., :3]) * (1 - pixels[..., 3:4] / top)
        pixels = np.concatenate([np.rint(light).astype(pixels.dtype), pixels[..., 4:]], axis=-1)
        header = replace(header, cmyk=False, icc=None)
    return header, pixels[..., 0] if pixels.shape[-1] == 1 else pixels
