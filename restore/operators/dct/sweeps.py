"""The compiled kernels of the DCT frame.

A padded picture is one flat array. A *line* is a run of patches along the last axis: ``starts`` holds the corner of
each line's first patch, and ``offsets`` the distance from a corner to each of a patch's rows. The transform is
separable. Each row of ``across`` combines a patch's rows into one, whatever the number of axes, and the five cosines
of ``along`` then run along that. Coefficients are stored as (line, row of ``across``, cosine, place), so that every
loop is long and vectorises. Indices are unsigned for the same reason.
"""

import numpy as np

from ...core.jit import kernel
from ...core.types import Array

SIDE = 5
_1, _2, _3, _4 = map(np.uint64, range(1, SIDE))


@kernel(reorder=True)
def analyse(x: Array, starts: Array, offsets: Array, across: Array, along: Array, out: Array) -> None:
    """``out`` ← Dx, the unweighted coefficients."""
    width = np.uint64(out.shape[3])
    mixed = np.empty(out.shape[3] + SIDE - 1, x.dtype)
    for line in range(len(starts)):
        for i in range(len(across)):
            _mix_rows(x, starts[line], offsets, across, i, mixed)
            for j in range(SIDE):
                taps = _taps(along, j)
                for place in range(width):
                    out[line, i, j, place] = _filter(mixed, place, taps)


@kernel(reorder=True)
def weigh(coefficients: Array, heights: Array, knees: Array, maps: Array) -> None:
    """c ← height / (1 + (c / knee)²). Each is a number for the filter times one of ``maps`` for the patch."""
    lines, rows, _, width = coefficients.shape
    for line in range(lines):
        for i in range(rows):
            for j in range(SIDE):
                height, knee = heights[i, j], knees[i, j]
                for place in range(np.uint64(width)):
                    level = (maps[1, line, place] * knee) ** 2
                    power = coefficients[line, i, j, place] ** 2
                    coefficients[line, i, j, place] = maps[0, line, place] * height * level / (level + power)


@kernel(reorder=True)
def ascend(
    x: Array, starts: Array, offsets: Array, across: Array, along: Array, pullback: Array, w: Array, u: Array
) -> None:
    """u ← clip(u + Dx, ±w), and add Dᵀu to ``pullback``."""
    width = np.uint64(u.shape[3])
    mixed = np.empty(u.shape[3] + SIDE - 1, x.dtype)
    margined = np.zeros((SIDE, u.shape[3] + 2 * (SIDE - 1)), x.dtype)
    for line in range(len(starts)):
        for i in range(len(across)):
            _mix_rows(x, starts[line], offsets, across, i, mixed)
            for j in range(SIDE):
                taps = _taps(along, j)
                for place in range(width):
                    value, limit = u[line, i, j, place] + _filter(mixed, place, taps), w[line, i, j, place]
                    value = limit if value > limit else value
                    value = -limit if value < -limit else value
                    u[line, i, j, place] = margined[j, place + _4] = value
            _spread(margined, starts[line], offsets, across, i, along, mixed, pullback)


@kernel(reorder=True)
def pair(
    x: Array, starts: Array, offsets: Array, across: Array, along: Array, pullback: Array, w: Array, xi: Array
) -> float:
    """Return Σ w|Dx|, and add Dᵀ(wξ) to ``pullback``."""
    width, penalty = np.uint64(w.shape[3]), 0.0
    mixed = np.empty(w.shape[3] + SIDE - 1)
    margined = np.zeros((SIDE, w.shape[3] + 2 * (SIDE - 1)))
    for line in range(len(starts)):
        for i in range(len(across)):
            _mix_rows(x, starts[line], offsets, across, i, mixed)
            for j in range(SIDE):
                taps = _taps(along, j)
                for place in range(width):
                    weight = np.float64(w[line, i, j, place])
                    penalty += weight * abs(_filter(mixed, place, taps))
                    margined[j, place + _4] = weight * xi[line, i, j, place]
            _spread(margined, starts[line], offsets, across, i, along, mixed, pullback)
    return penalty


@kernel(reorder=True)
def _mix_rows(x: Array, start: int, offsets: Array, across: Array, i: int, mixed: Array) -> None:
    mixed[:] = 0
    for a in range(len(offsets)):
        source, tap = np.uint64(start + offsets[a]), across[i, a]
        for place in range(np.uint64(len(mixed))):
            mixed[place] += tap * x[source + place]


@kernel(reorder=True)
def _spread(
    margined: Array,
    start: int,
    offsets: Array,
    across: Array,
    i: int,
    along: Array,
    back: Array,
    pullback: Array,
) -> None:
    """The adjoint of the five cosines, and then of `_mix_rows`."""
    back[:] = 0
    for j in range(SIDE):
        a, b, c, d, e = _taps(along, j)
        for at in range(np.uint64(len(back))):
            back[at] += (
                e * margined[j, at]
                + d * margined[j, at + _1]
                + c * margined[j, at + _2]
                + b * margined[j, at + _3]
                + a * margined[j, at + _4]
            )
    for row in range(len(offsets)):
        target, tap = np.uint64(start + offsets[row]), across[i, row]
        for place in range(np.uint64(len(back))):
            pullback[target + place] += tap * back[place]


@kernel(inline=True)
def _taps(along: Array, j: int) -> tuple[float, ...]:
    """A cosine as plain numbers, which the compiler keeps in registers."""
    return along[j, 0], along[j, 1], along[j, 2], along[j, 3], along[j, 4]


@kernel(reorder=True, inline=True)
def _filter(row: Array, at: int, taps: tuple[float, ...]) -> float:
    a, b, c, d, e = taps
    return a * row[at] + b * row[at + _1] + c * row[at + _2] + d * row[at + _3] + e * row[at + _4]
