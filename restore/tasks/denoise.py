"""`restore.denoise`."""

from collections.abc import Callable, Sequence
from typing import Any

from ..core.controls import Callback, Controls
from ..core.result import Result
from ..core.solver import Solver
from .alpha import set_aside
from .arguments import checked_image, checked_request, run
from .models import default_tol


def denoise(
    image: Any,
    beta: float | Sequence[float] | None = None,
    *,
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
    """Remove noise from a series, an image or a volume.

    For Gaussian noise and the TV prior it solves, and proves how exactly,

        min over x of  ½ Σ (x − image)² + β Σₐ Σ |np.diff(x, axis=a)| / spacing[a].

    Parameters
    ----------
    image
        An array of any real dtype. Integers are never rescaled. NaN and masked values are missing.
        A Dask or Zarr array is solved in tiles, and never loaded whole.
    beta
        The β above, in the image's units: one number, or one for each channel (for colour: luma, red − blue,
        magenta − green). Larger smooths more. None chooses it by Stein's risk estimate.
    strength
        Multiplies the β that was chosen.
    noise
        ``"gaussian"``, ``"cauchy"`` for outliers, or ``"poisson"`` for photon counts.
    sigma
        The noise's standard deviation (its scale, for Cauchy noise) in the image's units. None estimates it.
    cauchy_a
        For Cauchy noise, the a of the loss Σ log(a + (x − image)²), in the image's units squared. None chooses it.
    background
        For photon counts, the known background. The estimate excludes it.
    gain, offset, read_noise
        For photon counts in a camera's units: the value that one photon adds, the value of darkness, and the standard
        deviation of a dark pixel, all in the image's units. ``gain="auto"`` estimates them. The estimate keeps
        the image's units and its offset.
    prior
        ``"tv"``; ``"dct"``, which keeps texture; or ``"auto"``, the best picture that these two and a further filter
        make together. That takes no ``beta``, and the result's ``beta`` and proof are those of its last convex solve.
    channel_axis
        The axis that holds channels. They are separate problems.
    color
        Whether to penalise orthonormal luma and chroma in place of the channels. None means true for exactly
        three channels. A pixel that lacks one of the three then has no say, and keeps the values that it has; if over
        1% of the pixels do, the channels are solved apart. A fourth channel that is fully opaque is kept as alpha.
    spacing
        The distance between samples along each axis other than the channels'.
    mask
        True where a pixel is valid; with or without the channel axis. A missing pixel is filled in.
    region
        Restore only this part: a slice for each axis other than the channels', as in ``np.s_[100:612, 200:712]``.
        The parameters are chosen on the whole image, and a margin is solved too, so ``Result.x`` is very nearly that
        part of the whole result. Of a Dask or Zarr array only a sample and this part are read.
    reuse
        The `Result` of an earlier call at strength 1 with the same arguments, though maybe of another region or frame.
        What it chose is not chosen again, and ``strength`` multiplies its β.
    out
        A path, URL or Zarr store to solve into, in tiles. ``Result.x`` then reads from it, and a run that was
        killed resumes when it is called again. None keeps a tiled answer in a temporary folder while it is in use.
    method
        A solver's name, with any options as in ``"gsom:newton=true"``, or an object from `restore.solvers`.
    tol
        The bound on ``Result.optimality``. None is 1e-5, or 3e-2 for ``"dct"`` and ``"auto"``.
    max_iter, time_limit
        Limits on each channel's iterations and on the call's seconds. A run that they end returns its best
        point, and warns.
    threads
        None uses every core. The answer does not depend on it.
    callback
        Called with a `Result` after each iteration. Return true to stop.
    progress
        Called with a step's name, how much of it is done, and of how much or else 0: after each tile, and after each
        iteration, even while β is being chosen. An exception that it raises ends the run, and passes through.
    """
    controls = Controls.checked(
        tol,
        max_iter,
        time_limit,
        threads,
        callback,
        default_tol=default_tol(prior, "denoise"),
        progress=progress,
    )
    picture, source = checked_image(image, channel_axis, color, spacing, mask, out, region)
    picture, with_alpha = set_aside(
        picture, region, color, beta, sigma, cauchy_a, background, gain, offset, read_noise
    )
    request = checked_request(
        picture,
        None,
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
    )
    return with_alpha(run(request, source, out, controls.presenting(with_alpha)))
