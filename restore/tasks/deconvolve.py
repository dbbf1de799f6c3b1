"""`restore.deconvolve`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core import checks
from ..core.controls import Callback, Controls
from ..core.result import Result
from ..core.solver import Solver
from ..imaging.blind import argument as blind
from ..imaging.observation import Optics
from ..imaging.psf.intake import PsfIntake, Repairs, checked_pixel_size
from ..imaging.psf.shapes import stacked
from ..imaging.repairs import Deblurring
from ..imaging.request import Request
from ..operators.blur import BOUNDARIES
from .alpha import set_aside
from .arguments import checked_image, checked_request, run
from .models import default_tol, prior_class

#: The least default ``tol`` for a stack under a PSF of its own size. On simulated stacks, going on to 1e-4 took
#: several times as long, and moved the picture by under 0.3 dB.
_WIDE_SCENE_TOL = 1e-3
#: And for a blind run on more than this many values. Going on to 2e-3 took three times as long, for under 0.1 dB.
_LARGE_PHOTOGRAPH, _LARGE_BLIND_TOL = 4_000_000, 5e-2


def deconvolve(
    image: Any,
    psf: Any,
    beta: float | Sequence[float] | None = None,
    *,
    alpha: float = 0.0,
    boundary: str = "unknown",
    nonnegative: bool = False,
    pixel_size: float | Sequence[float] | None = None,
    psf_pixel_size: float | Sequence[float] | None = None,
    center_psf: bool = False,
    repair: bool | None = None,
    strength: float = 1.0,
    noise: str = "gaussian",
    sigma: float | Sequence[float] | None = None,
    cauchy_a: float | Sequence[float] | None = None,
    background: Any = 0.0,
    gain: float | Sequence[float] | str | None = None,
    offset: float | Sequence[float] | None = None,
    read_noise: float | Sequence[float] | None = None,
    prior: str = "tv",
    channel_axis: int | None = None,
    color: bool | None = None,
    spacing: float | Sequence[float] | None = None,
    mask: Any = None,
    region: Sequence[slice] | slice | None = None,
    reuse: Result | None = None,
    out: Any = None,
    method: str | Solver = "gsom",
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    callback: Callback | None = None,
    progress: Callable[[str, int, int], object] | None = None,
) -> Result:
    """Remove a known blur, and the noise, from a series, an image or a volume.

    For Gaussian noise and the TV prior it solves

        min over x of  ½ Σ (psf ∗ x − image)² + β Σₐ Σ |np.diff(x, axis=a)| / spacing[a] + α Σ |x|.

    The arguments that are not listed here are those of `restore.denoise`.

    Parameters
    ----------
    psf
        The point spread function: an array with the image's dimensions, less its channel axis, or a name.
        ``"gaussian:σ"``, ``"gaussian:σz,σy,σx"``, ``"disk:radius"``, ``"motion:length,degrees"``, ``"airy:radius"``
        and ``"moffat:fwhm,beta"`` are in pixels. ``"widefield:na=1.4,wavelength=520,index=1.515"`` and
        ``"confocal:…"`` need ``pixel_size``. A list gives each channel its own. It is normalised to sum to one,
        and its centre is that of `scipy.ndimage.convolve`.
        ``"blind"`` estimates a camera shake or a defocus from the picture, and ``"blind:size"`` one of up to that
        many pixels. ``tol`` is then 2e-3 or more by default, and 5e-2 above four million values.
    alpha
        The α above. It pulls faint values to zero.
    boundary
        What the blur saw beyond the edges. ``"unknown"`` estimates it, which suits any real picture;
        ``"periodic"`` wraps around, and ``"reflect"`` mirrors. TV never wraps.
    nonnegative
        Whether to hold x ≥ 0. Photon counts and the sparse prior always do.
    pixel_size
        In µm: one number, or one for each axis. It sets ``spacing``, unless that is given.
    psf_pixel_size
        The same for a PSF that is an array. If the two differ, resampling the PSF is one of the repairs.
    center_psf
        Whether to move the core of a PSF that is an array to its centre.
    repair
        Whether to subtract the PSF's pedestal, to resample it, and to leave hot pixels, saturated ones and borders
        of zeros out of the fit. None does so where β is automatic. Each fault gives a warning in any case.
    prior
        ``"tv"``; ``"dct"``, which keeps texture; ``"sparse"``, for stars and molecules; ``"smooth"``, for
        fluorescence; or ``"auto"``, which picks for a picture or a stack, and takes no ``beta``.
    tol
        The bound on ``Result.optimality``. None is 1e-4, or 3e-2 for ``"dct"``, ``"smooth"`` and ``"auto"``.
        For a stack it is 0.5 with ``"auto"``, and at least 1e-3 under a large PSF.
    """
    usual_tol = blind.default_tol(psf, default_tol(prior, "deconvolve"))
    controls = Controls.checked(
        tol, max_iter, time_limit, threads, callback, default_tol=usual_tol, progress=progress
    )
    picture, source = checked_image(image, channel_axis, color, spacing, mask, out, region)
    # A list of PSFs, or an array of them, may have one for each of the four channels.
    several = (
        [None] * 4 if isinstance(psf, list | tuple) or getattr(psf, "ndim", 0) > len(picture.shape) else None
    )
    picture, with_alpha = set_aside(
        picture, region, color, several, beta, sigma, cauchy_a, background, gain, offset, read_noise
    )
    controls = controls.presenting(with_alpha)
    if blind_size := blind.requested_size(psf, picture.shape):
        psf = [[1.0]]  # until the real one is found
    boundary = checks.choice(boundary, "boundary", BOUNDARIES)
    checks.switch(center_psf, "center_psf")
    if repair is not None:
        checks.switch(repair, "repair")
    repairs = Repairs(beta is None if repair is None else bool(repair))
    steps = checked_pixel_size(pixel_size, len(picture.shape), "pixel_size")
    if steps is not None and spacing is None:
        picture = replace(picture, spacing=tuple(step / steps[-1] for step in steps))
    psf_steps = checked_pixel_size(psf_pixel_size, len(picture.shape), "psf_pixel_size")
    is_microscope = prior_class(prior, "deconvolve").assumes_microscope(picture.shape)
    intake = PsfIntake(picture, boundary, repairs, steps, psf_steps, bool(center_psf), is_microscope)
    psfs = intake.psfs(psf)
    optics, used = Optics(psfs[0], boundary, blind_size), psfs[0]
    if len(psfs) > 1:  # Luma and chroma would mix channels that were blurred differently.
        picture, used = replace(picture, color=False), stacked(psfs)
        optics = Optics(used.mean(axis=0), boundary, channels=tuple(psfs))
        used = np.moveaxis(used, 0, picture.channel_axis or 0)
    request = checked_request(
        picture,
        optics,
        beta=beta,
        strength=strength,
        noise=noise,
        sigma=sigma,
        cauchy_a=cauchy_a,
        background=background,
        gain=gain,
        offset=offset,
        read_noise=read_noise,
        prior=prior,
        method=method,
        region=region,
        reuse=reuse,
        alpha=alpha,
        nonnegative=nonnegative,
    )
    if tol is None:
        controls = replace(controls, tol=max(usual_tol, _least_tol(request, source is not None)))
    is_plain = len(psfs) == 1 and repair is None and not center_psf
    deblurring = Deblurring(repairs, partial(intake.as_given, psf) if is_plain else None, tol or usual_tol)
    solve = partial(run, source=source, out=out, controls=controls, deblurring=deblurring)
    if blind_size:
        from ..imaging.blind.search import run_blind

        result = run_blind(request, solve, source is not None, controls, None if reuse is None else reuse.psf)
    else:
        result = solve(request)
        result = replace(result, psf=used if result.psf is None else result.psf)
    reported = {"repairs": tuple(repairs.made)} if repairs.made else {}
    return replace(with_alpha(result), chosen={**result.chosen, **reported})


def _least_tol(request: Request, in_tiles: bool) -> float:
    """The least default ``tol`` for this picture: a closer solve would be long, and gain next to nothing."""
    observation, prior = request.observation, request.prior
    is_large = not in_tiles and observation.picture.channels.size > _LARGE_PHOTOGRAPH
    return max(
        prior.for_shape(observation.picture.shape).tolerances[1],
        _WIDE_SCENE_TOL * observation.has_wide_scene,
        _LARGE_BLIND_TOL * (is_large and observation.is_blind and prior.betas is None),
    )
