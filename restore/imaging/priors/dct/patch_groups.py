"""Compiled kernels for groups of similar 8 × 8 patches: finding them, and shrinking them together.

The idea is from Dabov, Foi, Katkovnik and Egiazarian, "Image denoising by sparse 3-D transform-domain collaborative
filtering". Images are flat float32, and a patch is the flat index of its corner. Groups are transformed `LANES` at a
time, with the group as the innermost axis, so that every butterfly is a plain loop that vectorises.
"""

from typing import Any

import numpy as np

from ....core.jit import kernel
from ....core.types import Array

SIDE, MEMBERS, LANES = 8, 16, 32
#: Reference patches lie this far apart.
STRIDE = SIDE // 2
_PATCH = SIDE * SIDE * LANES
_COS = tuple(np.float32(np.cos(k * np.pi / 16) / 2) for k in range(8))
_HALF_ROOT = np.float32(np.sqrt(0.5))


@kernel(reorder=True)
def match(phases: Array, reach: int, shifts: Array, width: int, groups: Array) -> None:
    """Fill ``groups[row, column]`` with the patches nearest to each reference patch, itself first.

    ``phases[p, r, c]`` is the guide at row r and column ``STRIDE * c + p``, so that the same pixel of neighbouring
    references is contiguous. The references begin ``reach`` pixels in, and ``shifts`` lists the candidates.
    """
    rows, columns = groups.shape[:2]
    flat, pitch, plane = phases.ravel(), phases.shape[2], phases.shape[1] * phases.shape[2]
    count = np.uint64(columns)
    # A patch is four blocks, each shared with three other references.
    blocks = np.zeros((2, len(shifts), columns + 1), np.float32)
    # A distance's bits order as it does, and its lowest ones give way to the candidate's number.
    distances = np.empty(columns, np.float32)
    keys, best = distances.view(np.int32), np.empty((MEMBERS, columns), np.int32)
    for row in range(rows + 1):
        best[:] = 0x7FFFFFFF
        for number in range(len(shifts)):
            below, above = blocks[row % 2, number], blocks[1 - row % 2, number]
            below[:] = 0
            for phase in range(STRIDE):
                top, left = reach + STRIDE * row, reach + phase
                own = np.uint64(left % STRIDE * plane + top * pitch + left // STRIDE)
                top, left = top + shifts[number, 0], left + shifts[number, 1]
                other = np.uint64(left % STRIDE * plane + top * pitch + left // STRIDE)
                for i in range(count + np.uint64(1)):
                    total = below[i]
                    for line in range(STRIDE):
                        at = np.uint64(line * pitch) + i
                        total += (flat[own + at] - flat[other + at]) ** 2
                    below[i] = total
            if row:
                for i in range(count):
                    distances[i] = below[i] + above[i] + below[i + np.uint64(1)] + above[i + np.uint64(1)]
                for i in range(count):
                    keys[i] = keys[i] & ~1023 | number
                for rank in range(MEMBERS):  # an insertion without branches
                    for i in range(count):
                        held, key = best[rank, i], keys[i]
                        best[rank, i], keys[i] = min(held, key), max(held, key)
        for column in range(columns if row else 0):
            for rank in range(MEMBERS):
                down, right = shifts[best[rank, column] & 1023]
                corner = (reach + STRIDE * (row - 1) + down) * width + reach + STRIDE * column + right
                groups[row - 1, column, rank] = corner


@kernel(reorder=True)
def threshold(
    image: Array, width: int, groups: Array, limits: Array, scales: Array, window: Array, sums: Array
) -> None:
    """Zero each coefficient whose square is under its patch frequency's ``limits`` times its group's ``scales``.

    The weighted patches are added to ``sums[0]``, and each one's weight to ``sums[1]`` at its corner.
    """
    data, kept, total = np.zeros(MEMBERS * _PATCH, np.float32), np.empty(LANES, np.float32), sums[0]
    for first in range(0, len(groups), LANES):
        batch, scale = groups[first : first + LANES], scales[first : first + LANES]
        _analyse(image, width, batch, data)
        kept[:] = limits[0]
        for index in range(1, MEMBERS * SIDE * SIDE):  # the group's mean stays
            at, limit = np.uint64(index * LANES), limits[index % (SIDE * SIDE)]
            for lane in range(np.uint64(len(batch))):
                keep = np.float32(data[at + lane] ** 2 > limit * scale[lane])
                data[at + lane] *= keep
                kept[lane] += keep * limit
        span = MEMBERS // 2
        while span:
            _haar_level(data, span)
            span //= 2
        for member in range(MEMBERS):
            patch = data[member * _PATCH : (member + 1) * _PATCH]
            _inverse_dct(patch, SIDE * LANES, 1)
            _inverse_dct(patch, LANES, SIDE)
            for lane in range(len(batch)):
                # A group that kept less noise is trusted more.
                corner, trust = batch[lane, member], np.float32(1) / kept[lane]
                sums[1, corner] += trust
                for a in range(SIDE):
                    for b in range(SIDE):
                        value = patch[np.uint64((a * SIDE + b) * LANES + lane)]
                        total[np.uint64(corner + a * width + b)] += trust * window[a * SIDE + b] * value


@kernel(reorder=True)
def _analyse(image: Array, width: int, batch: Array, spectrum: Array) -> None:
    for member in range(MEMBERS):
        patch = spectrum[member * _PATCH : (member + 1) * _PATCH]
        for lane in range(len(batch)):
            corner = batch[lane, member]
            for a in range(SIDE):
                for b in range(SIDE):
                    patch[np.uint64((a * SIDE + b) * LANES + lane)] = image[np.uint64(corner + a * width + b)]
        _dct(patch, LANES, SIDE)
        _dct(patch, SIDE * LANES, 1)
    span = 1
    while span < MEMBERS:
        _haar_level(spectrum, span)
        span *= 2


@kernel(reorder=True)
def _haar_level(spectrum: Array, span: int) -> None:
    """Turn members ``span`` apart into their sum and difference. It is its own inverse."""
    for member in range(0, MEMBERS, 2 * span):
        one, other = spectrum[member * _PATCH :], spectrum[(member + span) * _PATCH :]
        for i in range(_PATCH):
            one[i], other[i] = _HALF_ROOT * (one[i] + other[i]), _HALF_ROOT * (one[i] - other[i])


@kernel(reorder=True, inline=True)
def _dct(patch: Array, step: int, runs: int) -> None:
    """The orthonormal 8-point DCT of values ``step`` apart, by its even and odd halves."""
    c2, c4, c6 = _COS[2], _COS[4], _COS[6]
    for run in range(runs):
        x = patch[run * SIDE * step :]
        for i in range(step):
            s0, d0 = x[i] + x[i + 7 * step], x[i] - x[i + 7 * step]
            s1, d1 = x[i + step] + x[i + 6 * step], x[i + step] - x[i + 6 * step]
            s2, d2 = x[i + 2 * step] + x[i + 5 * step], x[i + 2 * step] - x[i + 5 * step]
            s3, d3 = x[i + 3 * step] + x[i + 4 * step], x[i + 3 * step] - x[i + 4 * step]
            x[i] = c4 * (s0 + s3 + s1 + s2)
            x[i + 4 * step] = c4 * (s0 + s3 - s1 - s2)
            x[i + 2 * step] = c2 * (s0 - s3) + c6 * (s1 - s2)
            x[i + 6 * step] = c6 * (s0 - s3) - c2 * (s1 - s2)
            x[i + step], x[i + 3 * step], x[i + 5 * step], x[i + 7 * step] = _odd_half(d0, d1, d2, d3)


@kernel(reorder=True, inline=True)
def _inverse_dct(patch: Array, step: int, runs: int) -> None:
    c2, c4, c6 = _COS[2], _COS[4], _COS[6]
    for run in range(runs):
        x = patch[run * SIDE * step :]
        for i in range(step):
            d0, d1, d2, d3 = _odd_half(x[i + step], x[i + 3 * step], x[i + 5 * step], x[i + 7 * step])
            outer, inner = c4 * (x[i] + x[i + 4 * step]), c4 * (x[i] - x[i + 4 * step])
            p, q = c2 * x[i + 2 * step] + c6 * x[i + 6 * step], c6 * x[i + 2 * step] - c2 * x[i + 6 * step]
            x[i], x[i + 7 * step] = outer + p + d0, outer + p - d0
            x[i + step], x[i + 6 * step] = inner + q + d1, inner + q - d1
            x[i + 2 * step], x[i + 5 * step] = inner - q + d2, inner - q - d2
            x[i + 3 * step], x[i + 4 * step] = outer - p + d3, outer - p - d3


@kernel(reorder=True)
def _odd_half(a: float, b: float, c: float, d: float) -> tuple[Any, Any, Any, Any]:
    """The odd frequencies' 4 × 4 block, which is symmetric and so serves both directions."""
    _, c1, _, c3, _, c5, _, c7 = _COS
    return (
        c1 * a + c3 * b + c5 * c + c7 * d,
        c3 * a - c7 * b - c1 * c - c5 * d,
        c5 * a - c1 * b + c7 * c + c3 * d,
        c7 * a - c5 * b + c3 * c - c1 * d,
    )
