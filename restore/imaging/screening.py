"""The one screen for values that are no part of the picture: fill values such as −9999, and wild pixels.

A picture's distinct values lie close together, from its darkest to its brightest: even a star has wings. So the screen
sorts them by their distance from the middle, and looks for a wide gap. What lies beyond it is wild.
"""

import math
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..core.text import counted, list_names, option
from ..core.types import Array
from ..core.vectors import extremes
from .picture import Picture

#: Beyond a gap, values are this many times as far from the middle as any before it. Gaussian noise and a star that is
#: 1.2 pixels wide leave gaps of under 8.
_GAP = 30.0
#: What lies beyond a gap may be a small bright object, unless it has one value, or is under this share of the pixels,
#: or the gap is this wide.
_LONE, _VAST_GAP = 1e-3, 1e4
#: A picture with fewer distinct values is taken to reach this many of its smallest steps.
_FEWEST_VALUES = 16
_SAMPLE = 4096


class Wild(NamedTuple):
    #: In the shape of `Picture.channels`.
    pixels: Array
    values: Array

    def describe(self) -> str:
        values = list_names([f"{value:.7g}" for value in np.unique(self.values)], most=3)
        verb = "lies" if len(self.values) == 1 else "lie"
        return (
            f"{counted(len(self.values), 'pixel')} ({values}) {verb} far outside the picture's other values"
        )


def find_wild(picture: Picture, threads: int = 1) -> Wild | None:
    pixels = None
    for index, channel in enumerate(picture.channels):
        missing = None if picture.missing is None else picture.missing[index]
        if channel.dtype.itemsize > 1 and (found := _beyond_a_gap(channel, missing, threads)) is not None:
            pixels = np.zeros(picture.channels.shape, dtype=bool) if pixels is None else pixels
            pixels[index] = found
    return None if pixels is None else Wild(pixels, picture.channels[pixels])


def without(picture: Picture, wild: Wild) -> Picture:
    """``picture`` with the wild pixels missing."""
    return replace(picture, missing=wild.pixels if picture.missing is None else picture.missing | wild.pixels)


def spikes(plane: Array) -> Array:
    """By how much each pixel lies above all its neighbours along the axes, or below all. Zero for the others."""
    padded = np.pad(plane, 1, "reflect")
    inside = (slice(1, -1),) * plane.ndim
    sides = [
        (*inside[:axis], side, *inside[axis + 1 :]) for axis in range(plane.ndim) for side in np.s_[:-2, 2:]
    ]
    neighbours = [padded[side] for side in sides]
    return plane - plane.clip(reduce(np.minimum, neighbours), reduce(np.maximum, neighbours))


def marking_advice() -> str:
    return f"if they are not data, mark them with {option('mask')}"


def far_outside(sample: Array, ends: tuple[float, float]) -> list[float]:
    """Those ``ends`` of a large picture's range that are surely wild, though only a ``sample`` of it is at hand."""
    middle, reach = _bulk(sample)
    return [value for value in ends if abs(value - middle) > _VAST_GAP * reach]


def _bulk(values: Array) -> tuple[float, float]:
    """The middle of the ordinary values in a sample, and how far from it they reach."""
    # Distinct values, so that a fill value counts once however much of the picture it covers.
    sample = np.unique(values.flat[:: max(1, values.size // _SAMPLE) | 1]).astype(np.float64)
    if len(sample) < 3:
        return 0.0, math.inf
    middle = float(sample[len(sample) // 2])
    distances, least = np.sort(np.abs(sample - middle)), _FEWEST_VALUES * float(np.diff(sample).min())
    return middle, _before_the_gap(np.maximum(distances[len(distances) // 2 :], least))


def _beyond_a_gap(channel: Array, missing: Array | None, threads: int) -> Array | None:
    values = channel if missing is None else channel[~missing]
    middle, reach = _bulk(values)
    if reach == math.inf or max(abs(end - middle) for end in extremes(values, threads)) <= _GAP * reach:
        return None
    with np.errstate(invalid="ignore"):
        distance = np.abs(np.subtract(channel, middle, dtype=np.float64))
    if missing is not None:
        distance[missing] = 0
    while (beyond := distance[distance > reach]).size:
        nearest = float(beyond.min())
        is_lone = beyond.size <= math.ceil(_LONE * values.size)
        if nearest / _GAP > reach and (is_lone or np.ptp(beyond) == 0 or nearest / _VAST_GAP > reach):
            return distance > reach
        reach = _before_the_gap(np.unique(beyond))
    return None


def _before_the_gap(distances: Array) -> float:
    """The last of some sorted distances before the first gap, or the last of all."""
    gaps = np.flatnonzero(distances[1:] / _GAP > distances[:-1])
    return float(distances[gaps[0] if gaps.size else -1])
