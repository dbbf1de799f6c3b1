"""The compiled kernels of the DCT frame.

A padded picture is one flat array. A *line* is a run of patches along the last axis: ``starts`` holds the corner of
each line's first patch, and ``offsets`` the distance from a corner to each of a patch's rows. The transform is
separable. Each row of ``across`` combines a patch's rows into one, whatever the number of axes, and the five cosines
of ``along`` then run along that. Coefficients are stored as (line, row of ``across``, cosine, place), and a kernel
takes 16 places at a time through all of its steps, in registers.
"""

from typing import Any

import numpy as np

from ...core.jit import kernel
from ...core.lanes import (
    LANES,
    converted,
    larger,
    load,
    load_some,
    magnitude,
    prefetch,
    repeated,
    smaller,
    store,
    store_some,
    window,
)
from ...core.types import Array

SIDE = 5


@kernel()
def analyse(x: Array, starts: Array, offsets: Array, across: Array, along: Array, out: Array) -> None:
    """``out`` ← Dx, the unweighted coefficients."""
    width, taps = out.shape[3], _taps(along)
    for line in range(len(starts)):
        for i in range(len(across)):
            start, first = starts[line], (line * len(across) + i) * SIDE * width
            ahead = _mixed(x, start, width + SIDE - 1, offsets, across, i)
            for place in range(0, width, LANES):
                here, ahead = (
                    ahead,
                    _mixed(x, start + place + LANES, width + SIDE - 1 - place - LANES, offsets, across, i),
                )
                a, b, c, d, e = _filtered(here, ahead, taps)
                at, count = first + place, width - place
                store_some(out, at, count, a)
                store_some(out, at + width, count, b)
                store_some(out, at + 2 * width, count, c)
                store_some(out, at + 3 * width, count, d)
                store_some(out, at + 4 * width, count, e)


@kernel()
def weigh(
    pilot: Array,
    starts: Array,
    offsets: Array,
    across: Array,
    along: Array,
    heights: Array,
    knees: Array,
    height_map: Array,
    knee_map: Array,
    w: Array,
) -> None:
    """w ← height / (1 + (D·pilot / knee)²). Each is a number for the filter times its map's for the patch."""
    width, taps = w.shape[3], _taps(along)
    for line in range(len(starts)):
        for i in range(len(across)):
            start, first = starts[line], (line * len(across) + i) * SIDE * width
            ahead = _mixed(pilot, start, width + SIDE - 1, offsets, across, i)
            for place in range(0, width, LANES):
                at, count = first + place, width - place
                here, ahead = (
                    ahead,
                    _mixed(pilot, start + place + LANES, count + SIDE - 1 - LANES, offsets, across, i),
                )
                coefficients = _filtered(here, ahead, taps)
                height = load_some(height_map, line * width + place, count)
                knee = load_some(knee_map, line * width + place, count)
                for j in range(SIDE):
                    own_knee = knee * repeated(knees[np.uint64(i), j])
                    level, power = own_knee * own_knee, coefficients[j] * coefficients[j]
                    weight = height * repeated(heights[np.uint64(i), j]) * level / (level + power)
                    store_some(w, at + j * width, count, weight)


@kernel()
def penalty(x: Array, starts: Array, offsets: Array, across: Array, along: Array, w: Array) -> float:
    """Σ w|Dx|."""
    width, taps, total = w.shape[3], _taps(along), repeated(0.0)
    for line in range(len(starts)):
        for i in range(len(across)):
            start, first = starts[line], (line * len(across) + i) * SIDE * width
            ahead = _mixed(x, start, width + SIDE - 1, offsets, across, i)
            for place in range(0, width, LANES):
                at, count = first + place, width - place
                here, ahead = (
                    ahead,
                    _mixed(x, start + place + LANES, count + SIDE - 1 - LANES, offsets, across, i),
                )
                coefficients = _filtered(here, ahead, taps)
                for j in range(SIDE):
                    weight = converted(load_some(w, at + j * width, count), total)
                    total = total + weight * magnitude(coefficients[j])
    sums = np.empty(LANES)
    store(sums, 0, total)
    return sums.sum()


@kernel()
def ascend(
    x: Array,
    starts: Array,
    offsets: Array,
    across: Array,
    along: Array,
    pullback: Array,
    steps: Array,
    w: Array,
    u: Array,
) -> None:
    """u ← clip(u + step·Dx, ±w), and add Dᵀu to ``pullback``. ``steps`` has a number for each filter."""
    width, taps, zero = u.shape[3], _taps(along), repeated(x.dtype.type(0))
    for line in range(len(starts)):
        for i in range(len(across)):
            start, first = starts[line], (line * len(across) + i) * SIDE * width
            ahead, carried = _mixed(x, start, width + SIDE - 1, offsets, across, i), (zero, zero, zero, zero)
            for place in range(0, width + SIDE - 1, LANES):
                at, count = first + place, width - place
                here, ahead = (
                    ahead,
                    _mixed(x, start + place + LANES, count + SIDE - 1 - LANES, offsets, across, i),
                )
                a, b, c, d, e = _filtered(here, ahead, taps)
                _fetch_ahead(w, u, first + SIDE * (width + place))
                a = _ascended(repeated(steps[np.uint64(i), 0]) * a, w, u, at, count, zero)
                b = _ascended(repeated(steps[np.uint64(i), 1]) * b, w, u, at + width, count, zero)
                c = _ascended(repeated(steps[np.uint64(i), 2]) * c, w, u, at + 2 * width, count, zero)
                d = _ascended(repeated(steps[np.uint64(i), 3]) * d, w, u, at + 3 * width, count, zero)
                e = _ascended(repeated(steps[np.uint64(i), 4]) * e, w, u, at + 4 * width, count, zero)
                back, carried = _unfiltered(a, b, c, d, e, taps, carried)
                _spread(back, pullback, start + place, count + SIDE - 1, offsets, across, i)


@kernel()
def pair(
    x: Array, starts: Array, offsets: Array, across: Array, along: Array, pullback: Array, w: Array, xi: Array
) -> float:
    """Return Σ w|Dx|, and add Dᵀ(wξ) to ``pullback``."""
    width, taps = w.shape[3], _taps(along)
    total = zero = repeated(0.0)
    for line in range(len(starts)):
        for i in range(len(across)):
            start, first = starts[line], (line * len(across) + i) * SIDE * width
            ahead, carried = _mixed(x, start, width + SIDE - 1, offsets, across, i), (zero, zero, zero, zero)
            for place in range(0, width + SIDE - 1, LANES):
                at, count = first + place, width - place
                here, ahead = (
                    ahead,
                    _mixed(x, start + place + LANES, count + SIDE - 1 - LANES, offsets, across, i),
                )
                a, b, c, d, e = _filtered(here, ahead, taps)
                _fetch_ahead(w, xi, first + SIDE * (width + place))
                a, total = _paired(a, w, xi, at, count, total)
                b, total = _paired(b, w, xi, at + width, count, total)
                c, total = _paired(c, w, xi, at + 2 * width, count, total)
                d, total = _paired(d, w, xi, at + 3 * width, count, total)
                e, total = _paired(e, w, xi, at + 4 * width, count, total)
                back, carried = _unfiltered(a, b, c, d, e, taps, carried)
                _spread(back, pullback, start + place, count + SIDE - 1, offsets, across, i)
    sums = np.empty(LANES)
    store(sums, 0, total)
    return sums.sum()


@kernel(reorder=True)
def coarsen(fine: Array, lines: Array, targets: Array, weight: float, coarse: Array) -> None:
    """Add each of the ``lines`` of ``fine`` to its target, in pairs if that is shorter."""
    for index in range(len(lines)):
        source, target = fine[lines[index]], coarse[targets[index]]
        if len(target) == len(source):
            for i in range(len(target)):
                target[i] += weight * source[i]
        else:
            for i in range(len(target)):
                target[i] += weight * (source[2 * i] + source[2 * i + 1])


@kernel(reorder=True)
def refine(fine: Array, lines: Array, targets: Array, weight: float, coarse: Array) -> None:
    """The adjoint of `coarsen`."""
    for index in range(len(lines)):
        target, source = fine[lines[index]], coarse[targets[index]]
        if len(target) == len(source):
            for i in range(len(source)):
                target[i] += weight * source[i]
        else:
            for i in range(len(source)):
                share = weight * source[i]
                target[2 * i] += share
                target[2 * i + 1] += share


@kernel(paste=True)
def _fetch_ahead(w: Array, u: Array, at: int) -> None:
    """The processor does not foresee ten short runs that are read side by side."""
    for part in range(SIDE):
        prefetch(w, at + part * LANES)
        prefetch(u, at + part * LANES)


@kernel(paste=True)
def _ascended(change: Any, w: Array, u: Array, at: int, count: int, zero: Any) -> Any:
    limit = converted(load_some(w, at, count), zero)
    value = smaller(limit, larger(zero - limit, load_some(u, at, count) + change))
    store_some(u, at, count, value)
    return value


@kernel(paste=True)
def _paired(coefficient: Any, w: Array, xi: Array, at: int, count: int, total: Any) -> tuple[Any, Any]:
    weight = converted(load_some(w, at, count), total)
    return weight * converted(load_some(xi, at, count), total), total + weight * magnitude(coefficient)


@kernel(paste=True)
def _mixed(x: Array, at: int, count: int, offsets: Array, across: Array, i: int) -> Any:
    total = repeated(x.dtype.type(0))
    if len(offsets) == SIDE and count >= LANES:  # Most of a plane needs neither a loop nor a mask.
        for row in range(SIDE):
            total = total + repeated(across[np.uint64(i), row]) * load(x, at + offsets[row])
        return total
    for row in range(np.uint64(len(offsets))):
        total = total + repeated(across[np.uint64(i), row]) * load_some(x, at + offsets[row], count)
    return total


@kernel(paste=True)
def _spread(back: Any, pullback: Array, at: int, count: int, offsets: Array, across: Array, i: int) -> None:
    """The adjoint of `_mixed`."""
    if len(offsets) == SIDE and count >= LANES:
        for row in range(SIDE):
            place, tap = at + offsets[row], repeated(across[np.uint64(i), row])
            store(pullback, place, load(pullback, place) + tap * back)
        return
    for row in range(np.uint64(len(offsets))):
        place, tap = at + offsets[row], repeated(across[np.uint64(i), row])
        store_some(pullback, place, count, load_some(pullback, place, count) + tap * back)


@kernel(paste=True)
def _taps(along: Array) -> tuple[Any, ...]:
    """The five cosines are even or odd about their middle, and have only these sizes."""
    return (
        repeated(along[0, 0]),
        repeated(along[1, 0]),
        repeated(along[1, 1]),
        repeated(along[2, 0]),
        repeated(along[4, 0]),
        repeated(along[4, 2]),
    )


@kernel(paste=True)
def _filtered(here: Any, ahead: Any, taps: tuple[Any, ...]) -> tuple[Any, ...]:
    mean, p, q, r, s, t = taps
    second, middle, fourth, last = (
        window(here, ahead, 1),
        window(here, ahead, 2),
        window(here, ahead, 3),
        window(here, ahead, 4),
    )
    outer, inner, fall, inner_fall = here + last, second + fourth, here - last, second - fourth
    return (
        mean * (outer + inner + middle),
        p * fall + q * inner_fall,
        r * outer - s * inner - t * middle,
        q * fall - p * inner_fall,
        s * outer - r * inner + t * middle,
    )


@kernel(paste=True)
def _unfiltered(
    a: Any, b: Any, c: Any, d: Any, e: Any, taps: tuple[Any, ...], carried: tuple[Any, ...]
) -> tuple[Any, Any]:
    """The adjoint of `_filtered`, and what it carries over to the next 16 places."""
    mean, p, q, r, s, t = taps
    level = mean * a
    outer, inner, middle = level + r * c + s * e, level - s * c - r * e, level + t * (e - c)
    fall, inner_fall = p * b + q * d, q * b - p * d
    second, fourth, last = inner + inner_fall, inner - inner_fall, outer - fall
    early = outer + fall + window(carried[0], second, 15) + window(carried[1], middle, 14)
    return early + (window(carried[2], fourth, 13) + window(carried[3], last, 12)), (
        second,
        middle,
        fourth,
        last,
    )
