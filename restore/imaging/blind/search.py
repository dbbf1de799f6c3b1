"""From ``psf="blind"`` to a request with a PSF: where to look, and what to say of the outcome."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import ndimage

from ...core.controls import Controls
from ...core.result import Result
from ...core.text import option
from ...core.types import Array
from ...core.warn import warn
from ...linalg.threads import blas_threads
from ...operators.blur import transform_threads
from ...solvers.gsom.method import GSOM
from .. import blemishes, screening
from ..noise.gaussian import GaussianNoise
from ..picture import Picture
from ..priors.tv.prior import TVPrior
from ..request import Request
from . import kernels
from .estimate import estimate_kernel

# All are rules of thumb.
#: The window that is searched is this many times as wide as the kernel may be, and at least this many pixels.
_WINDOW_PER_SIZE, _LEAST_WINDOW = 6, 512
#: Windows are tried at this many places along each axis, and judged on this many pixels along each.
_PLACES, _JUDGED_SIDE = 5, 64
#: Values within this share of the range from the top may be clipped. More than this share of them are a white ground.
_NEAR_WHITE, _WHITE_GROUND = 0.01, 0.1
#: What is sharper than this allows is a blemish, and would pass for proof that there is no blur.
_SLIGHT_BLUR = np.full((3, 3), 1 / 9)


def run_blind(
    request: Request,
    run: Callable[[Request], Result],
    in_tiles: bool,
    controls: Controls,
    found: Array | None = None,
) -> Result:
    """Find the PSF, ``run`` the request with it, and say what was found. A run in tiles finds the PSF itself.

    ``found`` is the PSF of an earlier run, to take over.
    """
    assert request.observation.optics is not None
    if found is not None:
        result = replace(run(with_psf(request, found)), psf=found)
    elif in_tiles:
        result = run(request)
    else:
        psf = find_psf([request.picture], request.observation.optics.blind_size, controls)
        result = replace(run(with_psf(request, psf)), psf=psf)
    assert result.psf is not None
    chosen = {**result.chosen, "blur_found": kernels.extent(result.psf) > 1}
    return replace(result, chosen=chosen, message=f"{result.message} {_note(result)}")


def window_side(size: int) -> int:
    return max(_WINDOW_PER_SIZE * size, _LEAST_WINDOW)


def find_psf(pictures: Iterable[Picture], size: int, controls: Controls) -> Array:
    """The PSF in the best window of ``pictures``, which are a picture or parts of one. With no blur it is one pixel."""
    windows = (window for picture in pictures for window in _windows(picture, window_side(size)))
    grey, seen = _grey(_without_blemishes(max(windows, key=_edge_strength)))
    with controls.choosing("the psf"), blas_threads(1), transform_threads(controls.threads, grey.size):
        kernel = estimate_kernel(grey, seen, size, controls)
    if kernel is None:
        return np.ones((1, 1))
    if kernels.extent(kernel) >= size:
        larger = option("psf", f"blind:{min(3 * size // 2, min(grey.shape) // 2)}")
        advice = f"; try {larger}" if 2 * size + 2 < min(grey.shape) else ""
        warn(f"the blur that was found fills all {size} pixels that it was given, so it may be wrong{advice}")
    return kernels.centred(kernel)


def with_psf(request: Request, psf: Array) -> Request:
    """Where no blur was found and β was not given, it is the problem whose solution is the picture as it is."""
    assert request.observation.optics is not None
    request = request.observing(optics=request.observation.optics._replace(psf=psf))
    if psf.size > 1 or request.prior.betas is not None:
        return request
    observation = request.observing(picture=replace(request.picture, color=False)).observation
    prior = TVPrior((0.0,) * len(request.picture))
    return replace(request, observation=observation, noise=GaussianNoise(), prior=prior, solver=GSOM())


def _note(result: Result) -> str:
    assert result.psf is not None
    if (extent := kernels.extent(result.psf)) > 1:
        return f"The blur was estimated from the picture and spans {extent} pixels. It can be wrong: check the result."
    fate = "only denoised" if np.any(result.beta) else "left as it is"
    cause = "the picture is sharp, at least in part, or its edges are too few or too regular to tell"
    return f"No blur was found: {cause}. It is {fate}."


def _windows(picture: Picture, side: int) -> Iterator[Picture]:
    """About ``side``² pixels each, also where the picture is narrower than that."""
    longest = side**2 // min(side, *picture.shape)
    starts = [np.unique(np.linspace(0, max(n - longest, 0), _PLACES).astype(int)) for n in picture.shape]
    for corner in product(*starts):
        yield picture.part([slice(start, start + longest) for start in corner])


def _edge_strength(window: Picture) -> float:
    """The sum of the slopes along the direction where it is least, since an edge shows only the blur across it.

    The slopes are taken over many pixels, so that neither noise nor fine texture counts.
    """
    step = max(min(window.shape) // _JUDGED_SIDE, 1)
    grey, seen = _grey(window.part([slice(None, None, step)] * 2))
    down, across = np.gradient(ndimage.gaussian_filter(grey, 1.0))
    angles = np.arange(4) * np.pi / 4
    return min(float(np.abs(math.cos(a) * down + math.sin(a) * across)[seen].sum()) for a in angles)


def _without_blemishes(window: Picture) -> Picture:
    for finder in (blemishes.zero_border, blemishes.hot):
        if (found := blemishes.find(finder, window, [_SLIGHT_BLUR])) is not None:
            window = screening.without(window, screening.Wild(found, window.channels[found]))
    return window


def _grey(window: Picture) -> tuple[Array, Array]:
    """The mean of the channels, and where it can be trusted. A clipped highlight has sharp edges under any blur."""
    window = replace(window, color=False)
    if (wild := screening.find_wild(window)) is not None:
        window = screening.without(window, wild)
    planes, seen, clipped = [], np.zeros(window.shape, dtype=bool), np.zeros(window.shape, dtype=bool)
    for index in range(len(window)):
        valid = window.valid(index)
        if valid is None or valid.any():
            planes.append(plane := window.plane(index))
            seen |= True if valid is None else valid
            white = plane >= plane.max() - _NEAR_WHITE * np.ptp(plane)
            clipped |= white & (white.mean() < _WHITE_GROUND)
    grey = np.mean(planes, axis=0) if planes else np.zeros(window.shape)
    return grey, seen & ~ndimage.binary_dilation(clipped, iterations=2)
