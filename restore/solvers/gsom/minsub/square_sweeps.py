"""The compiled kernel of MinSub on a plane: over-relaxed Gauss–Seidel on ξ, with momentum.

The plane's edges fall into two sets of disjoint 2 × 2 squares, the second a pixel up and to the left of the first
(Chambolle and Pock, "A remark on accelerated block coordinate descent for computing the proximity operators of a sum
of convex functions"). A sweep updates one set and then the other. In a square, with m the inverse metric,
x = m·(load − Cᵀξ) at its corners, and each edge in turn takes ω times the step that would level two ends alike:

    ξ⁺ ← clip(z + ω·(xⱼ − xᵢ)/2max(mᵢ, mⱼ)),   z ← ξ⁺ + θ(ξ⁺ − ξ).

That carries information 2.8 times as far as a projected gradient step does, for about the same arithmetic. With
mᵢ + mⱼ for the divisor, which levels any two ends, rough weights make it diverge.

Squares are stored in *lines*, of the two sets in turn, so a line depends only on the two beside it. A line is a row of
*blocks*, each with the four edges or corners of 16 squares. Corners are stored for the first set's lines alone.
"""

import numpy as np

from ....core.jit import kernel
from ....core.lanes import (
    LANES,
    evens,
    first_pairs,
    larger,
    last_pairs,
    load,
    odds,
    repeated,
    smaller,
    store,
    window,
)
from ....core.types import Array

#: Where each edge and each corner begins in a block.
LEFT, RIGHT, TOP, BOTTOM = TOP_LEFT, TOP_RIGHT, BOTTOM_LEFT, BOTTOM_RIGHT = range(0, 4 * LANES, LANES)
BLOCK = 4 * LANES
#: A *tile* is a block's width, and this many lines.
TILE = 32
#: The lines that a wavefront passes before it turns to the next strip of blocks. They fit the last-level cache.
_FRONTS = 128


@kernel()
def sweep(
    loads: Array,
    inverse: Array,
    xi: Array,
    z: Array,
    steps_down: Array,
    steps_across: Array,
    bounds: Array,
    momenta: Array,
    relaxations: Array,
    awake: Array,
    span: Array,
    strip: int,
) -> None:
    """Run one sweep for each of ``momenta`` as a wavefront, in strips of ``strip`` blocks.

    ``inverse`` is empty for a uniform metric. The steps are 1 for each line's upright edges and, for each set, for each
    square's level ones; or 0 for an edge that leaves the plane. ``bounds`` are those of the two kinds of edge.
    Only the tiles that are ``awake`` move.
    ``span`` holds the start and the stop of the lines of the first half sweep, and how far each moves with every half.
    """
    halves, blocks = 2 * len(momenta), xi.shape[1]
    yes, no = np.intp(1), np.intp(0)  # For a literal, numba would type `_line` anew.
    last_front = span[1] + halves * (1 + max(span[3], 0))
    for fronts in range(span[0] | 1, last_front, _FRONTS):
        for column in range(1, blocks + len(momenta) - 1, strip):
            rows = slice(max(fronts - halves, 0) // TILE, (fronts + _FRONTS) // TILE + 1)
            if not _any(awake[rows, max(column - len(momenta), 0) : column + strip]):
                continue
            for front in range(fronts, min(fronts + _FRONTS, last_front), 2):
                for level in range(halves):
                    line, first = front - level, column - level // 2
                    if span[0] + level * span[2] <= line < span[1] + level * span[3]:
                        place = line, max(first, 1), min(first + strip, blocks)
                        numbers = (
                            momenta[level // 2],
                            relaxations[level // 2],
                            steps_down[line],
                            bounds[0],
                            bounds[1],
                        )
                        # Each of the four is compiled for its own case.
                        if level % 2 and inverse.size:
                            _line(loads, inverse, xi, z, steps_across, awake, place, numbers, yes, yes)
                        elif level % 2:
                            _line(loads, inverse, xi, z, steps_across, awake, place, numbers, yes, no)
                        elif inverse.size:
                            _line(loads, inverse, xi, z, steps_across, awake, place, numbers, no, yes)
                        else:
                            _line(loads, inverse, xi, z, steps_across, awake, place, numbers, no, no)


@kernel()
def _any(tiles: Array) -> bool:
    count = 0
    for row in range(tiles.shape[0]):
        for block in range(tiles.shape[1]):
            count += tiles[row, block]
    return count > 0


@kernel(paste=True)
def _line(
    loads: Array,
    inverse: Array,
    xi: Array,
    z: Array,
    steps_across: Array,
    awake: Array,
    place: tuple[int, int, int],
    numbers: tuple[float, ...],
    is_second: int,
    weighted: int,
) -> None:
    """Update the squares of a line from one block up to another."""
    (line, first, stop), blocks, pitch = place, xi.shape[1], xi.shape[1] * BLOCK
    momentum, step, one = (
        repeated(numbers[0]),
        repeated(numbers[1] / xi.dtype.type(2)),
        repeated(xi.dtype.type(1)),
    )
    upright = step * repeated(numbers[2])
    down, up, across, back = (
        repeated(numbers[3]),
        repeated(-numbers[3]),
        repeated(numbers[4]),
        repeated(-numbers[4]),
    )
    # The first set meets the second's new ξ only in the next sweep, and so with its momentum.
    other = xi if is_second else z
    for block in range(first, stop):
        if not awake[np.uint64(line // TILE), np.uint64(block)]:
            continue
        at, node = line * pitch + block * BLOCK, line // 2 * pitch + block * BLOCK
        left, right = load(z, at + LEFT), load(z, at + RIGHT)
        top, bottom = load(z, at + TOP), load(z, at + BOTTOM)
        a, b, c, d = _balance(
            _corners(loads, node, pitch, is_second),
            left,
            right,
            top,
            bottom,
            _from_other_set(other, at - pitch, at + pitch, is_second),
        )
        level = step * load(steps_across, (is_second * blocks + block) * LANES)
        if weighted:
            p, q, r, s = _corners(inverse, node, pitch, is_second)
            a, b, c, d = a * p, b * q, c * r, d * s
            rates = upright / larger(p, r), upright / larger(q, s), level / larger(p, q), level / larger(r, s)
        else:
            p = q = r = s = one
            rates = upright, upright, level, level
        new_left = _clipped(left + rates[0] * (c - a), up, down)
        new_right = _clipped(right + rates[1] * (d - b), up, down)
        left, right = new_left - left, new_right - right
        top = _clipped(top + rates[2] * (b - a + q * right - p * left), back, across)
        bottom = _clipped(bottom + rates[3] * (d - c - s * right + r * left), back, across)
        _move(xi, z, at + LEFT, new_left, momentum)
        _move(xi, z, at + RIGHT, new_right, momentum)
        _move(xi, z, at + TOP, top, momentum)
        _move(xi, z, at + BOTTOM, bottom, momentum)


@kernel(paste=True)
def _balance(
    loads: tuple[Array, ...], left: Array, right: Array, top: Array, bottom: Array, others: tuple[Array, ...]
) -> tuple[Array, Array, Array, Array]:
    """load − Cᵀξ at the corners."""
    (a, b, c, d), (p, q, r, s) = loads, others
    return (
        (a - p) + (left + top),
        (b + q) + (right - top),
        (c + r) + (bottom - left),
        (d + s) - (right + bottom),
    )


@kernel(paste=True)
def _clipped(value: Array, low: Array, high: Array) -> Array:
    return smaller(high, larger(low, value))


@kernel(paste=True)
def _move(xi: Array, z: Array, at: int, new: Array, momentum: Array) -> None:
    store(z, at, new + momentum * (new - load(xi, at)))
    store(xi, at, new)


@kernel(paste=True)
def _corners(values: Array, at: int, pitch: int, is_second: int) -> tuple[Array, Array, Array, Array]:
    """In reading order. Each corner of the second set is the opposite one of a square of the first."""
    if is_second:
        above = at - pitch
        return (
            window(load(values, above - BLOCK + BOTTOM_RIGHT), load(values, above + BOTTOM_RIGHT), 15),
            load(values, above + BOTTOM_LEFT),
            window(load(values, at - BLOCK + TOP_RIGHT), load(values, at + TOP_RIGHT), 15),
            load(values, at + TOP_LEFT),
        )
    return (
        load(values, at + TOP_LEFT),
        load(values, at + TOP_RIGHT),
        load(values, at + BOTTOM_LEFT),
        load(values, at + BOTTOM_RIGHT),
    )


@kernel(paste=True)
def _from_other_set(
    edges: Array, above: int, below: int, is_second: int
) -> tuple[Array, Array, Array, Array]:
    """What the other set's edges add to −Cᵀξ at each corner; at the first, what they take away."""
    a, b = (
        load(edges, above + RIGHT) + load(edges, above + BOTTOM),
        load(edges, above + BOTTOM) - load(edges, above + LEFT),
    )
    c, d = (
        load(edges, below + RIGHT) - load(edges, below + TOP),
        load(edges, below + LEFT) + load(edges, below + TOP),
    )
    if is_second:
        above, below = above - BLOCK, below - BLOCK
        a = window(load(edges, above + RIGHT) + load(edges, above + BOTTOM), a, 15)
        return a, b, window(load(edges, below + RIGHT) - load(edges, below + TOP), c, 15), d
    above, below = above + BLOCK, below + BLOCK
    b = window(b, load(edges, above + BOTTOM) - load(edges, above + LEFT), 1)
    return a, b, c, window(d, load(edges, below + LEFT) + load(edges, below + TOP), 1)


@kernel()
def dual_value(loads: Array, inverse: Array, xi: Array, sums: Array, start: int, stop: int) -> None:
    """For these rows of tiles, the lanes of Σ m·v·(load − v/2) with v = Cᵀξ."""
    pitch, no = xi.shape[1] * BLOCK, np.intp(0)
    zero, half, one = repeated(xi.dtype.type(0)), repeated(xi.dtype.type(0.5)), repeated(xi.dtype.type(1))
    for line in range(start * TILE + 1, min(stop * TILE, len(xi) - 2), 2):
        total = zero
        for block in range(1, xi.shape[1]):
            at, node = line * pitch + block * BLOCK, line // 2 * pitch + block * BLOCK
            edges = load(xi, at + LEFT), load(xi, at + RIGHT), load(xi, at + TOP), load(xi, at + BOTTOM)
            pulls = _balance(
                (zero, zero, zero, zero), *edges, _from_other_set(xi, at - pitch, at + pitch, no)
            )
            for corner in range(4):
                m = load(inverse, node + corner * LANES) if inverse.size else one
                total = total - m * pulls[corner] * (
                    load(loads, node + corner * LANES) + half * pulls[corner]
                )
        store(sums, line // TILE * LANES, load(sums, line // TILE * LANES) + total)


@kernel()
def motion(inverse: Array, xi: Array, z: Array, awake: Array, sums: Array, start: int, stop: int) -> None:
    """Σ m(z − ξ)² in the tiles of these rows that are awake. One corner's m stands for a square's."""
    blocks = xi.shape[1]
    lanes = np.empty(blocks * LANES, xi.dtype)
    for row in range(start, stop):
        for i in range(len(lanes)):
            lanes[i] = 0
        for line in range(row * TILE, min((row + 1) * TILE, len(xi) - 2)):
            for block in range(1, blocks):
                if awake[row, block]:
                    total, first = repeated(xi.dtype.type(0)), (line * blocks + block) * BLOCK
                    for at in range(first, first + BLOCK, LANES):
                        step = load(z, at) - load(xi, at)
                        total = total + step * step
                    if inverse.size:
                        total = total * load(inverse, (line // 2 * blocks + block) * BLOCK)
                    store(lanes, block * LANES, load(lanes, block * LANES) + total)
        for i in range(len(lanes)):
            sums[row, i // LANES] += lanes[i]


@kernel()
def halt(xi: Array, z: Array, tiles: Array, start: int, stop: int) -> None:
    """z ← ξ in those of ``tiles`` that lie in these rows."""
    for line in range(start * TILE, min(stop * TILE, len(xi))):
        for block in range(1, xi.shape[1]):
            if tiles[line // TILE, block]:
                first = (line * xi.shape[1] + block) * BLOCK
                for at in range(first, first + BLOCK, LANES):
                    store(z, at, load(xi, at))


@kernel()
def scatter(rows: Array, places: Array, scale: float, outside: float, blocks: Array) -> None:
    """Store ``rows`` times ``scale``. For each, ``places`` says where its first even and its first odd element go."""
    width, count = rows.shape[1], rows.shape[1] // (2 * LANES) + 1
    line = np.empty(2 * LANES * count + 2, blocks.dtype)
    for i in range(len(line)):
        line[i] = outside
    for row in range(len(rows)):
        source, target = rows[row], line[2:]
        for i in range(width):
            target[i] = scale * source[i]
        even, odd, late = places[row, 0], places[row, 1] // LANES * LANES, 2 * (places[row, 1] % LANES)
        for block in range(count):
            at = 2 + 2 * LANES * block
            store(blocks, even + block * BLOCK, evens(load(line, at), load(line, at + LANES)))
            store(blocks, odd + block * BLOCK, odds(load(line, at - late), load(line, at - late + LANES)))


@kernel()
def gather(blocks: Array, places: Array, scale: float, rows: Array) -> None:
    """The inverse of `scatter`."""
    width, count = rows.shape[1], rows.shape[1] // (2 * LANES) + 1
    line, divisor = np.empty(2 * LANES * count, blocks.dtype), repeated(blocks.dtype.type(scale))
    for row in range(len(rows)):
        even, odd, is_late = places[row, 0], places[row, 1] // LANES * LANES, places[row, 1] % LANES
        for block in range(count):
            a, b = load(blocks, even + block * BLOCK), load(blocks, odd + block * BLOCK)
            if is_late:
                b = window(b, load(blocks, odd + (block + 1) * BLOCK), 1)
            store(line, 2 * LANES * block, first_pairs(a, b) / divisor)
            store(line, 2 * LANES * block + LANES, last_pairs(a, b) / divisor)
        target = rows[row]
        for i in range(width):
            target[i] = line[i]
