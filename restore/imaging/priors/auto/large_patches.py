"""The compiled kernels of the refit: the DCT of large patches, and the Wiener gain in it.

A *column* is ``side`` values of `lanes`, one for each sample or frequency, and so 16 transforms at once. The cosines
are even or odd about their middle, and the even ones again about their quarters. So a column is folded twice, and
then takes three small products, with 3/8 of the operations of one. Frequencies come in the order of `folded_basis`.
"""

from typing import Any

import numpy as np

from ....core.jit import kernel
from ....core.lanes import LANES, evens, load, odds, repeated, store
from ....core.types import Array
from ....operators.dct.scale import cosines

#: Each pixel lies in this many patches along each axis.
OVERLAP = 4
#: The sums that a product holds in registers. It may write that many values past the end of a column.
_SUMS = 12
#: A coefficient whose square float32 still holds.
_VAST = np.float32(1e18)
_Four = tuple[Any, ...]


def folded_basis(side: int) -> tuple[Array, Array]:
    """The order of the frequencies, and the blocks of the transform and of its inverse, as (input, output)."""
    groups = np.arange(0, side, 4), np.arange(2, side, 4), np.arange(1, side, 2)
    matrices, start = np.zeros((2, side, side + _SUMS), np.float32), 0
    for group in groups:
        block, own = cosines(side)[group, : len(group)], slice(start, start + len(group))
        matrices[:, own, own], start = (block.T, block), own.stop
    return np.concatenate(groups), matrices


@kernel()
def filter_tile(
    data: Array,
    guide: Array,
    matrices: Array,
    variances: Array,
    taper: Array,
    scales: Array,
    total: Array,
    shares: Array,
) -> None:
    """Filter the patches of a tile, one for each of ``scales``, which multiply the ``variances``.

    Their weighted pixels are added to ``total``. Each row of patches adds its weights, without the vertical taper, to
    its row of ``shares``. All four have one width, of whole runs of 16. ``variances`` is (run of vertical
    frequencies, horizontal frequency, lane), and is 1 beyond the last frequency.
    """
    side, width, runs = len(taper), data.shape[1], len(variances)
    step, size = side // OVERLAP, (runs * LANES + _SUMS) * LANES
    # For each run of vertical frequencies, a column as long as the tile is wide.
    strips = _aligned(3 * runs * width * LANES).reshape(3, -1)
    columns = _aligned((runs + 4) * size).reshape(-1, size)
    folded, other, spare, turned = columns[runs], columns[runs + 1], columns[runs + 2], columns[runs + 3]
    zero, sums = repeated(np.float32(0)), np.empty(LANES, np.float32)
    for row in range(len(scales)):
        for which in range(2):
            for left in range(0, width, LANES):
                _transform(
                    guide if which else data, row * step * width + left, width, matrices, folded, other
                )
                for k in range(side, runs * LANES):
                    store(other, k * LANES, zero)
                for run in range(runs):
                    _transpose(other, run * LANES * LANES, spare, strips[which], (run * width + left) * LANES)
        for at in range(0, strips.shape[1], LANES):
            store(strips[2], at, zero)

        for column in range(scales.shape[1]):
            scale, kept = repeated(scales[row, column]), zero
            for run in range(runs):
                at, own = (run * width + column * step) * LANES, columns[run]
                _transform(strips[0], at, LANES, matrices, folded, own)
                _transform(strips[1], at, LANES, matrices, folded, other)
                if not run:
                    other[0] = _VAST  # the mean stays
                for k in range(side):
                    pilot, variance = load(other, k * LANES), load(variances, (run * side + k) * LANES)
                    gain = pilot * pilot / (pilot * pilot + scale * variance)
                    store(own, k * LANES, gain * load(own, k * LANES))
                    kept = kept + gain * gain * variance
            store(sums, 0, kept)
            # A patch that keeps less noise is trusted more.
            trust = np.float32(1) / (scales[row, column] * sums.sum())
            for run in range(runs):
                at = (run * width + column * step) * LANES
                _add_inverse(columns[run], matrices, folded, taper, trust, strips[2], at, LANES)
            for i in range(side):
                shares[row, np.uint64(column * step + i)] += trust * taper[i]

        for left in range(0, width, LANES):
            for run in range(runs):
                _transpose(strips[2], (run * width + left) * LANES, spare, turned, run * LANES * LANES)
            _add_inverse(
                turned, matrices, folded, taper, np.float32(1), total, row * step * width + left, width
            )


@kernel()
def _aligned(size: int) -> Array:
    """Zeros that begin on a cache line."""
    memory = np.zeros(size + LANES, np.float32)
    first = -np.intp(memory.ctypes.data) % 64 // 4
    return memory[first : first + size]


@kernel()
def _transform(source: Array, at: int, pitch: int, matrices: Array, folded: Array, out: Array) -> None:
    side = matrices.shape[1]
    half, quarter = side // 2, side // 4
    for n in range(quarter):
        a, b = load(source, at + n * pitch), load(source, at + (half - 1 - n) * pitch)
        c, d = load(source, at + (half + n) * pitch), load(source, at + (side - 1 - n) * pitch)
        store(folded, n * LANES, (a + d) + (b + c))
        store(folded, (quarter + n) * LANES, (a + d) - (b + c))
        store(folded, (half + n) * LANES, a - d)
        store(folded, (side - 1 - n) * LANES, b - c)
    _multiply(matrices, 0, folded, out)


@kernel()
def _add_inverse(
    column: Array,
    matrices: Array,
    folded: Array,
    taper: Array,
    weight: float,
    total: Array,
    at: int,
    pitch: int,
) -> None:
    side = matrices.shape[1]
    half, quarter = side // 2, side // 4
    _multiply(matrices, 1, column, folded)
    for n in range(quarter):
        even, odd = load(folded, n * LANES), load(folded, (quarter + n) * LANES)
        outer, inner = load(folded, (half + n) * LANES), load(folded, (side - 1 - n) * LANES)
        outer_tap = repeated(weight * taper[np.uint64(n)])
        inner_tap = repeated(weight * taper[np.uint64(half + n)])
        _add(total, at + n * pitch, outer_tap * (even + odd + outer))
        _add(total, at + (half - 1 - n) * pitch, inner_tap * (even - odd + inner))
        _add(total, at + (half + n) * pitch, inner_tap * (even - odd - inner))
        _add(total, at + (side - 1 - n) * pitch, outer_tap * (even + odd - outer))


@kernel(paste=True)
def _add(total: Array, at: int, value: Any) -> None:
    store(total, at, load(total, at) + value)


@kernel(paste=True)
def _multiply(matrices: Array, which: int, column: Array, out: Array) -> None:
    side, zero, start = matrices.shape[1], repeated(np.float32(0)), 0
    for stop in (side // 4, side // 2, side):
        for first in range(start, stop, _SUMS):
            a = b = c = zero, zero, zero, zero
            for n in range(start, stop):
                value = load(column, n * LANES)
                a = _with_products(a, value, matrices, which, n, first)
                b = _with_products(b, value, matrices, which, n, first + 4)
                c = _with_products(c, value, matrices, which, n, first + 8)
            sums = a + b + c
            for k in range(_SUMS):
                store(out, (first + k) * LANES, sums[k])
        start = stop


@kernel(paste=True)
def _with_products(sums: _Four, value: Any, matrices: Array, which: int, n: int, first: int) -> _Four:
    def one(k: int) -> Any:
        return sums[k] + value * repeated(matrices[which, np.uint64(n), np.uint64(first) + np.uint64(k)])

    return one(0), one(1), one(2), one(3)


@kernel()
def _transpose(source: Array, at: int, spare: Array, target: Array, to: int) -> None:
    """Of 16 values of 16 lanes. It takes the even numbers and then the odd ones, four times over."""
    _unzip_twice(source, at, spare, 0)
    _unzip_twice(spare, 0, target, to)


@kernel(paste=True)
def _unzip_twice(source: Array, at: int, target: Array, to: int) -> None:
    for k in range(4):
        here = at + 4 * k * LANES
        a, b = load(source, here), load(source, here + LANES)
        c, d = load(source, here + 2 * LANES), load(source, here + 3 * LANES)
        even, odd = (evens(a, b), evens(c, d)), (odds(a, b), odds(c, d))
        store(target, to + k * LANES, evens(even[0], even[1]))
        store(target, to + (4 + k) * LANES, evens(odd[0], odd[1]))
        store(target, to + (8 + k) * LANES, odds(even[0], even[1]))
        store(target, to + (12 + k) * LANES, odds(odd[0], odd[1]))
