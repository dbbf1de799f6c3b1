"""One frame of a stored image, as an array to read boxes from and a place to write them back to."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..images.axes import APART, frame_positions
from ..images.encoding import encode
from ..images.flux import rounded_flux
from ..images.header import Encoding, Header
from ..images.image import is_missing
from . import stores


@dataclass(frozen=True, eq=False)
class Frame:
    """A time point, channel or page of ``pixels``: floats without alpha, and NaN where missing."""

    #: Anything in the header's shape that can be sliced and pickled.
    pixels: Any
    header: Header
    #: For each axis, the frame's place along it, or None for the axes that it has.
    position: tuple[int | None, ...]
    #: Whether a pixel whose alpha is zero counts as missing.
    hides: bool = True

    @property
    def axes(self) -> str:
        return "".join(self.header.axes[axis] for axis in self._kept)

    @property
    def shape(self) -> tuple[int, ...]:
        alpha_axis = self.header.alpha and self.header.alpha[0]
        return tuple(self.header.shape[axis] - (axis == alpha_axis) for axis in self._kept)

    @property
    def chunks(self) -> tuple[int, ...]:
        chunks = getattr(self.pixels, "chunks", (1,) * len(self.position))
        return tuple(chunks[axis] for axis in self._kept)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.header.dtype, np.float32)

    @property
    def _kept(self) -> list[int]:
        """The axes of ``pixels`` that the frame has."""
        return [axis for axis, at in enumerate(self.position) if at is None and not self._is_grey(axis)]

    def _is_grey(self, axis: int) -> bool:
        """Whether this axis holds only one value and its alpha."""
        return self.header.alpha is not None and self.header.alpha[0] == axis and self.header.shape[axis] == 2

    def stored_box(self, box: tuple[slice, ...]) -> tuple[slice, ...]:
        """Where a box of the frame lies in ``pixels``, with all its samples."""
        parts, alpha_axis = iter(box), self.header.alpha and self.header.alpha[0]
        stored = [
            slice(at, at + 1) if at is not None else slice(None) if self._is_grey(axis) else next(parts)
            for axis, at in enumerate(self.position)
        ]
        return tuple(slice(None) if axis == alpha_axis else part for axis, part in enumerate(stored))

    def stored_shape(self, box: tuple[slice, ...]) -> tuple[int, ...]:
        parts = zip(self.stored_box(box), self.header.shape, strict=True)
        return tuple(len(range(length)[part]) for part, length in parts)

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        stored = self.pixels[self.stored_box(box)]
        missing = is_missing(np.ma.getdata(stored), *self.header.markers) | np.ma.getmask(stored)
        values = np.array(stored, self.dtype)
        values[missing] = np.nan
        if self.header.alpha is not None:
            axis, index = self.header.alpha
            hidden = (stored.take([index], axis) == 0) & self.hides
            values = np.where(hidden, np.nan, np.delete(values, index, axis))
        return values.reshape([values.shape[axis] for axis in self._kept])


def frames_of(pixels: Any, header: Header) -> Iterator[Frame]:
    alpha_axis = header.alpha and header.alpha[0]
    apart = [axis for axis, letter in enumerate(header.axes) if letter in APART and axis != alpha_axis]
    return (Frame(pixels, header, position) for position in frame_positions(header.shape, apart))


@dataclass(frozen=True, eq=False)
class FrameSink:
    """Writes restored boxes of a frame into an array like its ``pixels``, in the output's type."""

    array: Any
    frame: Frame
    encoding: Encoding
    #: A folder of the working files, where each box leaves its `rounded_flux`: workers share nothing else.
    ledger: Any = None
    #: Whether filled-in values are written. If not, a missing pixel keeps its value, as a hidden one always does.
    fill: bool = False

    def flux(self) -> np.ndarray:
        """The `rounded_flux` of all that has been written, by this run or by one that it resumes."""
        entries = (
            stores.read_bytes(self.ledger / name / "zarr.json") for name in stores.names_in(self.ledger)
        )
        return sum((np.array(json.loads(one)["attributes"]["flux"]) for one in entries if one), np.zeros(2))

    def write(self, box: tuple[slice, ...], values: np.ndarray, missing: np.ndarray) -> int:
        header, where = self.frame.header, self.frame.stored_box(box)
        if self.fill:
            missing = np.isnan(values)
        if self.ledger is not None and (flux := rounded_flux(values, ~missing, self.encoding)).any():
            corner = "-".join(str(part.start or 0) for part in box)
            stores.write_group(self.ledger / corner, {"flux": flux.tolist()})
        if header.alpha is None and not missing.any():
            stored, clipped = encode(values, None, header.nodata, self.encoding)
            self.array[where] = stored.reshape(self.frame.stored_shape(box))
            return clipped
        original = np.ma.getdata(self.frame.pixels[where])
        if header.alpha is not None:
            axis, index = header.alpha
            shape = [length - (at == axis) for at, length in enumerate(original.shape)]
            values = np.insert(values.reshape(shape), index, 0, axis)
            hidden = (original.take([index], axis) == 0) & self.frame.hides
            missing = np.insert(missing.reshape(shape) | hidden, index, True, axis)
        valid = ~missing.reshape(original.shape)
        merged = np.where(valid, values.reshape(original.shape), original)
        stored, clipped = encode(merged.ravel(), valid.ravel(), header.nodata, self.encoding)
        self.array[where] = stored.reshape(original.shape)
        return clipped
