"""The standard deviation of white noise, measured where the picture is flattest.

In the orthonormal DCT of a patch, white noise has the same variance in every coefficient, independently. So the
low frequencies can pick the flattest patches, and the high ones measure them without bias from that choice.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.types import Array
from .picture import OPPONENT_COLORS, Picture, mix

_MOST_PATCHES = 8192
_FLATTEST_SHARE = 0.1
#: Fewer patches than this leave nothing to choose from.
_FEWEST_PATCHES = 8


def noise_levels(picture: Picture) -> list[float]:
    """σ for each plane."""
    shape = _patch_shape(picture.shape)
    groups = [slice(0, 3)] if picture.color else [slice(index, index + 1) for index in range(len(picture))]
    levels: list[float] = []
    for group in groups:
        patches = _patches(picture.channels[group], shape).astype(np.float64)
        if picture.missing is not None:
            patches = patches[:, ~_patches(picture.missing[group], shape).any(axis=(0, 2))]
        if patches.shape[1] < _FEWEST_PATCHES or math.prod(shape) < 16:
            levels += [_from_jumps(picture, index) for index in range(group.start, group.stop)]
            continue
        noisy = _may_show_noise(patches)
        planes = [mix(row, patches) for row in OPPONENT_COLORS] if picture.color else patches
        levels += [_from_patches(plane, noisy, shape) for plane in planes]
    return levels


def _patch_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """8 × 8 on the two longest axes, or 32 along a series."""
    longest = np.argsort(shape, kind="stable")[::-1][:2]
    side = 8 if sum(length > 3 for length in shape) > 1 else 32
    return tuple(min(length, side) if axis in longest else 1 for axis, length in enumerate(shape))


def _patches(channels: Array, shape: tuple[int, ...]) -> Array:
    """Patches on an even lattice, as (channel, patch, pixel)."""
    windows = sliding_window_view(channels, shape, axis=tuple(range(1, channels.ndim)))
    places = windows.shape[1 : channels.ndim]
    wanted = min(max(math.prod(places) // 16, 1024), _MOST_PATCHES)
    steps = [1] * len(places)
    while math.prod(-(-count // step) for count, step in zip(places, steps, strict=True)) > wanted:
        axis = int(np.argmax(np.divide(places, steps)))
        steps[axis] += max(1, steps[axis] // 8)
    lattice = windows[(slice(None), *(slice(None, None, step) for step in steps))]
    return lattice.reshape(len(channels), -1, math.prod(shape))


def _may_show_noise(patches: Array) -> Array:
    """Leave out patches that are clipped at black or white, or blank: both hide noise."""
    blank = (np.count_nonzero(patches[..., 1:] == patches[..., :-1], axis=2) > 0.75 * patches.shape[2]).all(
        axis=0
    )
    clipped = np.count_nonzero((patches == patches.min()) | (patches == patches.max()), axis=(0, 2))
    if blank.all():
        return ~blank
    # Under heavy clipping nearly every patch has some, and the least clipped must serve.
    return ~blank & (clipped <= np.quantile(clipped[~blank], 0.25, method="lower"))


def _from_patches(patches: Array, noisy: Array, shape: tuple[int, ...]) -> float:
    basis, low = _dct_by_frequency(shape)

    def flattest(candidates: Array) -> tuple[float, float]:
        """The variances of the low and the high frequencies in the flattest patches."""
        candidates = candidates - candidates[:, :1]
        energy = np.square(candidates @ basis[:low].T).mean(axis=1)
        count = min(len(energy), max(int(_FLATTEST_SHARE * len(energy)), _FEWEST_PATCHES))
        chosen = np.argpartition(energy, count - 1)[:count]
        return energy[chosen].mean(), np.square(candidates[chosen] @ basis[low:].T).mean()

    if np.count_nonzero(noisy) >= _FEWEST_PATCHES:
        structure, noise = flattest(patches[noisy])
        # In a clean drawing, what is not blank is all edges. Then the blank part is the evidence.
        if structure < 3 * noise or noisy.mean() > 0.75:
            return math.sqrt(noise)
    return math.sqrt(flattest(patches)[1])


def _dct_by_frequency(shape: tuple[int, ...]) -> tuple[Array, int]:
    """The patch's DCT without its constant, lowest frequencies first, and how many count as low.

    For 8 × 8 those are the 20 with i + j < 6.
    """
    basis, frequency = np.ones((1, 1)), np.zeros(1)
    for length in shape:
        index = np.arange(length)
        cosines = np.cos(np.pi * np.outer(index, index + 0.5) / length)
        basis = np.kron(basis, cosines / np.linalg.norm(cosines, axis=1, keepdims=True))
        frequency = np.add.outer(frequency, index / length).ravel()
    return basis[np.argsort(frequency, kind="stable")[1:]], (len(basis) - 4) // 3


def _from_jumps(picture: Picture, index: int) -> float:
    """For a picture too small or too full of holes for patches: the median jump between valid neighbours."""
    plane, valid = picture.plane(index), picture.valid(index)
    if valid is not None:
        plane = np.where(valid, plane, np.nan)
    jumps = np.concatenate([np.diff(plane, axis=axis).ravel() for axis in range(plane.ndim)])
    jumps = np.abs(jumps[~np.isnan(jumps)])
    return float(np.median(jumps)) / (0.6745 * math.sqrt(2)) if jumps.size else 0.0
