"""A small picture that stands in for a large one while parameters are chosen."""

import math
from dataclasses import replace

import numpy as np

from ..core.tuning import spread_out
from .picture import Picture, dimensions


def stand_in(picture: Picture, size: int, side: int = 64) -> Picture:
    """About ``size`` pixels of ``picture``, as tiles laid side by side, to be treated as one picture."""
    axis = joining_axis(picture.shape, tile_shape(picture.shape, side))
    return _joined(spread_tiles(picture, size, side), axis)


def joining_axis(shape: tuple[int, ...], tile: tuple[int, ...]) -> int:
    """The first axis that the tiles cut.

    Joined along one that they take whole, strangers would become neighbours at every few pixels, and the tiles of a
    single slice would make a volume.
    """
    return next((axis for axis, length in enumerate(shape) if tile[axis] < length), 0)


def tile_shape(shape: tuple[int, ...], side: int) -> tuple[int, ...]:
    """Short axes are taken whole, and the others share what is left of the tile's size."""
    pixels = side**2 * (1 if dimensions(shape) < 3 else 4)
    extents = list(shape)
    for done, axis in enumerate(np.argsort(shape)):
        wanted = max(1, round(pixels ** (1 / (len(shape) - done))))
        extents[axis] = shape[axis] // max(1, round(shape[axis] / wanted))  # whole tiles cover nearly all
        pixels = max(1, pixels // extents[axis])
    return tuple(extents)


def spread_tiles(picture: Picture, size: int, side: int) -> list[Picture]:
    """Tiles from all over the valid part: ``side`` pixels wide in two dimensions, and of a like size in others."""
    if math.prod(picture.shape) <= size:
        return [picture]
    shape = tile_shape(picture.shape, side)
    wanted = max(1, size // math.prod(shape))

    def tile_at(place: tuple[int, ...]) -> Picture:
        return picture.part([slice(at * n, (at + 1) * n) for at, n in zip(place, shape, strict=True)])

    counts = [length // n for length, n in zip(picture.shape, shape, strict=True)]
    places = list(zip(*np.unravel_index(spread_out(math.prod(counts)), counts), strict=True))
    if picture.missing is None:
        return [tile_at(place) for place in places[:wanted]]
    return sorted(map(tile_at, places), key=_emptiness)[:wanted]


def _emptiness(tile: Picture) -> int:
    """A rank from 0 to 3. It is coarse, so that sorting by it keeps the tiles spread out."""
    assert tile.missing is not None
    share = float(tile.missing.mean())
    return (share > 1 / 4) + (share > 3 / 4) + (share == 1)


def _joined(tiles: list[Picture], axis: int) -> Picture:
    if len(tiles) == 1:
        return tiles[0]
    masks = [tile.missing for tile in tiles if tile.missing is not None]
    return replace(
        tiles[0],
        channels=np.concatenate([tile.channels for tile in tiles], axis=1 + axis),
        missing=np.concatenate(masks, axis=1 + axis) if masks else None,
    )
