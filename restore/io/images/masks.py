"""A mask file, which is not zero where a pixel is valid, laid over an image that may have more axes."""

import itertools
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from restore.core.warn import warn
from restore.io.images.axes import describe_shape, frame_positions
from restore.io.images.header import Header
from restore.io.images.image import Image, is_missing
from restore.io.images.reading import ImageFile

_SLAB = 1 << 24  # Values counted at a time.


@dataclass(frozen=True, eq=False)
class Mask:
    path: Path
    #: Anything that can be sliced and pickled.
    pixels: Any
    shape: tuple[int, ...]
    axes: str
    nodata: float | None = None
    #: Whether the letters before Y and X are only a guess.
    guessed: bool = False

    @classmethod
    def loaded(cls, file: ImageFile) -> "Mask":
        image, header = file.load(), file.headers[0]
        if file.format.name == "JPEG":
            warn(f"JPEG does not keep zeros exact, so the mask {file.path} may have holes; save it as PNG")
        # What counts is the stored value, and tifffile stores True as what a viewer shows in black.
        is_reversed = file.format.name == "TIFF" and header.native.white_is_zero
        valid = image.data != (header.full_scale if is_reversed else 0)
        valid &= True if image.mask is None else image.mask
        return cls(file.path, valid, valid.shape, image.axes, guessed=header.guessed)

    @classmethod
    def stored(cls, path: Path, pixels: Any, header: Header) -> "Mask":
        return cls(path, pixels, header.shape, header.axes, header.nodata, header.guessed)

    def over(self, shape: tuple[int, ...], axes: str) -> "Overlay":
        """Match each of its axes with one of an image's, or raise ValueError."""
        # A paint program saves black and white as colour.
        has_no_match = "S" in self.axes and not self.guessed and "S" not in axes
        used = [
            axis
            for axis, letter in enumerate(self.axes)
            if letter in "YX" or (self.shape[axis] > 1 and not (letter == "S" and has_no_match))
        ]
        choices = itertools.product(*(self._places(axis, shape, axes) for axis in used))
        matches = [match for match in choices if len(set(match)) == len(match)]
        if len(matches) > 1:
            matches = [match for match in matches if list(match) == sorted(match)] or matches
        if self.shape == shape and (self.guessed or not matches):
            used, matches = list(range(len(shape))), [tuple(range(len(shape)))]
        if len(matches) != 1:
            cause = "it fits more than one axis" if matches else "it may lack axes, but not differ in length"
            raise ValueError(
                f"the mask {self.path} is {describe_shape(self.shape)} ({self.axes}), and the image "
                f"{describe_shape(shape)} ({axes}): {cause}"
            )
        return Overlay(self, dict(zip(used, matches[0], strict=True)), shape)

    def _places(self, axis: int, shape: tuple[int, ...], axes: str) -> list[int]:
        letter = self.axes[axis]
        fitting = [at for at, length in enumerate(shape) if length == self.shape[axis]]
        named = [at for at in fitting if axes[at] == letter]
        return named if named or letter in "YX" else [at for at in fitting if axes[at] not in "YX"]


@dataclass(frozen=True, eq=False)
class Overlay:
    """A mask in the axes of an image."""

    mask: Mask
    #: The image's axis for each of the mask's that has one.
    places: dict[int, int]
    shape: tuple[int, ...]

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        """Return where a box of the image is valid, with a length of 1 along the axes that the mask lacks."""
        own = range(len(self.mask.shape))
        values = self.mask.pixels[
            tuple(box[self.places[a]] if a in self.places else slice(None) for a in own)
        ]
        valid = (values != 0) & ~is_missing(values, self.mask.nodata)
        valid = valid.any(axis=tuple(axis for axis in own if axis not in self.places))
        places = list(self.places.values())
        lacking = [axis for axis in range(len(self.shape)) if axis not in places]
        return np.expand_dims(valid.transpose(np.argsort(places)), lacking)

    def share_left_out(self) -> float:
        """Count a slab at a time, since the mask may be larger than memory."""
        shape = tuple(size if at in self.places.values() else 1 for at, size in enumerate(self.shape))
        axis = next(at for at in range(len(shape)) if math.prod(shape[at + 1 :]) <= _SLAB)
        step, valid = _SLAB // math.prod(shape[axis + 1 :]), 0
        for position in frame_positions(shape, range(axis)):
            box = [slice(None) if at is None else slice(at, at + 1) for at in position]
            for start in range(0, shape[axis], step):
                box[axis] = slice(start, start + step)
                valid += int(np.count_nonzero(self[tuple(box)]))
        return 1 - valid / math.prod(shape)

    def applied(self, image: Image) -> Image:
        valid = np.broadcast_to(self[(slice(None),) * len(self.shape)], self.shape)
        valid = valid if image.mask is None else valid & image.mask
        return replace(image, mask=None if valid.all() else valid)


@dataclass(frozen=True, eq=False)
class MaskedPixels:
    """An image that is read in boxes, as masked arrays."""

    pixels: Any
    header: Header
    #: It is laid over the image without its alpha.
    overlay: Overlay

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.pixels.chunks)

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        values, alpha = self.pixels[box], self.header.alpha
        if alpha is not None and len(self.overlay.shape) < len(box):
            valid = np.expand_dims(self.overlay[box[: alpha[0]] + box[alpha[0] + 1 :]], alpha[0])
        else:
            valid = self.overlay[box]
            if alpha is not None and valid.shape[alpha[0]] > 1:
                valid = np.insert(valid, alpha[1], True, alpha[0])
        return np.ma.array(values, mask=np.broadcast_to(~valid, values.shape))
