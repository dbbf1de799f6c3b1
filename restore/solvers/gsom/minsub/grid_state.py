"""The arrays of the grid kernel, and the order in which threads sweep them."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ....core.types import Array
from ....core.vectors import aligned_zeros
from ....core.workers import Workers
from ....operators.grid import Grid
from .grid_sweeps import CHUNK, sweep

#: Sweeps for each pass through memory. More gain nothing, and Ctrl-C waits for a pass to end.
DEPTH = 16
#: The elements of a slice that a volume is swept down at a time, where its slices are over twice as large.
STRIP = 8 * CHUNK
_LOAD, _POINT, _INVERSE_METRIC, _FIRST_AXIS = range(4)


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


class GridState:
    """One allocation, with zeros between its arrays for the neighbours that lie outside the grid."""

    def __init__(self, grid: Grid, dtype: type) -> None:
        self.grid, self.dtype = grid, dtype
        self.size = grid.shape[1]
        slab = int(grid.layout[0, 0])
        self.in_strips = len(grid.lengths) > 2 and slab > 2 * STRIP
        self.lag = slab if self.in_strips else _round_up(slab, 16)
        # The odd offset keeps the arrays from competing for the same cache sets.
        pitch = _round_up(self.size + self.lag, CHUNK) + 144
        self.places = _round_up(self.lag, 16) + pitch * np.arange(_FIRST_AXIS + 2 * len(grid.lengths))
        self.memory = aligned_zeros((self.places[-1] + pitch,), dtype)

    def _array(self, index: int) -> Array:
        return self.memory[self.places[index] : self.places[index] + self.size]

    @contextmanager
    def nodes(self, piece: slice) -> Iterator[tuple[Array, Array]]:
        """The load and the inverse metric, to be filled in. Pages that are never touched cost nothing."""
        yield self._array(_LOAD)[piece], self._array(_INVERSE_METRIC)[piece]

    def _rows(self, axis: int, *, extrapolated: bool) -> Array:
        padded = self._array(_FIRST_AXIS + 2 * axis + (not extrapolated)).reshape(self.grid.lengths)
        return padded[(*[slice(None)] * axis, slice(-1))]

    def write_xi(self, xi: Array, workers: Workers) -> None:
        def copy(start: int, stop: int) -> None:
            for axis, rows in enumerate(self.grid.by_axis(xi)):
                for extrapolated in (False, True):
                    self._rows(axis, extrapolated=extrapolated)[start:stop] = rows[start:stop]

        workers.over_bands(copy, self.grid.lengths[0], self.grid.slab)

    def read_xi(self, workers: Workers) -> Array:
        xi: Array = np.empty(self.grid.shape[0], self.dtype)
        pairs = [
            (rows, self._rows(axis, extrapolated=False)) for axis, rows in enumerate(self.grid.by_axis(xi))
        ]

        def copy(start: int, stop: int) -> None:
            for rows, source in pairs:
                rows[start:stop] = source[start:stop]

        workers.over_bands(copy, self.grid.lengths[0], int(self.grid.layout[0, 0]))
        return xi

    def sweep(self, numbers: Array, momenta: Array, weighted: bool, workers: Workers) -> None:
        """Run a sweep for each of ``momenta``; `grid_sweeps.sweep` says what the other arguments hold."""
        size, lag = self.size, self.lag
        # The wedges of two seams must not meet, so a band needs 2·depth + 2 lags: four at the least.
        seams = [start * 4 * lag for start, _ in workers.bands(size // (4 * lag), 4 * lag)[1:]]
        depth = min(DEPTH, seams[0] // lag // 2 - 1) if seams else DEPTH
        bands = []
        for start, stop in zip([0, *seams], [*seams, size], strict=True):
            left, right = lag * (start > 0), lag * (stop < size)
            bands.append(np.array([start, stop, left, -right, start, stop - right]))
        wedges = [np.array([seam, seam, -lag, lag, seam - lag, seam]) for seam in seams]
        numbers, momenta = numbers.astype(self.dtype), momenta.astype(self.dtype)

        for first in range(0, len(momenta), depth):

            def run(span: Array, batch: Array = momenta[first : first + depth]) -> None:
                route = self._route(span, len(batch))
                sweep(self.memory, self.places, self.grid.layout, numbers, batch, weighted, span, *route)

            workers.map(run, bands)
            workers.map(run, wedges)

    def _route(self, span: Array, depth: int) -> tuple[Array, Array]:
        """The ``fronts`` and the ``trail`` that take ``depth`` sweeps through ``span``."""
        size, lag = self.size, self.lag
        first, stop = max(span[0] - lag, 0), min(span[1] + 2 * depth * lag, size + depth * lag)
        if not self.in_strips:
            places = np.arange(first, stop, CHUNK)
            return np.stack([np.zeros_like(places), places], axis=1), np.array([size, size, 0, lag])
        line = _round_up(int(self.grid.layout[1, 0]), 16)
        strips, bases, chunks = np.meshgrid(
            np.arange(0, lag + depth * line, STRIP),
            np.arange(first, stop, lag),
            np.arange(0, STRIP, CHUNK),
            indexing="ij",
        )
        return np.stack([bases.ravel(), (strips + chunks).ravel()], axis=1), np.array([size, lag, lag, line])
