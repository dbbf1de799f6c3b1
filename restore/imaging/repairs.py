"""Deconvolving a picture without its blemishes, and checking the result against the PSF."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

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


class _Kind(NamedTuple):
    finder: blemishes.Finder
    #: What such pixels are, with a place for the highest of them, and what becomes of them.
    fault: str
    fate: str


_BORDER, _SATURATION = "zero border", "saturation"
_KINDS = {
    _BORDER: _Kind(blemishes.zero_border, "in a border of zeros", "stay zero"),
    "hot pixels": _Kind(blemishes.hot, "too sharp for the psf, as hot pixels are, up to {:g}", "filled in"),
    _SATURATION: _Kind(blemishes.saturated, "saturated at {:g}", "estimated"),
}

#: For each kind of blemish that was found, the number of its pixels and their highest value.
Tally = dict[str, tuple[int, float]]


@dataclass(frozen=True, eq=False)
class Inspection:
    """The blemishes of a picture, and the request that is then solved."""

    request: Request
    found: dict[str, Array]
    is_repaired: bool

    @classmethod
    def of(cls, request: Request, repair: bool) -> Self:
        optics, found = request.observation.optics, {}
        assert optics is not None
        if optics.blind_size and optics.psf.size == 1:  # No blur was found, so nothing can ring.
            return cls(request, {}, repair)
        for name in [_BORDER] if request.noise.expects_outliers else _KINDS:
            picture = request.picture
            pixels = blemishes.find(_KINDS[name].finder, picture, list(optics.channels or [optics.psf]))
            if pixels is not None:
                found[name] = pixels
                if repair:
                    left_out = screening.Wild(pixels, picture.channels[pixels])
                    request = request.observing(picture=screening.without(picture, left_out))
        return cls(
            _without_undershoot(request) if repair and _SATURATION in found else request, found, repair
        )

    def tally(self, box: tuple[slice, ...] = ()) -> Tally:
        """Of the blemishes within ``box``, which has a slice for each axis of a plane."""
        channels = self.request.picture.channels[:, *box]
        values = {name: channels[pixels[:, *box]] for name, pixels in self.found.items()}
        return {name: (one.size, float(one.max())) for name, one in values.items() if one.size}

    def finish(self, result: Result) -> Result:
        if self.is_repaired and _BORDER in self.found:
            picture, border = self.request.picture, self.request.wanted(self.found[_BORDER])
            picture.as_channels(result.x)[border] = 0
            picture.as_channels(result.filled)[border] = False
        return result


def report(repairs: Repairs, tallies: Sequence[Tally]) -> None:
    """One warning for each kind of blemish in a picture, from the ``tallies`` of its parts."""
    for name, kind in _KINDS.items():
        if parts := [tally[name] for tally in tallies if name in tally]:
            counts, highest = zip(*parts, strict=True)
            fault = f"the image has {counted(sum(counts), 'pixel')} {kind.fault.format(max(highest))}"
            repairs.allow(name, fault, f"such pixels are left out of the fit and {kind.fate}")


class Deblurring(NamedTuple):
    """What a deconvolution needs besides its request."""

    repairs: Repairs
    #: For a run in tiles that an earlier release began: the PSF and the ``tol`` that the same call had then.
    plain_psf: Callable[[], Array] | None
    plain_tol: float

    def run(self, request: Request, controls: Controls) -> Result:
        """Solve a picture that is in memory."""
        inspection, optics = Inspection.of(request, self.repairs.wanted), request.observation.optics
        assert optics is not None
        report(self.repairs, [inspection.tally()])
        result = inspection.finish(run_at_ordinary_size(inspection.request, controls))
        if not optics.blind_size:
            _check_width(inspection.request, result, list(optics.channels or [optics.psf]))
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
