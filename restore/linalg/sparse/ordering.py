"""An order of elimination that keeps the factor sparse.

It is the quotient-graph method of Amestoy, Davis and Duff, "An approximate minimum degree ordering algorithm", with
the score of Rothberg and Eisenstat, "Node selection strategies for bottom-up sparse matrix ordering": the pivot is
the node whose elimination adds the fewest entries for each unknown that it stands for.

An eliminated pivot becomes an *element*: the clique of its neighbours, held as a list. A *variable* is a node that
is still to be eliminated, or several with the same neighbours. It lists its elements first, and then its variables.
"""

import math

import numpy as np

from ...core.jit import kernel
from ...core.lanes import prefetch
from ...core.types import Array
from ...core.vectors import aligned_zeros
from ..limits import FillError

#: A node with more neighbours than this many times the root of the size is eliminated last. Each pivot beside it
#: would scan its list.
_HUB = 10.0

# The columns of the table of nodes, of which one row fits a cache line.
_START, _LENGTH, _ELEMENTS, _WEIGHT, _DEGREE, _SEEN, _OUTSIDE, _KEY, _NEXT, _PREVIOUS, _HASH, _INTO = range(
    12
)
_ROW = 16


def elimination_groups(indptr: Array, indices: Array, most_flops: float) -> Array:
    """For each node of a symmetric pattern, the step at which it is eliminated. The nodes of a step form a clique.

    It raises FillError as soon as it is clear that factorising would take more arithmetic than ``most_flops``.
    """
    table = aligned_zeros((len(indptr) - 1, _ROW), np.int32)
    steps, is_affordable = _eliminate(indptr, indices, table, float(most_flops))
    if not is_affordable:
        raise FillError
    # A node goes with the one that it was merged into, and the hubs go last.
    leaders = table[:, _INTO].copy()
    while not np.array_equal(further := leaders[leaders], leaders):
        leaders = further
    steps[steps < 0] = steps.max() + 1
    return steps[leaders]


@kernel(inline=True)
def _enqueue(table: Array, queues: Array, node: int, key: int) -> None:
    first = queues[key]
    table[node, _KEY], table[node, _NEXT], table[node, _PREVIOUS] = key, first, -1
    if first >= 0:
        table[np.uint32(first), _PREVIOUS] = node
    queues[key] = node


@kernel(inline=True)
def _dequeue(table: Array, queues: Array, node: int) -> None:
    before, after = table[node, _PREVIOUS], table[node, _NEXT]
    if after >= 0:
        table[np.uint32(after), _PREVIOUS] = before
    if before >= 0:
        table[np.uint32(before), _NEXT] = after
    else:
        queues[table[node, _KEY]] = after


@kernel()
def _eliminate(indptr: Array, indices: Array, table: Array, most_flops: float) -> tuple[Array, bool]:
    """A weight of 0 marks a node that is no variable, and a length of 0 an element that another has absorbed."""
    size, hub = len(table), max(_HUB * math.sqrt(len(table)), 16.0)
    lists, used, left = np.empty(2 * len(indices) + 2 * size, np.uint32), np.int64(0), 0
    queues, steps = np.full(size + 1, -1, np.int32), np.full(size, -1, np.int32)
    for node in range(size):
        table[node, _WEIGHT], table[node, _INTO] = indptr[node + 1] - indptr[node] <= hub, node
    for node in range(size - 1, -1, -1):
        if table[node, _WEIGHT]:
            table[node, _START], left = used, left + 1
            for other in indices[indptr[node] : indptr[node + 1]]:
                lists[used] = other
                used += other != node and table[other, _WEIGHT] > 0
            table[node, _LENGTH] = table[node, _DEGREE] = used - table[node, _START]
            _enqueue(table, queues, node, table[node, _DEGREE])

    step, lowest, flops = np.int64(0), 0, 0.0  # A literal 0 would compile each callee twice.
    marks, stamp = np.zeros(size, np.int64), np.int64(0)
    buckets = np.full(1024, -1, np.int32)
    while left:
        while queues[lowest] < 0:
            lowest += 1
        pivot = np.uint32(queues[lowest])
        _dequeue(table, queues, pivot)
        _fetch_ahead(table, lists, queues[lowest])
        steps[pivot], step, before = step, step + 1, left
        left -= table[pivot, _WEIGHT]
        if used + left > len(lists):
            if 2 * len(lists) >= 2**31:
                return steps, False
            lists = _doubled(lists)
        count, degree = _form_element(table, lists, queues, pivot, used, step)
        clique = lists[used : used + count]
        _measure_elements(table, lists, clique, step)
        swallowed = _prune_lists(table, lists, clique, pivot, step)
        left, degree = left - swallowed, degree - swallowed
        stamp = _merge_twins(table, lists, clique, buckets, marks, stamp)

        table[pivot, _START], table[pivot, _DEGREE] = used, degree
        for node in clique:
            weight = table[node, _WEIGHT]
            if weight:
                lists[used], used = node, used + 1
                joined = degree - weight
                reach = table[node, _DEGREE] = min(table[node, _DEGREE] + joined, left - weight)
                key = int(math.sqrt(max(float(reach) ** 2 - float(joined) ** 2, 0.0) / weight))
                _enqueue(table, queues, node, key)
                lowest = min(lowest, key)
        table[pivot, _LENGTH] = used - table[pivot, _START]
        flops += (float(degree + before - left) ** 3 - float(degree) ** 3) / 3
        if flops + float(degree) ** 3 / 3 > most_flops:
            return steps, False
    return steps, True


@kernel()
def _fetch_ahead(table: Array, lists: Array, node: int) -> None:
    """The next nodes in the queue are likely to be the next pivots, and lie far from the last in memory."""
    if node >= 0:
        start, following = table[node, _START], table[node, _NEXT]
        for at in range(np.uint64(start), np.uint64(start + table[node, _LENGTH])):
            prefetch(table, _ROW * np.int64(lists[at]))
        if following >= 0:
            prefetch(lists, table[following, _START])
            prefetch(table, _ROW * np.int64(table[following, _NEXT]))


@kernel()
def _doubled(lists: Array) -> Array:
    longer = np.empty(2 * len(lists), np.uint32)
    for at in range(len(lists)):
        longer[at] = lists[at]
    return longer


@kernel()
def _form_element(
    table: Array, lists: Array, queues: Array, pivot: int, free: int, step: int
) -> tuple[int, int]:
    """List the pivot's neighbours from ``free`` on, and absorb its elements. Return their number and their weight."""
    start, elements = table[pivot, _START], table[pivot, _ELEMENTS]
    table[pivot, _WEIGHT], count, degree = 0, 0, 0
    for index in range(elements + 1):
        if index < elements:
            element = lists[start + index]
            first, length = table[element, _START], table[element, _LENGTH]
            table[element, _LENGTH] = 0
        else:
            first, length = start + elements, table[pivot, _LENGTH] - elements
        for at in range(np.uint64(first), np.uint64(first + length)):
            node = lists[at]
            if table[node, _WEIGHT] and table[node, _SEEN] != step:
                table[node, _SEEN], lists[free + count] = step, node
                count, degree = count + 1, degree + table[node, _WEIGHT]
                prefetch(lists, table[node, _START])
                _dequeue(table, queues, node)
    return count, degree


@kernel()
def _measure_elements(table: Array, lists: Array, clique: Array, step: int) -> None:
    """Find the weight that each element beside the clique has outside it."""
    for node in clique:
        start, weight = table[node, _START], table[node, _WEIGHT]
        for at in range(np.uint64(start), np.uint64(start + table[node, _ELEMENTS])):
            element = lists[at]
            outside = table[element, _OUTSIDE] if table[element, _SEEN] == step else table[element, _DEGREE]
            table[element, _SEEN], table[element, _OUTSIDE] = step, outside - weight


@kernel()
def _prune_lists(table: Array, lists: Array, clique: Array, pivot: int, step: int) -> int:
    """Drop what the new element covers from its variables' lists, and bound their degrees outside it.

    A variable that has no other neighbour is eliminated with the pivot. Return the weight of those.
    """
    swallowed, one = 0, np.uint64(1)
    for node in clique:
        start = end = np.uint64(table[node, _START])
        middle, stop = start + np.uint64(table[node, _ELEMENTS]), start + np.uint64(table[node, _LENGTH])
        degree, checksum = 0, 0
        for at in range(start, middle):
            element = lists[at]
            kept = (table[element, _LENGTH] > 0) & (table[element, _OUTSIDE] > 0)
            lists[end] = element
            end += np.uint64(kept)
            degree, checksum = degree + kept * table[element, _OUTSIDE], checksum + kept * np.int64(element)
            table[element, _LENGTH] *= kept
        after_elements = end
        for at in range(middle, stop):
            other = lists[at]
            kept = (table[other, _WEIGHT] > 0) & (table[other, _SEEN] != step)
            lists[end] = other
            end += np.uint64(kept)
            degree, checksum = degree + kept * table[other, _WEIGHT], checksum + kept * np.int64(other)
        if end == start:
            swallowed += table[node, _WEIGHT]
            table[node, _WEIGHT], table[node, _INTO] = 0, pivot
            continue
        # There is room for the new element: the pivot, or an element of the pivot, has just left the list.
        lists[end] = lists[after_elements]
        lists[after_elements] = pivot
        table[node, _ELEMENTS], table[node, _LENGTH] = after_elements + one - start, end + one - start
        table[node, _DEGREE], table[node, _HASH] = min(table[node, _DEGREE], degree), checksum & 0x7FFFFFFF
    return swallowed


@kernel()
def _merge_twins(table: Array, lists: Array, clique: Array, buckets: Array, marks: Array, stamp: int) -> int:
    """Make one variable of those with equal lists. They are out of the queues, so `_NEXT` is free to chain them."""
    mask = len(buckets) - 1
    for node in clique:
        if not table[node, _WEIGHT]:
            continue
        start, length, bucket = table[node, _START], table[node, _LENGTH], table[node, _HASH] & mask
        twin = buckets[bucket]
        while twin >= 0:
            if table[twin, _HASH] == table[node, _HASH] and table[twin, _LENGTH] == length:
                stamp, same = stamp + 1, 0
                for at in range(length):
                    marks[lists[start + at]] = stamp
                for at in range(length):
                    same += marks[lists[table[twin, _START] + at]] == stamp
                if same == length:
                    break
            twin = table[twin, _NEXT]
        if twin >= 0:
            table[twin, _WEIGHT] += table[node, _WEIGHT]
            table[node, _WEIGHT], table[node, _INTO] = 0, twin
        else:
            table[node, _NEXT], buckets[bucket] = buckets[bucket], node
    for node in clique:
        buckets[table[node, _HASH] & mask] = -1
    return stamp
