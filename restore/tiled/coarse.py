"""A start for all tiles, from the whole problem at a resolution that fits in memory.

A round carries information one tile, so a region or a hole that spans many would take many rounds to find its level.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ..core.controls import Controls
from ..core.driver import solve
from ..core.problem import Problem
from ..core.types import Array
from ..imaging.pyramid import interpolate_missing, with_coarse_start
from ..losses.distance import Distance
from ..operators.grid import Grid
from ..solvers.gsom.method import GSOM
from .blocks import Block, Rows
from .cells import Patch
from .job import Brief
from .tiling import Box, Shape, Tiling

#: A start need be no more exact than this.
_COARSE_TOL = 1e-6


def bin_shape(tiling: Tiling) -> Shape:
    """The pixels that become one: the fewest that leave the whole no larger than a tile."""
    factor = 2
    while math.prod(-(-length // factor) for length in tiling.shape) > math.prod(tiling.tile):
        factor += 1
    return tuple(min(factor, length) for length in tiling.shape)


def bins_under(box: Box, bins: Shape) -> Box:
    return tuple(
        slice(part.start // size, -(-part.stop // size)) for part, size in zip(box, bins, strict=True)
    )


def bin_core(brief: Brief, core: Patch, bins: Shape) -> Array:
    """The weighted sums of the values, and the sums of the weights, for each plane in each bin under a core."""
    picture, sums = brief.picture(brief.data.read(core)), []
    for index in range(len(picture)):
        loss = picture.loss(index)
        weights = loss.hessian(loss.y)
        both = np.stack([loss.y * weights, weights]).reshape(2, *picture.shape)
        for axis, (part, size) in enumerate(zip(core.box, bins, strict=True), start=1):
            starts = np.maximum(np.arange(-(part.start % size), part.stop - part.start, size), 0)
            both = np.add.reduceat(both, starts, axis)
        sums.append(both)
    return np.stack(sums)


def has_holes(sums: Iterable[Array]) -> bool:
    return any((own[:, 1] == 0).any() for own in sums)


def solve_coarse(
    brief: Brief, sums: Mapping[int, Array], bins: Shape, controls: Controls
) -> tuple[Array, Array]:
    """x and ξ on the bins. ξ is laid out as a block's, with one more layer of zeros at each far end."""
    tiling, betas = brief.tiling, brief.request.prior.betas or ()
    shape = tuple(-(-length // size) for length, size in zip(tiling.shape, bins, strict=True))
    totals = np.zeros((len(betas), 2, *shape))
    for tile, own in sums.items():
        totals[:, :, *bins_under(tiling.core(tile), bins)] += own
    spacing = tuple(np.multiply(brief.request.picture.spacing, bins).tolist())
    x, xi = np.empty((len(betas), *shape)), np.zeros((len(betas), len(shape), *np.add(shape, 1)), np.float32)
    controls = replace(controls.for_trial(max(controls.tol, _COARSE_TOL), max_iter=12), threads=1)
    for index, (total, count) in enumerate(totals):
        y = interpolate_missing(total / np.where(count > 0, count, 1), count > 0)
        weights = count.ravel() / math.prod(bins)
        loss = Distance(y.ravel(), None if (weights == 1).all() else weights)
        problem = with_coarse_start(Problem(loss, Grid(shape, spacing), betas[index]), controls)
        result = solve(problem, GSOM(), controls)
        assert result.dual is not None
        x[index] = result.x.reshape(shape)
        Rows(xi[index], shape, spacing).put(result.dual)
    return x, xi


def under(core: Box, bins: Shape, x: Array, xi: Array) -> tuple[Array, Array]:
    """The part of the coarse solution that `seed_core` needs."""
    box = bins_under(core, bins)
    return x[:, *box], xi[:, :, *(slice(part.start, part.stop + 1) for part in box)]


def seed_core(block: Block, core: Patch, bins: Shape, x: Array, xi: Array) -> None:
    """A pixel takes its bin's x, and ξ runs linearly from one side of a bin to the other."""
    pixels = [np.arange(part.start, part.stop) for part in core.box]
    places = [at // size - at[0] // size for at, size in zip(pixels, bins, strict=True)]
    fine = np.empty((*xi.shape[:2], *map(len, pixels)), block.xi.dtype)
    for axis, (at, size, length) in enumerate(zip(pixels, bins, block.brief.tiling.shape, strict=True)):
        into_bin = at % size
        width = np.minimum(size, length - (at - into_bin))  # the last bin may be short
        share = (into_bin / width).reshape(-1, *(1,) * (len(bins) - 1 - axis))
        before = xi[:, axis][:, *np.ix_(*places)]
        after = xi[:, axis][:, *np.ix_(*(place + (other == axis) for other, place in enumerate(places)))]
        fine[:, axis] = before + share * (after - before)
    block.write(core, x[:, *np.ix_(*places)], fine)
