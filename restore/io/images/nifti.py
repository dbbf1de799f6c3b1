"""NIfTI-1 and NIfTI-2, through nibabel. Its arrays have X first, and ours have it last."""

import contextlib
import gzip
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from restore.io.images.extras import require
from restore.io.images.header import Encoding, Entry, Header, Part, UnsupportedError
from restore.io.images.units import in_standard_units

nibabel = require("nibabel", "NIfTI", "medical")

_LARGEST_SIDE = 2**15 - 1  # Of NIfTI-1.


def read(stream: BinaryIO) -> list[Entry]:
    is_packed = stream.read(2) == b"\x1f\x8b"
    stream.seek(0)
    source: Any = gzip.GzipFile(fileobj=stream) if is_packed else stream
    kind = nibabel.Nifti2Image if source.read(8)[4:7] == b"n+2" else nibabel.Nifti1Image
    source.seek(0)
    image = kind.from_file_map({"image": nibabel.FileHolder(fileobj=source)}, mmap=False)
    stored, shape = image.get_data_dtype().newbyteorder("="), tuple(map(int, image.shape[::-1]))
    if stored.kind not in "uif" or stored.itemsize > 8:
        raise UnsupportedError(f"its voxels are not real numbers of up to 64 bits ({stored})")
    scale, offset = float(image.dataobj.slope), float(image.dataobj.inter)
    packing = None if (scale, offset) == (1, 0) else Encoding(stored, scale, offset)
    length, time = image.header.get_xyzt_units()
    steps = dict(zip("XYZT", map(float, image.header.get_zooms()), strict=False))
    header = Header(
        shape,
        stored if packing is None else np.dtype(float),
        "XYZTIII"[: len(shape)][::-1],
        packing=packing,
        native=image.header,
        native_names=("NIfTI header and affine",),
        **in_standard_units(steps, {"T": time, **dict.fromkeys("XYZ", length)}),
    )
    return [(header, lambda: np.asarray(image.dataobj).T)]


def cropped(header: Header, box: Sequence[slice]) -> Header:
    """Move both affines to the box's first voxel."""
    own = header.native.copy()
    *corner, time = [*(part.start for part in reversed(box)), 0, 0, 0][:4]
    by_matrix, by_quaternion = (affine @ (*corner, 1) for affine in (own.get_sform(), own.get_qform()))
    for axis, letter in enumerate("xyz"):
        own[f"srow_{letter}"][3], own[f"qoffset_{letter}"] = by_matrix[axis], by_quaternion[axis]
    own["toffset"] += time * own["pixdim"][4]
    sliced = own.get_dim_info()[2]
    if sliced is not None and sliced < len(box) and box[~sliced] != slice(0, header.shape[~sliced]):
        own["slice_code"] = own["slice_start"] = own["slice_end"] = 0  # The order in which they were taken.
    return replace(header, native=own)


def write(stream: BinaryIO, name: str, parts: list[Part]) -> None:
    header, pixels, encoding, _ = parts[0]
    pixels = pixels.astype(np.float32) if pixels.dtype == np.float16 else pixels
    if header.native is None:
        image = _new_image(header, pixels)
    else:
        kind = nibabel.Nifti2Image if isinstance(header.native, nibabel.Nifti2Header) else nibabel.Nifti1Image
        image = kind(pixels.T, None, header.native, dtype=pixels.dtype)
    image.header.set_slope_inter(
        encoding.scale, encoding.offset
    )  # nibabel then stores the values as they are.
    with gzip.open(stream, "wb") if name.lower().endswith(".gz") else contextlib.nullcontext(stream) as file:
        file.write(image.to_bytes())


def _new_image(header: Header, pixels: np.ndarray) -> Any:
    """Return an image from another format, with its axes as X, Y, Z, time and the rest."""
    named = [header.axes.index(letter) for letter in "XYZT" if letter in header.axes]
    rest = [axis for axis in reversed(range(pixels.ndim)) if axis not in named]
    letters = "XYZT" if rest or "T" in header.axes else "XYZ"
    absent = [at for at, letter in enumerate(letters) if letter not in header.axes]
    values = np.expand_dims(pixels.transpose(*named, *rest), absent)
    steps = [header.spacing.get(letter, header.spacing.get("X", 1.0)) for letter in "XYZ"]
    affine = np.diag([*np.divide(steps, 1000 if header.calibrated else 1), 1])
    kind = nibabel.Nifti2Image if max(values.shape) > _LARGEST_SIDE else nibabel.Nifti1Image
    image = kind(values, affine, dtype=values.dtype)
    image.header.set_xyzt_units("mm" if header.calibrated else None, "sec" if header.time_step else None)
    image.header["pixdim"][4] = header.time_step or 1
    return image
