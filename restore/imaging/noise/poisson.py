"""Photon counts: f(x) = Σ (μ − y log μ), with μ = Ax + background."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...losses.photons import Photons
from ..observation import Observation
from .base import Noise

#: A PSF's entries this far below zero, as a share of its peak, are only rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class PoissonNoise(Noise):
    name = "poisson"
    nonnegative = True
    takes_background = True

    def check(self, observation: Observation) -> None:
        if self.sigmas is not None:
            raise ValueError("sigma has no meaning for noise='poisson': the counts set their own noise")
        optics = observation.optics
        if optics is not None and optics.psf.min() < -_ROUNDING * optics.psf.max():
            raise ValueError("noise='poisson' needs a psf with no negative values; clip them to zero")

    def fit(self, observation: Observation) -> Self:
        picture = observation.picture
        negative = picture.channels < 0
        if picture.missing is not None:
            negative &= ~picture.missing
        if negative.any():
            raise ValueError(
                f"noise='poisson' needs photon counts, but the image has negative values "
                f"({np.count_nonzero(negative)}, down to {picture.channels[negative].min():g}); "
                "pass the counts with their background still in them"
            )
        return self

    def loss(self, observation: Observation, plane: int) -> Photons:
        picture, level = observation.picture, observation.background[plane]
        background = level.ravel() if level.ndim else float(level)
        return Photons(picture.plane(plane), background, picture.valid(plane), observation.blur())

    def level(self, loss: Photons, plane: int) -> float:
        return loss.mean_count**0.5
