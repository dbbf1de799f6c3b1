"""A camera's noise on a sharp picture: Gaussian, but correlated, uneven and clipped. f(x) = ½ Σ w (x − y)²."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...core.types import Array
from ...losses.distance import Distance
from ..observation import Observation
from ..picture import Picture, dimensions
from .base import Noise
from .clipping import clipping_limits, local_mean, unclipped
from .level import patches_of, white_level
from .spectrum import KNOTS, PlaneNoise, fit_noise, subsampled_chroma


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
        # The model is a camera's. Series and volumes are taken to have white noise.
        is_photograph = dimensions(picture.shape) == 2 and sorted(picture.shape)[-2] >= 8
        planes = _estimate(picture, self.sigmas, is_photograph)
        limits = clipping_limits(picture, planes) if is_photograph else (-math.inf, math.inf)
        return replace(
            self,
            sigmas=tuple(plane.sigma for plane in planes),
            is_estimated=self.sigmas is None,
            planes=tuple(planes),
            has_shape=is_photograph,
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


#: The keys of `Result.chosen` that `describe_noise` puts into words.
DESCRIBED = ("noise_correlation", "noise_brightness", "noise_profile", "clipped_at")


def describe_noise(chosen: Mapping[str, Any]) -> str:
    """What `Result.chosen` says of the noise, in words, for the plane where each trait is strongest."""
    if "noise_correlation" not in chosen:
        return ""
    correlation = max(_numbers(chosen["noise_correlation"]))
    traits = [f"correlated ({correlation:.2f} between neighbours)" if correlation else "white"]
    if "noise_profile" in chosen:
        profiles, levels = (
            np.reshape(_numbers(chosen[name]), (-1, KNOTS)) for name in ("noise_profile", "noise_brightness")
        )
        plane = np.argmax(profiles.max(axis=1) / profiles.min(axis=1))
        profile, level = profiles[plane], levels[plane]
        traits.append(
            f"{profile.max() / profile.min():.1f} times as strong at brightness {level[profile.argmax()]:.4g} "
            f"as at {level[profile.argmin()]:.4g}"
        )
    if "clipped_at" in chosen:
        limits = sorted({limit for limit in _numbers(chosen["clipped_at"]) if math.isfinite(limit)})
        traits.append("clipped at " + " and ".join(f"{limit:g}" for limit in limits))
    return "; ".join(traits)


def _numbers(value: Any) -> list[float]:
    """Flatten the values of planes, or of a file's frames, some of which have none."""
    if isinstance(value, list | tuple):
        return [number for item in value for number in _numbers(item)]
    return [] if value is None else [value]


def _estimate(picture: Picture, sigmas: tuple[float, ...] | None, is_photograph: bool) -> list[PlaneNoise]:
    if sigmas is not None and not is_photograph:
        return [PlaneNoise(sigma) for sigma in sigmas]
    noises = []
    for index, patches in enumerate(patches_of(picture)):
        white = white_level(picture, index, patches)
        noises.append(fit_noise(patches, white) if patches and is_photograph else PlaneNoise(white))
    if picture.color and is_photograph and max(noises[1].sigma, noises[2].sigma) < 0.2 * noises[0].sigma:
        halved = patches_of(picture.part([slice(None, None, 2)] * len(picture.shape)))
        noises[1:] = [subsampled_chroma(halved[index], noises[index], noises[0]) for index in (1, 2)]
    if sigmas is None:
        return noises
    # What was found describes the noise that the user means only if it is of about that size.
    return [
        replace(noise, sigma=sigma) if sigma / 2 < noise.sigma < 2 * sigma else PlaneNoise(sigma)
        for noise, sigma in zip(noises, sigmas, strict=True)
    ]


def _noise(chosen: Mapping[str, Any], index: int, sigma: float) -> PlaneNoise:
    noise = PlaneNoise(sigma, chosen["noise_correlation"][index] if "noise_correlation" in chosen else 0.0)
    if "noise_profile" in chosen and len(set(profile := chosen["noise_profile"][index])) > 1:
        return replace(noise, brightness=tuple(chosen["noise_brightness"][index]), profile=tuple(profile))
    return noise
