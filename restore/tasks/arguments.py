"""From the arguments of `denoise` and `deconvolve` to a `Request`, and on to whoever runs it."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core import checks
from ..core.controls import Controls
from ..core.result import Result
from ..core.text import option
from ..core.types import Array
from ..core.warn import warn
from ..imaging import screening
from ..imaging.magnitude import run_at_ordinary_size
from ..imaging.noise.base import Noise
from ..imaging.observation import Observation, Optics
from ..imaging.picture import Picture
from ..imaging.planes import as_planned
from ..imaging.region import RegionRequest, checked_region
from ..imaging.request import Request
from ..io.large import require_dask
from ..solvers.registry import as_solver
from .models import noise_class, prior_class

if TYPE_CHECKING:
    from ..imaging.repairs import Deblurring
    from ..tiled.source import Source

#: The keys of `Result.chosen` that ``strength`` multiplies, and those that only report on a run.
_WEIGHTS, _NOT_PARAMETERS = {"beta", "tv_beta"}, {"repairs", "blur_found", "overlap_mismatch"}


def checked_image(
    image: Any, channel_axis: object, color: object, spacing: object, mask: Any, out: Any, region: object
) -> tuple[Picture, "Source | None"]:
    """The picture and, if it is to be solved in tiles, the source of its pixels. The picture then holds none."""
    if out is not None and region is not None:
        raise ValueError("give region or out, not both: a region is solved in memory")
    # Of anything that is stored in chunks, such as an HDF5 data set, a region reads only what it needs.
    if out is None and not _is_chunked(image) and (region is None or not getattr(image, "chunks", None)):
        return Picture.checked(image, channel_axis, color, spacing, mask), None
    require_dask("restoring in tiles")
    from ..tiled.source import Source

    source = Source.checked(image, channel_axis, color, mask)
    return source.outline(spacing), source


def checked_request(
    picture: Picture,
    optics: Optics | None,
    *,
    beta: object,
    strength: object,
    noise: object,
    sigma: object,
    background: object,
    prior: object,
    method: object,
    cauchy_a: object = None,
    gain: object = None,
    offset: object = None,
    read_noise: object = None,
    alpha: object = 0.0,
    nonnegative: object = False,
    region: object = None,
    reuse: object = None,
) -> Request:
    task = "denoise" if optics is None else "deconvolve"
    strength = checks.checked_strength(strength, beta)
    betas = None if beta is None else picture.per_plane(beta, "beta")
    model = noise_class(noise, task)(None if sigma is None else picture.per_plane(sigma, "sigma"))
    if cauchy_a is not None:
        model = _given(
            model, "cauchy_a", "cauchy", a=picture.per_plane(cauchy_a, "cauchy_a"), is_a_given=True
        )
    if isinstance(gain, str):
        model = _given(model, "gain", "poisson", finds_gain=bool(checks.choice(gain, "gain", ["auto"])))
        gain = None
    for name, value in {"gain": gain, "offset": offset, "read_noise": read_noise}.items():
        if value is not None:
            model = _given(model, name, "poisson", **{name: picture.per_plane(value, name)})
    alpha = checks.number(alpha, "alpha")
    checks.switch(nonnegative, "nonnegative")
    penalty = prior_class(prior, task)(betas, strength, alpha, bool(nonnegative) or model.nonnegative)
    if betas is not None and not penalty.takes_beta:
        raise ValueError(
            f"{option('prior', prior)} takes no beta; use {option('strength')} or {option('sigma')}"
        )
    # Signs and zeros belong to the channels, and would be mixed up in luma and chroma.
    # With no penalty, the channels pose the same problem without the rounding of a change of basis.
    unpenalised = betas is not None and not any(betas)
    if not (model.allows_color and penalty.allows_color) or nonnegative or alpha or unpenalised:
        picture = replace(picture, color=False)
    observation = Observation(picture, optics, _checked_background(background, picture, model))
    model.check(observation)
    parts = observation, model, penalty, as_solver(method)
    request = (
        Request(*parts)
        if region is None
        else RegionRequest(*parts, region=checked_region(region, picture.shape))
    )
    return request if reuse is None else _reusing(request, reuse)


def _reusing(request: Request, earlier: object) -> Request:
    if not isinstance(earlier, Result):
        raise TypeError(f"reuse must be the Result of an earlier call, not {type(earlier).__name__}")
    try:
        own = {name: value for name, value in earlier.chosen.items() if name not in _NOT_PARAMETERS}
        chosen = as_planned(request.picture, own)
        for name in _WEIGHTS & chosen.keys():
            chosen[name] = [request.prior.strength * float(beta) for beta in chosen[name]]
        is_left_alone = earlier.psf is not None and earlier.psf.size == 1  # A blind search found no blur.
        if not is_left_alone:
            request.adopting(chosen)
            if ("beta" in chosen) == (request.prior.betas is not None):
                raise KeyError("beta")
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(
            "reuse must be the Result of a call with the same channels, noise, prior and beta"
        ) from error
    return replace(request, reused=chosen)


def run(
    request: Request,
    source: "Source | None",
    out: Any,
    controls: Controls,
    deblurring: "Deblurring | None" = None,
) -> Result:
    if source is None:
        return controls.deliver(_screened_run(request, controls, deblurring))
    if isinstance(request, RegionRequest):
        from ..tiled.region import run_region

        return controls.deliver(run_region(source, request, controls))
    from ..tiled.run import run_in_tiles

    return controls.deliver(run_in_tiles(source, out, request, controls, deblurring))


def _screened_run(request: Request, controls: Controls, deblurring: "Deblurring | None") -> Result:
    """Wild values are left out where β is automatic. A given β states the problem, which is then solved as it is."""
    solve = run_at_ordinary_size if deblurring is None else deblurring.run
    picture = request.picture
    wild = None if request.noise.expects_outliers else screening.find_wild(picture, controls.threads)
    if wild is None:
        return solve(request, controls)
    if not (request.prior.betas is None if deblurring is None else deblurring.repairs.wanted):
        warn(f"{wild.describe()}, which can spoil the result; {screening.marking_advice()}")
        return solve(request, controls)
    is_denoising = request.observation.optics is None
    fate = "stay as they are" if is_denoising else "are filled in"
    warn(f"{wild.describe()}, so they have no say and {fate}; {screening.marking_advice()}")
    result = solve(request.observing(picture=screening.without(picture, wild)), controls)
    if is_denoising:
        pixels = request.wanted(wild.pixels)
        picture.as_channels(result.x)[pixels] = request.wanted(picture.channels)[pixels]
        picture.as_channels(result.filled)[pixels] = False
    return result


def _given(model: Any, argument: str, needs: str, **values: Any) -> Any:
    if not all(hasattr(model, field) for field in values):
        raise ValueError(f"{option(argument)} needs {option('noise', needs)}")
    return replace(model, **values)


def _is_chunked(image: Any) -> bool:
    if hasattr(image, "__dask_graph__"):
        return image.__dask_graph__() is not None  # xarray has the method whatever it holds
    return type(image).__module__.partition(".")[0] == "zarr"


def _checked_background(background: object, picture: Picture, noise: Noise) -> Array:
    """One number, one for each channel, or an array like the image, with or without its channel axis."""
    levels, shape = checks.nonnegative_array(background, "background"), (len(picture), *picture.shape)
    if not noise.takes_background and levels.any():
        raise ValueError(
            f"background is for noise='poisson', but noise is {noise.name!r}; subtract it instead"
        )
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
