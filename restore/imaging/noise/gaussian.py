"""White Gaussian noise on a blurred picture: f(x) = ½‖Ax − y‖²."""

from dataclasses import dataclass

from ...losses.blurred import BlurredDistance
from ..observation import Observation
from ..sampling import stand_in
from .base import Noise
from .level import noise_levels

#: The least σ, as a share of the picture's standard deviation. A rule of thumb: about the rounding of 8-bit data.
_LEAST_NOISE = 2e-3


@dataclass(frozen=True)
class GaussianNoise(Noise):
    name = "gaussian"
    allows_color = True
    is_least_squares = True

    def estimate_sigmas(self, observation: Observation) -> list[float]:
        """σ, but never zero: a blur cannot be undone without a penalty, and no PSF is known exactly."""
        sample = stand_in(observation.picture, 1 << 16)
        return [
            max(sigma, _LEAST_NOISE * float(sample.plane(plane).std()))
            for plane, sigma in enumerate(noise_levels(observation.picture))
        ]

    def loss(self, observation: Observation, plane: int) -> BlurredDistance:
        y, valid = observation.picture.plane(plane), observation.picture.valid(plane)
        return BlurredDistance(y.ravel(), None if valid is None else valid.ravel(), observation.blur())
