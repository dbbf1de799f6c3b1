"""A region of an array that is never loaded. Only a sample and the region with its margin are read."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.controls import Controls
from ..core.result import Result
from ..core.types import Array
from ..imaging.region import RegionRequest
from .choice import plan_on, sample_for, with_known_psf
from .pool import Pool
from .source import Source


def run_region(source: Source, request: RegionRequest, controls: Controls) -> Result:
    pool = Pool(controls.threads, controls.progress)
    found: dict[str, Any] = {}
    known = with_known_psf(request, source, pool, found, controls)
    assert isinstance(known, RegionRequest)

    def read(window: list[Array]) -> Array:
        """Under a periodic blur a window may come in two runs along an axis."""
        runs = [np.split(at, np.flatnonzero(np.diff(at) > 1) + 1) for at in window]
        boxes = [tuple(slice(int(at[0]), int(at[-1]) + 1) for at in box) for box in itertools.product(*runs)]
        pieces = np.empty(len(boxes), object)
        for place, piece in pool.run("reading", dict(enumerate(source.reads(boxes)))).items():
            pieces[place] = piece
        return np.block(pieces.reshape([len(one) for one in runs]).tolist())

    if known.reused is None:
        picture, plan = plan_on(sample_for(known, source, pool), source, known, controls)
        known = known.observing(picture=replace(known.picture, color=picture.color))
        result = known.run_on(read, plan.chosen, plan.caveat, controls)
    else:
        result = known.run_on(read, known.reused, None, controls)
    return replace(result, psf=np.array(found["psf"])) if found else result
