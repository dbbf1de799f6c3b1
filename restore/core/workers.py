"""The threads of one solve."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Self, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

#: Below this many elements a band costs more to hand to a thread than to compute.
SMALLEST_BAND = 1 << 16
#: The elements of a piece. A few arrays of this size fit the second-level cache.
PIECE = 1 << 15
#: Of a large array. It waits for memory anyway, and with short pieces threads would wait for the GIL too.
_LONG_PIECE = 1 << 17
#: From this many elements on, an array is far out of any cache, and memory is worth more than a pass over it.
LARGE = 1 << 21


class Workers:
    """A thread pool that lives for one solve: a pool at module level would hang after a fork."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """Apply ``function`` to every item, in order of result.

        Each thread, the calling one too, takes the next item when it is free, since cores differ in speed.
        """
        waiting = deque(enumerate(items))
        if self._pool is None or len(waiting) < 2:
            return [function(item) for _, item in waiting]
        count, results = len(waiting), {}

        def work() -> None:
            try:
                while (turn := _next_of(waiting)) is not None:
                    results[turn[0]] = function(turn[1])
            finally:
                waiting.clear()  # An error or Ctrl-C ends the others' work too.

        helpers = [self._pool.submit(work) for _ in range(min(self.threads, count) - 1)]
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return [results[index] for index in range(count)]

    def bands(self, count: int, unit: int = 1, each: int = 1) -> list[tuple[int, int]]:
        """Split ``count`` slabs of ``unit`` elements into ``(start, stop)``, at most ``each`` for a thread."""
        parts = max(1, min(each * self.threads, count, count * unit // SMALLEST_BAND))
        return list(pairwise(count * part // parts for part in range(parts + 1)))

    def over_bands(self, function: Callable[[int, int], Value], count: int, unit: int = 1) -> list[Value]:
        """Call ``function(start, stop)`` on each of `bands`."""
        return self.map(lambda band: function(*band), self.bands(count, unit))

    def over_pieces(self, function: Callable[[slice], Value], size: int, unit: int = 1) -> list[Value]:
        """Call ``function`` on slices of ``range(size)`` that are whole ``unit``s, and the same on any threads.

        Its temporary arrays then stay in the cache, and take no fresh memory from the system.
        """
        length = max((PIECE if size < LARGE else _LONG_PIECE) // unit, 1) * unit
        pieces = [slice(start, min(start + length, size)) for start in range(0, size, length)]
        return self.map(function, pieces) if size >= 2 * SMALLEST_BAND else [*map(function, pieces)]

    def over_rows(
        self, function: Callable[[slice], Value], shape: tuple[int, ...], least: int = 1
    ) -> list[Value]:
        """The same for slices along the first axis of an array, of ``least`` rows or more but for the last."""
        row = max(math.prod(shape[1:]), 1)
        return self.over_pieces(
            lambda piece: function(slice(piece.start // row, piece.stop // row)), shape[0] * row, least * row
        )


def _next_of(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


#: For a caller that has no threads to offer.
ALONE = Workers()
