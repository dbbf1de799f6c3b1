"""MinSub on a small graph, solved exactly by minimum cuts. Any of its weights may be zero.

Read ξ as a flow. At a level λ each node has the excess w(y − λ)/β − Cᵀξ, and once a maximum flow has cancelled all
that it can, the minimum cut parts the nodes above λ from those below. So a part is set to its mean, and either is
flat there or falls into two, whose cut stays full for good (Hochbaum, "An efficient algorithm for image segmentation,
Markov random fields and related problems").

The flow is that of Boykov and Kolmogorov, "An experimental comparison of min-cut/max-flow algorithms for energy
minimization in vision". Trees grow from the sources and from the sinks, and flow is sent wherever two meet. It moves
no more than it must, so a good ξ is a good start. The two sides grow in turn, and the first that can grow no further
gives the cut, so a small piece comes off a large hole at the cost of the small piece.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ....core.jit import kernel
from ....core.types import Array

#: Room or excess below this counts as none. A row of a grid carries about 1.
_NOTHING = 1e-11
#: An excess below this is handed on to the next node. Fitted to photographs under strong smoothing.
_CRUMB = 0.1
#: The nodes that are visited between two looks at the clock.
_VISITS = 1 << 17

#: The fields of an arc: the node that it leads to, and the arc back.
_HEAD, _BACK = 0, 1
#: The flags of a node: its side, whether it is in each side's queue, and whether in `_TOUCHED`.
_SIDE, _QUEUED, _LISTED = 0, 1, 3
_SOURCE, _SINK, _FREE = 0, 1, 2
#: Its place in a tree: its parent, the arc to that, its depth, and the flow after which that was found.
_PARENT, _ARC, _DEPTH, _STAMP = range(4)
_ROOT, _ORPHAN = -1, -2
#: The queues that follow those of the two sides.
_ORPHANS, _TOUCHED = 2, 3
#: The counts that last from call to call: the part in hand, all parts, and the augmentations.
_CURRENT, _PARTS, _CLOCK = 0, 1, 2


class Edges(NamedTuple):
    """Each adds its ``flow`` to Cᵀξ at its head, and takes it away at its tail."""

    tails: Array
    heads: Array
    capacities: Array
    flows: Array


def solve_by_cuts(edges: Edges, mass: Array, excess: Array, expired: Callable[[], bool]) -> Array | None:
    """Make the flows optimal, and return each node's level. A full edge gets exactly its capacity.

    ``mass`` is w/β, and ``excess`` is that at the level 0.
    A node with no weight may have many optimal levels, and gets the middle one.
    None, with the flows as they were, means that the time ran out.
    """
    size, count = len(mass), len(edges.flows)
    starts, arcs, room = (
        np.zeros(size + 2, np.uint32),
        np.empty((2 * count, 2), np.uint32),
        np.empty(2 * count),
    )
    forth = _open_arcs(*edges, starts, arcs, room)
    terminals = np.flatnonzero((mass > 0) | (np.abs(excess) > _NOTHING))
    spans, levels = np.zeros((len(terminals) + 1, 2), np.intp), np.zeros(len(terminals) + 1)
    spans[0, 1] = len(terminals)
    part, counts = np.zeros(size, np.int32), np.array([0, 1, 1])
    flags, trees = np.zeros((size, _LISTED + 1), np.uint8), np.zeros((size, _STAMP + 1), np.int32)
    queues, ends = np.empty((4, size + 1), np.int32), np.zeros((4, 2), np.intp)
    flags[:, _SIDE] = _FREE
    state = room, excess.copy(), starts, arcs, flags, trees, queues, ends
    while not _divide(*state, mass, terminals, spans, levels, part, counts):
        if expired():
            return None
    _read_arcs(forth, arcs, room, edges.capacities, edges.flows)
    return _centred(levels[part], mass == 0, edges, room, starts, arcs)


def _centred(levels: Array, is_free: Array, edges: Edges, room: Array, starts: Array, arcs: Array) -> Array:
    """Put each free node halfway between its lowest and its highest optimal level."""
    shore = np.union1d(edges.tails[is_free[edges.heads]], edges.heads[is_free[edges.tails]])
    shore = shore[~is_free[shore]]
    shore = shore[np.argsort(levels[shore], kind="stable")]
    lowest = _furthest(shore[::-1].copy(), _SOURCE, levels, is_free, room, starts, arcs)
    return (lowest + _furthest(shore, _SINK, levels, is_free, room, starts, arcs)) / 2


@kernel()
def _furthest(
    shore: Array, side: int, levels: Array, is_free: Array, room: Array, starts: Array, arcs: Array
) -> Array:
    """The lowest optimal levels, if ``shore`` runs from high to low and ``side`` is the source's; else the highest.

    An arc with room cannot lead downhill, so a node with no weight is as high as the highest that reaches it.
    """
    levels, is_free, stack = levels.copy(), is_free.copy(), np.empty(len(levels), np.int32)
    for first in shore:
        stack[0], count = first, 1
        while count:
            count -= 1
            node = stack[count]
            for arc in range(starts[node], starts[node + 1]):
                other = arcs[arc, _HEAD]
                if is_free[other] and abs(room[arc if side == _SOURCE else arcs[arc, _BACK]]) > _NOTHING:
                    levels[other], is_free[other], stack[count] = levels[first], False, other
                    count += 1
    return levels


@kernel()
def _open_arcs(
    tails: Array, heads: Array, capacities: Array, flows: Array, starts: Array, arcs: Array, room: Array
) -> Array:
    """List two arcs for each edge, by the node that they leave. Return each edge's arc from its tail."""
    for edge in range(len(tails)):
        starts[tails[edge] + 2] += 1
        starts[heads[edge] + 2] += 1
    for node in range(2, len(starts)):
        starts[node] += starts[node - 1]
    forth = np.empty(len(tails), np.uint32)
    for edge in range(len(tails)):
        tail, head = tails[edge], heads[edge]
        forth[edge], back = starts[tail + 1], starts[head + 1]
        starts[tail + 1] += 1
        starts[head + 1] += 1
        arcs[forth[edge], _HEAD], arcs[forth[edge], _BACK] = head, back
        arcs[back, _HEAD], arcs[back, _BACK] = tail, forth[edge]
        room[forth[edge]], room[back] = capacities[edge] + flows[edge], capacities[edge] - flows[edge]
    return forth


@kernel()
def _read_arcs(forth: Array, arcs: Array, room: Array, capacities: Array, flows: Array) -> None:
    for edge in range(len(forth)):
        ahead, back = abs(room[forth[edge]]), abs(room[arcs[forth[edge], _BACK]])
        ahead, back = ahead * (ahead > _NOTHING), back * (back > _NOTHING)
        if ahead + back > 0:
            flows[edge] = capacities[edge] * ((ahead - back) / (ahead + back))


@kernel(borrow=True)
def _divide(
    room: Array,
    excess: Array,
    starts: Array,
    arcs: Array,
    flags: Array,
    trees: Array,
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
            levels[current] += _plant(own, mass, room, excess, starts, arcs, flags, trees, queues, ends)
        while not (_is_empty(ends, _SOURCE) or _is_empty(ends, _SINK)):
            _grow(visits & 1, room, excess, starts, arcs, flags, trees, queues, ends, counts)
            visits += 1
            if visits >= _VISITS:
                return False

        closed = _SOURCE if _is_empty(ends, _SOURCE) else _SINK
        touched, others, aside = queues[_TOUCHED, : ends[_TOUCHED, 1]], 0, queues[_ORPHANS]
        for place, node in enumerate(own):  # Both halves keep their order.
            if flags[node, _SIDE] == closed:
                aside[place - others] = node
            else:
                own[others], others = node, others + 1
        for place in range(others, len(own)):
            own[place] = aside[place - others]
        if 0 < others < len(own):
            new = counts[_PARTS]
            spans[new, 0], spans[new, 1] = spans[current, 0] + others, spans[current, 1]
            spans[current, 1], levels[new] = spans[new, 0], levels[current]
            _cut_off(touched, closed, room, starts, arcs, flags, part, new)
            counts[_PARTS] += 1
        else:
            counts[_CURRENT] += 1
        for node in touched:
            flags[node, _SIDE] = _FREE
            flags[node, _QUEUED + _SOURCE] = flags[node, _QUEUED + _SINK] = flags[node, _LISTED] = 0
        for queue in range(len(ends)):
            ends[queue, 0] = ends[queue, 1] = 0
    return True


@kernel()
def _plant(
    own: Array,
    mass: Array,
    room: Array,
    excess: Array,
    starts: Array,
    arcs: Array,
    flags: Array,
    trees: Array,
    queues: Array,
    ends: Array,
) -> float:
    """Move a part to its mean, and return the rise. Each node with an excess or a lack becomes a root."""
    total = weight = 0.0
    for node in own:
        total, weight = total + excess[node], weight + mass[node]
    if weight == 0:
        return 0.0
    rise = total / weight
    for node in own:
        excess[node] -= rise * mass[node]
    for node in own:
        # In a wide flat region every node has a crumb, and each would take a long path of its own.
        for arc in range(starts[node], starts[node + 1]):
            crumb, other, back = excess[node], arcs[arc, _HEAD], arcs[arc, _BACK]
            if other > node and abs(crumb) < min(_CRUMB, room[arc], room[back]) and mass[other] > 0:
                room[arc] -= crumb
                room[back] += crumb
                excess[node], excess[other] = 0.0, excess[other] + crumb
                break
        if abs(excess[node]) > _NOTHING:
            trees[node, _PARENT] = _ROOT
            _attach(node, np.intp(excess[node] < 0), flags, queues, ends)
    return rise


@kernel()
def _cut_off(
    touched: Array, side: int, room: Array, starts: Array, arcs: Array, flags: Array, part: Array, new: int
) -> None:
    """Make a part of a side's nodes. The room that would undo the cut turns negative, which closes it."""
    for node in touched:
        if flags[node, _SIDE] == side:
            part[node] = new
            for arc in range(starts[node], starts[node + 1]):
                if flags[arcs[arc, _HEAD], _SIDE] != side:
                    back = arcs[arc, _BACK]
                    room[arc], room[back] = -abs(room[arc]), -abs(room[back])


@kernel(paste=True)
def _grow(
    side: int,
    room: Array,
    excess: Array,
    starts: Array,
    arcs: Array,
    flags: Array,
    trees: Array,
    queues: Array,
    ends: Array,
    counts: Array,
) -> None:
    """Take in the free neighbours of a side's next node, and send flow to those of the other side."""
    node = _take(queues, ends, side)
    flags[node, _QUEUED + side] = 0
    for arc in range(starts[node], starts[node + 1]):
        other, back = arcs[arc, _HEAD], arcs[arc, _BACK]
        along = arc if side == _SOURCE else back
        while flags[node, _SIDE] == side and flags[other, _SIDE] != side and room[along] > _NOTHING:
            if flags[other, _SIDE] == _FREE:
                trees[other, _PARENT], trees[other, _ARC] = node, back
                _attach(other, side, flags, queues, ends)
            else:
                _augment(along, room, excess, arcs, trees, queues, ends)
                counts[_CLOCK] += 1
                _adopt_orphans(room, starts, arcs, flags, trees, queues, ends, counts[_CLOCK])


@kernel()
def _augment(
    across: int, room: Array, excess: Array, arcs: Array, trees: Array, queues: Array, ends: Array
) -> None:
    """Send all that fits from root to root through the arc ``across``. A node whose own arc fills is an orphan."""
    firsts, amount = (arcs[arcs[across, _BACK], _HEAD], arcs[across, _HEAD]), room[across]
    for side in range(2):
        node = firsts[side]
        while trees[node, _PARENT] != _ROOT:
            arc = np.uint32(trees[node, _ARC])
            amount = min(amount, room[arcs[arc, _BACK] if side == _SOURCE else arc])
            node = np.uint32(trees[node, _PARENT])
        amount = min(amount, abs(excess[node]))
    room[across] -= amount
    room[arcs[across, _BACK]] += amount
    for side in range(2):
        node, upwards = firsts[side], amount if side == _SINK else -amount
        while trees[node, _PARENT] != _ROOT:
            arc, parent = np.uint32(trees[node, _ARC]), np.uint32(trees[node, _PARENT])
            room[arc] -= upwards
            room[arcs[arc, _BACK]] += upwards
            if not _hangs(side, arc, room, arcs):
                _orphan(node, trees, queues, ends)
            node = parent
        excess[node] += upwards
        if abs(excess[node]) <= _NOTHING:
            _orphan(node, trees, queues, ends)


@kernel()
def _adopt_orphans(
    room: Array,
    starts: Array,
    arcs: Array,
    flags: Array,
    trees: Array,
    queues: Array,
    ends: Array,
    clock: int,
) -> None:
    """Give each the parent that is nearest to a root, or else free it, which orphans its children."""
    while not _is_empty(ends, _ORPHANS):
        node = _take(queues, ends, np.intp(_ORPHANS))
        side, nearest, best = np.intp(flags[node, _SIDE]), len(flags), starts[node]
        for arc in range(starts[node], starts[node + 1]):
            if flags[arcs[arc, _HEAD], _SIDE] == side and _hangs(side, arc, room, arcs):
                depth = _depth(arcs[arc, _HEAD], trees, clock)
                if 0 <= depth < nearest:
                    nearest, best = depth, arc
        if nearest < len(flags):
            trees[node, _PARENT], trees[node, _ARC] = arcs[best, _HEAD], best
            trees[node, _DEPTH], trees[node, _STAMP] = nearest + 1, clock
            continue
        flags[node, _SIDE] = _FREE
        for arc in range(starts[node], starts[node + 1]):
            other = arcs[arc, _HEAD]
            if flags[other, _SIDE] == side:
                if trees[other, _PARENT] == node:
                    _orphan(other, trees, queues, ends)
                if _hangs(side, arc, room, arcs):
                    _wake(other, side, flags, queues, ends)


@kernel(paste=True)
def _depth(start: np.uint32, trees: Array, clock: int) -> int:
    """The arcs to its root, or -1 if they end at an orphan. What was found since the last flow is kept."""
    node, depth = start, 0
    while trees[node, _STAMP] != clock and trees[node, _PARENT] >= 0:
        node, depth = np.uint32(trees[node, _PARENT]), depth + 1
    if trees[node, _PARENT] == _ORPHAN:
        return -1
    top, depth = node, depth + (trees[node, _DEPTH] if trees[node, _STAMP] == clock else 0)
    node, left = start, depth
    while node != top:
        trees[node, _STAMP], trees[node, _DEPTH] = clock, left
        node, left = np.uint32(trees[node, _PARENT]), left - 1
    return depth


@kernel(paste=True)
def _hangs(side: int, arc: int, room: Array, arcs: Array) -> bool:
    """Whether a node can hang by its ``arc``: a source's tree grows with the flow, and a sink's against it."""
    return room[arcs[arc, _BACK] if side == _SOURCE else arc] > _NOTHING


@kernel(paste=True)
def _attach(node: int, side: int, flags: Array, queues: Array, ends: Array) -> None:
    flags[node, _SIDE] = side
    if not flags[node, _LISTED]:
        flags[node, _LISTED] = 1
        _put(queues, ends, np.intp(_TOUCHED), node)
    _wake(node, side, flags, queues, ends)


@kernel(paste=True)
def _wake(node: int, side: int, flags: Array, queues: Array, ends: Array) -> None:
    if not flags[node, _QUEUED + side]:
        flags[node, _QUEUED + side] = 1
        _put(queues, ends, side, node)


@kernel(paste=True)
def _orphan(node: int, trees: Array, queues: Array, ends: Array) -> None:
    trees[node, _PARENT] = _ORPHAN
    _put(queues, ends, np.intp(_ORPHANS), node)


# Each queue is a ring, with a place more than there are nodes.
@kernel(paste=True)
def _put(queues: Array, ends: Array, queue: int, node: int) -> None:
    place = ends[queue, 1]
    queues[queue, place], ends[queue, 1] = node, (place + 1) * (place + 1 < queues.shape[1])


@kernel(paste=True)
def _take(queues: Array, ends: Array, queue: int) -> Any:
    place = ends[queue, 0]
    ends[queue, 0] = (place + 1) * (place + 1 < queues.shape[1])
    return np.uint32(queues[queue, place])


@kernel(paste=True)
def _is_empty(ends: Array, queue: int) -> bool:
    return ends[queue, 0] == ends[queue, 1]
