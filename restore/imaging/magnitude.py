"""Pictures whose values are so large or so small that their squares do not fit a float."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.controls import Controls
from ..core.result import Result
from ..core.units import Units, times_power_of_two
from .request import Request

#: The keys of `Result.chosen` that are in the picture's units, under Gaussian noise.
_IN_ITS_UNITS = {"sigma", "beta", "tv_beta", "noise_brightness", "clipped_at", "background", "floor"}
#: A typical size is judged on about this many values.
_SAMPLE = 999


def run_at_ordinary_size(request: Request, controls: Controls) -> Result:
    """Run on the picture times a power of two, where it needs one, with the result in the picture's own units."""
    picture, noise, prior = request.picture, request.noise, request.prior
    if picture.channels.dtype.kind != "f" or not noise.is_least_squares:
        return request.run(controls)
    stride = max(picture.channels.size // _SAMPLE, 1) | 1
    sample = picture.channels.flat[::stride].astype(np.float64)
    units = Units.of(sample if picture.missing is None else sample[~picture.missing.flat[::stride]])
    if units.changes_nothing:
        return request.run(controls)

    def scaled(value: Any, exponent: int) -> Any:
        if isinstance(value, tuple | list):
            return type(value)(scaled(item, exponent) for item in value)
        return None if value is None else float(times_power_of_two(value, exponent))

    def rescaled(chosen: Any, exponent: int) -> dict[str, Any]:
        return {
            name: scaled(value, exponent) if name in _IN_ITS_UNITS else value
            for name, value in chosen.items()
        }

    def original(result: Result) -> Result:
        chosen = rescaled(result.chosen, units.size)
        return replace(units.original(result, scaled(result.beta, units.size)), chosen=chosen)

    request = replace(
        request.observing(
            picture=replace(picture, channels=units.values(picture.channels.astype(np.float64)))
        ),
        noise=replace(noise, sigmas=scaled(noise.sigmas, -units.size)),
        prior=replace(prior, betas=scaled(prior.betas, -units.size), alpha=scaled(prior.alpha, -units.size)),
        reused=request.reused and rescaled(request.reused, -units.size),
    )
    return original(request.run(controls.presenting(original)))
