"""`restore.deconvolve`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..core import checks
from ..core.controls import Callback, Controls
from ..core.result import Result
from ..core.solver import Solver
from ..imaging.blind import argument as blind
from ..imaging.observation import Optics
from ..imaging.psf.shapes import as_psf, trimmed
from ..operators.blur import BOUNDARIES
from .arguments import checked_image, checked_request, run
from .models import default_tol

#: A longer PSF loses its empty margins. One saved at the size of the image would else double the scene on each axis.
_COMPACT_PSF = 33


def deconvolve(
    image: Any,
    psf: Any,
    beta: float | Sequence[float] | None = None,
    *,
    alpha: float = 0.0,
    boundary: str = "unknown",
    nonnegative: bool = False,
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
    out: Any = None,
    method: str | Solver = "gsom",
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    callback: Callback | None = None,
) -> Result:
    """Remove a known blur, and the noise, from a series, an image or a volume.

    For Gaussian noise and the TV prior it solves

        min over x of  ½ Σ (psf ∗ x − image)² + β Σₐ Σ |np.diff(x, axis=a)| / spacing[a] + α Σ |x|.

    The arguments that are not listed here are those of `restore.denoise`.

    Parameters
    ----------
    psf
        The point spread function: an array with the image's dimensions, less its channel axis, or one of
        ``"gaussian:σ"``, ``"disk:radius"`` and ``"motion:length,degrees"``, in pixels. It is normalised to sum
        to one, and centred as by `scipy.ndimage.convolve`.
        ``"blind"`` estimates a camera shake or a defocus from the picture, and ``"blind:size"`` one of up to that
        many pixels. ``tol`` is then 2e-3 or more by default.
    alpha
        The α above. It pulls faint values to zero.
    boundary
        What the blur saw beyond the edges. ``"unknown"`` estimates it, which suits any real picture;
        ``"periodic"`` wraps around, and ``"reflect"`` mirrors. TV never wraps.
    nonnegative
        Whether to hold x ≥ 0. Photon counts and the sparse prior always do.
    prior
        ``"tv"``; ``"dct"``, which keeps texture; or ``"sparse"``, for stars and molecules.
    tol
        The bound on ``Result.optimality``. None is 1e-4, or 3e-2 for the DCT prior.
    """
    usual_tol = blind.default_tol(psf, default_tol(prior, "deconvolve"))
    controls = Controls.checked(tol, max_iter, time_limit, threads, callback, default_tol=usual_tol)
    picture, source = checked_image(image, channel_axis, color, spacing, mask, out)
    if blind_size := blind.requested_size(psf, picture.shape):
        psf = [[1.0]]  # until the real one is found
    kernel, boundary = as_psf(psf, picture.shape), checks.choice(boundary, "boundary", BOUNDARIES)
    if boundary != "periodic" and max(kernel.shape) > _COMPACT_PSF:
        kernel = trimmed(kernel, 1e-9)
    request = checked_request(
        picture,
        Optics(kernel, boundary, blind_size=blind_size),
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
        alpha=alpha,
        nonnegative=nonnegative,
    )
    if blind_size:
        from ..imaging.blind.search import run_blind

        return run_blind(
            request, lambda found: run(found, source, out, controls), source is not None, controls
        )
    return replace(run(request, source, out, controls), psf=kernel)
