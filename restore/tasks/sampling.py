"""A small picture that stands in for a large one while parameters are chosen."""

import math
from dataclasses import replace

import numpy as np

from .picture import Picture


def sample_tiles(picture: Picture, size: int, side: int = 64) -> Picture:
    """About ``size`` pixels of ``picture``, as tiles spread over its valid part and laid side by side.

    A tile is ``side`` pixels wide in two dimensions, and of a like size in others. The tiles are joined along the
    first axis, so a caller whose operator reaches far solves them one by one: `tile_shape` says where to cut.
    """
    if math.prod(picture.shape) <= size:
        return picture
    tile = tile_shape(picture.shape, side)
    counts = [length // extent for length, extent in zip(picture.shape, tile, strict=True)]
    boxes = [
        (
            slice(None),
            *(slice(at * extent, (at + 1) * extent) for at, extent in zip(place, tile, strict=True)),
        )
        for place in _spread_out(counts, max(1, size // math.prod(tile)), picture.missing is not None)
    ]
    missing = picture.missing
    if missing is not None:
        # Tiles that are mostly valid come first, and the order is otherwise kept.
        boxes.sort(key=lambda box: math.ceil(2 * missing[box].mean() - 0.5) + missing[box].all())
        boxes = boxes[: max(1, size // math.prod(tile))]
    return replace(
        picture,
        channels=np.concatenate([picture.channels[box] for box in boxes], axis=1),
        missing=None if missing is None else np.concatenate([missing[box] for box in boxes], axis=1),
    )


def tile_shape(shape: tuple[int, ...], side: int) -> tuple[int, ...]:
    """Short axes are taken whole, and the others share what is left of the tile's size."""
    pixels = side**2 * (1 if sum(length > 1 for length in shape) < 3 else 4)
    extents = list(shape)
    for done, axis in enumerate(np.argsort(shape)):
        wanted = max(1, round(pixels ** (1 / (len(shape) - done))))
        extents[axis] = shape[axis] // max(1, round(shape[axis] / wanted))  # whole tiles cover nearly all
        pixels = max(1, pixels // extents[axis])
    return tuple(extents)


def _spread_out(counts: list[int], wanted: int, all_of_them: bool) -> list[tuple[int, ...]]:
    """Places in a grid of tiles, in golden-ratio order: every prefix of it is spread evenly."""
    total = math.prod(counts)
    order = np.argsort(np.arange(total) * (math.sqrt(5) - 1) / 2 % 1)
    return list(zip(*np.unravel_index(order if all_of_them else order[:wanted], counts), strict=True))
