"""Noise that is correlated between neighbours: its correlation, its level, and the evidence that it is no texture.

Demosaicing, in-camera smoothing, JPEG and enlargement all take the highest frequencies out of noise, and its
spectrum then looks much like that of texture. Three things still tell them apart. Noise is equally strong in all
patches of one brightness, it is as often above the mean as below, and it has no favourite direction or period.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ...operators.dct.scale import cosine_variances
from .level import Level
from .patches import SIDE, TINY, Patches, flattest, frequencies, median, unevenness
from .profile import FLATTEST_SHARE

_CORRELATIONS = np.arange(0, 0.93, 0.02)
#: Where each band of the 63 frequencies begins.
_BANDS = (0, 3, 7, 14, 21, 32, 42, 55)
#: In the flattest patches, what is left of the picture falls about as the frequency to this power.
_TEXTURE_DECAY = 4.0
#: Rounding and aliasing leave about this share of the noise's variance at every frequency.
WHITE_SHARE = 0.02
#: A frequency with less than this share of the strongest one's noise holds mostly picture and rounding.
_FAINT = 0.04
#: The lowest frequencies hold the picture's shading. This share of those that are not faint is not measured.
_SHADING = 0.2


class Evidence(NamedTuple):
    """What speaks against the flattest patches being noise."""

    #: See `patches.unevenness`.
    unevenness: float
    #: The size of their pixels' skewness. Print has over 1.
    skewness: float
    #: The deviation of log(power / the model's) among frequencies. A weave has over 1.
    peakiness: float


@cache
def spectrum(correlation: float) -> Array:
    """The power of noise of unit variance, at each frequency of `Patches.power`."""
    along = cosine_variances(SIDE, correlation)
    power = np.outer(along, along).ravel()[frequencies((SIDE, SIDE))[0]]
    return ((1 - WHITE_SHARE) * power + WHITE_SHARE).astype(np.float32)


def fit_correlation(patches: Patches) -> float:
    """ρ by least squares: the flattest patches hold noise, and texture that falls as a power of the frequency."""
    bands, counts = np.add.reduceat(patches.power, _BANDS), np.diff([*_BANDS, len(patches.power)])
    # Each band is measured in the patches that the other bands find flattest, so that the choice does not bias it.
    powers = bands.mean(axis=1, dtype=np.float64)
    for _ in range(2):
        weighed = bands * (counts / (powers + TINY))[:, None]
        chosen = flattest(weighed.sum(axis=0) - weighed, FLATTEST_SHARE / 2)
        powers = np.take_along_axis(bands, chosen, 1).mean(axis=1, dtype=np.float64)
    if not powers.all():
        return 0.0
    weights = 1 / (powers + WHITE_SHARE * counts * powers[1] / counts[1])
    designs, target = _band_models() * weights[:, None], powers * weights
    transposed = designs.swapaxes(1, 2)
    amounts = np.linalg.solve(transposed @ designs, (transposed @ target)[..., None])[..., 0]
    alone = designs[..., 0] @ target / np.square(designs[..., 0]).sum(axis=1)
    amounts = np.where(amounts[:, 1:] < 0, alone[:, None] * [1, 0], amounts)
    misfits = np.square(np.einsum("rbk,rk->rb", designs, amounts) - target).sum(axis=1)
    misfits = np.where(amounts[:, 0] > 0, misfits, np.inf)
    return round(float(_CORRELATIONS[np.argmin(misfits)]), 2)


@cache
def _band_models() -> Array:
    """As (correlation, band, kind): the power of unit noise, and of texture."""
    noise = np.add.reduceat([spectrum(correlation) for correlation in _CORRELATIONS], _BANDS, axis=1)
    texture = np.add.reduceat(frequencies((SIDE, SIDE))[1] ** -_TEXTURE_DECAY, _BANDS)
    return np.stack(np.broadcast_arrays(noise, texture), axis=2)


@cache
def _halves(correlation: float) -> Array:
    """Weights that give the mean power over that of unit noise, in every other frequency that is not faint.

    For each of the two halves there are three rows: all of it, its lowest frequencies, and the rest.
    """
    model = spectrum(correlation)
    strong = np.flatnonzero(model > _FAINT * model[0])
    shading = max(round(_SHADING * len(strong)), 2)
    weights = np.zeros((2, 3, len(model)), np.float32)
    for half, rows in enumerate(weights):
        own = strong[half::2]
        for row, members in zip(rows, (own, own[own < shading], own[own >= shading]), strict=True):
            row[members] = 1 / (len(members) * model[members])
    return weights


def _median_share(count: float) -> float:
    """The median of χ² over its mean, by Wilson and Hilferty's formula."""
    return (1 - 2 / (9 * count)) ** 3


def correlated_level(patches: Patches, correlation: float) -> Level:
    """Each half of the frequencies is measured in the patches that the other half finds flattest."""
    weights = _halves(correlation)
    halves, counts = weights @ patches.power, np.count_nonzero(weights, axis=2)
    below = beyond = uneven = 0.0
    for (ranking, _, _), (_, low, high), (_, lows, highs) in zip(
        halves[::-1], halves, counts.tolist(), strict=True
    ):
        flat = flattest(ranking, FLATTEST_SHARE)
        below += median(low[flat]) / _median_share(lows) / 2
        beyond += median(high[flat]) / _median_share(highs) / 2
        uneven += unevenness(ranking, high) / 2
    error = math.sqrt(2 / (highs * max(len(flat) * min(2 * patches.independence, 1.0), 1.0)))
    return Level(beyond, error, below / beyond if beyond else 1.0, uneven)


def evidence(patches: Patches, correlation: float) -> Evidence:
    """For patches in which the noise no longer depends on the brightness."""
    weights = _halves(correlation)
    flat = flattest(weights[:, 0].sum(axis=0) @ patches.power, FLATTEST_SHARE)
    power = patches.power[:, flat].mean(axis=1, dtype=np.float64) + TINY
    peakiness = np.log(power / spectrum(correlation))[weights[:, 2].any(axis=0)].std()
    return Evidence(
        correlated_level(patches, correlation).unevenness, patches.skewness(flat), float(peakiness)
    )


def lowest_power(patches: Patches, guide: Patches) -> float:
    """The power at the three lowest frequencies, where ``guide`` and the next frequencies are flattest."""
    own, other = patches.power[3:14].mean(axis=0), guide.power[:14].mean(axis=0)
    flat = flattest(own / (median(own) + TINY) + other / (median(other) + TINY), FLATTEST_SHARE)
    return median(patches.power[:3, flat].mean(axis=0)) / _median_share(3)
