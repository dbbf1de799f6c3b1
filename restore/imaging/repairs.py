"""Deconvolving a picture without its blemishes, and checking the result against the PSF."""

from dataclasses import replace

import numpy as np

from ..core.controls import Controls
from ..core.result import Result
from ..core.text import counted, option
from ..core.types import Array
from ..core.warn import warn
from . import blemishes, screening
from .magnitude import run_at_ordinary_size
from .psf.intake import Repairs
from .psf.mismatch import is_too_wide
from .request import Request


def run_repaired(repairs: Repairs, request: Request, controls: Controls) -> Result:
    optics = request.observation.optics
    assert optics is not None
    if optics.blind_size and optics.psf.size == 1:  # No blur was found, so nothing can ring.
        return run_at_ordinary_size(request, controls)
    psfs = list(optics.channels or [optics.psf])

    def leave_out(finder: blemishes.Finder, name: str, fault: str, fate: str) -> Array | None:
        nonlocal request
        picture = request.picture
        found = blemishes.find(finder, picture, psfs)
        if found is None:
            return None
        values = picture.channels[found]
        fault = f"the image has {counted(len(values), 'pixel')} {fault.format(float(values.max()))}"
        if not repairs.allow(name, fault, f"such pixels are left out of the fit and {fate}"):
            return None
        request = request.observing(picture=screening.without(picture, screening.Wild(found, values)))
        return found

    border = leave_out(blemishes.zero_border, "zero border", "in a border of zeros", "stay zero")
    if not request.noise.expects_outliers:
        leave_out(
            blemishes.hot, "hot pixels", "too sharp for the psf, as hot pixels are, up to {:g}", "filled in"
        )
        if leave_out(blemishes.saturated, "saturation", "saturated at {:g}", "estimated") is not None:
            request = _without_undershoot(request)
    result = run_at_ordinary_size(request, controls)
    picture = request.picture
    if border is not None:
        border = request.wanted(border)
        picture.as_channels(result.x)[border] = 0
        picture.as_channels(result.filled)[border] = False
    if not optics.blind_size:
        _check_width(request, result, psfs)
    return result


def _without_undershoot(request: Request) -> Request:
    """What saturates a sensor can be so bright that its ringing swamps the rest. But light is never negative."""
    picture = request.picture
    lowest = np.min(picture.channels, where=True if picture.missing is None else ~picture.missing, initial=0)
    if picture.color or lowest < 0:
        return request
    return replace(request, prior=replace(request.prior, nonnegative=True))


def _check_width(request: Request, result: Result, psfs: list[Array]) -> None:
    whole = request.picture
    missing = None if whole.missing is None else request.wanted(whole.missing)
    picture = replace(whole, channels=request.wanted(whole.channels), missing=missing, color=False)
    for index, restored in enumerate(picture.as_channels(result.x)):
        if is_too_wide(picture.plane(index), restored, psfs[index % len(psfs)]):
            warn(
                "the image has detail that the psf would have removed, so the psf is too wide and the result may be "
                f"wild; try a narrower psf, or a larger {option('strength')}"
            )
            return
