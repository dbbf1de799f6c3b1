"""The standard deviation of white noise, told from the texture that lies under it.

Noise has the same power N at the middle frequencies as at the high ones, while texture keeps only a share k of its
power. In the flattest patches the two powers are M = N + T and H = N + kT, so N = H − (M − H)·k/(1 − k). The busiest
patches show k. So foliage and print, where no patch is flat, are not mistaken for noise.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.types import NORMAL_MAD
from ..picture import Picture
from .patches import TINY, Patches, flattest, median, patches_of, unevenness

# The thresholds were set on scikit-image's pictures and on rendered print, clean and with simulated noise.
_FLATTEST_SHARE, _BUSIEST_SHARE = 0.1, 0.2
#: The greatest k. scikit-image's textures and rendered print have 0.15 to 0.5; more is noise that hides the texture.
_SLOWEST_DECAY = 0.6
#: M must exceed H by this many standard errors before any of it is put down to texture.
_SIGNIFICANT = 1.0
#: Where N is a small share of H, an error in k would explain it. It is disbelieved below this multiple of the patches'
#: skewness, held between these shares, and fully believed from a little above. Print is skewed, and its k uncertain.
_PER_SKEWNESS, _HIDDEN, _RAMP = 0.75, (0.1, 0.7), 0.2
#: Edges and lines fill only a few of a patch's coefficients. Their kurtosis is then above this; noise has under 3.
_SPARSE = 3.7
#: The spectrum is level where M is under this many times H.
_LEVEL = 1.3
#: All patches together are free of texture where M is under this many times H. Those with this many times the
#: median H hold an outlier.
_QUITE_LEVEL, _SPIKE = 1.06, 3.0
#: Patches with less skewness than this are no print.
_SYMMETRIC = 0.4
#: Patches are even where their `unevenness` is within this factor of 1.
_EVEN = 1.2


class Level(NamedTuple):
    """The noise in some patches."""

    #: In the square of `Patches.unit`.
    variance: float
    #: The standard error of its logarithm.
    error: float
    #: How much texture there is beside the noise. It is about 1 for none.
    impurity: float
    #: See `patches.unevenness`.
    unevenness: float
    #: For white noise: the power just below the middle frequencies, over H.
    below: float = 1.0
    #: For white noise: the variance if none of M and H is texture.
    at_most: float = 0.0

    @property
    def is_level(self) -> bool:
        return self.impurity < _LEVEL * math.exp(self.error)

    @property
    def is_pure(self) -> bool:
        """Whether white noise is all there is."""
        return self.is_even and max(self.impurity, self.below / _LEVEL) < _QUITE_LEVEL * math.exp(
            2 * self.error
        )

    @property
    def is_even(self) -> bool:
        return 1 / _EVEN < self.unevenness < _EVEN


def noise_levels(picture: Picture) -> list[float]:
    """σ for each plane, if its noise is white."""
    return [
        from_jumps(picture, index) if patches is None else patches.unit * white_level(patches).variance ** 0.5
        for index, patches in enumerate(patches_of(picture))
    ]


def white_level(patches: Patches, share: float = _FLATTEST_SHARE) -> Level:
    third = len(patches.power) // 3
    low, middle, high = (band.mean(axis=0) for band in np.split(patches.power, [third, 2 * third]))
    flat = flattest(low, share)
    m, h = float(middle[flat].mean()), float(high[flat].mean())
    error = math.sqrt(2 / (third * max(len(flat) * min(patches.independence / share**0.5, 1.0), 1.0)))
    if not (m and h):
        return Level(0.0, error, 1.0, 1.0)
    fine = patches.power[2 * third :, flat]
    has_edges = float(np.square(fine / (fine.mean(axis=0) + TINY)).mean()) > _SPARSE
    below = float(patches.power[third // 2 : third, flat].mean()) / h
    level = Level(
        (m + h) / 2,
        error,
        math.inf if has_edges else m / h,
        unevenness(low, middle + high),
        below,
        (m + h) / 2,
    )

    ordinary = high <= _SPIKE * median(high)
    all_m, all_h = float(middle[ordinary].mean()), float(high[ordinary].mean())
    if all_m < _QUITE_LEVEL * all_h and all_h < _LEVEL * h and not has_edges:
        # Then no patch need be left out. Where counts are few, the flattest are merely those with the fewest photons.
        return level._replace(variance=(all_m + all_h) / 2, at_most=(all_m + all_h) / 2)
    upper, top = (float(band.mean()) for band in np.array_split(fine, 2))
    skewness = patches.skewness(flat)
    if (
        m > _LEVEL * h
        and upper < _QUITE_LEVEL * math.exp(error) * top
        and skewness < _SYMMETRIC
        and not has_edges
    ):
        # A blurred scene ends before the high frequencies, and leaves a level floor.
        return level._replace(variance=h)
    if not (patches.of_a_picture or has_edges):
        # Scanners roll their noise off, and that would pass for texture.
        return level

    busy = flattest(-low, _BUSIEST_SHARE)
    decay = min(median(high[busy]) / max(median(middle[busy]), m), _SLOWEST_DECAY)
    texture = max(m - h - _SIGNIFICANT * math.sqrt(2) * error * h, 0.0)
    variance = level.variance - texture * (1 / 2 + decay / (1 - decay))
    hidden = np.clip(_PER_SKEWNESS * skewness, *_HIDDEN)
    return level._replace(variance=max(variance, 0.0) * float(np.clip((variance / h - hidden) / _RAMP, 0, 1)))


def from_jumps(picture: Picture, index: int) -> float:
    """σ of a picture too small or too full of holes for patches, from the median jump between valid neighbours."""
    plane, valid = picture.plane(index), picture.valid(index)
    if valid is not None:
        plane = np.where(valid, plane, np.nan)
    jumps = np.concatenate([np.diff(plane, axis=axis).ravel() for axis in range(plane.ndim)])
    jumps = np.abs(jumps[~np.isnan(jumps)])
    return float(np.median(jumps)) / (NORMAL_MAD * math.sqrt(2)) if jumps.size else 0.0
