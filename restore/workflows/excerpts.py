"""A part of a file's image, with the whole frames that its parameters are chosen on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from restore.core.text import option
from restore.io.images import Image
from restore.io.images.axes import APART, SPATIAL, describe_shape
from restore.io.images.cropping import cropped, cropped_header, stored_box
from restore.io.images.image import assemble
from restore.workflows.frames import frame_at, frame_indices

#: The axes that a region can cut. It always has every channel.
_CUT = "TIZYX"


@dataclass(frozen=True)
class Excerpt:
    #: Its `data` is only an outline where there are `pixels`.
    whole: Image
    #: A slice with a start and a stop for each axis of the whole.
    box: tuple[slice, ...]
    #: The file's array, where it is read in pieces.
    pixels: Any = None

    @classmethod
    def of(cls, whole: Image, ranges: Sequence[slice], pixels: Any = None) -> Self:
        """The `ranges` are those of the last axes that a region can cut. As in NumPy, what lies outside is dropped."""
        shape = whole.data.shape
        axes = [axis for axis, letter in enumerate(whole.axes) if letter in _CUT]
        said = f"the image is {describe_shape(shape)} ({whole.axes})"
        if len(ranges) > len(axes) or 0 < len(ranges) < min(len(axes), 2):
            letters = ", ".join(whole.axes[axis] for axis in axes)
            raise ValueError(f"{said}, so {option('region')} takes a range for each of the last of {letters}")
        given = dict(zip(reversed(axes), reversed(ranges), strict=False))
        spans = [range(length)[given.get(axis, slice(None))] for axis, length in enumerate(shape)]
        for letter, span in zip(whole.axes, spans, strict=True):
            if not span:
                raise ValueError(f"{option('region')} holds no pixel along {letter}: {said}")
        return cls(whole, tuple(slice(span.start, span.stop) for span in spans), pixels)

    @property
    def region(self) -> tuple[slice, ...]:
        """The box within a frame, as the library takes it."""
        return tuple(
            part for letter, part in zip(self.whole.axes, self.box, strict=True) if letter in SPATIAL
        )

    @property
    def ranges(self) -> dict[str, tuple[int, int]]:
        """The start and the stop along Y, X and each other axis that is cut."""
        each = zip(self.whole.axes, self.box, self.whole.data.shape, strict=True)
        return {
            letter: (part.start, part.stop)
            for letter, part, length in each
            if letter in "YX" or part.stop - part.start < length
        }

    def middle(self, side: int) -> Self:
        """The central slice, with at most `side` rows and columns. A series stays whole."""
        most = {"Z": 1, "Y": side, "X": side} if "Y" in self.whole.axes else {}
        box = []
        for letter, part in zip(self.whole.axes, self.box, strict=True):
            length = min(part.stop - part.start, most.get(letter, part.stop))
            start = (
                (part.start + part.stop) // 2 - length // 2 if length < part.stop - part.start else part.start
            )
            box.append(slice(start, start + length))
        return replace(self, box=tuple(box))

    def image(self) -> Image:
        """The values in the box, with metadata that is true of them."""
        if self.pixels is None:
            return cropped(self.whole, self.box)
        box = stored_box(self.whole, self.box)
        return assemble(cropped_header(self.whole._header, box), self.pixels[box])

    def whole_frames(self, part: Image) -> Iterator[Image]:
        """For each frame of `part`, which is what `image` gave, all of that frame."""
        for index in frame_indices(part):
            places = zip(self.whole.axes, index, self.box, strict=True)
            index = tuple(at + span.start if letter in APART else at for letter, at, span in places)
            frame = frame_at(self.whole, index)
            if self.pixels is not None:
                from restore.io.large.frames import Frame

                header, hides = self.whole._header, part.alpha is None or bool(part.alpha.any())
                unread: Any = _Unread(Frame(self.pixels, header, (None,) * len(header.shape), hides), index)
                frame = replace(frame, data=unread)
            yield frame


@dataclass(frozen=True, eq=False)
class _Unread:
    """`array[index]`, of which only the boxes that are asked for are read."""

    array: Any
    index: tuple[Any, ...]
    shape = property(lambda self: self._kept(self.array.shape))
    chunks = property(lambda self: self._kept(self.array.chunks))
    dtype = property(lambda self: self.array.dtype)

    def _kept(self, sizes: Sequence[int]) -> tuple[int, ...]:
        return tuple(size for size, at in zip(sizes, self.index, strict=True) if isinstance(at, slice))

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        parts = iter(box)
        values = self.array[
            tuple(next(parts) if isinstance(at, slice) else slice(at, at + 1) for at in self.index)
        ]
        return values.reshape(self._kept(values.shape))
