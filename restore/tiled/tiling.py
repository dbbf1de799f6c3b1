"""How a plane is cut into tiles."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from ..core.caching import cached_property
from ..imaging.picture import dimensions

Box: TypeAlias = tuple[slice, ...]
Shape: TypeAlias = tuple[int, ...]

#: Pixels in a tile with its overlap. Larger tiles are no faster, and smaller ones have more seams.
LARGEST = 1 << 22
#: Below this a tile's storage and scheduling cost more than its solve. A volume's tiles have more cells.
SMALLEST = 1 << 16
#: An image gives at least this many tiles if it can, so that there is work to share.
_FEWEST = 16
_OUTPUT_CHUNK = 1 << 18


@dataclass(frozen=True)
class Tiling:
    """Cores of the shape ``tile`` cover the plane. A tile's block is its core and ``overlap`` more at its far ends.

    Tiles are numbered in C order.
    """

    shape: Shape
    tile: Shape
    overlap: Shape

    @classmethod
    def fitting(cls, shape: Shape, unit: Shape, margin: Sequence[int], room: int, *, shared: bool) -> Self:
        """Grow a tile by whole ``unit``s, as squarely as it can, while it and its ``margin`` fit in ``room`` pixels.

        A ``shared`` margin is the overlap of the blocks, and takes at most half of the next core.
        """

        def margins(tile: Sequence[int]) -> Shape:
            return tuple(
                0 if side >= length else min(extra, side // 2 if shared else length - side)
                for side, extra, length in zip(tile, margin, shape, strict=True)
            )

        largest_core = _worth_sharing(shape)
        if not shared:  # A halo is solved and thrown away, so a core may grow to twice its width.
            largest_core = max(largest_core, math.prod(np.minimum(margin, shape)) * 2 ** len(shape))

        def fits(tile: Sequence[int]) -> bool:
            sides = np.minimum(tile, shape)
            return math.prod(sides + margins(tile)) <= room and math.prod(sides) <= largest_core

        tile, growing = list(unit), set(range(len(shape)))
        while growing:
            axis = min(growing, key=lambda axis: (tile[axis], -axis))
            grown = [side + unit[axis] * (other == axis) for other, side in enumerate(tile)]
            if tile[axis] < shape[axis] and fits(grown):
                tile = grown
            else:
                growing.remove(axis)
        # The same number of tiles, as even as the units allow.
        even = tuple(
            min(length, step * math.ceil(length / math.ceil(length / side) / step))
            for length, side, step in zip(shape, tile, unit, strict=True)
        )
        return cls(shape, even, margins(even) if shared else (0,) * len(shape))

    @cached_property
    def counts(self) -> Shape:
        return tuple(-(-length // side) for length, side in zip(self.shape, self.tile, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def place(self, tile: int) -> Shape:
        return tuple(map(int, np.unravel_index(tile, self.counts)))

    def core(self, tile: int) -> Box:
        return self._box(tile, (0,) * len(self.shape))

    def block(self, tile: int) -> Box:
        return self._box(tile, self.overlap)

    def _box(self, tile: int, extras: Shape) -> Box:
        return tuple(
            slice(at * side, min((at + 1) * side + extra, length))
            for at, side, extra, length in zip(self.place(tile), self.tile, extras, self.shape, strict=True)
        )

    def colors(self) -> list[list[int]]:
        """Groups of tiles whose blocks do not touch."""
        numbers = np.arange(len(self)).reshape(self.counts)
        starts = itertools.product((0, 1), repeat=len(self.shape))
        groups = (numbers[tuple(slice(start, None, 2) for start in first)] for first in starts)
        return [group.ravel().tolist() for group in groups if group.size]

    def neighbour(self, tile: int, axis: int) -> int | None:
        """The next tile along ``axis``."""
        is_last = self.place(tile)[axis] == self.counts[axis] - 1
        return None if is_last else tile + math.prod(self.counts[axis + 1 :])

    def around(self, tile: int, direction: int) -> Iterator[int]:
        """``tile``, and those that its block reaches into (+1) or whose blocks reach into it (−1)."""
        choices = [
            [at for at in (own, own + direction) if 0 <= at < count]
            for own, count in zip(self.place(tile), self.counts, strict=True)
        ]
        return (int(np.ravel_multi_index(place, self.counts)) for place in itertools.product(*choices))


def extent(box: Box) -> Shape:
    return tuple(part.stop - part.start for part in box)


def corner(shape: Shape) -> Box:
    """The box of this shape at the origin."""
    return tuple(map(slice, shape))


def within(box: Box, outer: Box) -> Box:
    """``box`` counted from the corner of ``outer``."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, outer, strict=True))


def along(box: Box, axis: int, part: int | slice) -> tuple[int | slice, ...]:
    """``box`` with ``part`` in place of one axis."""
    return (*box[:axis], part, *box[axis + 1 :])


def output_chunks(shape: Shape, chunks: Shape, room: int) -> Shape:
    """The unit that tiles are made of. It follows the input's chunks where they are small enough."""
    pixels = min(_OUTPUT_CHUNK, _worth_sharing(shape) // 4, room // 2 ** (len(shape) + 1))
    unit = list(shape)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        side = max(8, round(pixels ** (1 / (len(shape) - done))))
        if side < shape[axis]:
            own = chunks[axis] <= side
            unit[axis] = side // chunks[axis] * chunks[axis] if own else 1 << (side.bit_length() - 1)
        pixels = max(1, pixels // unit[axis])
    return tuple(unit)


def _worth_sharing(shape: Shape) -> int:
    is_volume = dimensions(shape) > 2
    return max(math.prod(shape) // _FEWEST, SMALLEST * (8 if is_volume else 1))
