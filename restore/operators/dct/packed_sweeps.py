"""The compiled sweeps of a plane's frame, where one 32-bit word holds both a row's u = wξ and its weight.

The upper half of a word is the upper half of u as a float32, and the lower half is the upper half of w. Both are
thus rounded towards zero, so that |u| is never above the true weight.

A *sheet* is one scale's picture with two mirrored samples around it, in rows of whole cache lines. Words are stored as
(line, vertical cosine, run of 16 places, horizontal cosine, place), which is the order in which a sweep meets them.
Places beyond the picture have no weight. ``cosines`` is the 5 × 5 transform of either axis.
"""

from typing import Any

import numpy as np

from ...core.jit import kernel
from ...core.lanes import (
    LANES,
    bits_down,
    bits_up,
    converted,
    held_within,
    load,
    load_some,
    prefetch,
    repeated,
    store,
    window,
    with_low_bits,
)
from ...core.types import Array

SIDE, MARGIN = 5, 2
_RUN = SIDE * LANES
#: Words are asked for this far ahead of their use.
_AHEAD = 8 * _RUN
#: Five values of `lanes`.
_Five = tuple[Any, ...]


@kernel()
def pack(weights: Array, words: Array) -> None:
    """Store the weights of some lines, from the layout of `sweeps`, with u = 0."""
    width, pitch = weights.shape[3], words.shape[2] * LANES
    for row in range(len(weights) * SIDE):
        for place in range(0, pitch, LANES):
            for j in range(SIDE):
                weight = load_some(weights, (row * SIDE + j) * width + place, width - place)
                at = (row * pitch + place) * SIDE + j * LANES
                prefetch(words, at + _AHEAD)
                store(words, at, bits_down(weight))


@kernel()
def ascend(
    sheet: Array, cosines: Array, steps: Array, words: Array, rows: Array, backwards: bool, pullback: Array
) -> None:
    """u ← clip(u + step·Dx, ±w), and add Dᵀu to the sheet ``pullback``. ``steps`` has a number for each filter."""
    lines, pitch, taps, zero = len(words), sheet.shape[1], _taps(cosines), repeated(np.float32(0))
    for count in range(lines):
        line = lines - 1 - count if backwards else count
        for place in range(0, pitch, LANES):
            _put(rows, place, pitch, _transformed(_get(sheet, line * pitch + place, pitch), taps))
        for turn in range(SIDE):
            i = SIDE - 1 - turn if backwards else turn
            first, carried = (line * SIDE + i) * SIDE * pitch, (zero, zero, zero, zero)
            following = first + (-SIDE if backwards else SIDE) * pitch
            even, odd = _stepped_taps(cosines, steps, i)
            for place in range(0, pitch, LANES):
                at = first + SIDE * place
                for j in range(SIDE):
                    prefetch(words, following + SIDE * place + j * LANES)
                u = _ascended(words, at, _get(rows, i * pitch + place, 1), even, odd)
                back, carried = _overlapped(_restored(u, taps), carried)
                store(rows, i * pitch + place, back)
        _spread(rows, taps, line, pullback)


@kernel()
def pull_back(words: Array, cosines: Array, box: Array, rows: Array, pullback: Array) -> None:
    """Add Dᵀu to the float64 sheet ``pullback``, for the lines ``box[0]`` and the places ``box[1]``."""
    pitch, taps, zero = pullback.shape[1], _taps(cosines), repeated(0.0)
    inside = np.zeros(pitch, np.float32)
    for place in range(box[1, 0], box[1, 1]):
        inside[place] = 1
    for line in range(box[0, 0], box[0, 1]):
        for i in range(SIDE):
            carried = zero, zero, zero, zero
            for place in range(0, pitch, LANES):
                at, kept = ((line * SIDE + i) * pitch + place) * SIDE, load(inside, place)
                for j in range(SIDE):
                    prefetch(words, at + _AHEAD + j * LANES)
                a, b, c, d, e = _get(words, at, LANES)
                u = _exact(a, kept), _exact(b, kept), _exact(c, kept), _exact(d, kept), _exact(e, kept)
                back, carried = _overlapped(_restored(u, taps), carried)
                store(rows, i * pitch + place, back)
        _spread(rows, taps, line, pullback)


@kernel()
def mirror(sheet: Array, width: int) -> None:
    """Fill the margin from the picture."""
    last = len(sheet) - 1
    for depth in range(MARGIN):
        source = 2 * MARGIN - 1 - depth
        for row in range(MARGIN, len(sheet) - MARGIN):
            sheet[row, depth] = sheet[row, source]
            sheet[row, width + SIDE - 2 - depth] = sheet[row, width + SIDE - 2 - source]
    for depth in range(MARGIN):
        source = 2 * MARGIN - 1 - depth
        for place in range(sheet.shape[1]):
            sheet[depth, place], sheet[last - depth, place] = (
                sheet[source, place],
                sheet[last - source, place],
            )


@kernel()
def fold(sheet: Array, width: int) -> None:
    """The adjoint of `mirror`. What it leaves in the margin means nothing."""
    last = len(sheet) - 1
    for depth in range(MARGIN):
        source = 2 * MARGIN - 1 - depth
        for place in range(sheet.shape[1]):
            sheet[source, place] += sheet[depth, place]
            sheet[last - source, place] += sheet[last - depth, place]
    for depth in range(MARGIN):
        source = 2 * MARGIN - 1 - depth
        for row in range(MARGIN, len(sheet) - MARGIN):
            sheet[row, source] += sheet[row, depth]
            sheet[row, width + SIDE - 2 - source] += sheet[row, width + SIDE - 2 - depth]


@kernel(reorder=True)
def coarsen(fine: Array, coarse: Array, width: int) -> None:
    """The orthonormal sums of 2 × 2 samples, for a coarse sheet of this ``width``."""
    for row in range(len(coarse) - 2 * MARGIN):
        upper, lower = fine[MARGIN + 2 * row, MARGIN:], fine[MARGIN + 2 * row + 1, MARGIN:]
        sums = coarse[MARGIN + row, MARGIN:]
        for i in range(width):
            sums[i] = np.float32(0.5) * (upper[2 * i] + lower[2 * i] + upper[2 * i + 1] + lower[2 * i + 1])


@kernel(reorder=True)
def refine(fine: Array, coarse: Array, width: int) -> None:
    """Add the adjoint of `coarsen` to ``fine``."""
    for row in range(2 * (len(coarse) - 2 * MARGIN)):
        target, sums = fine[MARGIN + row, MARGIN:], coarse[MARGIN + row // 2, MARGIN:]
        for i in range(width):
            share = np.float32(0.5) * sums[i]
            target[2 * i] += share
            target[2 * i + 1] += share


@kernel(paste=True)
def _stepped_taps(cosines: Array, steps: Array, i: int) -> tuple[Any, Any]:
    def tap(j: int, place: int) -> Any:
        return repeated(steps[i, j] * cosines[j, place])

    even = tap(0, 0), tap(2, 0), tap(2, 1), tap(2, 2), tap(4, 0), tap(4, 1), tap(4, 2)
    return even, (tap(1, 0), tap(1, 1), tap(3, 0), tap(3, 1))


@kernel(paste=True)
def _ascended(words: Array, at: int, x: _Five, even: Any, odd: Any) -> _Five:
    """The weight's bits stay on u as it is read. They are worth less than what its rounding took away."""
    a, b, c, d, e = _get(words, at, LANES)
    outer, inner, fall, inner_fall = x[0] + x[4], x[1] + x[3], x[0] - x[4], x[1] - x[3]
    return (
        _stored(words, at, a, a + even[0] * (outer + inner + x[2])),
        _stored(words, at + LANES, b, b + odd[0] * fall + odd[1] * inner_fall),
        _stored(words, at + 2 * LANES, c, c + even[3] * x[2] + even[1] * outer + even[2] * inner),
        _stored(words, at + 3 * LANES, d, d + odd[2] * fall + odd[3] * inner_fall),
        _stored(words, at + 4 * LANES, e, e + even[6] * x[2] + even[4] * outer + even[5] * inner),
    )


@kernel(paste=True)
def _stored(words: Array, at: int, word: Any, moved: Any) -> Any:
    u = held_within(moved, bits_up(word))
    store(words, at, with_low_bits(u, word, 16))
    return u


@kernel(paste=True)
def _exact(word: Any, kept: Any) -> Any:
    return converted(kept * with_low_bits(word, repeated(np.float32(0)), 16), repeated(0.0))


@kernel(paste=True)
def _spread(rows: Array, taps: tuple[Any, ...], line: int, pullback: Array) -> None:
    pitch = pullback.shape[1]
    for place in range(0, pitch, LANES):
        at = line * pitch + place
        new, old = _restored(_get(rows, place, pitch), taps), _get(pullback, at, pitch)
        sums = old[0] + new[0], old[1] + new[1], old[2] + new[2], old[3] + new[3], old[4] + new[4]
        _put(pullback, at, pitch, sums)


@kernel(paste=True)
def _overlapped(x: _Five, carried: tuple[Any, ...]) -> tuple[Any, tuple[Any, ...]]:
    """The sum of five values that begin one place apart, and what it carries over to the next 16 places."""
    early = x[0] + window(carried[0], x[1], 15) + window(carried[1], x[2], 14)
    return early + (window(carried[2], x[3], 13) + window(carried[3], x[4], 12)), x[1:]


@kernel(paste=True)
def _taps(cosines: Array) -> tuple[Any, ...]:
    even = repeated(cosines[2, 0]), repeated(cosines[4, 0]), repeated(cosines[4, 2])
    return (repeated(cosines[0, 0]), repeated(cosines[1, 0]), repeated(cosines[1, 1]), *even)


@kernel(paste=True)
def _transformed(x: _Five, taps: tuple[Any, ...]) -> _Five:
    mean, p, q, r, s, t = taps
    outer, inner, fall, inner_fall, middle = x[0] + x[4], x[1] + x[3], x[0] - x[4], x[1] - x[3], t * x[2]
    odd = p * fall + q * inner_fall, q * fall - p * inner_fall
    even = r * outer - middle - s * inner, s * outer + middle - r * inner
    return mean * (outer + inner + x[2]), odd[0], even[0], odd[1], even[1]


@kernel(paste=True)
def _restored(x: _Five, taps: tuple[Any, ...]) -> _Five:
    """The adjoint of `_transformed`."""
    mean, p, q, r, s, t = taps
    level = mean * x[0]
    outer, inner = level + r * x[2] + s * x[4], level - s * x[2] - r * x[4]
    fall, inner_fall = p * x[1] + q * x[3], q * x[1] - p * x[3]
    return outer + fall, inner + inner_fall, level + t * (x[4] - x[2]), inner - inner_fall, outer - fall


@kernel(paste=True)
def _get(data: Array, at: int, step: int) -> _Five:
    first = load(data, at), load(data, at + step), load(data, at + 2 * step)
    return (*first, load(data, at + 3 * step), load(data, at + 4 * step))


@kernel(paste=True)
def _put(data: Array, at: int, step: int, x: _Five) -> None:
    for k in range(SIDE):
        store(data, at + k * step, x[k])
