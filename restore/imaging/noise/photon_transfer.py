"""A camera's gain from one picture: the slope of the noise's variance against the brightness."""

import math
from typing import NamedTuple

import numpy as np

from ..picture import Picture
from .level import white_level
from .patches import patches_of
from .profile import FLATTEST_SHARE, ranges

#: The slope counts if it is this many standard errors above zero.
_SIGNIFICANT = 6.0


class Line(NamedTuple):
    """The variance at the mean brightness, and its slope. That is None where the brightness varies too little."""

    mean: float
    variance: float
    slope: float | None

    def camera(self, offset: float | None, read_noise: float | None) -> tuple[float, float, float]:
        """The gain g, the offset and the read noise r, in variance = g·(brightness − offset) + r².

        A line has only two numbers. With neither of the others given, the read noise is put into the offset, which
        leaves the likelihood as it is, unless the offset would then be negative.
        """
        gain = self.slope or max(self.variance - (read_noise or 0) ** 2, self.variance / 10) / abs(
            self.mean - (offset or 0)
        )
        if offset is None:
            offset = self.mean - (self.variance - (read_noise or 0) ** 2) / gain
            offset = max(offset, 0.0) if read_noise is None else offset
        if read_noise is None:
            read_noise = math.sqrt(max(self.variance - gain * (self.mean - offset), 0.0))
        return gain, offset, read_noise


def variance_line(picture: Picture, plane: int) -> Line | None:
    """By least squares, weighted by the error of each range of brightness. None where no noise can be measured."""
    # Zero is an ordinary count, and no sign of clipping.
    (patches,) = patches_of(picture.channel(plane), all_of_them=True)
    if patches is None:
        return None
    parts = ranges(patches) or [patches]
    levels = [white_level(part, FLATTEST_SHARE) for part in parts]
    # Texture only ever adds to the variance, so the ranges that have it serve only if no two others do.
    pure = [level.variance > 0 and level.is_level for level in levels]
    rows = [
        (part.brightness.mean() / patches.unit, level.variance, level.error)
        for part, level, is_pure in zip(parts, levels, pure, strict=True)
        if is_pure or (sum(pure) < 2 and level.variance > 0)
    ]
    if not rows:
        return None
    brightness, variances, errors = np.transpose(rows)
    weights = (variances * errors) ** -2.0
    mean, variance = np.average(brightness, weights=weights), np.average(variances, weights=weights)
    spread = float(weights @ np.square(brightness - mean))
    slope = float(weights @ ((brightness - mean) * variances)) / spread if spread else 0.0
    if slope * math.sqrt(spread) < _SIGNIFICANT:
        return Line(float(mean) * patches.unit, float(variance) * patches.unit**2, None)
    # The weights favour the dark, where the line is best known. It is reported at the picture's own mean.
    centre = float(patches.brightness.mean())
    return Line(
        centre,
        float(variance + slope * (centre / patches.unit - mean)) * patches.unit**2,
        slope * patches.unit,
    )
