"""What a user asked of `denoise` or `deconvolve`, checked, and the choice of who carries it out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..core import checks
from ..core.checks import checked_strength
from ..core.controls import Controls
from ..core.result import Result
from ..core.solver import Solver
from ..core.types import Array
from ..solvers.registry import as_solver
from .picture import Picture
from .planes import Plan, restore_planes

NOISES = ("gaussian", "cauchy", "poisson")


class Optics(NamedTuple):
    """A checked PSF, and what it saw beyond the edges."""

    psf: Array
    boundary: str


@dataclass(frozen=True, eq=False)
class Request:
    picture: Picture
    #: One for each plane, or None to choose them.
    betas: tuple[float, ...] | None
    strength: float
    noise: str
    #: One for each plane, or None to estimate them.
    sigmas: tuple[float, ...] | None
    #: For photon counts: one number for each plane, or an array in the shape of ``picture.channels``.
    background: Array
    prior: str
    solver: Solver
    #: What only `deconvolve` sets.
    blur: Optics | None = None
    alpha: float = 0.0
    nonnegative: bool = False
    #: What was estimated beforehand on a larger picture, of which this one is a tile: a `Plan.chosen`.
    known: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def checked(
        cls,
        picture: Picture,
        *,
        beta: object,
        strength: object,
        noise: object,
        sigma: object,
        background: object,
        prior: str,
        method: object,
        blur: Optics | None = None,
        alpha: object = 0.0,
        nonnegative: object = False,
    ) -> Self:
        """Build from a user's arguments."""
        strength = checked_strength(strength, beta)
        betas = None if beta is None else picture.per_plane(beta, "beta")
        noise, alpha = checks.choice(noise, "noise", NOISES), checks.number(alpha, "alpha")
        checks.switch(nonnegative, "nonnegative")
        sigmas = None if sigma is None else picture.per_plane(sigma, "sigma")
        if noise == "cauchy" and sigmas is not None and not all(sigmas):
            raise ValueError("sigma, the scale of Cauchy noise, must be positive")
        if noise == "poisson":
            _check_photon_options(sigma, blur)
        # Outliers, counts, signs and zeros belong to the channels, and would be mixed up in luma and chroma.
        # With no penalty, the channels pose the same problem without the rounding of a change of basis.
        unpenalised = betas is not None and not any(betas)
        if noise != "gaussian" or nonnegative or alpha or prior == "sparse" or unpenalised:
            picture = replace(picture, color=False)
        return cls(
            picture=picture,
            betas=betas,
            strength=strength,
            noise=noise,
            sigmas=sigmas,
            background=_checked_background(background, picture, noise),
            prior=prior,
            solver=as_solver(method),
            blur=blur,
            alpha=alpha,
            nonnegative=bool(nonnegative) or noise == "poisson",
        )

    def plan(self, controls: Controls) -> Plan:
        """Settle every parameter. Each branch imports its own code, so that a run loads only what it uses."""
        if self.prior == "dct":
            from .priors.dct import plan
        elif self.prior == "sparse":
            from .priors.sparse import plan
        elif self.blur is None and self.noise == "gaussian":
            from .priors.tv.denoising import plan
        else:
            from .priors.tv.inverse import plan
        return plan(self, controls)

    def carry_out(self, controls: Controls) -> Result:
        return restore_planes(self.picture, self.plan(controls), controls)


def _check_photon_options(sigma: object, blur: Optics | None) -> None:
    if sigma is not None:
        raise ValueError("sigma has no meaning for noise='poisson': the counts set their own noise")
    if blur is not None and blur.psf.min() < -1e-12 * blur.psf.max():
        raise ValueError("noise='poisson' needs a psf with no negative values; clip them to zero")


def _checked_background(background: object, picture: Picture, noise: str) -> Array:
    """One number, one for each channel, or an array like the image, with or without its channel axis."""
    levels, shape = checks.nonnegative_array(background, "background"), (len(picture), *picture.shape)
    if noise != "poisson" and levels.any():
        raise ValueError(f"background is for noise='poisson', but noise is {noise!r}; subtract it instead")
    if levels.ndim == 0:
        return np.full(len(picture), levels)
    if levels.shape == picture.shape:
        return np.broadcast_to(levels, shape)
    if picture.channel_axis is not None:
        if levels.shape == shape[:1]:
            return levels
        if levels.ndim == len(shape) and np.moveaxis(levels, picture.channel_axis, 0).shape == shape:
            return np.moveaxis(levels, picture.channel_axis, 0)
    raise ValueError(
        f"background must be one number, one for each channel or an array like the image, not of shape {levels.shape}"
    )
