"""What passes between a format's module and the rest of the package."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

#: The most bytes that are read of an ICC profile. Real ones have a few million at most.
LARGEST_PROFILE = 1 << 26


class UnsupportedError(ValueError):
    """A sound file of a kind that we do not read, as opposed to a damaged one."""


@dataclass(frozen=True)
class Encoding:
    """How values are stored: value = offset + scale × stored."""

    dtype: np.dtype
    scale: float = 1.0
    offset: float = 0.0
    bits: int | None = None  # Where fewer are used than the dtype has.
    nodata: float | None = None  # A stored value.
    reserved: float | None = (
        None  # Another that no valid pixel may take, though the file does not declare it.
    )

    @property
    def limits(self) -> tuple[float, float]:
        if self.dtype.kind == "f":
            return float(np.finfo(self.dtype).min), float(np.finfo(self.dtype).max)
        return np.iinfo(self.dtype).min, 2**self.bits - 1 if self.bits else np.iinfo(self.dtype).max


@dataclass(frozen=True)
class Header:
    """All that is known about one image before its pixels are decoded.

    `shape` and `axes` describe the array that the loader returns: not yet upright, and with its alpha.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    axes: str
    guessed: bool = False  # The file does not say what its axes are.
    alpha: tuple[int, int] | None = None  # The axis that holds it, and its index there.
    premultiplied: bool = False
    alpha_assumed: bool = False  # Its writer calls the last of any four channels alpha.
    cmyk: bool = False
    spacing: Mapping[str, float] = field(default_factory=dict)  # By axis letter, all in one unit.
    calibrated: bool = False  # That unit is the micron. Otherwise only the ratios of `spacing` are known.
    time_step: float | None = None  # In seconds.
    optics: tuple[Mapping[str, float], ...] = ()  # What is known of the microscope, for each channel.
    scene: str | None = None  # Its name in a microscope's own file.
    channel_names: tuple[str, ...] = ()
    channel: int | None = None  # For one frame of an image with a C axis, its place along that.
    nodata: float | None = None
    given_nodata: float | None = None  # A further marker, which the user named.
    packing: Encoding | None = None  # How the file's own format stores the values, if not as `dtype`.
    widened: bool = False  # The values are not the stored ones, which were indices or had under 8 bits.
    orientation: int = 1  # As EXIF numbers them.
    icc: bytes | None = None
    exif: bytes | None = None  # From its TIFF header on, without JPEG's "Exif" prefix.
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    sidecars: Mapping[str, bytes] = field(default_factory=dict)  # Georeferencing kept beside the file.
    notes: tuple[str, ...] = ()  # What the user should know about how the file was read.
    format: str = ""  # The name of the format that it was read from.
    native: Any = None  # What only the file's own format can write back,
    native_names: tuple[str, ...] = ()  # and what a user calls it.

    @property
    def pixels(self) -> int:
        """The number of positions in all frames and channels; a colour with its alpha counts once."""
        counted = [size for axis, size in enumerate(self.shape) if not self._is_within_pixel(axis)]
        return math.prod(counted)

    @property
    def full_scale(self) -> float:
        """The value of white, and of opaque."""
        if self.dtype.kind == "f":
            return 1.0
        return (self.packing or Encoding(self.dtype)).limits[1]

    @property
    def markers(self) -> tuple[float | None, float | None]:
        return self.nodata, self.given_nodata

    def of_channel(self, axes: str, position: tuple[int | None, ...]) -> "Header":
        """Return the header for the frame at `position` along `axes`."""
        return replace(self, channel=position[axes.index("C")]) if "C" in axes else self

    def _is_within_pixel(self, axis: int) -> bool:
        in_colour = self.axes[axis] == "S" or (self.alpha is not None and self.alpha[0] == axis)
        return in_colour and self.shape[axis] <= 4


# A loader may return a masked array, where the file marks its missing pixels apart from their values.
Entry = tuple[Header, Callable[[], np.ndarray]]


class Part(NamedTuple):
    """One image, ready for a format's `write`. `header.native` is set only if it came from that format."""

    header: Header
    pixels: np.ndarray
    encoding: Encoding
    valid: np.ndarray | None = None  # For each of `pixels`; None if all are.


def picture_header(height: int, width: int, samples: int, dtype: type, **more: Any) -> Header:
    """Return the header of a grey or RGB picture, with alpha if it has two or four samples."""
    shape = (height, width, samples) if samples > 1 else (height, width)
    axes = {1: "YX", 2: "YXC"}.get(samples, "YXS")
    alpha = (2, samples - 1) if samples % 2 == 0 else None
    return Header(shape, np.dtype(dtype), axes, alpha=alpha, **more)


def animated(header: Header, count: int) -> Header:
    """Return the header of `count` frames of a picture."""
    alpha = header.alpha and (3, header.alpha[1])
    return replace(header, shape=(count, *header.shape), axes="T" + header.axes, alpha=alpha)


def parse_nodata(text: str, dtype: np.dtype) -> float | None:
    """Return a marker that GDAL wrote as text, or None if it is no value of `dtype`."""
    try:
        text = text.replace(",", ".")
        marker = int(text) if text.lstrip("-").isdigit() else float(text)
    except ValueError:
        return None
    if dtype.kind == "f":
        largest = float(np.finfo(dtype).max)
        return float(dtype.type(min(max(marker, -largest), largest))) if math.isfinite(marker) else marker
    if dtype.kind == "b" or not np.iinfo(dtype).min <= marker <= np.iinfo(dtype).max or marker % 1:
        return None
    return int(marker)


def widening_note(*, palette: bool, bits: int) -> tuple[str, ...]:
    if palette:
        return ("the palette was widened to full colour",)
    return (f"{bits}-bit grey was widened to 8 bits",) if bits < 8 else ()
