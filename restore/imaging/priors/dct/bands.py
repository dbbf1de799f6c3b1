"""A large plane as overlapping pictures, for the losses whose many steps need all of ξ at hand."""

import math
from collections.abc import Callable
from dataclasses import replace

from ....core.controls import Controls
from ....core.merging import merge
from ....core.result import Result
from ....core.types import Array
from ....operators.dct.frame import split
from ...observation import Observation
from ...picture import dimensions

#: How far the prior carries the effect of a border, in a plane and in a volume. A blur adds two widths of its PSF.
_REACH = (32, 8)


def solve_in_bands(
    solve: Callable[[Observation, Controls], Result],
    observation: Observation,
    index: int,
    size: float,
    controls: Controls,
) -> Result:
    """Solve parts of about ``size`` pixels, and report the worst. A callback sees the plane after each."""
    picture = observation.picture
    widths = (0,) * len(picture.shape) if observation.optics is None else observation.optics.psf.shape
    reach = _REACH[dimensions(picture.shape) > 2]
    # Multiples of 8 give every band the same coarse scales.
    halos = [8 * math.ceil((reach + 2 * width) / 8) for width in widths]
    bands = split(picture.shape, size, (8,) * len(widths), halos)
    valid = picture.valid(index)
    if valid is not None:
        # A plane with no data at all still needs one result to report.
        bands = [band for band in bands if valid[band.outer].any()] or bands[:1]
    x, results, stopped = picture.plane(index).copy(), [], False
    for band in bands:
        part = observation.part(band.outer)
        limits = controls.for_trial(controls.tol, 1 if stopped else controls.max_iter)
        result = solve(part, limits)
        x[band.core] = result.x.reshape(part.picture.shape)[band.inner]
        # The bands overlap, so a proof for each is none for the whole.
        results.append(replace(result, x=None, filled=None, optimality_kind="residual"))
        if controls.callback is not None and not stopped and band is not bands[-1]:
            so_far = replace(_together(results, x.copy(), controls), status="running")
            stopped = bool(controls.callback(so_far))
    together = _together(results, x, controls)
    return replace(together, status="stopped") if stopped else together


def _together(results: list[Result], x: Array, controls: Controls) -> Result:
    return replace(merge(results, controls.tol), x=x.ravel())
