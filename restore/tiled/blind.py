"""Blind deconvolution in tiles: one PSF for them all, which the record keeps for a resumed run."""

from typing import Any

import numpy as np

from ..core.controls import Controls
from ..imaging.blind import search
from ..imaging.request import Request
from .job import as_picture
from .pool import Pool
from .source import Source


def with_found_psf(
    request: Request, source: Source, pool: Pool, record: dict[str, Any], controls: Controls
) -> Request:
    assert request.observation.optics is not None
    if "psf" not in record:
        size = request.observation.optics.blind_size
        pieces = source.sample(search.window_side(size), pool).pieces
        record["psf"] = search.find_psf(
            (as_picture(request.picture, one) for one in pieces), size, controls
        ).tolist()
    return search.with_psf(request, np.array(record["psf"]))
