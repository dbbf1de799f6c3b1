"""From restored values to stored ones: rounded and clipped, never wrapped, and never onto the nodata marker."""

import math
from dataclasses import replace

import numpy as np

from restore.core.warn import warn
from restore.io.images.formats import NODATA, Format
from restore.io.images.header import Encoding
from restore.io.images.image import Image, is_missing

_BLOCK = 1 << 15  # Values converted at a time, so that their float copies stay in the cache.
#: Floats are taken to run from 0 for black to 1 for white if noise takes them no further than this outside, and
#: if the brightest is at least this. Both are rules of thumb.
_OVERSHOOT, _DIMMEST = 0.5, 0.05


def choose_encoding(image: Image, target: Format, dtype: np.dtype | None) -> Encoding:
    """Return how `target` will store the image: as its file did, wherever that is possible."""
    encoding, marker = _encoding_of_file(image, target, dtype), image._header.given_nodata
    if marker is None or not math.isfinite(marker):
        return encoding
    if (encoding.scale, encoding.offset) != (1, 0):
        marker = round((marker - encoding.offset) / encoding.scale)
    low, high = encoding.limits
    return replace(encoding, reserved=marker) if low <= marker <= high else encoding


def _encoding_of_file(image: Image, target: Format, dtype: np.dtype | None) -> Encoding:
    header = image._header
    if dtype is None and header.format == target.name and header.packing is not None:
        return header.packing
    if dtype is None and target.depths and header.dtype.name not in target.depths:
        return _narrowed(image, target)
    stored = header.dtype if dtype is None else dtype
    nodata = header.nodata
    if nodata is not None:
        low, high = Encoding(stored).limits
        if stored.kind == "f":
            can_mark = NODATA in target.holds or header.format == target.name
            can_mark = can_mark and target.name != "FITS"  # Its floats have only NaN.
            nodata = float(stored.type(nodata)) if can_mark and low <= nodata <= high else math.nan
        else:
            nodata = int(nodata) if low <= nodata <= high and nodata % 1 == 0 else None
    return Encoding(stored, nodata=nodata)


def _narrowed(image: Image, target: Format) -> Encoding:
    """Fit values into a picture format that lacks their dtype, and say how."""
    header, stored = image._header, np.dtype(target.depths[-1])
    top = np.iinfo(stored).max
    valid = image.data if image.mask is None else image.data[image.mask]
    valid = valid[np.isfinite(valid)]
    low, high = (float(valid.min()), float(valid.max())) if valid.size else (0.0, 1.0)
    is_unit_range = low >= -_OVERSHOOT and _DIMMEST <= high <= 1 + _OVERSHOOT
    if header.dtype == np.uint16 or (header.dtype.kind == "f" and is_unit_range):
        low, high = 0, header.full_scale  # Black and white stay black and white.
    elif low == high or (header.dtype.kind != "f" and round(low) >= 0 and round(high) <= top):
        low, high = 0, top
    how = "rounded" if (low, high) == (0, top) else f"scaled from {low:.6g}..{high:.6g} to 0..{top}"
    warn(f"{target.name} cannot hold {header.dtype}: the values are {how}, as {stored}")
    return Encoding(stored, scale=(high - low) / top, offset=low)


def encode(
    values: np.ndarray, valid: np.ndarray | None, nodata: float | None, encoding: Encoding
) -> tuple[np.ndarray, int]:
    """Return the stored array and the number of valid values that were clipped. `nodata` marks `values`."""
    if encoding == Encoding(values.dtype):
        return values, 0
    stored, clipped = np.empty(values.shape, encoding.dtype), 0
    step = max(1, _BLOCK * len(values) // values.size)
    for start in range(0, len(values), step):
        rows = slice(start, start + step)
        stored[rows], count = _encode_block(
            values[rows], True if valid is None else valid[rows], nodata, encoding
        )
        clipped += count
    return stored, clipped


def _encode_block(
    values: np.ndarray, valid: np.ndarray | bool, nodata: float | None, encoding: Encoding
) -> tuple[np.ndarray, int]:
    integers = encoding.dtype.kind != "f"
    if valid is True and encoding == Encoding(encoding.dtype) and integers and encoding.dtype.itemsize < 4:
        # A plain photograph, which has no markers to avoid.
        rounded = np.rint(values, dtype=float)
        inside = rounded.clip(*encoding.limits)
        clipped = int(np.count_nonzero(inside != rounded))
        if not (clipped and np.isnan(inside).any()):
            return inside.astype(encoding.dtype), clipped
    missing = np.isnan(values) | (np.logical_not(valid) & is_missing(values, nodata))
    exact = (np.where(missing, encoding.offset, values).astype(float) - encoding.offset) / encoding.scale
    rounded = np.rint(exact) if integers else exact
    low, high = encoding.limits
    # The largest 64-bit integers round up as floats, and would wrap.
    inside = np.clip(rounded, low, high if float(high) <= high else np.nextafter(float(high), 0))
    clipped = int(np.count_nonzero((inside != rounded) & valid & ~missing))
    stored = inside.astype(encoding.dtype)

    marker = encoding.nodata
    for taken in (marker, encoding.reserved):
        if taken is not None and (collides := (stored == taken) & valid & ~missing).any():
            # Such a value takes the next one on its own side, or on the only side that there is.
            below, above = _next_free(taken, -1, encoding), _next_free(taken, 1, encoding)
            up = ((exact[collides] >= taken) | (below < low)) & (above <= high)
            stored[collides] = np.array([max(below, low), min(above, high)], stored.dtype)[up.astype(int)]
    if integers:
        stored[missing] = 0 if marker is None else int(marker)
    elif marker is not None and math.isnan(marker):
        stored[missing] = np.where(np.isinf(values[missing]), values[missing], np.nan)
    else:
        stored[missing] = values[missing]  # NaN stays NaN, and the marker the marker.
    return stored, int(clipped)


def _next_free(value: float, direction: int, encoding: Encoding) -> float:
    """Return the nearest value on one side of a marker that is no marker itself."""
    number = encoding.dtype.type
    while value in (encoding.nodata, encoding.reserved):
        if encoding.dtype.kind != "f":
            value = int(value) + direction
        else:
            with np.errstate(over="ignore"):
                value = float(np.nextafter(number(value), number(direction * np.inf)))
            if math.isinf(value):
                break
    return value
