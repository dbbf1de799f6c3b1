"""Rectangles of missing pixels, each of which minimum cuts take for one node.

A flow is held in one array, as scale·ξ. Its layer 0 has the flow through the top of each pixel, and its layer 1 that
through the left side; both are one larger than the picture along each axis. A cell is its top, left, bottom and right.

Inside a cell the flow has no divergence, so it is the curl of a stream function ψ on the pixels' corners. ψ rises to
the right by the flow of layer 0, and downwards it falls by that of layer 1. The bounds on ξ then say that ψ is
Lipschitz, and any ψ that is so on the cell's rim can be extended to its inside.
"""

import numpy as np

from ....core.jit import kernel
from ....core.types import Array

#: The side of the smallest first cell, and of the largest. A larger one has too many neighbours for the cuts.
BLOCK, _LONGEST = 4, 64


def any_in_block(flags: Array) -> Array:
    whole = np.ascontiguousarray(np.pad(flags, [(0, -length % BLOCK) for length in flags.shape]))
    words = whole.view(f"u{BLOCK}").reshape(len(whole) // BLOCK, BLOCK, -1)
    return np.bitwise_or.reduce(words, axis=1) > 0


def pixels_of(blocks: Array, shape: tuple[int, ...]) -> Array:
    return blocks.repeat(BLOCK, 1).repeat(BLOCK, 0)[: shape[0], : shape[1]]


def tiling(blocks: Array, shape: tuple[int, ...]) -> Array:
    """Cover the marked ``blocks`` of a picture by the squares of a quadtree."""
    cells, side = [np.empty((0, 4), np.intp)], BLOCK
    while blocks.any():
        even = np.pad(blocks, [(0, length % 2) for length in blocks.shape])
        larger = even[::2, ::2] & even[1::2, ::2] & even[::2, 1::2] & even[1::2, 1::2] & (side < _LONGEST)
        corners = side * np.argwhere(even & ~larger.repeat(2, 0).repeat(2, 1))
        cells.append(np.hstack([corners, np.minimum(corners + side, shape)]))
        blocks, side = larger, 2 * side
    return np.vstack(cells).astype(np.int32, order="C")


@kernel()
def steps(cells: Array, picture: Array, least: float) -> Array:
    """The chords from each step of ``picture`` along a cell's outermost pixels."""
    chords, count = np.empty((2 * _LONGEST * len(cells), 3), np.intp), 0
    for index in range(len(cells)):
        top, left, bottom, right = cells[index, 0], cells[index, 1], cells[index, 2] - 1, cells[index, 3] - 1
        for i in range(top, bottom):
            step = max(
                abs(picture[i + 1, left] - picture[i, left]), abs(picture[i + 1, right] - picture[i, right])
            )
            chords[count, 0], chords[count, 1], chords[count, 2] = index, 0, i + 1
            count += step > least
        for j in range(left, right):
            step = max(
                abs(picture[top, j + 1] - picture[top, j]), abs(picture[bottom, j + 1] - picture[bottom, j])
            )
            chords[count, 0], chords[count, 1], chords[count, 2] = index, 1, j + 1
            count += step > least
    return chords[:count]


def split(cells: Array, chords: Array) -> Array:
    """The pieces, in reading order, that distinct ``chords`` leave: rows of a cell's index, an axis and a place."""
    counts = np.ones((len(cells), 2), np.intp)
    np.add.at(counts, (chords[:, 0], chords[:, 1]), 1)
    parents = np.repeat(np.arange(len(cells)), counts.prod(axis=1))
    numbers = np.arange(len(parents)) - np.searchsorted(parents, parents)
    pieces = np.empty((len(parents), 4), np.int32)
    for axis, number in enumerate(np.divmod(numbers, counts[parents, 1])):
        own = chords[chords[:, 1] == axis]
        owners = np.concatenate([own[:, 0], *[np.arange(len(cells))] * 2])
        places = np.concatenate([own[:, 2], cells[:, axis], cells[:, axis + 2]])
        order = np.lexsort((places, owners))
        at = np.searchsorted(owners[order], parents) + number
        pieces[:, axis], pieces[:, axis + 2] = places[order[at]], places[order[at + 1]]
    return pieces[np.lexsort((pieces[:, 1], pieces[:, 0]))]


@kernel()
def paint(cells: Array, values: Array, picture: Array) -> None:
    for index in range(len(cells)):
        for i in range(cells[index, 0], cells[index, 2]):
            row = picture[i, cells[index, 1] : cells[index, 3]]
            for j in range(len(row)):
                row[j] = values[index]


@kernel()
def _rim(flow: Array, top: int, left: int, bottom: int, right: int, psi: Array) -> None:
    """ψ along the top, the bottom, the left and the right of a cell."""
    psi[0, 0] = psi[2, 0] = 0.0
    for j in range(right - left):
        psi[0, j + 1] = psi[0, j] + flow[0, top, left + j]
    psi[3, 0] = psi[0, right - left]
    for i in range(bottom - top):
        psi[2, i + 1] = psi[2, i] - flow[1, top + i, left]
        psi[3, i + 1] = psi[3, i] - flow[1, top + i, right]
    psi[1, 0] = psi[2, bottom - top]
    for j in range(right - left):
        psi[1, j + 1] = psi[1, j] + flow[0, bottom, left + j]


@kernel(reorder=True)
def extend(cells: Array, flow: Array, scales: Array) -> None:
    """Fill in the flow inside each cell, from the mean of the highest and the lowest ψ that its rim allows."""
    psi, lines = np.empty((4, _LONGEST + 1)), np.empty((2, _LONGEST + 1))
    across, down = scales[0], scales[1]
    for index in range(len(cells)):
        top, left, bottom, right = cells[index, 0], cells[index, 1], cells[index, 2], cells[index, 3]
        height, width = bottom - top, right - left
        _rim(flow, top, left, bottom, right, psi)
        for i in range(height + 1):
            line, last = lines[i % 2], lines[1 - i % 2]
            for j in range(width + 1):
                a, b, c, d = down * i, down * (height - i), across * j, across * (width - j)
                highest = min(min(psi[0, j] + a, psi[1, j] + b), min(psi[2, i] + c, psi[3, i] + d))
                lowest = max(max(psi[0, j] - a, psi[1, j] - b), max(psi[2, i] - c, psi[3, i] - d))
                line[j] = (highest + lowest) / 2
            if 0 < i < height:
                own = flow[0, top + i, left:right]
                for j in range(width):
                    own[j] = min(max(line[j + 1] - line[j], -across), across)
            if i:
                own = flow[1, top + i - 1, left:right]
                for j in range(1, width):
                    own[j] = min(max(last[j] - line[j], -down), down)


@kernel()
def paths(cells: Array, flow: Array, scales: Array) -> tuple[Array, Array, Array]:
    """The steps of which any shortest path through the cells can be made: along their rims, and straight across.

    Returns each step's two corners, its cell, and its length and the rise of ψ.
    """
    count = 0
    for index in range(len(cells)):
        count += 2 * (cells[index, 2] - cells[index, 0] + cells[index, 3] - cells[index, 1] - 1)
    ends, owners, sizes = np.empty((count, 2), np.intp), np.empty(count, np.int32), np.empty((count, 2))
    psi, pitch, count = np.empty((4, _LONGEST + 1)), flow.shape[2], 0
    for index in range(len(cells)):
        top, left, bottom, right = cells[index, 0], cells[index, 1], cells[index, 2], cells[index, 3]
        _rim(flow, top, left, bottom, right, psi)
        # The bottom and the right belong to the next cells, or to no cell, and are then of no use.
        for side, along, over, length, depth in (
            (0, 1, pitch, right - left, bottom - top),
            (1, pitch, 1, bottom - top, right - left),
        ):
            for k in range(length):
                corner, here = top * pitch + left + k * along, psi[2 * side, k]
                ends[count, 0], ends[count, 1], owners[count] = corner, corner + along, -1
                sizes[count, 0], sizes[count, 1] = scales[side], psi[2 * side, k + 1] - here
                count += 1
                if k:
                    ends[count, 0], ends[count, 1], owners[count] = corner, corner + depth * over, index
                    sizes[count, 0], sizes[count, 1] = depth * scales[1 - side], psi[2 * side + 1, k] - here
                    count += 1
    return ends, owners, sizes
