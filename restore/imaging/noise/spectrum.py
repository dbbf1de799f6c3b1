"""Noise that is correlated between neighbours and depends on the brightness, fitted to a picture's flattest patches.

The covariance of two pixels a vector h apart is σ² s(b) s(b′) ρ^|h|², where b and b′ are their brightnesses.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...core.types import Array
from ...operators.dct.scale import cosine_variances
from .level import LOW_BANDS, Patches, flattest

#: Brightnesses at which the noise is measured.
KNOTS = 5
#: With fewer patches, only the level of white noise can be told.
_FEWEST_PATCHES = 200
_CORRELATIONS = np.arange(0, 0.91, 0.02)
#: The correlation of chroma noise in a JPEG with 4:2:0 sampling.
_SUBSAMPLED = 0.84
#: The power of texture falls about as the frequency to this power.
_TEXTURE_DECAY = 2.75
#: Noise is white unless its highest frequencies fall below this share of the middle ones.
_LEVEL_ENOUGH = 0.7
#: A band with less than this share of the third band's power holds mostly picture and rounding.
_FAINT = 0.02
#: The ratio of the greatest deviation to the least that counts as a dependence on brightness. Correlated noise has
#: fewer bands to be measured in, and needs more.
_WHITE_SPREAD, _CORRELATED_SPREAD = 1.35, 1.6


@dataclass(frozen=True)
class PlaneNoise:
    #: The deviation of one pixel: its root mean square over the picture.
    sigma: float
    #: ρ, the correlation of two neighbours.
    correlation: float = 0.0
    #: Brightnesses, and s at each. Both are empty where the noise is the same everywhere.
    brightness: tuple[float, ...] = ()
    profile: tuple[float, ...] = ()

    @property
    def caution(self) -> float:
        """By how much to overrate correlated noise: the flattest patches understate it, and it looks like detail."""
        return 1 + 0.35 * min(self.correlation / 0.3, 1.0)

    def relative(self, brightness: Array) -> Array:
        """s, at any brightness."""
        return np.interp(brightness, self.brightness, self.profile)


def fit_noise(patches: Patches, white: float) -> PlaneNoise:
    """``white`` is the level that the patches show if the noise is white. It stands unless they disprove that."""
    power, brightness = patches.power[:, patches.may_show_noise], patches.brightness[patches.may_show_noise]
    if len(brightness) < _FEWEST_PATCHES or white == 0:
        return PlaneNoise(white)
    noise = _fit_spectrum(patches, power) or PlaneNoise(white)
    if noise.correlation:  # it leaves the highest frequencies to the picture
        whitened = _whitened(patches, power, noise)
        knots, levels = _fit_profile(
            whitened[:3].mean(axis=0), whitened[3:6].mean(axis=0), brightness, _CORRELATED_SPREAD
        )
    else:
        knots, levels = _fit_profile(*patches.pooled(power), brightness, _WHITE_SPREAD)
    if levels is not None:
        # The flattest patches were merely the least noisy ones. Measure again, with that taken out.
        levels /= math.sqrt(np.square(np.interp(patches.brightness, knots, levels)).mean())
        power = power / np.square(np.interp(brightness, knots, levels))
        low, high = patches.pooled(power)
        level = patches.unit * math.sqrt(high[flattest(low)].mean())
        noise = _fit_spectrum(patches, power) or (noise if noise.correlation else PlaneNoise(level))
    if noise.correlation and _is_uneven(patches, power, noise):
        return PlaneNoise(white)
    if levels is None:
        return noise
    return replace(noise, brightness=tuple(knots.tolist()), profile=tuple(levels.tolist()))


def subsampled_chroma(halved: Patches | None, fine: PlaneNoise, luma: PlaneNoise) -> PlaneNoise:
    """The noise of chroma that was stored at half the resolution, from patches of every other pixel.

    Its spectrum is that of texture, so it cannot be fitted. It is given the correlation that JPEG leaves, and is
    believed only up to the share of luma's noise that JPEG lets through.
    """
    if halved is None or np.count_nonzero(halved.may_show_noise) < _FEWEST_PATCHES:
        return fine
    power = _whitened(halved, halved.power[:, halved.may_show_noise], PlaneNoise(1.0, _SUBSAMPLED**4))
    sigma = min(math.sqrt(power[1:4, flattest(power[0], 0.5)].mean()), 0.3 * luma.sigma)
    return PlaneNoise(sigma, _SUBSAMPLED) if sigma > 1.5 * fine.sigma else fine


def _is_uneven(patches: Patches, power: Array, noise: PlaneNoise) -> bool:
    """Soft texture has the spectrum of strongly correlated noise, but is not spread so evenly over the picture."""
    quartile = np.quantile(_whitened(patches, power, noise)[2:7].mean(axis=0), 0.25)
    return bool(quartile > (1.5 if noise.correlation > 0.75 else 6))


def _whitened(patches: Patches, power: Array, noise: PlaneNoise) -> Array:
    """``power`` over what ``noise`` would give."""
    spectrum = _spectra(patches)[0][round(noise.correlation / _CORRELATIONS[1])]
    return power / ((spectrum[:, None] + _FAINT * spectrum[2]) * (noise.sigma / patches.unit) ** 2)


def _fit_spectrum(patches: Patches, power: Array) -> PlaneNoise | None:
    """Correlated noise, or None where white noise and texture explain the flattest patches."""
    high = power[LOW_BANDS:, flattest(patches.pooled(power)[0])].mean(axis=1)
    if high[-2:].mean() >= _LEVEL_ENOUGH * high[:2].mean():  # level at the highest frequencies
        return None
    # Each band is measured in the patches that the other bands find flattest, so that the choice does not bias it.
    counts, variances = np.count_nonzero(patches.bands, axis=1)[:, None], power.mean(axis=1)
    for _ in range(2):
        evidence = counts * power / (variances[:, None] + 1e-30)
        variances = np.take_along_axis(power, flattest(evidence.sum(axis=0) - evidence, 0.15), 1).mean(axis=1)
    if not variances.all():
        return None

    # What is left of the picture in those patches falls as a power of the frequency, and noise as a Gaussian.
    spectra, texture = _spectra(patches)
    weights = 1 / (variances + _FAINT * variances[2])
    designs = np.stack(np.broadcast_arrays(spectra, texture), axis=2) * weights[:, None]
    target = variances * weights
    amounts = np.linalg.pinv(designs) @ target
    alone = designs[..., 0] @ target / np.square(designs[..., 0]).sum(axis=1)
    amounts = np.where(amounts[:, 1:] < 0, alone[:, None] * [1, 0], amounts)
    misfits = np.square(np.einsum("rbk,rk->rb", designs, amounts) - target).sum(axis=1)
    best = int(np.argmin(np.where(amounts[:, 0] > 0, misfits, np.inf)))
    variance = amounts[best, 0]
    # Noise that is mostly hidden under texture cannot be told from it.
    if best == 0 or not variance * spectra[best, 2] > 0.4 * variances[2]:
        return None
    return PlaneNoise(patches.unit * math.sqrt(variance), round(float(_CORRELATIONS[best]), 2))


def _spectra(patches: Patches) -> tuple[Array, Array]:
    """By band: the power of unit noise for each of the correlations, and that of texture."""
    noise, texture = _coefficient_spectra()
    return noise @ patches.bands.T, patches.bands @ texture


@cache
def _coefficient_spectra() -> tuple[Array, Array]:
    along = cosine_variances(8, _CORRELATIONS)
    frequency = np.hypot(*np.indices((8, 8))).ravel().clip(1)
    return (along[:, :, None] * along[:, None]).reshape(-1, 64), frequency**-_TEXTURE_DECAY


def _fit_profile(low: Array, high: Array, brightness: Array, spread: float) -> tuple[Array, Array | None]:
    """The noise at `KNOTS` brightnesses, or None where it is about the same at all of them."""
    order = np.argsort(brightness)
    ordered, trim = brightness[order], len(order) // 100
    edges = np.linspace(ordered[trim], ordered[-1 - trim], KNOTS + 1)
    knots, variances = (edges[:-1] + edges[1:]) / 2, np.zeros(KNOTS)
    for knot, members in enumerate(np.split(order, np.searchsorted(ordered, edges[1:-1]))):
        if len(members) >= 40:
            chosen = members[flattest(low[members], 0.2)]
            # Where even the flattest patches are textured, this brightness tells nothing.
            if low[chosen].mean() < 1.3 * high[chosen].mean():
                knots[knot], variances[knot] = brightness[chosen].mean(), high[chosen].mean()
    known = variances > 0
    if not known.any() or variances.max() < spread**2 * variances[known].min():
        return knots, None
    return knots, np.sqrt(np.interp(knots, knots[known], variances[known]))
