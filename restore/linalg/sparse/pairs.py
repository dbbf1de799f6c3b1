"""LDLᵀ in float32 for two unknowns at each node of a graph, with the nodes' 2 × 2 blocks as pivots.

It serves the saddle-point matrix [[diag(m), S], [S, 0]], for a symmetric S on the graph's edges. Eliminating its second
unknowns first would square S, and with it the condition number, which float32 could not bear.

The panels are those of the graph. Each of their columns is two real ones, and each block of eight rows is sixteen
floats. A vector has the two unknowns of each node side by side, and one spare pair of zeros at its end.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ...core import packs
from ...core.jit import kernel
from ...core.lanes import LANES, intrinsic, load, picked, repeated, store
from ...core.packs import PACK
from ...core.types import Array
from ...core.vectors import aligned_zeros
from ..limits import Expired
from .panels import WIDEST, Panels

#: The nodes of a panel that are updated together.
_TILE = 4
#: Adding this and taking it away again clears entries whose products would be subnormal, and slow.
_DUST = np.float32(1e-12)
#: The floats of one node's two columns in a block.
_BOTH = 2 * LANES


class Paths(NamedTuple):
    """Sparse vectors L⁻¹b. Each is zero outside the panels on the paths from the entries of its b to the root."""

    #: Where each vector's panels begin in `panels`, and its values in `values`, and one past the last.
    starts: Array
    value_starts: Array
    panels: Array
    values: Array

    def joined(self, more: "Paths") -> "Paths":
        return Paths(
            np.append(self.starts, self.starts[-1] + more.starts[1:]),
            np.append(self.value_starts, self.value_starts[-1] + more.value_starts[1:]),
            np.append(self.panels, more.panels),
            np.append(self.values, more.values),
        )


class PairFactor:
    """The factor of that matrix, in which the ``held`` unknowns have the rows and columns of the identity.

    S is given by its CSR arrays, in the order of elimination, which ``panels.slots`` must follow. It raises
    LinAlgError on a singular pivot, and OutOfTime once ``expired`` says so.
    """

    def __init__(
        self, panels: Panels, S: tuple[Array, Array, Array], m: Array, held: Array, expired: Expired = bool
    ) -> None:
        self.panels, size = panels, len(m)
        self._layout = panels.columns, panels.row_starts, panels.entry_starts, panels.rows
        self._entries = aligned_zeros((4 * (panels.entries + PACK),), np.float32)
        _assemble(*S, panels.slots, m, held, self._entries)
        #: The blocks of D and of D⁻¹, each as its three distinct entries.
        pivots, self._inverses = np.empty((2, size, 3), np.float32)
        waiting = np.full((3, len(panels.work)), -1, dtype=np.int32)
        for first, last in panels.batches(expired):
            _factorise(
                *self._layout, self._entries, pivots, self._inverses, panels.owner, waiting, first, last
            )
        if not np.isfinite(self._inverses).all():
            raise LinAlgError("the factorisation broke down")

    def forward(self, vector: Array) -> None:
        """Multiply by D⁻¹L⁻¹, in place."""
        _forward(*self._layout, self._entries, vector, np.arange(len(self.panels.work), dtype=np.int32))
        _divide(self._inverses, vector)

    def backward(self, vector: Array) -> None:
        """Multiply by L⁻ᵀ, in place."""
        _backward(*self._layout, self._entries, vector)

    def paths(self, starts: Array, unknowns: Array, values: Array, most_entries: float) -> Paths | None:
        """L⁻¹b for the rows b of a CSR matrix, or None if that would pass over more of the factor's entries."""
        ends, value_ends, panels = _climb(
            *self._layout[::2], self.panels.parents, self.panels.owner, starts, unknowns, float(most_entries)
        )
        if len(ends) < len(starts):
            return None
        paths = Paths(ends, value_ends, panels, np.empty(value_ends[-1], np.float32))
        _solve_along(*self._layout, self._entries, starts, unknowns, values, *paths)
        return paths

    def gram(self, paths: Paths, first: int) -> Array:
        """The rows of the lower triangle of YᵀD⁻¹Y from ``first`` on, in float64, for the ``paths`` Y."""
        return _gram(self.panels.columns, self._inverses, *paths, first)

    def products(self, paths: Paths, chosen: Array, vector: Array) -> Array:
        """Yᵀ``vector``, for the ``chosen`` paths."""
        return _products(self.panels.columns, *paths, chosen, vector)

    def subtract(self, paths: Paths, chosen: Array, weights: Array, vector: Array) -> None:
        """Take D⁻¹Y``weights`` from ``vector``, for the ``chosen`` paths."""
        _subtract(self.panels.columns, self._inverses, *paths, chosen, weights, vector)


@intrinsic
def _recast(_: Any, value: Any, like: Any) -> Any:
    """Sixteen floats as eight pairs, or the reverse."""
    return like(value, like), lambda _, __, ___, values: values[0]


@intrinsic
def _total(_: Any, lanes: Any) -> Any:
    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        vector = values[0]
        while half := vector.type.count // 2:
            vector = builder.fadd(
                *(picked(builder, vector, vector, range(at, at + half)) for at in (0, half))
            )
        return builder.bitcast(vector, vector.type.element)

    return lanes.dtype(lanes), build


@kernel(inline=True)
def _at(row: int, width: int) -> int:
    """Where a node's first row begins in a panel."""
    return 4 * (row & -PACK) * width + 2 * (row & (PACK - 1))


@kernel()
def _assemble(
    starts: Array, columns: Array, values: Array, slots: Array, m: Array, held: Array, entries: Array
) -> None:
    for row in range(len(m)):
        for at in range(starts[row], starts[row + 1]):
            column = np.int64(columns[at])
            if column <= row:
                corner = _at(slots[at], 1)
                entries[corner + 1] = 0.0 if held[2 * row + 1] | held[2 * column] else values[at]
                entries[corner + LANES] = 0.0 if held[2 * row] | held[2 * column + 1] else values[at]
                if column == row:
                    entries[corner] = 1.0 if held[2 * row] else m[row]
                    entries[corner + LANES + 1] = held[2 * row + 1]


@kernel()
def _factorise(
    columns: Array,
    row_starts: Array,
    entry_starts: Array,
    rows: Array,
    entries: Array,
    pivots: Array,
    inverses: Array,
    owner: Array,
    waiting: Array,
    first: int,
    last: int,
) -> None:
    """Factorise a range of panels, looking left as `factor` does."""
    size, heads, links, next_rows = len(pivots), waiting[0], waiting[1], waiting[2]
    offsets, targets = np.empty(size + 1, np.uint32), np.empty(PACK, np.uint32)
    factors, pairs = np.zeros(4 * (WIDEST + _TILE) * WIDEST, np.float32), entries.view(np.complex64)
    spare = np.zeros(4 * PACK, np.complex64)
    below = (np.arange(2 * LANES) >= LANES).astype(np.float32)
    for panel in range(first, last):
        start, width = 4 * entry_starts[panel], columns[panel + 1] - columns[panel]
        height = row_starts[panel + 1] - row_starts[panel]
        for row in range(height):
            offsets[rows[row_starts[panel] + row]] = _at(row, width) // 2
        following, is_own = heads[panel], False
        while not is_own:
            is_own = following < 0
            source = panel if is_own else following
            listed, count = row_starts[source], row_starts[source + 1] - row_starts[source]
            if is_own:
                _factorise_panel(
                    entries, start, width, height, pivots, inverses, columns[panel], factors, below
                )
                stop = width
            else:
                origin, depth = 4 * entry_starts[source], columns[source + 1] - columns[source]
                following, begin, stop = links[source], next_rows[source], next_rows[source]
                while stop < count and rows[listed + stop] < columns[panel + 1]:
                    line = 4 * _TILE * depth * ((stop - begin) // _TILE) + 2 * ((stop - begin) % _TILE)
                    _weigh(entries, origin + _at(stop, depth), depth, pivots, columns[source], factors, line)
                    stop += 1
                column_zero = start // 2 - columns[panel] * 2 * PACK
                _update(
                    entries, pairs, origin, depth, rows, listed, count, begin, stop, factors,
                    column_zero, offsets, targets, spare,
                )  # fmt: skip
            if stop < count and rows[listed + stop] < size:
                later = owner[rows[listed + stop]]
                links[source], heads[later], next_rows[source] = heads[later], source, stop


@kernel(inline=True)
def _weigh(entries: Array, at: int, depth: int, pivots: Array, first: int, factors: Array, line: int) -> None:
    """−LD for the two rows of one node. Those of a tile lie side by side in ``factors``, column after column."""
    one = np.uint64(1)
    for k in range(depth):
        node, left, out = np.uint64(first + k), np.uint64(at + k * _BOTH), np.uint64(line + 4 * _TILE * k)
        right, other = left + np.uint64(LANES), out + np.uint64(2 * _TILE)
        a, b, c = -pivots[node, 0], -pivots[node, 1], -pivots[node, 2]
        top, bottom = (entries[left], entries[right]), (entries[left + one], entries[right + one])
        factors[out], factors[out + one] = top[0] * a + top[1] * b, bottom[0] * a + bottom[1] * b
        factors[other], factors[other + one] = top[0] * b + top[1] * c, bottom[0] * b + bottom[1] * c


@kernel(inline=True)
def _plus(total: Any, column: Any, factors: Array, at: int) -> Any:
    return total + column * repeated(factors[np.uint64(at)])


@kernel(inline=True)
def _update(
    entries: Array,
    pairs: Array,
    origin: int,
    depth: int,
    rows: Array,
    listed: int,
    count: int,
    begin: int,
    stop: int,
    factors: Array,
    column_zero: int,
    offsets: Array,
    targets: Array,
    spare: Array,
) -> None:
    """Add the source's rows from ``begin`` on, times ``factors``, to the columns that its rows up to ``stop`` name.

    The pair in the target's row i and first column of node j is ``pairs[column_zero + 16j + offsets[i]]``.
    """
    zero, like = repeated(np.float32(0)), packs.zeros(pairs)
    for block in range(begin & -PACK, count, PACK):
        low, high = max(begin - block, 0), 0
        for lane in range(PACK):
            row = rows[np.uint64(listed + block + lane)]
            targets[lane] = offsets[row]
            high += row < len(offsets) - 1
        is_run = low == 0 and high == PACK and targets[PACK - 1] - targets[0] == PACK - 1
        at, end = origin + 4 * block * depth, min(stop, block + PACK)
        for j in range(begin, end, _TILE):
            a = b = c = d = e = f = g = h = zero
            for k in range(2 * depth):
                column, line = load(entries, at + k * LANES), 4 * (j - begin) * depth + 2 * _TILE * k
                a, b = _plus(a, column, factors, line), _plus(b, column, factors, line + 1)
                c, d = _plus(c, column, factors, line + 2), _plus(d, column, factors, line + 3)
                e, f = _plus(e, column, factors, line + 4), _plus(f, column, factors, line + 5)
                g, h = _plus(g, column, factors, line + 6), _plus(h, column, factors, line + 7)
            for node in range(j, min(j + _TILE, end)):
                target = column_zero + 2 * PACK * np.int64(rows[np.uint64(listed + node)])
                if is_run:
                    left = 2 * (target + targets[0])
                    store(entries, left, load(entries, left) + a)
                    store(entries, left + LANES, load(entries, left + LANES) + b)
                else:
                    packs.store(spare, 0, _recast(a, like))
                    packs.store(spare, PACK, _recast(b, like))
                    for lane in range(np.uint64(low), np.uint64(high)):
                        place = np.uint64(target + targets[lane])
                        pairs[place] += spare[lane]
                        pairs[place + np.uint64(PACK)] += spare[lane + np.uint64(PACK)]
                a, b, c, d, e, f = c, d, e, f, g, h


@kernel(inline=True)
def _factorise_panel(
    entries: Array,
    start: int,
    width: int,
    height: int,
    pivots: Array,
    inverses: Array,
    first: int,
    factors: Array,
    below: Array,
) -> None:
    """In the block that holds a pivot, it and the rows above it become zeros. Higher blocks are left as rubbish."""
    dust, zero = repeated(_DUST), repeated(np.float32(0))
    for node in range(width):
        own, top = start + _at(node, width), start + 4 * (node & -PACK) * width
        _weigh(entries, own, node, pivots, first, factors, 0)
        p = q = r = zero
        for block in range(top, start + 4 * height * width, _BOTH * width):
            at = block + node * _BOTH
            a, b, c, d = load(entries, at), load(entries, at + LANES), zero, zero
            for k in range(node):
                left, right = load(entries, block + k * _BOTH), load(entries, block + k * _BOTH + LANES)
                line = 4 * _TILE * k
                a, b = _plus(a, left, factors, line), _plus(b, left, factors, line + 1)
                c, d = (
                    _plus(c, right, factors, line + 2 * _TILE),
                    _plus(d, right, factors, line + 2 * _TILE + 1),
                )
            a, b = a + c, b + d
            if block == top:
                store(entries, at, a)
                store(entries, at + LANES, b)
                corner, place = np.uint64(own + node * _BOTH), np.uint64(first + node)
                x, y = np.float64(entries[corner]), np.float64(entries[corner + np.uint64(1)])
                z = np.float64(entries[corner + np.uint64(LANES + 1)])
                scale = 1 / (x * z - y * y)
                pivots[place, 0], pivots[place, 1], pivots[place, 2] = x, y, z
                inverses[place, 0], inverses[place, 1], inverses[place, 2] = z * scale, -y * scale, x * scale
                p, q, r = (
                    repeated(inverses[place, 0]),
                    repeated(inverses[place, 1]),
                    repeated(inverses[place, 2]),
                )
                kept = load(below, LANES - 2 - 2 * (node & (PACK - 1)))
                a, b = a * kept, b * kept
            store(entries, at, a * p + b * q + dust - dust)
            store(entries, at + LANES, a * q + b * r + dust - dust)


@kernel()
def _forward(
    columns: Array,
    row_starts: Array,
    entry_starts: Array,
    rows: Array,
    entries: Array,
    x: Array,
    panels: Array,
) -> None:
    """L⁻¹x, where only these ``panels`` have a part in it."""
    pairs, own = x.view(np.complex64), np.empty(2 * WIDEST + LANES, np.float32)
    zero, like, dust = repeated(np.float32(0)), packs.zeros(pairs), repeated(_DUST)
    for panel in panels:
        width, at = columns[panel + 1] - columns[panel], 4 * entry_starts[panel]
        for row in range(0, row_starts[panel + 1] - row_starts[panel], PACK):
            block, a, b = row_starts[panel] + row, zero, zero
            for k in range(min(row, width)):
                a = _plus(a, load(entries, at + k * _BOTH), own, 2 * k)
                b = _plus(b, load(entries, at + k * _BOTH + LANES), own, 2 * k + 1)
            total = _recast(packs.gather(pairs, rows, block), zero) - (a + b) + dust - dust
            for k in range(row, min(row + PACK, width)):
                store(own, 2 * row, total)
                a = _plus(zero, load(entries, at + k * _BOTH), own, 2 * k)
                total = total - _plus(a, load(entries, at + k * _BOTH + LANES), own, 2 * k + 1)
            packs.scatter(pairs, rows, block, _recast(total, like))
            at += width * _BOTH


@kernel()
def _divide(inverses: Array, x: Array) -> None:
    for node in range(len(inverses)):
        a, b = x[2 * node], x[2 * node + 1]
        x[2 * node] = inverses[node, 0] * a + inverses[node, 1] * b
        x[2 * node + 1] = inverses[node, 1] * a + inverses[node, 2] * b


@kernel()
def _backward(
    columns: Array, row_starts: Array, entry_starts: Array, rows: Array, entries: Array, x: Array
) -> None:
    pairs, sums, zero = x.view(np.complex64), np.zeros(WIDEST * _BOTH, np.float32), repeated(np.float32(0))
    units = (np.arange(2 * LANES) == LANES).astype(np.float32)
    for panel in range(len(columns) - 2, -1, -1):
        width, at = columns[panel + 1] - columns[panel], 4 * entry_starts[panel + 1]
        for row in range(row_starts[panel + 1] - row_starts[panel] - PACK, -PACK, -PACK):
            block, at = row_starts[panel] + row, at - width * _BOTH
            known = _recast(packs.gather(pairs, rows, block), zero)
            for k in range(min(row + PACK, width) - 1, row - 1, -1):
                left, lane = k * _BOTH, LANES - 2 * (k - row)
                a = _total(load(sums, left) + load(entries, at + left) * known)
                b = _total(load(sums, left + LANES) + load(entries, at + left + LANES) * known)
                known = known - repeated(a) * load(units, lane) - repeated(b) * load(units, lane - 1)
                store(sums, left, zero)
                store(sums, left + LANES, zero)
            if row < width:
                packs.scatter(pairs, rows, block, _recast(known, packs.zeros(pairs)))
            for k in range(min(row, width) * _BOTH - LANES, -LANES, -LANES):
                store(sums, k, load(sums, k) + load(entries, at + k) * known)


@kernel()
def _climb(
    columns: Array,
    entry_starts: Array,
    parents: Array,
    owner: Array,
    starts: Array,
    unknowns: Array,
    most_entries: float,
) -> tuple[Array, Array, Array]:
    """The first three fields of `Paths`. A path lists a panel before its parent. They end where the work runs out."""
    count = len(columns) - 1
    listed, seen = [np.int32(0)][:0], np.full(count, -1, np.int32)
    stack, ends = np.empty(count, np.int32), np.zeros((2, len(starts)), np.int64)
    done = 1
    for vector in range(len(starts) - 1):
        top, length = count, 0
        for at in range(starts[vector], starts[vector + 1]):
            panel, new = np.int64(owner[unknowns[at] // 2]), 0
            while panel >= 0 and seen[panel] != vector:
                width = columns[panel + 1] - columns[panel]
                seen[panel], stack[new], new, length = vector, panel, new + 1, length + 2 * width
                most_entries -= entry_starts[panel + 1] - entry_starts[panel]
                panel = np.int64(parents[panel])
            for back in range(new):
                stack[top - 1 - back] = stack[new - 1 - back]
            top -= new
        if most_entries < 0:
            break
        for at in range(top, count):
            listed.append(stack[at])
        ends[0, done], ends[1, done], done = len(listed), ends[1, vector] + length, done + 1
    panels = np.empty(len(listed), np.int32)
    for at in range(len(listed)):
        panels[at] = listed[at]
    return ends[0, :done], ends[1, :done], panels


@kernel()
def _solve_along(
    columns: Array,
    row_starts: Array,
    entry_starts: Array,
    rows: Array,
    entries: Array,
    rhs_starts: Array,
    unknowns: Array,
    rhs: Array,
    starts: Array,
    value_starts: Array,
    panels: Array,
    values: Array,
) -> None:
    x = np.zeros(2 * columns[-1] + 2, np.float32)
    for vector in range(len(starts) - 1):
        for at in range(rhs_starts[vector], rhs_starts[vector + 1]):
            x[unknowns[at]] += rhs[at]
        path, at = panels[starts[vector] : starts[vector + 1]], value_starts[vector]
        _forward(columns, row_starts, entry_starts, rows, entries, x, path)
        for panel in path:
            for unknown in range(2 * columns[panel], 2 * columns[panel + 1]):
                values[at], x[unknown], at = x[unknown], 0, at + 1


@kernel(reorder=True)
def _dot(columns: Array, panels: Array, values: Array, at: int, vector: Array, is_used: Array) -> float:
    total = 0.0
    for panel in panels:
        first, length = 2 * columns[panel], 2 * (columns[panel + 1] - columns[panel])
        if is_used[panel]:
            for k in range(length):
                total += np.float64(values[np.uint64(at + k)]) * vector[np.uint64(first + k)]
        at += length
    return total


@kernel()
def _add_divided(
    columns: Array, inverses: Array, panels: Array, values: Array, at: int, weight: float, vector: Array
) -> None:
    for panel in panels:
        for node in range(columns[panel], columns[panel + 1]):
            a, b, at = weight * values[np.uint64(at)], weight * values[np.uint64(at + 1)], at + 2
            place = np.uint64(node)
            vector[np.uint64(2 * node)] += inverses[place, 0] * a + inverses[place, 1] * b
            vector[np.uint64(2 * node + 1)] += inverses[place, 1] * a + inverses[place, 2] * b


@kernel()
def _gram(
    columns: Array,
    inverses: Array,
    starts: Array,
    value_starts: Array,
    panels: Array,
    values: Array,
    first: int,
) -> Array:
    count = len(starts) - 1
    gram, vector = np.zeros((count - first, count)), np.zeros(2 * columns[-1])
    is_used = np.zeros(len(columns) - 1, np.bool_)
    for new in range(first, count):
        path = panels[starts[new] : starts[new + 1]]
        _add_divided(columns, inverses, path, values, value_starts[new], 1.0, vector)
        for panel in path:
            is_used[panel] = True
        for old in range(new + 1):
            other = panels[starts[old] : starts[old + 1]]
            gram[new - first, old] = _dot(columns, other, values, value_starts[old], vector, is_used)
        for panel in path:
            is_used[panel], vector[2 * columns[panel] : 2 * columns[panel + 1]] = False, 0.0
    return gram


@kernel()
def _products(
    columns: Array,
    starts: Array,
    value_starts: Array,
    panels: Array,
    values: Array,
    chosen: Array,
    vector: Array,
) -> Array:
    products, is_used = np.empty(len(chosen)), np.ones(len(columns) - 1, np.bool_)
    for at, one in enumerate(chosen):
        path = panels[starts[one] : starts[one + 1]]
        products[at] = _dot(columns, path, values, value_starts[one], vector, is_used)
    return products


@kernel()
def _subtract(
    columns: Array,
    inverses: Array,
    starts: Array,
    value_starts: Array,
    panels: Array,
    values: Array,
    chosen: Array,
    weights: Array,
    vector: Array,
) -> None:
    for at, one in enumerate(chosen):
        path = panels[starts[one] : starts[one + 1]]
        _add_divided(columns, inverses, path, values, value_starts[one], -weights[at], vector)
