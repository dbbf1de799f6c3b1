"""Compiled kernels for groups of similar 8 × 8 patches: finding them, and shrinking them together.

The idea is from Dabov, Foi, Katkovnik and Egiazarian, "Image denoising by sparse 3-D transform-domain collaborative
filtering". Images are flat float32, and a patch is the flat index of its corner. Groups are transformed 16 at a
time, one in each lane.
"""

from typing import Any

import numpy as np

from ....core.jit import kernel
from ....core.lanes import (
    LANES,
    add_halves,
    evens,
    first_pairs,
    greater_size,
    last_pairs,
    lesser_size,
    load,
    load_halves,
    load_some,
    odds,
    repeated,
    store,
    where_greater,
    window,
    with_low_bits,
)
from ....core.types import Array

SIDE, MEMBERS = 8, 16
#: Reference patches lie this far apart.
STRIDE = SIDE // 2
_ROW = SIDE * LANES
#: The room for a member. The odd row keeps the members from competing for the same cache sets.
_PATCH = (SIDE + 1) * _ROW
_COS = tuple(np.float32(np.cos(k * np.pi / 16) / 2) for k in range(8))
_HALF_ROOT = np.float32(np.sqrt(0.5))
#: Eight values of `lanes`.
_Eight = tuple[Any, ...]


@kernel()
def match(phases: Array, reach: int, shifts: Array, width: int, groups: Array) -> None:
    """Fill ``groups[row, column]`` with the patches nearest to each reference patch, itself first.

    ``phases[p, r, c]`` is the guide at row r and column ``STRIDE * c + p``, so that the same pixel of neighbouring
    references is contiguous. The references begin ``reach`` pixels in, and ``shifts`` lists the candidates.

    A patch is four blocks of 4 × 4, each shared with three other references. The lanes hold 16 blocks side by side,
    which make 15 references.
    """
    (rows, columns, _), span, count = groups.shape, 2 * reach + STRIDE, len(shifts)
    places, numbers = _in_reading_order(shifts, reach, span)
    # Every pixel within reach of a block, for each lane.
    tile = _aligned(STRIDE * (rows + 1) * span * LANES + 2 * reach * span * LANES)
    above, keys, best = _aligned(count * LANES), _aligned(count * LANES), _aligned(MEMBERS * LANES)
    chosen, marks = best.view(np.int32), numbers.view(np.float32)
    for first in range(0, columns, LANES - 1):
        for line in range(STRIDE * (rows + 1) + 2 * reach):
            for place in range(span):
                column = first + place // STRIDE
                at = (place % STRIDE * phases.shape[1] + line) * phases.shape[2] + column
                store(tile, (line * span + place) * LANES, load_some(phases, at, phases.shape[2] - column))
        for row in range(rows + 1):
            top, pitch = STRIDE * row * span * LANES, span * LANES
            own = top + reach * (pitch + LANES)
            left, right = _two_columns(tile, own, pitch), _two_columns(tile, own + 2 * LANES, pitch)
            for index in range(count):
                at = top + places[index]
                below = _with_squares(repeated(np.float32(0)), left, _two_columns(tile, at, pitch))
                below = _with_squares(below, right, _two_columns(tile, at + 2 * LANES, pitch))
                upper = load(above, index * LANES)
                distance = below + upper + window(below, below, 1) + window(upper, upper, 1)
                store(above, index * LANES, below)
                # A distance's bits order as it does, and its lowest ones give way to the candidate's number.
                key = with_low_bits(distance, repeated(marks[index]), 10)
                store(keys, index * LANES, key)
            if not row:
                continue
            _least(keys, count, best)
            for lane in range(min(LANES - 1, columns - first)):
                corner = (reach + STRIDE * (row - 1)) * width + reach + STRIDE * (first + lane)
                for rank in range(MEMBERS):
                    number = np.uint64(chosen[np.uint64(rank * LANES + lane)] & 1023)
                    groups[row - 1, first + lane, rank] = (
                        corner + shifts[number, 0] * width + shifts[number, 1]
                    )


@kernel()
def _in_reading_order(shifts: Array, reach: int, span: int) -> tuple[Array, Array]:
    """Each candidate's place in a tile, and its number. Neighbours read the same lines of the cache."""
    table = np.full(span * span, -1, np.int32)
    for number in range(len(shifts)):
        table[(reach + shifts[number, 0]) * span + reach + shifts[number, 1]] = number
    places, numbers, count = np.empty(len(shifts), np.int64), np.empty(len(shifts), np.int32), 0
    for place in range(span * span):
        if table[place] >= 0:
            places[count], numbers[count] = place * LANES, table[place]
            count += 1
    return places, numbers


@kernel()
def _aligned(size: int) -> Array:
    """Zeros that begin on a cache line."""
    memory = np.zeros(size + LANES, np.float32)
    return memory[-np.intp(memory.ctypes.data) % 64 // 4 :][:size]


@kernel(paste=True)
def _two_columns(tile: Array, at: int, pitch: int) -> _Eight:
    def one(column: int, line: int) -> Any:
        return load(tile, at + line * pitch + column * LANES)

    return one(0, 0), one(0, 1), one(0, 2), one(0, 3), one(1, 0), one(1, 1), one(1, 2), one(1, 3)


@kernel(paste=True)
def _with_squares(total: Any, x: _Eight, y: _Eight) -> Any:
    """Add Σ (x − y)². Mirrored patches tie but for rounding, so another order of the sum gives other groups."""
    for k in range(8):
        total = total + (x[k] - y[k]) * (x[k] - y[k])
    return total


@kernel()
def _least(keys: Array, count: int, best: Array) -> None:
    """``best`` ← the 16 least of ``count`` keys in each lane, in order, by insertion without branches."""
    vast = repeated(np.int32(0x7FFFFFFF).view(np.float32))
    first = second = vast, vast, vast, vast, vast, vast, vast, vast
    for index in range(count):
        first, left_over = _inserted(first, load(keys, index * LANES))
        second, _ = _inserted(second, left_over)
    _put(best, 0, LANES, first)
    _put(best, 8 * LANES, LANES, second)


@kernel(paste=True)
def _inserted(x: _Eight, key: Any) -> tuple[_Eight, Any]:
    """The eight least of ``key`` and the sorted ``x``, and the ninth."""

    def one(k: int) -> Any:
        return lesser_size(x[k], greater_size(x[k - 1], key))

    kept = lesser_size(x[0], key), one(1), one(2), one(3), one(4), one(5), one(6), one(7)
    return kept, greater_size(x[7], key)


@kernel()
def threshold(
    image: Array, width: int, groups: Array, limits: Array, scales: Array, taper: Array, sums: Array
) -> None:
    """Zero each coefficient whose square is under its patch frequency's ``limits`` times its group's ``scales``.

    The weighted patches are added to ``sums[0]``, and each one's weight to ``sums[1]`` at its corner.
    """
    data = _aligned(MEMBERS * _PATCH)
    corners, numbers = np.empty((MEMBERS, LANES), np.int64), np.empty(LANES, np.float32)
    for first in range(0, len(groups), LANES):
        for lane in range(LANES):  # The last batch repeats its last group, with no weight.
            group = min(first + lane, len(groups) - 1)
            numbers[lane] = scales[group]
            for member in range(MEMBERS):
                corners[member, lane] = groups[group, member]
        for member in range(MEMBERS):
            for row in range(SIDE):
                pixels = _unzipped(_unzipped(_unzipped(_read(image, corners, member, row * width))))
                _put(data, member * _PATCH + row * _ROW, LANES, _dct(pixels))
            for at in range(member * _PATCH, member * _PATCH + _ROW, LANES):
                _put(data, at, _ROW, _dct(_get(data, at, _ROW)))

        # A group that kept less noise is trusted more.
        store(numbers, 0, repeated(np.float32(1)) / _shrink(data, limits, load(numbers, 0)))
        for lane in range(len(groups) - first, LANES):
            numbers[lane] = 0
        trust = load(numbers, 0)
        for member in range(MEMBERS):
            for at in range(member * _PATCH, member * _PATCH + _ROW, LANES):
                _put(data, at, _ROW, _inverse_dct(_get(data, at, _ROW)))
            for row in range(SIDE):
                pixels = _inverse_dct(_get(data, member * _PATCH + row * _ROW, LANES))
                taps = load_halves(taper, row * SIDE, row * SIDE)
                _add(
                    sums, corners, member, row * width, _zipped(_zipped(_zipped(_times(pixels, trust)))), taps
                )
            for lane in range(LANES):
                sums[1, np.uint64(corners[member, lane])] += numbers[lane]


@kernel(paste=True)
def _shrink(data: Array, limits: Array, scale: Any) -> Any:
    """Take each frequency through the Haar transform of the members and back. Return the noise that was kept."""
    half, kept = MEMBERS // 2 * _PATCH, repeated(np.float32(0))
    for frequency in range(SIDE * SIDE):
        at, limit = frequency * LANES, repeated(limits[frequency])
        first, second = _haar(_get(data, at, _PATCH)), _haar(_get(data, at + half, _PATCH))
        mean, contrast = _turned(first[0], second[0])
        first, count = _above((mean, *first[1:]), limit * scale)
        second, more = _above((contrast, *second[1:]), limit * scale)
        if frequency == 0:  # the group's mean stays
            count = count + repeated(np.float32(1)) - _is_above(mean, limit * scale)
        else:
            mean = first[0]
        kept = kept + (count + more) * limit
        a, b = _turned(mean, second[0])
        _put(data, at, _PATCH, _inverse_haar((a, *first[1:])))
        _put(data, at + half, _PATCH, _inverse_haar((b, *second[1:])))
    return kept


@kernel(paste=True)
def _is_above(value: Any, limit: Any) -> Any:
    return where_greater(value * value, limit)


@kernel(paste=True)
def _above(x: _Eight, limit: Any) -> tuple[_Eight, Any]:
    """The values whose squares pass the limit, and their number."""
    a, b, c, d = (
        _is_above(x[0], limit),
        _is_above(x[1], limit),
        _is_above(x[2], limit),
        _is_above(x[3], limit),
    )
    e, f, g, h = (
        _is_above(x[4], limit),
        _is_above(x[5], limit),
        _is_above(x[6], limit),
        _is_above(x[7], limit),
    )
    kept = a * x[0], b * x[1], c * x[2], d * x[3], e * x[4], f * x[5], g * x[6], h * x[7]
    return kept, (a + b + c + d) + (e + f + g + h)


@kernel(paste=True)
def _turned(a: Any, b: Any) -> tuple[Any, Any]:
    """The sum and the difference. It is its own inverse."""
    return repeated(_HALF_ROOT) * (a + b), repeated(_HALF_ROOT) * (a - b)


@kernel(paste=True)
def _haar(x: _Eight) -> _Eight:
    (a, b), (c, d), (e, f), (g, h) = (
        _turned(x[0], x[1]),
        _turned(x[2], x[3]),
        _turned(x[4], x[5]),
        _turned(x[6], x[7]),
    )
    (a, c), (e, g) = _turned(a, c), _turned(e, g)
    a, e = _turned(a, e)
    return a, b, c, d, e, f, g, h


@kernel(paste=True)
def _inverse_haar(x: _Eight) -> _Eight:
    a, e = _turned(x[0], x[4])
    (a, c), (e, g) = _turned(a, x[2]), _turned(e, x[6])
    return _turned(a, x[1]) + _turned(c, x[3]) + _turned(e, x[5]) + _turned(g, x[7])


@kernel(paste=True)
def _dct(x: _Eight) -> _Eight:
    """The orthonormal 8-point DCT, by its even and odd halves."""
    c2, c4, c6 = repeated(_COS[2]), repeated(_COS[4]), repeated(_COS[6])
    s0, s1, s2, s3 = x[0] + x[7], x[1] + x[6], x[2] + x[5], x[3] + x[4]
    b, d, f, h = _odd_half(x[0] - x[7], x[1] - x[6], x[2] - x[5], x[3] - x[4])
    outer, inner, p, q = s0 + s3, s1 + s2, s0 - s3, s1 - s2
    return c4 * (outer + inner), b, c2 * p + c6 * q, d, c4 * (outer - inner), f, c6 * p - c2 * q, h


@kernel(paste=True)
def _inverse_dct(x: _Eight) -> _Eight:
    c2, c4, c6 = repeated(_COS[2]), repeated(_COS[4]), repeated(_COS[6])
    d0, d1, d2, d3 = _odd_half(x[1], x[3], x[5], x[7])
    outer, inner = c4 * (x[0] + x[4]), c4 * (x[0] - x[4])
    p, q = c2 * x[2] + c6 * x[6], c6 * x[2] - c2 * x[6]
    s0, s1, s2, s3 = outer + p, inner + q, inner - q, outer - p
    return s0 + d0, s1 + d1, s2 + d2, s3 + d3, s3 - d3, s2 - d2, s1 - d1, s0 - d0


@kernel(paste=True)
def _odd_half(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    """The odd frequencies' 4 × 4 block, which is symmetric and so serves both directions."""
    c1, c3, c5, c7 = repeated(_COS[1]), repeated(_COS[3]), repeated(_COS[5]), repeated(_COS[7])
    return (
        c1 * a + c3 * b + c5 * c + c7 * d,
        c3 * a - c7 * b - c1 * c - c5 * d,
        c5 * a - c1 * b + c7 * c + c3 * d,
        c7 * a - c5 * b + c3 * c - c1 * d,
    )


@kernel(paste=True)
def _read(image: Array, corners: Array, member: int, offset: int) -> _Eight:
    """One row of each lane's patch, two to a value."""

    def two(lane: int) -> Any:
        return load_halves(image, corners[member, lane] + offset, corners[member, lane + 1] + offset)

    return two(0), two(2), two(4), two(6), two(8), two(10), two(12), two(14)


@kernel(paste=True)
def _add(total: Array, corners: Array, member: int, offset: int, rows: _Eight, taps: Any) -> None:
    for pair in range(LANES // 2):
        first, second = corners[member, 2 * pair], corners[member, 2 * pair + 1]
        add_halves(total, first + offset, second + offset, taps * rows[pair])


@kernel(paste=True)
def _unzipped(x: _Eight) -> _Eight:
    """The even numbers of all 128, and then the odd ones. Three times over, it turns 16 rows into 8 columns."""
    first = evens(x[0], x[1]), evens(x[2], x[3]), evens(x[4], x[5]), evens(x[6], x[7])
    return (*first, odds(x[0], x[1]), odds(x[2], x[3]), odds(x[4], x[5]), odds(x[6], x[7]))


@kernel(paste=True)
def _zipped(x: _Eight) -> _Eight:
    def both(k: int) -> tuple[Any, Any]:
        return first_pairs(x[k], x[k + 4]), last_pairs(x[k], x[k + 4])

    return both(0) + both(1) + both(2) + both(3)


@kernel(paste=True)
def _times(x: _Eight, by: Any) -> _Eight:
    return by * x[0], by * x[1], by * x[2], by * x[3], by * x[4], by * x[5], by * x[6], by * x[7]


@kernel(paste=True)
def _get(data: Array, at: int, step: int) -> _Eight:
    def one(k: int) -> Any:
        return load(data, at + k * step)

    return one(0), one(1), one(2), one(3), one(4), one(5), one(6), one(7)


@kernel(paste=True)
def _put(data: Array, at: int, step: int, x: _Eight) -> None:
    for k in range(8):
        store(data, at + k * step, x[k])
