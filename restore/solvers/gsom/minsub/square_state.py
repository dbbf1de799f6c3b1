"""The arrays of the plane's kernel, and the order in which threads sweep them."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ....core.lanes import LANES
from ....core.types import Array
from ....core.workers import Workers
from ....operators.grid import Grid
from . import square_sweeps
from .grid_state import aligned_zeros
from .square_sweeps import BLOCK, BOTTOM, BOTTOM_LEFT, LEFT, RIGHT, TOP, TOP_LEFT

#: Sweeps for each pass through memory, and the blocks of a strip. Together they fit the second-level cache.
DEPTH, STRIP = 16, 20
#: The first line of the second set. One of zeros lies before it.
_FIRST_LINE = 2


def suits(grid: Grid) -> bool:
    """Whether it is a plane, and wide enough that little of a line is padding."""
    return len(grid.lengths) == 2 and grid.lengths[1] >= 2 * LANES and grid.lengths[0] >= 4


class SquareState:
    """float32 arrays in the layout of `square_sweeps`. Each line begins with a block of zeros."""

    dtype = np.float32

    def __init__(self, grid: Grid) -> None:
        self.grid, (height, width) = grid, grid.lengths
        self.scales = (grid.scales / grid.scales.max()).astype(np.float32)
        self.stop = _FIRST_LINE + height + 1
        blocks = width // (2 * LANES) + 2
        self.xi, self.z = (aligned_zeros((self.stop + 2, blocks, BLOCK), np.float32) for _ in range(2))
        self.loads = aligned_zeros((self.stop // 2 + 1, blocks, BLOCK), np.float32)
        self.inverse = self.loads[:0]

        # Row r of the plane is the bottom of line r + 2 and the top of line r + 3. The first set has the odd lines.
        rows = np.arange(height)[:, None]
        pitch, is_odd = blocks * BLOCK, rows % 2 == 1
        above = (rows + _FIRST_LINE) * pitch + BLOCK
        below = above + pitch
        # The second set's first square lies before the plane's first odd column, which is why those begin at 1.
        self.row_places = (
            (below + np.where(is_odd, [RIGHT, LEFT + 1], [LEFT, RIGHT]))[:-1],
            np.where(is_odd, above + [BOTTOM, pitch + TOP + 1], above + [pitch + TOP, BOTTOM + 1]),
        )
        self.node_places = (
            (rows // 2 + 1) * pitch + BLOCK + np.where(is_odd, BOTTOM_LEFT, TOP_LEFT) + [0, LANES]
        )

        lines, lefts = np.arange(self.stop), 2 * np.arange(-LANES, (blocks - 1) * LANES) - [[0], [1]]
        self.has_upright = ((lines > _FIRST_LINE) & (lines < self.stop - 1)).astype(np.float32)
        self.has_level = ((lefts >= 0) & (lefts < width - 1)).astype(np.float32)

    def weigh(self, weighted: bool) -> None:
        """Make room for an inverse metric. It is 1 outside the plane, so that no step there is 0/0."""
        if weighted != bool(self.inverse.size):
            self.inverse = aligned_zeros((len(self.loads) * weighted, *self.loads.shape[1:]), np.float32)
            self.inverse[...] = 1

    @contextmanager
    def nodes(self, piece: slice) -> Iterator[tuple[Array, Array]]:
        """The load and the inverse metric of some whole rows, to be filled in."""
        width = self.grid.lengths[1]
        both = np.empty((2, piece.stop - piece.start), np.float32)
        yield both[0], both[1]
        places, (loads, inverse) = self.node_places[piece.start // width :], both.reshape(2, -1, width)
        square_sweeps.scatter(loads, places, 1.0, 0.0, self.loads)
        if self.inverse.size:
            square_sweeps.scatter(inverse, places, 1.0, 1.0, self.inverse)

    def write_xi(self, xi: Array) -> None:
        parts = self.grid.by_axis(np.ascontiguousarray(xi, np.float32))
        for rows, places, scale in zip(parts, self.row_places, self.scales.tolist(), strict=True):
            square_sweeps.scatter(rows, places, scale, 0.0, self.xi)
        self.z[...] = self.xi

    def read_xi(self, workers: Workers) -> Array:
        xi = np.empty(self.grid.shape[0], np.float32)

        def copy(start: int, stop: int) -> None:
            for rows, places, scale in zip(
                self.grid.by_axis(xi), self.row_places, self.scales.tolist(), strict=True
            ):
                square_sweeps.gather(self.xi, places[start:], scale, rows[start:stop])

        workers.over_bands(copy, *self.grid.lengths)
        return xi

    def sweep(self, relaxation: float, momenta: Array, workers: Workers) -> None:
        """Threads sweep bands that narrow by a line with every half sweep, and then the wedges between them."""
        # The wedges of two seams must not meet, so a band needs four lines for each sweep.
        groups = workers.bands((self.stop - _FIRST_LINE) // 4, 4 * self.grid.lengths[1])
        seams = [_FIRST_LINE + 4 * start for start, _ in groups[1:]]
        depth = min(DEPTH, groups[0][1]) if seams else DEPTH
        bands = [
            np.array([start, stop, start > _FIRST_LINE, -(stop < self.stop)])
            for start, stop in zip([_FIRST_LINE, *seams], [*seams, self.stop], strict=True)
        ]
        wedges = [np.array([seam, seam, -1, 1]) for seam in seams]
        steps = relaxation * self.has_upright, relaxation * self.has_level
        for batch in np.array_split(momenta.astype(np.float32), -(-len(momenta) // depth) or 1):

            def run(span: Array, batch: Array = batch) -> None:
                square_sweeps.sweep(
                    self.loads, self.inverse, self.xi, self.z, *steps, self.scales, batch, span, STRIP
                )

            workers.map(run, bands)
            workers.map(run, wedges)
