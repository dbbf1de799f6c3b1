"""A = LDLᵀ without pivoting, for a real or a complex symmetric matrix, by the left-looking supernodal method.

Once no other panel needs it, a panel [L₁₁; L₂₁] is replaced by [I; −L₂₁]L₁₁⁻¹. Each half of a solve is then one
small dense product for each panel, with no chain of dependent steps (Alvarado and Schreiber, "Optimal parallel
solution of sparse triangular systems").
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.linalg import LinAlgError

from ...core.jit import kernel
from ...core.lanes import intrinsic, picked
from ...core.packs import PACK, add, add_product, gather, load, repeat, scatter, store, store_sum, zeros
from ...core.types import Array
from ...core.vectors import aligned_zeros
from ..limits import Expired
from .panels import WIDEST, Panels

#: The columns of a panel that are updated together.
_TILE = 4


class SparseFactor:
    """The factor of the matrix with these float64 or complex64 ``values``, one for each entry of the pattern.

    It raises LinAlgError on a pivot of zero, and OutOfTime once ``expired`` says so.
    """

    def __init__(self, panels: Panels, values: Array, expired: Expired = bool) -> None:
        self.panels, size, count = panels, len(panels.order), len(panels.work)
        self._layout = panels.columns, panels.row_starts, panels.entry_starts, panels.rows
        self._entries = aligned_zeros((panels.entries + PACK,), values.dtype)
        self._entries[panels.slots] = values
        #: D, in the order of elimination.
        self.pivots = np.empty(size, dtype=values.dtype)
        # Adding this and taking it away again clears entries whose products would be subnormal, and slow.
        limits = np.finfo(values.dtype)
        dust = np.array([1, -1], dtype=values.dtype) * np.sqrt(limits.tiny) / limits.eps
        dust *= (1 + 1j) if np.iscomplexobj(values) else 1
        waiting = np.full((3, count), -1, dtype=np.int32)
        for first, last in panels.batches(expired):
            _factorise(*self._layout, self._entries, self.pivots, panels.owner, waiting, dust, first, last)
        with np.errstate(all="ignore"):
            self._inverse_pivots = 1 / self.pivots
        if not (np.isfinite(self._inverse_pivots).all() and np.isfinite(self.pivots).all()):
            raise LinAlgError("the factorisation broke down")
        self._tallest = int(np.diff(panels.row_starts).max())

    def solve_in_order(self, vector: Array) -> None:
        """Overwrite a right-hand side, in the order of elimination and followed by one zero, with the solution."""
        _solve(*self._layout, self._entries, self._inverse_pivots, vector, self._tallest)

    def solve(self, rhs: Array) -> Array:
        order, vector = self.panels.order, np.zeros(len(rhs) + 1, dtype=self._entries.dtype)
        vector[:-1] = rhs[order]
        self.solve_in_order(vector)
        solution = np.empty(len(rhs), dtype=vector.dtype)
        solution[order] = vector[:-1]
        return solution


@intrinsic
def _plus(_: Any, total: Any, pack: Any, array: Any, index: Any) -> Any:
    """total + pack·array[index], where the total is two packs: the multiples by real parts, and by imaginary ones.

    So a complex product takes two fused operations and no shuffle, which is left to `_joined`.
    """

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        sums, vector = values[0], values[1]
        number = builder.gep(context.make_array(array)(context, builder, values[2]).data, [values[3]])
        parts = builder.bitcast(number, vector.type.element.as_pointer())
        for part in range(1 + pack.is_complex):
            scalar = builder.load(builder.gep(parts, [ir.IntType(32)(part)]))
            first = builder.insert_element(vector.type(None), scalar, ir.IntType(32)(0))
            product = builder.fmul(
                vector, picked(builder, first, first, [0] * vector.type.count), flags=["contract"]
            )
            summed = builder.fadd(builder.extract_value(sums, part), product, flags=["contract"])
            sums = builder.insert_value(sums, summed, part)
        return sums

    return total(total, pack, array, types.intp), build


@intrinsic
def _joined(_: Any, total: Any) -> Any:
    """The pack that a total of `_plus` stands for."""

    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        real, imaginary = (builder.extract_value(values[0], part) for part in (0, 1))
        if not total.dtype.is_complex:
            return real
        turned = picked(builder, imaginary, imaginary, (lane ^ 1 for lane in range(2 * PACK)))
        signed = builder.fmul(turned, real.type([-1.0, 1.0] * PACK), flags=["contract"])
        return builder.fadd(real, signed, flags=["contract"])

    return total.dtype(total), build


@kernel(inline=True)
def _at(row: int, width: int) -> int:
    """Where a row's entry in the first column lies in a panel."""
    return (row & -PACK) * width + (row & (PACK - 1))


@kernel()
def _factorise(
    columns: Array,
    row_starts: Array,
    entry_starts: Array,
    rows: Array,
    entries: Array,
    pivots: Array,
    owner: Array,
    waiting: Array,
    dust: Array,
    first: int,
    last: int,
) -> None:
    """Factorise a range of panels.

    A finished panel waits in the list of the next one that it must update, and is inverted when there is none.
    ``waiting`` holds the head of each list, each panel's link, and the first of its rows that is still to be used.
    """
    size, heads, links, next_rows = len(pivots), waiting[0], waiting[1], waiting[2]
    offsets, targets = np.empty(size + 1, np.uint32), np.empty(PACK, np.uint32)
    factors, lanes = np.zeros((WIDEST + _TILE) * WIDEST, entries.dtype), np.empty(PACK, entries.dtype)
    for panel in range(first, last):
        start, width = entry_starts[panel], columns[panel + 1] - columns[panel]
        height = row_starts[panel + 1] - row_starts[panel]
        for row in range(height):
            offsets[rows[row_starts[panel] + row]] = _at(row, width)
        # The panel's own turn comes last, after those that wait for it.
        following, is_own = heads[panel], False
        while not is_own:
            is_own = following < 0
            source = panel if is_own else following
            listed, count = row_starts[source], row_starts[source + 1] - row_starts[source]
            origin, depth = entry_starts[source], columns[source + 1] - columns[source]
            if is_own:
                _factorise_panel(entries, start, width, height, pivots, columns[panel], factors, dust)
                stop = width
            else:
                following, begin, stop = links[source], next_rows[source], next_rows[source]
                while stop < count and rows[listed + stop] < columns[panel + 1]:
                    at = origin + _at(stop, depth)
                    for k in range(depth):
                        factors[np.uint64((stop - begin) * depth + k)] = (
                            -entries[np.uint64(at + k * PACK)] * pivots[np.uint64(columns[source] + k)]
                        )
                    stop += 1
                column_zero = start - columns[panel] * PACK
                _update(
                    entries, origin, depth, rows, listed, count, begin, stop, factors,
                    column_zero, offsets, targets, lanes,
                )  # fmt: skip
            if stop < count and rows[listed + stop] < size:
                later = owner[rows[listed + stop]]
                links[source], heads[later], next_rows[source] = heads[later], source, stop
            else:
                _invert_panel(entries, origin, depth, count, factors)


@kernel(inline=True)
def _update(
    entries: Array,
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
    lanes: Array,
) -> None:
    """Add the source's rows from ``begin`` on, times ``factors``, to the columns that its rows up to ``stop`` name.

    The target's entry (i, j) lies at ``column_zero`` + 8j + ``offsets[i]``.
    """
    for block in range(begin & -PACK, count, PACK):
        low, high = max(begin - block, 0), 0
        for lane in range(PACK):
            row = rows[np.uint64(listed + block + lane)]
            targets[lane] = offsets[row]
            high += row < len(offsets) - 1
        is_run = low == 0 and high == PACK and targets[PACK - 1] - targets[0] == PACK - 1
        at, end = origin + block * depth, min(stop, block + PACK)
        for j in range(begin, end, _TILE):
            a = b = c = d = (zeros(entries), zeros(entries))
            line = (j - begin) * depth
            for k in range(depth):
                pack = load(entries, at + k * PACK)
                a, b = _plus(a, pack, factors, line + k), _plus(b, pack, factors, line + k + depth)
                c = _plus(c, pack, factors, line + k + 2 * depth)
                d = _plus(d, pack, factors, line + k + 3 * depth)
            for column in range(j, min(j + _TILE, end)):
                target = column_zero + PACK * np.int64(rows[np.uint64(listed + column)])
                if is_run:
                    store(entries, target + targets[0], add(load(entries, target + targets[0]), _joined(a)))
                else:
                    store(lanes, 0, _joined(a))
                    for lane in range(low, high):
                        entries[np.uint64(target + targets[np.uint64(lane)])] += lanes[np.uint64(lane)]
                a, b, c = b, c, d


@kernel(inline=True)
def _factorise_panel(
    entries: Array,
    start: int,
    width: int,
    height: int,
    pivots: Array,
    first: int,
    factors: Array,
    dust: Array,
) -> None:
    """LDLᵀ of the top square, and the rows below it. What lies above the diagonal is left as rubbish."""
    up, down = repeat(dust, 0), repeat(dust, 1)
    for column in range(width):
        own = start + _at(column, width)
        pivot = entries[own + column * PACK]
        for k in range(column):
            entry = entries[np.uint64(own + k * PACK)]
            factors[k] = -entry * pivots[np.uint64(first + k)]
            pivot += factors[k] * entry
        pivots[first + column] = pivot
        factors[column] = np.reciprocal(pivot)
        for block in range(start + (column & -PACK) * width, start + height * width, PACK * width):
            total = load(entries, block + column * PACK), zeros(entries)
            for k in range(column):
                total = _plus(total, load(entries, block + k * PACK), factors, k)
            scaled = add_product(up, _joined(total), repeat(factors, column))
            store(entries, block + column * PACK, add(scaled, down))


@kernel(inline=True)
def _invert_panel(entries: Array, start: int, width: int, height: int, lower: Array) -> None:
    """Solve P L₁₁ = [I; −L₂₁] in place."""
    lower[0] = -1
    for row in range(width):
        at = start + _at(row, width)
        for column in range(width):
            if column < row:
                lower[np.uint64(column * WIDEST + row)] = -entries[np.uint64(at + column * PACK)]
            entries[np.uint64(at + column * PACK)] = -1 if column == row else 0
    for column in range(width - 1, -1, -1):
        for block in range(start, start + height * width, PACK * width):
            total = _plus((zeros(entries), zeros(entries)), load(entries, block + column * PACK), lower, 0)
            for k in range(column + 1, width):
                total = _plus(total, load(entries, block + k * PACK), lower, column * WIDEST + k)
            store(entries, block + column * PACK, _joined(total))


@kernel()
def _solve(
    columns: Array,
    row_starts: Array,
    entry_starts: Array,
    rows: Array,
    entries: Array,
    inverse_pivots: Array,
    x: Array,
    tallest: int,
) -> None:
    """The backward half reads the entries in exactly the reverse order, which the processor can foresee."""
    own, sums = np.empty(WIDEST, x.dtype), np.empty(WIDEST * PACK, x.dtype)
    at, one = 0, np.uint64(1)
    for panel in range(np.uint64(len(columns) - 1)):
        first, width = columns[panel], columns[panel + one] - columns[panel]
        for k in range(width):
            own[k], x[np.uint64(first + k)] = x[np.uint64(first + k)], 0
        for block in range(row_starts[panel], row_starts[panel + one], PACK):
            total = zeros(x)
            for k in range(width):
                total = add_product(total, load(entries, at + k * PACK), repeat(own, k))
            scatter(x, rows, block, add(gather(x, rows, block), total))
            at += width * PACK
    for i in range(len(inverse_pivots)):
        x[i] *= inverse_pivots[i]
    for k in range(WIDEST):
        store(sums, k * PACK, zeros(x))
    for back in range(len(columns) - 1):
        last = np.uint64(len(columns) - 2 - back)
        first, width = columns[last], columns[last + one] - columns[last]
        for block in range(row_starts[last + one] - PACK, row_starts[last], -PACK):
            known = gather(x, rows, block)
            at -= width * PACK
            for k in range((width - 1) * PACK, -PACK, -PACK):
                store(sums, k, add_product(load(sums, k), load(entries, at + k), known))
        known = gather(x, rows, row_starts[last])
        at -= width * PACK
        for k in range(width - 1, -1, -1):
            store_sum(x, first + k, add_product(load(sums, k * PACK), load(entries, at + k * PACK), known))
            store(sums, k * PACK, zeros(x))
