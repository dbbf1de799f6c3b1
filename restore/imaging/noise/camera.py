"""What both priors know of a picture's noise: estimating it once, reporting it, and allowing for clipping."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.types import Array
from ..picture import Picture, dimensions
from ..request import Request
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


def settle_noise(request: Request) -> tuple[NoisyPicture, dict[str, Any]]:
    """The noise of a request, and what was estimated of it, for `Plan.chosen`."""
    picture, known = request.picture, request.known
    chosen = dict(known) if known else _estimate(picture, request.sigmas)
    noises = [_noise(chosen, index, sigma) for index, sigma in enumerate(request.sigmas or chosen["sigma"])]
    if "clipped_at" not in chosen:
        return NoisyPicture(picture, noises), chosen
    limits = tuple(chosen["clipped_at"][0])
    return NoisyPicture(unclipped(picture, limits, noises), noises, limits), chosen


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


def _estimate(picture: Picture, sigmas: tuple[float, ...] | None) -> dict[str, Any]:
    # The model is a camera's. Series and volumes are taken to have white noise.
    is_photograph = dimensions(picture.shape) == 2 and sorted(picture.shape)[-2] >= 8
    if sigmas is not None and not is_photograph:
        return {}
    noises = []
    for index, patches in enumerate(patches_of(picture)):
        white = white_level(picture, index, patches)
        noises.append(fit_noise(patches, white) if patches and is_photograph else PlaneNoise(white))
    if picture.color and is_photograph and max(noises[1].sigma, noises[2].sigma) < 0.2 * noises[0].sigma:
        halved = patches_of(picture.part([slice(None, None, 2)] * len(picture.shape)))
        noises[1:] = [subsampled_chroma(halved[index], noises[index], noises[0]) for index in (1, 2)]
    chosen: dict[str, Any] = {}
    if sigmas is None:
        chosen["sigma"] = [noise.sigma for noise in noises]
    else:
        # What was found describes the noise that the user means only if it is of about that size.
        noises = [
            replace(noise, sigma=sigma) if sigma / 2 < noise.sigma < 2 * sigma else PlaneNoise(sigma)
            for noise, sigma in zip(noises, sigmas, strict=True)
        ]
    if not is_photograph:
        return chosen
    chosen["noise_correlation"] = [noise.correlation for noise in noises]
    if any(noise.profile for noise in noises):
        chosen["noise_brightness"] = [noise.brightness or (0.0,) * KNOTS for noise in noises]
        chosen["noise_profile"] = [noise.profile or (1.0,) * KNOTS for noise in noises]
    if np.isfinite(limits := clipping_limits(picture, noises)).any():
        chosen["clipped_at"] = [limits] * len(picture)
    return chosen


def _noise(chosen: Mapping[str, Any], index: int, sigma: float) -> PlaneNoise:
    noise = PlaneNoise(sigma, chosen["noise_correlation"][index] if "noise_correlation" in chosen else 0.0)
    if "noise_profile" in chosen and len(set(profile := chosen["noise_profile"][index])) > 1:
        return replace(noise, brightness=tuple(chosen["noise_brightness"][index]), profile=tuple(profile))
    return noise
