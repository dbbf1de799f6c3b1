"""A camera's noise on a sharp picture: Gaussian, but correlated, uneven and clipped. f(x) = ½ Σ w (x − y)²."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...core.types import Array
from ...losses.distance import Distance
from ..observation import Observation
from ..picture import Picture
from .base import Noise
from .clipping import clipping_limits, local_mean, unclipped
from .estimate import Estimate, estimate_noise, is_photograph
from .plane import PlaneNoise
from .profile import KNOTS

#: A given σ is near an estimate if neither is under this share of the other.
_NEAR = 0.5


@dataclass(frozen=True, eq=False)
class NoisyPicture:
    """A picture whose clipped values have been made good, and the noise in each of its planes."""

    picture: Picture
    noises: list[PlaneNoise]
    #: Where the values were clipped. A side that was not is infinite.
    limits: tuple[float, float] | None = None

    @property
    def caveat(self) -> str:
        """For `Plan.caveat`: how the problem that was solved differs from the plain one."""
        changes = []
        if any(noise.profile for noise in self.noises):
            changes.append("the smoothing follows the noise's dependence on brightness")
        if self.limits is not None:
            changes.append("clipped values stand beyond their limit, to which the result is then held")
        return f"In the problem solved, {' and '.join(changes)}." if changes else ""

    def noise_map(self, index: int) -> Array | None:
        """The noise at each pixel of a plane over its σ, in float32, or None where that is 1 everywhere."""
        noise, picture = self.noises[index], self.picture
        if not noise.profile:
            return None
        brightness = picture.plane(0) / math.sqrt(3) if picture.color else picture.plane(index)
        return noise.relative(local_mean(brightness)).astype(np.float32)

    def loss(self, index: int) -> Distance:
        return distance_to(self.picture, index, self.noise_map(index))


@dataclass(frozen=True)
class CameraNoise(Noise):
    """Until it is fitted, it is plain white noise: all weights are 1, and the data stay as they are."""

    name = "gaussian"
    allows_color = True
    is_least_squares = True

    #: What is known of each plane's noise, or None before `fit`.
    planes: tuple[PlaneNoise, ...] | None = None
    #: Whether the correlation was measured, as it is on pictures but not on series and volumes.
    has_shape: bool = False
    #: Where the values were clipped. A side that was not is infinite.
    limits: tuple[float, float] | None = None

    def fit(self, observation: Observation) -> Self:
        if self.planes is not None:
            return self
        picture = observation.picture
        estimates, has_shape = estimate_noise(picture), is_photograph(picture)
        planes = [estimate.noise for estimate in estimates]
        if self.sigmas is not None:
            planes = _with_given_levels(estimates, self.sigmas, picture.color)
        limits = clipping_limits(picture, planes) if has_shape else (-math.inf, math.inf)
        return replace(
            self,
            sigmas=tuple(plane.sigma for plane in planes),
            is_estimated=self.sigmas is None,
            planes=tuple(planes),
            has_shape=has_shape,
            limits=limits if np.isfinite(limits).any() else None,
        )

    def applied_to(self, picture: Picture) -> NoisyPicture:
        planes = list(self.planes or [PlaneNoise(0.0)] * len(picture))
        if self.limits is not None:
            picture = unclipped(picture, self.limits, planes)
        return NoisyPicture(picture, planes, self.limits)

    def loss(self, observation: Observation, plane: int) -> Distance:
        return self.applied_to(observation.picture).loss(plane)

    def report(self) -> dict[str, Any]:
        chosen, planes = super().report(), self.planes or ()
        if self.has_shape:
            chosen["noise_correlation"] = [plane.correlation for plane in planes]
        if any(plane.profile for plane in planes):
            chosen["noise_brightness"] = [plane.brightness or (0.0,) * KNOTS for plane in planes]
            chosen["noise_profile"] = [plane.profile or (1.0,) * KNOTS for plane in planes]
        if self.limits is not None:
            chosen["clipped_at"] = [self.limits] * len(planes)
        return chosen

    def adopt(self, chosen: Mapping[str, Any]) -> Self:
        noise = super().adopt(chosen)
        if not chosen or noise.sigmas is None:
            return noise
        return replace(
            noise,
            planes=tuple(_noise(chosen, index, sigma) for index, sigma in enumerate(noise.sigmas)),
            has_shape="noise_correlation" in chosen,
            limits=tuple(chosen["clipped_at"][0]) if "clipped_at" in chosen else None,
        )


def distance_to(picture: Picture, index: int, noise_map: Array | None = None) -> Distance:
    """A weight of 1/s makes the smoothing grow in proportion to the noise, as the best β does."""
    valid = picture.valid(index)
    weights = None if valid is None else valid.ravel().astype(np.float64)
    if noise_map is not None:
        weights = np.divide(1 if weights is None else weights, noise_map.ravel(), dtype=np.float64)
    return Distance(picture.plane(index).ravel(), weights)


def _with_given_levels(estimates: list[Estimate], sigmas: tuple[float, ...], color: bool) -> list[PlaneNoise]:
    """The shape of the noise stays as it was found. One σ for a colour picture is the mean square of its planes'."""
    # Where the estimate was unsure, the user's σ tells which of its two readings is meant.
    planes = [
        one.at_most if one.at_most and _NEAR * sigma < one.at_most.sigma < sigma / _NEAR else one.noise
        for one, sigma in zip(estimates, sigmas, strict=True)
    ]
    overall = math.sqrt(sum(plane.sigma**2 for plane in planes) / len(planes))
    if color and len(set(sigmas)) == 1 and overall and any(plane.correlation for plane in planes):
        return [replace(plane, sigma=plane.sigma * sigmas[0] / overall) for plane in planes]
    return [replace(plane, sigma=sigma) for plane, sigma in zip(planes, sigmas, strict=True)]


def _noise(chosen: Mapping[str, Any], index: int, sigma: float) -> PlaneNoise:
    noise = PlaneNoise(sigma, chosen["noise_correlation"][index] if "noise_correlation" in chosen else 0.0)
    if "noise_profile" in chosen and len(set(profile := chosen["noise_profile"][index])) > 1:
        return replace(noise, brightness=tuple(chosen["noise_brightness"][index]), profile=tuple(profile))
    return noise
