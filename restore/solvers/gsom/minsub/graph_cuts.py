"""Making a nearly optimal flow on a graph exactly optimal, one region at a time.

A region is flat if its inner edges can carry what each node has above or below the region's mean. Most can, and one
pass along a tree of wide edges shows it. For the rest, pushes with exact distances find a maximum flow. Where some
excess is left, the minimum cut parts the nodes above the mean from those below, and each side is solved in turn.
That solves the region exactly, with the flow on its border held. Where that flow then runs uphill, the regions on its
two sides are solved again as one.

The arrays are those of `GraphLayout`, in whose slots the flow runs away from the slot's own node.
"""

import numpy as np

from ....core.jit import kernel
from ....core.lanes import LANES
from ....core.types import Array
from ....linalg.limits import Expired
from .graph_layout import GraphLayout

#: An edge is wide if its flow is below this share of its bound. Fitted on triangulations.
_WIDE = 0.85
#: An excess or a difference of levels below this share of a typical bound, and of the level, counts as none.
_NOTHING = 1e-12
#: The nodes that are visited between two looks at the clock.
_VISITS = 1 << 20
#: The label of a node that is flat with its region, and of one whose region has not been found yet. The others are
#: numbers of the parts that are still to be solved.
_SOLVED, _UNSEEN = 0, 1


def make_exact(
    layout: GraphLayout,
    bound: Array,
    flow: Array,
    target: Array,
    inverse: Array,
    most_visits: int,
    expired: Expired,
) -> None:
    """Change ``flow`` in place. If the time or the visits to nodes run out, it is only within its bounds."""
    size = len(target)
    graph = layout.starts, layout.degrees, layout.neighbours
    x, labels, is_new = np.empty(size), np.full(size, _UNSEEN, np.int32), np.ones(size, np.bool_)
    _free_values(layout.starts, flow, target, inverse, x)
    members, (queue, entries) = np.empty(size + 1, np.uint32), np.empty((2, size + 1), layout.mirror.dtype)
    work = members, queue, entries, np.zeros(size, np.int32), np.empty(size)
    #: The next node to look at, the last label, and the visits.
    counts = np.array([0, _UNSEEN, 0])
    while True:
        while counts[0] < size:
            if counts[2] >= most_visits or expired():
                return
            limit = min(counts[2] + _VISITS, most_visits)
            _solve_parts(
                *graph, layout.mirror, bound, flow, inverse, x, labels, *work, counts, limit, most_visits
            )
        counts[0] = 0
        if not _join_uphill(*graph, flow, x, labels, is_new, members, counts):
            return


@kernel(inline=True)
def _slots(starts: Array, degrees: Array, node: int) -> range:
    first = np.uint64(starts[node // LANES]) + np.uint64(node % LANES)
    return range(first, first + np.uint64(LANES) * degrees[node], np.uint64(LANES))


@kernel()
def _free_values(starts: Array, flow: Array, target: Array, inverse: Array, x: Array) -> None:
    outflow = np.empty(LANES)
    for part in range(len(starts) - 1):
        outflow[:] = 0.0
        for at in range(starts[part], starts[part + 1], LANES):
            for lane in range(LANES):
                outflow[lane] += flow[np.uint64(at + lane)]
        for lane in range(LANES):
            node = np.uint64(part * LANES + lane)
            x[node] = target[node] - inverse[node] * outflow[lane]


@kernel(inline=True)
def _push(
    neighbours: Array, mirror: Array, bound: Array, flow: Array, excess: Array, node: int, slot: int
) -> bool:
    """Hand on as much of the node's excess, of either sign, as the slot can carry. Return whether that was all."""
    old, most = np.float64(flow[slot]), np.float64(bound[slot])
    wanted = old + excess[node]
    new = min(max(wanted, -most), most)
    flow[slot], flow[mirror[slot]] = new, -new
    excess[neighbours[slot]] += excess[node] - (wanted - new)
    excess[node] = wanted - new
    return wanted == new


@kernel()
def _solve_parts(
    starts: Array,
    degrees: Array,
    neighbours: Array,
    mirror: Array,
    bound: Array,
    flow: Array,
    inverse: Array,
    x: Array,
    labels: Array,
    members: Array,
    queue: Array,
    entries: Array,
    ranks: Array,
    excess: Array,
    counts: Array,
    pause: int,
    most_visits: int,
) -> None:
    """Each turn finds one connected part, and leaves it flat or cut in two."""
    while counts[0] < len(x) and counts[2] < pause:
        root = np.uint32(counts[0])
        if labels[root] == _SOLVED:
            counts[0] += 1
            continue
        own = counts[1] + 1
        count = _grow_tree(
            starts, degrees, neighbours, bound, flow, labels, root, own, members, entries, queue, ranks
        )
        part, mass, total = members[:count], 0.0, 0.0
        for node in part:
            excess[node] = 1 / np.float64(inverse[node])
            mass, total = mass + excess[node], total + excess[node] * (x[node] - x[root])
        level, nothing = x[root] + total / mass, _NOTHING * (1 + abs(x[root]) * mass / count)
        for node in part:
            excess[node] *= x[node] - level
        is_blocked = False
        for rank in range(count - 1, 0, -1):
            node = part[rank]
            if _push(neighbours, mirror, bound, flow, excess, node, np.uint64(mirror[entries[rank]])):
                continue
            for slot in _slots(starts, degrees, node):
                other = neighbours[slot]
                if (
                    labels[other] == own
                    and ranks[other] < rank
                    and _push(neighbours, mirror, bound, flow, excess, node, slot)
                ):
                    break
            is_blocked |= excess[node] != 0
        counts[1], counts[2] = own + 1, counts[2] + count
        is_cut = is_blocked and _is_cut(
            starts,
            degrees,
            neighbours,
            mirror,
            bound,
            flow,
            labels,
            part,
            nothing,
            queue,
            ranks,
            excess,
            counts,
            most_visits,
        )
        for node in part:
            x[node] = level + excess[node] * inverse[node] if is_cut else level
            labels[node] = own + (ranks[node] < 0) if is_cut else _SOLVED


@kernel()
def _grow_tree(
    starts: Array,
    degrees: Array,
    neighbours: Array,
    bound: Array,
    flow: Array,
    labels: Array,
    root: int,
    own: int,
    members: Array,
    entries: Array,
    waiting: Array,
    ranks: Array,
) -> int:
    """List the root's part, with the slot by which each node is reached: a wide one wherever there is a choice.

    An unseen region ends at full edges. A node that only narrow edges have reached waits, under the label −``own``.
    """
    old, count, done, waited, taken = labels[root], 1, 0, 0, 0
    members[0], labels[root] = root, own
    while True:
        while done < count:
            node = members[done]
            ranks[node], done = done, done + 1
            for slot in _slots(starts, degrees, node):
                other = neighbours[slot]
                label, size = labels[other], abs(flow[slot])
                is_wide = size < _WIDE * bound[slot]
                joins = ((label == old) | (label == -own)) & is_wide
                waits = (label == old) & (not is_wide) & ((size < bound[slot]) | (old != _UNSEEN))
                members[np.uint64(count)], entries[np.uint64(count)] = other, slot
                waiting[np.uint64(waited)] = slot
                labels[other] = own if joins else -own if waits else label
                count, waited = count + joins, waited + waits
        while taken < waited and labels[neighbours[waiting[taken]]] == own:
            taken += 1
        if taken == waited:
            return count
        slot = waiting[taken]
        members[count], entries[count], labels[neighbours[slot]] = neighbours[slot], slot, own
        count += 1


@kernel()
def _is_cut(
    starts: Array,
    degrees: Array,
    neighbours: Array,
    mirror: Array,
    bound: Array,
    flow: Array,
    labels: Array,
    part: Array,
    nothing: float,
    queue: Array,
    distances: Array,
    excess: Array,
    counts: Array,
    most_visits: int,
) -> bool:
    """Push the excess towards the nodes that lack some. If any is left, a distance of −1 marks its side of the cut."""
    own = labels[part[0]]
    while counts[2] < most_visits:
        count = sources = 0
        for node in part:
            lacks = excess[node] < -nothing
            queue[np.uint64(count)], distances[node] = node, lacks - 1
            count, sources = count + lacks, sources + (excess[node] > nothing)
        if not (count and sources):
            return False
        sinks, done, unreached = count, 0, sources
        while done < count and unreached:
            node, done = queue[done], done + 1
            unreached -= excess[node] > nothing
            for slot in _slots(starts, degrees, node):
                other = neighbours[slot]
                joins = (labels[other] == own) & (distances[other] < 0) & (flow[slot] > -bound[slot])
                queue[np.uint64(count)], count = other, count + joins
                distances[other] = distances[node] + 1 if joins else distances[other]
        counts[2] += done + len(part) // 8
        if unreached == sources:
            return True
        for rank in range(done - 1, sinks - 1, -1):
            node = queue[rank]
            if excess[node] > 0:
                for slot in _slots(starts, degrees, node):
                    other = neighbours[slot]
                    if (
                        labels[other] == own
                        and distances[other] == distances[node] - 1
                        and _push(neighbours, mirror, bound, flow, excess, node, slot)
                    ):
                        break
    return False


@kernel()
def _join_uphill(
    starts: Array,
    degrees: Array,
    neighbours: Array,
    flow: Array,
    x: Array,
    labels: Array,
    is_new: Array,
    queue: Array,
    counts: Array,
) -> bool:
    """Make a part of the regions that uphill flows join. Only nodes that are new since the last call can have any."""
    first_label = counts[1]
    for root in range(np.uint32(len(x))):
        if not is_new[root] or labels[root] != _SOLVED:
            continue
        is_new[root], is_uphill = False, False
        for slot in _slots(starts, degrees, root):
            is_uphill |= _is_uphill(flow[slot], x[root], x[neighbours[slot]])
        if not is_uphill:
            continue
        counts[1] += 1
        queue[0], labels[root], count, done = root, counts[1], 1, 0
        while done < count:
            node, done = queue[done], done + 1
            is_new[node] = True
            for slot in _slots(starts, degrees, node):
                other = neighbours[slot]
                if labels[other] == _SOLVED and (
                    x[other] == x[node] or _is_uphill(flow[slot], x[node], x[other])
                ):
                    queue[count], labels[other], count = other, counts[1], count + 1
        counts[2] += count
    return counts[1] > first_label


@kernel(inline=True)
def _is_uphill(flow: float, start: float, end: float) -> bool:
    return (flow * (start - end) < 0) & (abs(start - end) > _NOTHING * (1 + abs(start)))
