"""A camera's noise on a sharp picture: Gaussian, but correlated, uneven and clipped. f(x) = ½ Σ w (x − y)²."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...core.text import option
from ...losses.distance import Distance
from ..colors import red_green_blue
from ..observation import Observation
from ..picture import Picture
from ..sampling import stand_in
from .base import Noise, Split
from .clipping import clipping_limits
from .estimate import Estimate, estimate_noise, is_photograph
from .noisy_picture import NoisyPicture
from .plane import PlaneNoise
from .profile import KNOTS

#: A given σ is near an estimate if neither is under this share of the other.
_NEAR = 0.5
#: The noise that `split` adds, as a share of the picture's own.
_ADDED = 1.0
#: `split` overrates photon noise by this factor, for its skew. Fitted to every other one of the real micrographs.
_SKEWED = 1.2
#: Noise under this share of the picture's range is too faint to see: under a level of 255.
_INVISIBLE = 0.003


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
    remark: str = ""
    #: For each plane, the step of the JPEG compression that was found in it, or 0.
    jpeg_steps: tuple[float, ...] = ()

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
            jpeg_steps=tuple(estimate.jpeg_step for estimate in estimates),
            remark=_remark(picture, estimates) if self.sigmas is None else "",
        )

    def applied_to(self, picture: Picture) -> NoisyPicture:
        planes = list(self.planes or [PlaneNoise(0.0)] * len(picture))
        return NoisyPicture(picture, planes, self.limits, self.remark)

    def loss(self, observation: Observation, plane: int) -> Distance:
        return self.applied_to(observation.picture).loss(plane)

    def split(self, observation: Observation, rng: np.random.Generator) -> Split | None:
        """For fresh noise n like the picture's, y + a·n and y − n/a have independent noise."""
        noisy = self.applied_to(observation.picture)
        picture, planes = noisy.picture, noisy.noises
        # A camera's JPEG has far less noise in flat blocks than in others, which fresh noise cannot imitate.
        if not planes[0].sigma or (picture.color and planes[0].correlation and any(self.jpeg_steps)):
            return None
        values = np.stack([noisy.plane(index) for index in range(len(picture))])
        fresh = np.stack([plane.draw(picture.shape, rng) for plane in planes])
        for index, own in enumerate(fresh):
            if (variances := noisy.variances(index)) is not None:
                own *= np.sqrt(variances)
        noisier = values + _ADDED * fresh
        if picture.color:
            noisier = np.moveaxis(red_green_blue(noisier), -1, 0)
        stronger = tuple(replace(plane, sigma=plane.sigma * math.hypot(1, _ADDED)) for plane in planes)
        noise = replace(self, sigmas=tuple(plane.sigma for plane in stronger), planes=stronger, limits=None)
        observation = replace(observation, picture=replace(picture, channels=noisier))
        # What the model misses of the noise is in both looks, and would favour the estimate that keeps most of it.
        excess = [_SKEWED if plane.gain else plane.caution for plane in planes]
        targets = [y - share / _ADDED * n for y, n, share in zip(values, fresh, excess, strict=True)]
        return Split(observation, noise, targets)

    def report(self) -> dict[str, Any]:
        chosen, planes = super().report(), self.planes or ()
        if self.has_shape:
            chosen["noise_correlation"] = [plane.correlation for plane in planes]
        if any(plane.profile for plane in planes):
            chosen["noise_brightness"] = [plane.brightness or (0.0,) * KNOTS for plane in planes]
            chosen["noise_profile"] = [plane.profile or (1.0,) * KNOTS for plane in planes]
        if self.limits is not None:
            chosen["clipped_at"] = [self.limits] * len(planes)
        if any(self.jpeg_steps):
            chosen["jpeg_step"] = list(self.jpeg_steps)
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


def _remark(picture: Picture, estimates: list[Estimate]) -> str:
    most, advice = max(estimate.noise.sigma for estimate in estimates), f"{option('sigma')} sets its level"
    if not most:
        return (
            f"No noise could be told from the picture's detail, so it is unchanged; if it has some, {advice}."
        )
    if most < _INVISIBLE * np.ptp(stand_in(picture, 1 << 14).plane(0)):
        return f"Almost no noise was found, so the picture is nearly unchanged; if it has more, {advice}."
    if not estimates[0].is_certain:
        return f"The noise is hard to tell from the picture's texture, so some may be left; {advice}."
    return ""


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
