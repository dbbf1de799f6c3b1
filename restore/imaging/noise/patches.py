"""A sample of a picture's small patches, in the DCT. Every estimate of the noise reads these.

The DCT is orthonormal, so white noise has the same variance in every coefficient, independently. Some coefficients
can therefore pick the flattest patches, and the others can measure the noise there without bias from that choice.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.types import Array
from ...operators.dct.scale import cosines
from ..colors import OPPONENT_COLORS
from ..picture import Picture, dimensions

SIDE = 8
#: Added to a power before dividing by it. Powers are at most of order 1.
TINY = 1e-30
#: Fewer patches than this leave nothing to choose from.
FEWEST = 8
#: About one patch is taken for every 64 pixels, within these bounds.
_SAMPLE = (2048, 8192)
#: A patch is blank where more than this share of its neighbouring pixels are equal.
_BLANK = 0.75
#: In a drawing over this share of the patches are blank, and in the others this share of the neighbours are equal.
_DRAWING = 0.25
#: The picture's range is that between these quantiles.
_ORDINARY = (0.01, 0.99)
#: Values are held within this many times that range, so that no outlier overflows float32.
_FARTHEST = 1e4


@dataclass(frozen=True, eq=False)
class Patches:
    #: The squared coefficients as (frequency, patch), lowest frequency first and without the mean.
    power: Array
    #: The mean cube of each patch's pixels about their mean.
    cubes: Array
    #: Each patch's mean, over all three channels for colour. The patches are in order of it.
    brightness: Array
    #: What the coefficients are multiples of: the range of the picture's values.
    unit: float
    #: The patches overlap, so they are worth only this share of as many independent ones.
    independence: float
    #: False for a series or a volume.
    of_a_picture: bool

    def __len__(self) -> int:
        return len(self.brightness)

    def only(self, members: slice) -> Self:
        return replace(
            self, power=self.power[:, members], cubes=self.cubes[members], brightness=self.brightness[members]
        )

    def skewness(self, members: Array) -> float:
        """The size of the skewness of these patches' pixels."""
        variance = float(self.power[:, members].sum(dtype=np.float64)) / (
            len(members) * (len(self.power) + 1)
        )
        return abs(float(self.cubes[members].mean())) / variance**1.5 if variance else 0.0

    def divided_by(self, deviations: Array) -> Self:
        """With each patch divided by its own number."""
        scale = (1 / deviations).astype(np.float32)
        return replace(self, power=self.power * scale**2, cubes=self.cubes * scale**3)


def patches_of(picture: Picture, *, all_of_them: bool = False) -> list[Patches | None]:
    """For each plane, those that can show its noise. None where it is too small or too full of holes."""
    shape = _patch_shape(picture.shape)
    is_picture = dimensions(picture.shape) == 2
    groups = [slice(0, 3)] if picture.color else [slice(index, index + 1) for index in range(len(picture))]
    found: list[Patches | None] = []
    for group in groups:
        values, independence = _lattice(picture.channels[group], shape)
        if picture.missing is not None:
            values = values[:, ~_lattice(picture.missing[group], shape)[0].any(axis=(0, 2))]
        if values.shape[1] < FEWEST or math.prod(shape) < 16:
            found += [None] * len(values)
            continue
        low, high = _ordinary_range(values)
        unit, shown = high - low or 1.0, _may_show_noise(values)
        means = np.einsum("cpi->cp", values, dtype=np.float64, casting="unsafe") / values.shape[2]
        order = np.flatnonzero(shown | (all_of_them or np.count_nonzero(shown) < FEWEST))
        order = order[np.argsort(means.sum(axis=0)[order])]
        # float32 halves the time, and in these units it holds any data.
        deviations = values[:, order] - means[:, order, None]
        np.clip(deviations, -_FARTHEST * unit, _FARTHEST * unit, out=deviations)
        pixels = np.multiply(deviations, 1 / unit, out=np.empty(deviations.shape, np.float32))
        brightness = means.mean(axis=0)[order]
        for plane in np.tensordot(OPPONENT_COLORS.astype(np.float32), pixels, 1) if picture.color else pixels:
            power, cubes = (
                basis(shape) @ plane.T,
                np.einsum("pi,pi,pi->p", plane, plane, plane) / plane.shape[1],
            )
            found.append(
                Patches(np.square(power, out=power), cubes, brightness, unit, independence, is_picture)
            )
    return found


def flattest(energy: Array, share: float) -> Array:
    """The indices of the least ``share`` of ``energy`` along its last axis."""
    count = min(energy.shape[-1], max(int(share * energy.shape[-1]), FEWEST))
    return np.argpartition(energy, count - 1)[..., :count]


def median(values: Array) -> float:
    """The upper one. It takes a fifth of the time of `np.median` on the few values that it is given."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def unevenness(ranking: Array, power: Array) -> float:
    """The ``power`` of the next flattest patches over that of the flattest, by an independent ``ranking``.

    Noise is a floor under all patches, and gives 1. Texture comes in every strength, and gives more.
    """
    ranked, sixth = power[np.argsort(ranking)], max(len(ranking) // 6, 1)
    return median(ranked[sixth : 3 * sixth]) / (median(ranked[:sixth]) + TINY)


@cache
def frequencies(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The coefficients of a patch's DCT but its mean, lowest frequency first, and their frequencies in half cycles."""
    radii = np.sqrt(
        sum(np.square(index * SIDE / length) for index, length in zip(np.indices(shape), shape, strict=True))
    )
    order = np.argsort(np.ravel(radii), kind="stable")[1:]
    return order, np.ravel(radii)[order]


@cache
def basis(shape: tuple[int, ...]) -> Array:
    rows: Array = np.ones((1, 1))
    for length in shape:
        rows = np.kron(rows, cosines(length))
    return rows[frequencies(shape)[0]].astype(np.float32)


def _patch_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """8 × 8 on the two longest axes, or 32 along a series."""
    longest = np.argsort(shape, kind="stable")[::-1][:2]
    side = SIDE if sum(length > 3 for length in shape) > 1 else 32
    return tuple(min(length, side) if axis in longest else 1 for axis, length in enumerate(shape))


def _lattice(channels: Array, shape: tuple[int, ...]) -> tuple[Array, float]:
    """Patches on an even lattice, as (channel, patch, pixel), and their `Patches.independence`."""
    windows = sliding_window_view(channels, shape, axis=tuple(range(1, channels.ndim)))
    places = windows.shape[1 : channels.ndim]
    wanted = min(max(math.prod(places) // 64, _SAMPLE[0]), _SAMPLE[1])
    steps = [1] * len(places)
    while math.prod(-(-count // step) for count, step in zip(places, steps, strict=True)) > wanted:
        axis = int(np.argmax(np.divide(places, steps)))
        steps[axis] += max(1, steps[axis] // 8)
        if steps[axis] % 4 == 0:  # it would keep in step with a JPEG's blocks
            steps[axis] += 1
    lattice = windows[(slice(None), *(slice(None, None, step) for step in steps))]
    independence = math.prod(min(step / side, 1.0) for step, side in zip(steps, shape, strict=True))
    return lattice.reshape(len(channels), -1, math.prod(shape)), independence


def _ordinary_range(patches: Array) -> tuple[float, float]:
    some = patches[..., 0].astype(np.float64)
    low, high = np.quantile(some, _ORDINARY)
    return (float(low), float(high)) if low < high else (float(patches.min()), float(patches.max()))


def _may_show_noise(patches: Array) -> Array:
    """Leave out patches that are clipped at black or white, or blank: both hide noise."""

    def count(flags: Array) -> Array:
        return np.einsum("cpi->cp", flags.view(np.uint8))

    equal = count(patches[..., 1:] == patches[..., :-1]).min(axis=0) / patches.shape[2]
    blank = equal > _BLANK
    clipped = count((patches == patches.min()) | (patches == patches.max())).sum(axis=0)
    if blank.all():
        return ~blank
    # Under heavy clipping nearly every patch has some, and the least clipped must serve.
    quarter = (np.count_nonzero(~blank) - 1) // 4
    shown = ~blank & (clipped <= np.partition(clipped[~blank], quarter)[quarter])
    # In a clean drawing, what is not blank is an edge between blank areas. Then the blank part is the evidence.
    is_drawing = blank.mean() > _DRAWING and median(equal[shown]) > _DRAWING
    return shown | is_drawing
