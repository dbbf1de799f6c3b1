"""The noise of one plane."""

from dataclasses import dataclass

import numpy as np

from ...core.types import Array

#: Correlated noise is overrated by this share, from this correlation on. Fitted to scikit-image's photographs under
#: simulated noise.
_CAUTION, _FULLY_CORRELATED = 0.35, 0.3


@dataclass(frozen=True)
class PlaneNoise:
    """Two pixels a vector h apart, of brightnesses b and b′, have the covariance σ² s(b) s(b′) ρ^|h|²."""

    #: σ, the deviation of one pixel: its root mean square over the picture.
    sigma: float
    #: ρ, the correlation of two neighbours.
    correlation: float = 0.0
    #: Brightnesses, and s at each. Both are empty where the noise is the same everywhere.
    brightness: tuple[float, ...] = ()
    profile: tuple[float, ...] = ()

    @property
    def caution(self) -> float:
        """By how much to overrate σ. What is left of correlated noise looks like detail, so it pays to remove more."""
        return 1 + _CAUTION * min(self.correlation / _FULLY_CORRELATED, 1.0)

    @property
    def gain(self) -> float:
        """The slope of the variance against the brightness, if the noise is white and grows as that of photons does."""
        if self.correlation or len(set(self.brightness)) < 2:
            return 0.0
        variances = np.square(np.multiply(self.profile, self.sigma))
        return max(float(np.polyfit(self.brightness, variances, 1, w=1 / variances)[0]), 0.0)

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Noise with this σ and ρ, and s = 1."""
        noise = rng.standard_normal(shape)
        for axis, length in enumerate(shape if self.correlation else ()):
            lags = np.minimum(np.arange(length), length - np.arange(length))
            spectrum = np.sqrt(np.fft.rfft(self.correlation**lags**2).real.clip(0))
            lines = np.fft.irfft(np.fft.rfft(np.moveaxis(noise, axis, -1)) * spectrum, length)
            noise = np.moveaxis(lines, -1, axis)
        return self.sigma * noise

    def relative(self, brightness: Array) -> Array:
        """s, at any brightness."""
        return (
            np.interp(brightness, self.brightness, self.profile) if self.profile else np.ones_like(brightness)
        )
