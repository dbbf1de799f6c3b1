"""Choosing the parameters of an array that is never loaded, on a sample of it."""

from dataclasses import replace
from typing import Any

from ..core.controls import Controls
from ..imaging import screening
from ..imaging.picture import Picture
from ..imaging.planes import Plan
from ..imaging.repairs import Inspection
from ..imaging.request import Request
from .job import as_picture
from .pool import Pool
from .source import Sample, Source


def with_known_psf(
    request: Request, source: Source, pool: Pool, record: dict[str, Any], controls: Controls
) -> Request:
    """A PSF that has to be found is left in ``record``."""
    if not request.observation.is_blind or request.reused is not None:
        return request
    from .blind import with_found_psf

    return with_found_psf(request, source, pool, record, controls)


def sample_for(request: Request, source: Source, pool: Pool) -> Sample:
    optics = request.observation.optics
    return source.sample(128 if optics is None else max(256, 4 * max(optics.psf.shape)), pool)


def plan_on(
    sample: Sample, source: Source, request: Request, controls: Controls, repair: bool = False
) -> tuple[Picture, Plan]:
    """The sample as a picture, and what was chosen on it."""
    sample = sample.on_jpeg_grid()
    values = sample.values()
    # Whether colour is worth it depends on how many pixels have all three channels.
    color = request.picture.color and Picture.checked(values, 0, source.color, None, None).color
    picture = as_picture(replace(request.picture, color=color), values)
    if not request.noise.expects_outliers and (wild := screening.find_wild(picture)):
        picture = screening.without(picture, wild)
    background = request.observation.background
    background = sample.of(background) if background.ndim > 1 else background
    request = request.observing(picture=picture, background=background)
    if repair:
        request = Inspection.of(request, repair).request
    return picture, request.plan(replace(controls, callback=None))
