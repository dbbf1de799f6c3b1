"""The loss of each plane of a request, whatever the prior."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.result import Result
from ...losses.blurred import BlurredDistance
from ...losses.observed import Observed
from ...losses.photons import Photons
from ...operators.blur import Blur
from ...operators.grid import Grid
from ..noise.cauchy import cauchy_a, cauchy_loss, cauchy_scales, with_cauchy_a
from ..noise.level import noise_levels
from ..picture import Picture
from ..request import Request
from ..sampling import stand_in

#: As a share of the picture's standard deviation.
_LEAST_NOISE = 2e-3


@dataclass(frozen=True, eq=False)
class Fidelity:
    """One plane's loss, on a scene that an unknown border makes larger than the plane."""

    loss: Observed
    #: The shape of the scene, and its differences.
    shape: tuple[int, ...]
    grid: Grid
    #: The size of the noise in the data's units: σ, the Cauchy scale, or the root of the mean count.
    noise: float | None

    @property
    def pull(self) -> float:
        """How hard the noise alone pulls on a pixel: the size of ℓ′, and so the unit of β."""
        assert self.noise is not None
        return self.noise * self.loss.typical_curvature

    @property
    def dispersion(self) -> float:
        """By how much each degree of freedom flatters the loss: σ², or 1 for counts."""
        return self.pull**2 / self.loss.typical_curvature

    def crop(self, result: Result) -> Result:
        """``result`` with the part of its flat x that lies under the plane."""
        return result if self.loss.blur is None else replace(result, x=self.loss.blur.crop(result.x))


def with_noise_settled(request: Request) -> tuple[Request, dict[str, Any]]:
    """Estimate the noise where it is needed and was not given. Return what was estimated too."""
    chosen: dict[str, Any] = {}
    if request.noise == "poisson":
        _check_counts(request.picture)
    needed = request.noise == "cauchy" or request.betas is None or request.prior != "tv"
    if request.sigmas is None and request.noise != "poisson" and needed:
        chosen["sigma"] = (cauchy_scales if request.noise == "cauchy" else _blurred_noise_levels)(
            request.picture
        )
        request = replace(request, sigmas=tuple(chosen["sigma"]))
    if request.noise == "cauchy":
        request = with_cauchy_a(request)
        chosen["a"] = [cauchy_a(request, index) for index in range(len(request.picture))]
    return request, chosen


def fidelity(request: Request, index: int) -> Fidelity:
    """For a request from `with_noise_settled` that has a blur, or noise that is not Gaussian."""
    picture, optics = request.picture, request.blur
    blur = None if optics is None else Blur(optics.psf, picture.shape, optics.boundary)
    y, valid = picture.plane(index), picture.valid(index)
    noise = None if request.sigmas is None else request.sigmas[index]
    loss: Observed
    if request.noise == "cauchy":
        loss = cauchy_loss(y, cauchy_a(request, index), valid, blur)
    elif request.noise == "poisson":
        level = request.background[index]
        loss = Photons(y, level.ravel() if level.ndim else float(level), valid, blur)
        noise = loss.mean_count**0.5
    else:
        loss = BlurredDistance(y.ravel(), None if valid is None else valid.ravel(), blur)
    shape = picture.shape if blur is None else blur.scene_shape
    return Fidelity(loss, shape, Grid(shape, picture.spacing), noise)


def _blurred_noise_levels(picture: Picture) -> list[float]:
    """σ, but never nothing: a blur cannot be undone without a penalty, and no PSF is known exactly."""
    sample = stand_in(picture, 1 << 16)
    contrasts = [float(sample.plane(index).std()) for index in range(len(picture))]
    return [max(sigma, _LEAST_NOISE * c) for sigma, c in zip(noise_levels(picture), contrasts, strict=True)]


def _check_counts(picture: Picture) -> None:
    negative = picture.channels < 0
    if picture.missing is not None:
        negative &= ~picture.missing
    if negative.any():
        raise ValueError(
            f"noise='poisson' needs photon counts, but the image has negative values ({np.count_nonzero(negative)}, "
            f"down to {picture.channels[negative].min():g}); pass the counts with their background still in them"
        )
