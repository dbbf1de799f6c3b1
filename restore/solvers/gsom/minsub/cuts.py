"""MinSub on a part of a plane, solved exactly by minimum cuts. Any of its weights may be zero.

Read ξ as a flow. At a level λ each pixel has the excess w(y − λ)/β − Cᵀξ, and once a maximum flow has cancelled all
that it can, the minimum cut parts the pixels above λ from those below. So a part is set to its mean, and either is
flat there or falls into two, whose cut stays full for good (Hochbaum, "An efficient algorithm for image segmentation,
Markov random fields and related problems").

The flow is that of Boykov and Kolmogorov, "An experimental comparison of min-cut/max-flow algorithms for energy
minimization in vision". Trees grow from the sources and from the sinks, and flow is sent wherever two meet. It moves
no more than it must, so a good ξ is a good start. The two sides grow in turn, and the first that can grow no further
gives the cut, so a small piece comes off a large hole at the cost of the small piece.
"""

from collections.abc import Callable

import numpy as np

from ....core.jit import kernel
from ....core.types import Array
from ....operators.grid import Grid

#: Room or excess below this counts as none. The most that a row carries is 1.
_NOTHING = 1e-11
#: An excess below this is handed on to the next pixel. Fitted to photographs under strong smoothing.
_CRUMB = 0.1
#: The pixels that are visited between two looks at the clock.
_VISITS = 1 << 17

# A pixel's links are up, down, left and right, so `link ^ 1` leads back.
_DOWN, _RIGHT, _LINKS = 1, 3, 4
#: The fields of a pixel: its side, the link to its parent, whether it is in each side's queue, and in `_TOUCHED`.
_SIDE, _PARENT, _QUEUED, _LISTED = 0, 1, 2, 4
_SOURCE, _SINK, _FREE = 0, 1, 2
_ROOT, _ORPHAN = _LINKS, _LINKS + 1
#: The queues that follow those of the two sides.
_ORPHANS, _TOUCHED = 2, 3
#: The counts that last from call to call: the part in hand, all parts, and the augmentations.
_CURRENT, _PARTS, _CLOCK = 0, 1, 2


def solve_by_cuts(
    grid: Grid, xi: Array, inside: Array, mass: Array, excess: Array, expired: Callable[[], bool]
) -> Array | None:
    """Make ``xi`` optimal on the rows between pixels ``inside``, and return the level of each of those.

    ``mass`` is w/β, and ``excess`` is that at the level 0. They hold a value for each pixel inside, in reading order.
    None, with ``xi`` as it was, means that the time ran out.
    """
    # A frame of closed pixels spares every test for the border.
    width, unit = grid.lengths[1] + 2, grid.scales.max()
    nodes, size = np.flatnonzero(np.pad(inside, 1)), (grid.lengths[0] + 2) * width
    room, own_mass, own_excess = np.zeros((size, _LINKS)), np.zeros(size), np.zeros(size)
    own_mass[nodes], own_excess[nodes] = mass / unit, excess / unit
    _open_links(room, *grid.by_axis(xi), inside, grid.scales / unit)

    terminals = nodes[(mass > 0) | (np.abs(excess) > _NOTHING * unit)]
    spans, levels = np.zeros((len(terminals) + 1, 2), np.intp), np.zeros(len(terminals) + 1)
    spans[0, 1] = len(terminals)
    part, counts = np.zeros(size, np.int32), np.array([0, 1, 1])
    pixels, marks = np.zeros((size, _LISTED + 1), np.uint8), np.zeros((size, 2), np.int32)
    queues, ends = np.empty((4, len(nodes) + 1), np.int32), np.zeros((4, 2), np.intp)
    pixels[:, _SIDE] = _FREE
    trees = np.array([-width, width, -1, 1]), pixels, marks, queues, ends
    while not _divide(room, own_excess, *trees, own_mass, terminals, spans, levels, part, counts):
        if expired():
            return None
    _read_links(room, *grid.by_axis(xi))
    return levels[part[nodes]]


@kernel()
def _open_links(room: Array, down: Array, across: Array, inside: Array, scales: Array) -> None:
    width = inside.shape[1] + 2
    for axis, (xi, step) in enumerate(((down, width), (across, 1))):
        for i, j in np.ndindex(xi.shape):
            if inside[i, j] and inside[i + 1 - axis, j + axis]:
                tail = (i + 1) * width + j + 1
                room[tail, 2 * axis + 1] = scales[axis] * (1 + xi[i, j])
                room[tail + step, 2 * axis] = scales[axis] * (1 - xi[i, j])


@kernel()
def _read_links(room: Array, down: Array, across: Array) -> None:
    """A full row gets a ξ of exactly ±1."""
    width = down.shape[1] + 2
    for axis, (xi, step) in enumerate(((down, width), (across, 1))):
        for i, j in np.ndindex(xi.shape):
            tail = (i + 1) * width + j + 1
            forth, back = abs(room[tail, 2 * axis + 1]), abs(room[tail + step, 2 * axis])
            forth, back = forth * (forth > _NOTHING), back * (back > _NOTHING)
            if forth + back > 0:
                xi[i, j] = (forth - back) / (forth + back)


@kernel(borrow=True)
def _divide(
    room: Array,
    excess: Array,
    steps: Array,
    pixels: Array,
    marks: Array,
    queues: Array,
    ends: Array,
    mass: Array,
    terminals: Array,
    spans: Array,
    levels: Array,
    part: Array,
    counts: Array,
) -> bool:
    """Go on for about `_VISITS`, and say whether every part is flat. Each has its span of ``terminals``."""
    visits = 0
    while counts[_CURRENT] < counts[_PARTS]:
        current = counts[_CURRENT]
        own = terminals[spans[current, 0] : spans[current, 1]]
        if ends[_TOUCHED, 1] == 0:
            levels[current] += _plant(own, mass, room, excess, steps, pixels, queues, ends)
        while not (_is_empty(ends, _SOURCE) or _is_empty(ends, _SINK)):
            _grow(visits & 1, room, excess, steps, pixels, marks, queues, ends, counts)
            visits += 1
            if visits >= _VISITS:
                return False

        closed = _SOURCE if _is_empty(ends, _SOURCE) else _SINK
        touched, others, aside = queues[_TOUCHED, : ends[_TOUCHED, 1]], 0, queues[_ORPHANS]
        for place, pixel in enumerate(own):  # Both halves keep their reading order.
            if pixels[pixel, _SIDE] == closed:
                aside[place - others] = pixel
            else:
                own[others], others = pixel, others + 1
        for place in range(others, len(own)):
            own[place] = aside[place - others]
        if 0 < others < len(own):
            new = counts[_PARTS]
            spans[new, 0], spans[new, 1] = spans[current, 0] + others, spans[current, 1]
            spans[current, 1], levels[new] = spans[new, 0], levels[current]
            _cut_off(touched, closed, room, steps, pixels, part, new)
            counts[_PARTS] += 1
        else:
            counts[_CURRENT] += 1
        for pixel in touched:
            pixels[pixel, _SIDE] = _FREE
            pixels[pixel, _QUEUED + _SOURCE] = pixels[pixel, _QUEUED + _SINK] = pixels[pixel, _LISTED] = 0
        for queue in range(len(ends)):
            ends[queue, 0] = ends[queue, 1] = 0
    return True


@kernel()
def _plant(
    own: Array,
    mass: Array,
    room: Array,
    excess: Array,
    steps: Array,
    pixels: Array,
    queues: Array,
    ends: Array,
) -> float:
    """Move a part to its mean, and return the rise. Each pixel with an excess or a lack becomes a root."""
    total = weight = 0.0
    for pixel in own:
        total, weight = total + excess[pixel], weight + mass[pixel]
    if weight == 0:
        return 0.0
    rise = total / weight
    for pixel in own:
        excess[pixel] -= rise * mass[pixel]
    for pixel in own:
        # In a wide flat region every pixel has a crumb, and each would take a long path of its own.
        for link in (_RIGHT, _DOWN):
            crumb, other = excess[pixel], pixel + steps[link]
            if abs(crumb) < min(_CRUMB, room[pixel, link], room[other, link ^ 1]) and mass[other] > 0:
                room[pixel, link] -= crumb
                room[other, link ^ 1] += crumb
                excess[pixel], excess[other] = 0.0, excess[other] + crumb
                break
        if abs(excess[pixel]) > _NOTHING:
            _attach(pixel, np.intp(excess[pixel] < 0), np.intp(_ROOT), pixels, queues, ends)
    return rise


@kernel()
def _cut_off(
    touched: Array, side: int, room: Array, steps: Array, pixels: Array, part: Array, new: int
) -> None:
    """Make a part of a side's pixels. The room that would undo the cut turns negative, which closes it."""
    for pixel in touched:
        if pixels[pixel, _SIDE] == side:
            part[pixel] = new
            for link in range(_LINKS):
                other = pixel + steps[link]
                if pixels[other, _SIDE] != side:
                    room[pixel, link], room[other, link ^ 1] = (
                        -abs(room[pixel, link]),
                        -abs(room[other, link ^ 1]),
                    )


@kernel(paste=True)
def _grow(
    side: int,
    room: Array,
    excess: Array,
    steps: Array,
    pixels: Array,
    marks: Array,
    queues: Array,
    ends: Array,
    counts: Array,
) -> None:
    """Take in the free neighbours of a side's next pixel, and send flow to those of the other side."""
    pixel, link = _take(queues, ends, side), 0
    pixels[pixel, _QUEUED + side] = 0
    while link < _LINKS and pixels[pixel, _SIDE] == side:
        other = pixel + steps[link]
        if pixels[other, _SIDE] == side or not _leads(side, pixel, link, room, steps):
            link += 1
        elif pixels[other, _SIDE] == _FREE:
            _attach(other, side, link ^ 1, pixels, queues, ends)
            link += 1
        else:
            tail, across = (pixel, link) if side == _SOURCE else (other, link ^ 1)
            _augment(tail, across, room, excess, steps, pixels, queues, ends)
            counts[_CLOCK] += 1
            _adopt_orphans(room, steps, pixels, marks, queues, ends, counts[_CLOCK])


@kernel()
def _augment(
    tail: int,
    across: int,
    room: Array,
    excess: Array,
    steps: Array,
    pixels: Array,
    queues: Array,
    ends: Array,
) -> None:
    """Send all that fits from the root of ``tail`` to that of its neighbour. A pixel whose link fills is an orphan."""
    starts, amount = (tail, tail + steps[across]), room[tail, across]
    for side in range(2):
        pixel = starts[side]
        while pixels[pixel, _PARENT] != _ROOT:
            link = pixels[pixel, _PARENT]
            parent = pixel + steps[link]
            amount = min(amount, room[parent, link ^ 1] if side == _SOURCE else room[pixel, link])
            pixel = parent
        amount = min(amount, abs(excess[pixel]))
    room[tail, across] -= amount
    room[starts[1], across ^ 1] += amount
    for side in range(2):
        pixel, upwards = starts[side], amount if side == _SINK else -amount
        while pixels[pixel, _PARENT] != _ROOT:
            link = pixels[pixel, _PARENT]
            parent = pixel + steps[link]
            room[pixel, link] -= upwards
            room[parent, link ^ 1] += upwards
            if not _leads(side, parent, link ^ 1, room, steps):
                _orphan(pixel, pixels, queues, ends)
            pixel = parent
        excess[pixel] += upwards
        if abs(excess[pixel]) <= _NOTHING:
            _orphan(pixel, pixels, queues, ends)


@kernel()
def _adopt_orphans(
    room: Array, steps: Array, pixels: Array, marks: Array, queues: Array, ends: Array, clock: int
) -> None:
    """Give each the parent that is nearest to a root, or else free it, which orphans its children."""
    while not _is_empty(ends, _ORPHANS):
        pixel = _take(queues, ends, np.intp(_ORPHANS))
        side, nearest = np.intp(pixels[pixel, _SIDE]), len(pixels)
        best = _ORPHAN
        for link in range(_LINKS):
            other = pixel + steps[link]
            if pixels[other, _SIDE] == side and _leads(side, other, link ^ 1, room, steps):
                depth = _depth(other, steps, pixels, marks, clock)
                if 0 <= depth < nearest:
                    nearest, best = depth, link
        pixels[pixel, _PARENT] = best
        if best != _ORPHAN:
            marks[pixel, 0], marks[pixel, 1] = clock, nearest + 1
            continue
        pixels[pixel, _SIDE] = _FREE
        for link in range(_LINKS):
            other = pixel + steps[link]
            if pixels[other, _SIDE] == side:
                if pixels[other, _PARENT] == link ^ 1:
                    _orphan(other, pixels, queues, ends)
                if _leads(side, other, link ^ 1, room, steps):
                    _wake(other, side, pixels, queues, ends)


@kernel(paste=True)
def _depth(start: int, steps: Array, pixels: Array, marks: Array, clock: int) -> int:
    """The links to its root, or -1 if they end at an orphan. ``marks`` keep what was found since the last flow."""
    pixel, depth = start, 0
    while marks[pixel, 0] != clock and pixels[pixel, _PARENT] < _LINKS:
        pixel, depth = pixel + steps[pixels[pixel, _PARENT]], depth + 1
    if pixels[pixel, _PARENT] == _ORPHAN:
        return -1
    top, depth = pixel, depth + (marks[pixel, 1] if marks[pixel, 0] == clock else 0)
    pixel, left = start, depth
    while pixel != top:
        marks[pixel, 0], marks[pixel, 1] = clock, left
        pixel, left = pixel + steps[pixels[pixel, _PARENT]], left - 1
    return depth


@kernel(paste=True)
def _leads(side: int, pixel: int, link: int, room: Array, steps: Array) -> bool:
    """Whether a tree can grow along ``link``: a source's with the flow, and a sink's against it."""
    return (room[pixel, link] if side == _SOURCE else room[pixel + steps[link], link ^ 1]) > _NOTHING


@kernel(paste=True)
def _attach(pixel: int, side: int, parent: int, pixels: Array, queues: Array, ends: Array) -> None:
    pixels[pixel, _SIDE], pixels[pixel, _PARENT] = side, parent
    if not pixels[pixel, _LISTED]:
        pixels[pixel, _LISTED] = 1
        _put(queues, ends, np.intp(_TOUCHED), pixel)
    _wake(pixel, side, pixels, queues, ends)


@kernel(paste=True)
def _wake(pixel: int, side: int, pixels: Array, queues: Array, ends: Array) -> None:
    if not pixels[pixel, _QUEUED + side]:
        pixels[pixel, _QUEUED + side] = 1
        _put(queues, ends, side, pixel)


@kernel(paste=True)
def _orphan(pixel: int, pixels: Array, queues: Array, ends: Array) -> None:
    pixels[pixel, _PARENT] = _ORPHAN
    _put(queues, ends, np.intp(_ORPHANS), pixel)


# Each queue is a ring, with a place more than there are pixels.
@kernel(paste=True)
def _put(queues: Array, ends: Array, queue: int, pixel: int) -> None:
    place = ends[queue, 1]
    queues[queue, place], ends[queue, 1] = pixel, (place + 1) * (place + 1 < queues.shape[1])


@kernel(paste=True)
def _take(queues: Array, ends: Array, queue: int) -> int:
    place = ends[queue, 0]
    ends[queue, 0] = (place + 1) * (place + 1 < queues.shape[1])
    return int(queues[queue, place])


@kernel(paste=True)
def _is_empty(ends: Array, queue: int) -> bool:
    return ends[queue, 0] == ends[queue, 1]
