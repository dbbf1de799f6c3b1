"""Photon counts: f(x) = Σ (μ − y log μ), with μ = Ax + background.

A camera records g·count + offset, with Gaussian read noise of deviation r. Then (value − offset)/g + (r/g)² has a
variance equal to its mean, and is taken for the count: the shifted Poisson model. The shift joins the background.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...core.text import option
from ...core.types import Array
from ...core.warn import warn
from ...losses.photons import Photons
from ..observation import Observation
from .base import Calibration, Noise, Split
from .clipping import local_mean
from .photon_transfer import variance_line

#: A PSF's entries this far below zero, as a share of its peak, are only rounding.
_ROUNDING = 1e-12
#: Data whose variance and mean differ by more than this factor are not counts.
_NOT_COUNTS = 2.0
#: The share of the photons that `split` keeps.
KEPT = 0.8
#: A variance is taken as at least this many counts, so that no weight is infinite.
_LEAST_VARIANCE = 0.05


@dataclass(frozen=True)
class PoissonNoise(Noise):
    name = "poisson"
    nonnegative = True
    takes_background = True

    #: One for each plane, in the picture's units. With no ``gain`` the values are counts already.
    gain: tuple[float, ...] | None = None
    offset: tuple[float, ...] | None = None
    read_noise: tuple[float, ...] | None = None
    #: Whether the gain is to be estimated, with the offset or the read noise if they are not given.
    finds_gain: bool = False
    #: Whether the data were compared with the model already, on a larger picture.
    is_calibrated: bool = False

    def check(self, observation: Observation) -> None:
        if self.sigmas is not None:
            raise ValueError("sigma has no meaning for noise='poisson': the counts set their own noise")
        if self.gain is not None and not all(self.gain):
            raise ValueError("gain must be positive")
        optics = observation.optics
        if optics is not None and optics.psf.min() < -_ROUNDING * optics.psf.max():
            raise ValueError("noise='poisson' needs a psf with no negative values; clip them to zero")

    def calibrated(self, observation: Observation) -> Self:
        if self.is_calibrated or self.gain is not None:
            return self
        lines = [variance_line(observation.picture, plane) for plane in range(len(observation.picture))]
        if not self.finds_gain:
            for line, offset in zip(lines, self.offset or [0.0] * len(lines), strict=True):
                ratio = line.variance / (line.mean - offset) if line and line.mean > offset else 1.0
                if not (self.read_noise or 1 / _NOT_COUNTS < ratio < _NOT_COUNTS):
                    warn(
                        f"the noise's variance is {ratio:.3g} times the mean, where photon counts have 1; "
                        f"give the camera's {option('gain')}, or {option('gain', 'auto')}"
                    )
                    break
            return replace(self, is_calibrated=True)
        cameras = []
        for plane, line in enumerate(lines):
            if line is None:
                raise ValueError(
                    f"the picture has too little noise to show its gain; give {option('gain')} a number"
                )
            given = (None if values is None else values[plane] for values in (self.offset, self.read_noise))
            cameras.append(line.camera(*given))
        gains, offsets, read_noises = zip(*cameras, strict=True)
        return replace(self, gain=gains, offset=offsets, read_noise=read_noises, is_calibrated=True)

    def converted(self, observation: Observation) -> tuple[Observation, Calibration | None]:
        if not (self.gain or self.offset or self.read_noise):
            return observation, None
        picture = observation.picture
        column = (len(picture), *(1,) * len(picture.shape))
        gain, offset, read_noise = (
            np.broadcast_to(value or default, len(picture))
            for value, default in ((self.gain, 1.0), (self.offset, 0.0), (self.read_noise, 0.0))
        )
        shift = np.square(read_noise / gain)
        with np.errstate(invalid="ignore", over="ignore"):  # missing values hold anything
            counts = picture.channels / gain.reshape(column) + (shift - offset / gain).reshape(column)
        own = column if observation.background.ndim > 1 else len(picture)
        background = observation.background / gain.reshape(own) + shift.reshape(own)
        picture = replace(picture, channels=np.maximum(counts, 0, out=counts))
        return replace(observation, picture=picture, background=background), Calibration(gain, offset)

    def fit(self, observation: Observation) -> Self:
        picture = observation.picture
        negative = picture.channels < 0
        if picture.missing is not None:
            negative &= ~picture.missing
        if negative.any():
            raise ValueError(
                f"noise='poisson' needs photon counts, but the image has negative values "
                f"({np.count_nonzero(negative)}, down to {picture.channels[negative].min():g}); "
                f"pass the counts with their background still in them, or give {option('read_noise')}"
            )
        return self

    def loss(self, observation: Observation, plane: int) -> Photons:
        picture, level = observation.picture, observation.background[plane]
        background = level.ravel() if level.ndim else float(level)
        return Photons(picture.plane(plane), background, picture.valid(plane), observation.blur())

    def level(self, loss: Photons, plane: int) -> float:
        return loss.mean_count**0.5

    def signal_and_deviation(
        self, observation: Observation, plane: int, x: Array
    ) -> tuple[Array, Array, float]:
        background = observation.background[plane]
        deviation = np.sqrt(np.maximum(local_mean(x) + background, _LEAST_VARIANCE))
        return observation.picture.plane(plane) - background, deviation, 0.0

    def split(self, observation: Observation, rng: np.random.Generator) -> Split:
        """Binomial thinning: each photon goes to one part or the other, which makes the two independent."""
        picture = observation.picture
        counts = np.stack([picture.plane(plane) for plane in range(len(picture))])
        whole = np.floor(counts)
        kept = rng.binomial(whole.astype(np.int64), KEPT) + KEPT * (counts - whole)
        background = KEPT * observation.background
        targets = [
            rest * KEPT / (1 - KEPT) - level for rest, level in zip(counts - kept, background, strict=True)
        ]
        return Split(
            replace(observation, picture=replace(picture, channels=kept), background=background),
            self,
            targets,
        )

    def report(self) -> dict[str, Any]:
        if not self.finds_gain:
            return {}
        return {name: list(getattr(self, name)) for name in ("gain", "offset", "read_noise")}

    def adopt(self, chosen: Mapping[str, Any]) -> Self:
        found: dict[str, Any] = {
            name: tuple(chosen[name]) for name in ("gain", "offset", "read_noise") if name in chosen
        }
        return replace(self, is_calibrated=True, **found)

    def settings(self) -> dict[str, Any]:
        return {
            "gain": "auto" if self.finds_gain else self.gain,
            "offset": self.offset,
            "read_noise": self.read_noise,
        }
