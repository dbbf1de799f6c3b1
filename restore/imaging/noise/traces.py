"""Traces that a picture's history leaves in its values: JPEG's quantisation, repeated pixels, or only two levels.

They are read from the pixels, so an array gives the same result as its file, and as a PNG that was made from it.
"""

import math

import numpy as np

from ...core.types import Array
from ...operators.dct.scale import cosines
from ..picture import Picture
from ..sampling import stand_in
from ..screening import spikes

BLOCK, _BLOCKS = 8, 1024
#: JPEG's luma, from red, green and blue.
_JPEG_LUMA = np.array([0.299, 0.587, 0.114])
#: The five lowest frequencies, which the quantisation seldom empties, and the steps that can be told from rounding.
_FREQUENCIES, _STEPS = ([0, 1, 1, 0, 2], [1, 0, 1, 2, 0]), np.arange(3, 65)
#: The mean of cos(2π·coefficient/step) is near 1 for the true step, and near 0 for a picture that is no JPEG.
_ON_THE_STEPS, _AS_MANY = 0.6, 0.95
_FEWEST_COEFFICIENTS, _FEWEST_VALUES = 24, 16
#: The lines that are compared in looking for repeated pixels, and the longest run of them that an enlargement makes.
_LINES, _LONGEST_RUN = 64, 8
_LEAST_ENLARGEMENT = 1.4
#: Lone pixels are noise between these shares. Clean print has fewer, as dots and commas, and a dither has more.
_FLIPPED = (0.004, 0.1)


def _flat(picture: Picture) -> Array:
    """The channels of a picture that has two long axes, without the others."""
    return picture.channels.reshape(len(picture), *(length for length in picture.shape if length > 1))


def jpeg_step(picture: Picture, index: int) -> float:
    """The mean step to which JPEG rounded the lowest frequencies, in the picture's units, or 0 if it is no JPEG."""
    channels = _flat(picture) if picture.color else _flat(picture)[index : index + 1]
    rows, columns = (length // BLOCK for length in channels.shape[1:])
    every = math.ceil(math.sqrt(rows * columns / _BLOCKS))
    blocks = channels[:, : rows * BLOCK, : columns * BLOCK].reshape(-1, rows, BLOCK, columns, BLOCK)
    blocks = blocks[:, ::every, :, ::every].swapaxes(2, 3).reshape(len(channels), -1, BLOCK, BLOCK)
    blocks = blocks[:, np.isfinite(blocks).all(axis=(0, 2, 3))].astype(np.float64)
    values = np.unique(blocks[..., 0, :])
    if not _FEWEST_VALUES <= len(values) <= 256:
        return 0.0
    # Decoding clips, which moves a block's coefficients off the steps.
    blocks = blocks[:, ((values[0] < blocks) & (blocks < values[-1])).all(axis=(0, 2, 3))]
    grey_level = float(np.diff(values).min())
    luma = (np.tensordot(_JPEG_LUMA, blocks, 1) if picture.color else blocks[0]) - values[0]
    coefficients = (cosines(BLOCK) @ (luma / grey_level) @ cosines(BLOCK).T)[:, *_FREQUENCIES]
    multiples = np.divide.outer(coefficients.T.astype(np.float32), _STEPS.astype(np.float32))
    nonzero = np.abs(multiples) > 1 / 2
    counts = np.count_nonzero(nonzero, axis=1)
    agreement = (np.cos(np.float32(2 * np.pi) * multiples) * nonzero).sum(axis=1)
    fits = (agreement > _ON_THE_STEPS * counts) & (counts >= _FEWEST_COEFFICIENTS)
    # A divisor of the true step fits as well, so take the largest of those that fit about as many coefficients.
    fits &= agreement > _AS_MANY * agreement.max(axis=1, keepdims=True)
    steps = [_STEPS[fit].max() for fit in fits if fit.any()]
    return grey_level * float(np.mean(steps)) if len(steps) >= len(fits) - 1 else 0.0


def without_repeats(picture: Picture) -> tuple[Picture, float] | None:
    """The original of a picture that was enlarged by repeating its pixels, and the factor. None for any other."""
    kept, factors = [], []
    for axis, length in enumerate(picture.shape):
        lines = np.moveaxis(picture.channels[0], axis, 0).reshape(length, -1)
        lines = lines[:, :: max(1, lines.shape[1] // _LINES)]
        kept.append(np.flatnonzero(np.append(True, (lines[1:] != lines[:-1]).any(axis=1))))
        runs = np.diff(kept[-1])
        if length > 1:
            factors.append(float(runs[runs <= _LONGEST_RUN].mean()) if (runs <= _LONGEST_RUN).any() else 1.0)
            if factors[-1] < _LEAST_ENLARGEMENT:
                return None
    return picture.part(np.ix_(*kept)), float(np.mean(factors))  # type: ignore[arg-type]


def two_levels(picture: Picture, index: int) -> float:
    """The distance between the two values of a bilevel plane, or 0 for any other."""
    every = max(1, round(math.prod(picture.shape) ** (1 / len(picture.shape)) / _LINES))
    sample = picture.part([slice(None, None, every)] * len(picture.shape))
    valid = sample.valid(index)
    values = np.unique(sample.channels[index] if valid is None else sample.channels[index][valid])
    return float(values[1]) - float(values[0]) if len(values) == 2 and not picture.color else 0.0


def flipped_share(picture: Picture, index: int) -> float:
    """The share of a bilevel plane's pixels that differ from all their neighbours, or 0 where that is its design."""
    plane = stand_in(picture, _LINES**3).plane(index).squeeze()
    share = float(np.mean(np.abs(spikes(plane)) > 0)) if plane.ndim else 0.0
    return share if _FLIPPED[0] < share < _FLIPPED[1] else 0.0
