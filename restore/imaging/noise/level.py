"""The standard deviation of white noise, measured where the picture is flattest.

In the orthonormal DCT of a patch, white noise has the same variance in every coefficient, independently. So the
low frequencies can pick the flattest patches, and the high ones measure them without bias from that choice.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.types import Array
from ...operators.dct.scale import cosines
from ..picture import OPPONENT_COLORS, Picture

_MOST_PATCHES = 8192
_FLATTEST_SHARE = 0.1
#: Fewer patches than this leave nothing to choose from.
_FEWEST_PATCHES = 8
#: Where each band of an 8 × 8 patch's frequencies begins, in order of i + j. The first four are the 20 with i + j < 6.
_BANDS, LOW_BANDS = (0, 5, 9, 14, 20, 27, 35, 48, 57), 4


@dataclass(frozen=True, eq=False)
class Patches:
    """What a plane's patches hold, by band of frequency."""

    #: The mean square of the coefficients as (band, patch), in units of ``unit`` squared.
    power: Array
    unit: float
    #: For each band, each coefficient's share in that mean. Coefficients are in the patch's own order.
    bands: Array
    #: Each patch's mean: over all three channels, for colour.
    brightness: Array
    #: False for a patch that is clipped or blank.
    may_show_noise: Array

    def pooled(self, power: Array) -> tuple[Array, Array]:
        """The means of ``power`` over the low frequencies and over the high ones."""
        split, counts = min(LOW_BANDS, len(power) - 1), np.count_nonzero(self.bands, axis=1)
        low = counts[:split] @ power[:split] / counts[:split].sum()
        high = counts[split:] @ power[split:] / counts[split:].sum()
        return low, high


def noise_levels(picture: Picture) -> list[float]:
    """σ for each plane."""
    return [white_level(picture, index, patches) for index, patches in enumerate(patches_of(picture))]


def patches_of(picture: Picture) -> list[Patches | None]:
    """For each plane, or None where it is too small or too full of holes."""
    shape = _patch_shape(picture.shape)
    groups = [slice(0, 3)] if picture.color else [slice(index, index + 1) for index in range(len(picture))]
    found: list[Patches | None] = []
    for group in groups:
        values = _patches(picture.channels[group], shape)
        if picture.missing is not None:
            values = values[:, ~_patches(picture.missing[group], shape).any(axis=(0, 2))]
        if values.shape[1] < _FEWEST_PATCHES or math.prod(shape) < 16:
            found += [None] * len(values)
            continue
        low, high = values.min(), values.max()
        unit, noisy = float(high) - float(low) or 1.0, _may_show_noise(values, low, high)
        # float32 halves the time, and in these units it holds any data.
        single: Array = np.empty(values.shape, np.float32)
        np.multiply(np.subtract(values, values[..., :1], dtype=np.float64), 1 / unit, out=single)
        means = values[..., 0] + unit * np.einsum("cpi->cp", single, dtype=float) / single.shape[2]
        brightness = means.mean(axis=0)
        basis, bands = _dct_by_frequency(shape)
        for plane in np.tensordot(OPPONENT_COLORS.astype(np.float32), single, 1) if picture.color else single:
            power = bands @ np.square(basis @ plane.T)
            found.append(Patches(power.astype(np.float64), unit, bands, brightness, noisy))
    return found


def white_level(picture: Picture, index: int, patches: Patches | None) -> float:
    """σ of a plane if its noise is white: the high frequencies of the patches whose low ones are weakest."""
    if patches is None:
        return _from_jumps(picture, index)
    (low, high), noisy = patches.pooled(patches.power), patches.may_show_noise
    if np.count_nonzero(noisy) >= _FEWEST_PATCHES:
        chosen = np.flatnonzero(noisy)[flattest(low[noisy])]
        # In a clean drawing, what is not blank is all edges. Then the blank part is the evidence.
        if low[chosen].mean() < 3 * high[chosen].mean() or noisy.mean() > 0.75:
            return patches.unit * math.sqrt(high[chosen].mean())
    return patches.unit * math.sqrt(high[flattest(low)].mean())


def flattest(energy: Array, share: float = _FLATTEST_SHARE) -> Array:
    """The indices of the least ``share`` of ``energy`` along its last axis."""
    count = min(energy.shape[-1], max(int(share * energy.shape[-1]), _FEWEST_PATCHES))
    return np.argpartition(energy, count - 1)[..., :count]


def _patch_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """8 × 8 on the two longest axes, or 32 along a series."""
    longest = np.argsort(shape, kind="stable")[::-1][:2]
    side = 8 if sum(length > 3 for length in shape) > 1 else 32
    return tuple(min(length, side) if axis in longest else 1 for axis, length in enumerate(shape))


def _patches(channels: Array, shape: tuple[int, ...]) -> Array:
    """Patches on an even lattice, as (channel, patch, pixel)."""
    windows = sliding_window_view(channels, shape, axis=tuple(range(1, channels.ndim)))
    places = windows.shape[1 : channels.ndim]
    wanted = min(max(math.prod(places) // 64, 2048), _MOST_PATCHES)
    steps = [1] * len(places)
    while math.prod(-(-count // step) for count, step in zip(places, steps, strict=True)) > wanted:
        axis = int(np.argmax(np.divide(places, steps)))
        steps[axis] += max(1, steps[axis] // 8)
        if steps[axis] % 4 == 0:  # it would keep in step with a JPEG's blocks
            steps[axis] += 1
    lattice = windows[(slice(None), *(slice(None, None, step) for step in steps))]
    return lattice.reshape(len(channels), -1, math.prod(shape))


def _may_show_noise(patches: Array, low: float, high: float) -> Array:
    """Leave out patches that are clipped at black or white, or blank: both hide noise."""

    def count(flags: Array) -> Array:
        return np.einsum("cpi->cp", flags.view(np.uint8))

    blank = (count(patches[..., 1:] == patches[..., :-1]) > 0.75 * patches.shape[2]).all(axis=0)
    clipped = count((patches == low) | (patches == high)).sum(axis=0)
    if blank.all():
        return ~blank
    # Under heavy clipping nearly every patch has some, and the least clipped must serve.
    quarter = (np.count_nonzero(~blank) - 1) // 4
    return ~blank & (clipped <= np.partition(clipped[~blank], quarter)[quarter])


@cache
def _dct_by_frequency(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The patch's DCT, and `Patches.bands`. Any patch but 8 × 8 has two bands: the lowest third, and the rest."""
    basis: Array = np.ones((1, 1))
    frequency = np.zeros(1)
    for length in shape:
        basis = np.kron(basis, cosines(length))
        frequency = np.add.outer(frequency, np.arange(length) / length).ravel()
    starts = _BANDS if len(basis) == 64 else (0, (len(basis) - 4) // 3)
    bands = np.zeros((len(starts), len(basis)), np.float32)
    for band, members in zip(
        bands, np.split(np.argsort(frequency, kind="stable")[1:], starts[1:]), strict=True
    ):
        band[members] = 1 / len(members)
    return basis.astype(np.float32), bands


def _from_jumps(picture: Picture, index: int) -> float:
    """For a picture too small or too full of holes for patches: the median jump between valid neighbours."""
    plane, valid = picture.plane(index), picture.valid(index)
    if valid is not None:
        plane = np.where(valid, plane, np.nan)
    jumps = np.concatenate([np.diff(plane, axis=axis).ravel() for axis in range(plane.ndim)])
    jumps = np.abs(jumps[~np.isnan(jumps)])
    return float(np.median(jumps)) / (0.6745 * math.sqrt(2)) if jumps.size else 0.0
