"""The arrays of the plane's kernel, and the order in which threads sweep them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ....core.lanes import LANES
from ....core.types import Array
from ....core.vectors import aligned_zeros
from ....core.workers import Workers
from ....operators.grid import Grid
from . import square_sweeps
from .square_sweeps import BLOCK, BOTTOM, BOTTOM_LEFT, LEFT, RIGHT, TILE, TOP, TOP_LEFT

#: Sweeps for each pass through memory, and the blocks of a strip. Together they fit the second-level cache.
DEPTH, STRIP = 16, 40
#: The first line of the second set. One of zeros lies before it.
_FIRST_LINE = 2
#: ω falls between these as the momentum rises between those. On photographs, at any β, 1.3 diverged from a momentum of
#: 0.95 on and 1.24 from 0.99 on, and 1.17 never did. No proof covers these sweeps, so a run that stalls leaves them.
_RELAXATIONS, _MOMENTA = (1.3, 1.1), (0.93, 1.0)
#: What it costs to pass over a tile that sleeps, over sweeping it.
_ASLEEP = 0.03


def fits(grid: Grid) -> bool:
    """Whether it is a plane, and wide enough that little of a line is padding."""
    return len(grid.lengths) == 2 and grid.lengths[1] >= 2 * LANES and grid.lengths[0] >= 4


class SquareState:
    """Arrays in the layout of `square_sweeps`. Each line begins with a block of zeros."""

    def __init__(self, grid: Grid, dtype: type) -> None:
        self.grid, self.dtype, (height, width) = grid, dtype, grid.lengths
        self.scales = (grid.scales / grid.scales.max()).astype(self.dtype)
        self.stop = _FIRST_LINE + height + 1
        blocks = width // (2 * LANES) + 2
        self.shape = self.stop + 2, blocks, BLOCK
        self.xi = aligned_zeros(self.shape, dtype)
        #: The tiles that are swept. In the others z is ξ.
        self.awake = np.ones((-(-self.shape[0] // TILE), blocks), bool)
        self._nothing: Array = np.empty((0, blocks, BLOCK), dtype)
        self.z = self.loads = self.inverse = self._nothing  # until they are needed

        # Row r of the plane is the bottom of line r + 2 and the top of line r + 3. The first set has the odd lines.
        rows = np.arange(height)[:, None]
        pitch, is_odd = blocks * BLOCK, rows % 2 == 1
        above = (rows + _FIRST_LINE) * pitch + BLOCK
        below = above + pitch
        # The second set's first square lies before the plane's first odd column, which is why those begin at 1.
        self.row_places = (
            (below + np.where(is_odd, [RIGHT, LEFT + 1], [LEFT, RIGHT]))[:-1],
            above + np.where(is_odd, [BOTTOM, pitch + TOP + 1], [pitch + TOP, BOTTOM + 1]),
        )
        self.node_places = (
            (rows // 2 + 1) * pitch + BLOCK + np.where(is_odd, BOTTOM_LEFT, TOP_LEFT) + [0, LANES]
        )

        lines, lefts = np.arange(self.stop), 2 * np.arange(-LANES, (blocks - 1) * LANES) - [[0], [1]]
        self.has_upright: Array = ((lines > _FIRST_LINE) & (lines < self.stop - 1)).astype(self.dtype)
        self.has_level: Array = ((lefts >= 0) & (lefts < width - 1)).astype(self.dtype)

    def make_room(self, weighted: bool) -> None:
        """For the load, and for any inverse metric."""
        shape = self.stop // 2 + 1, *self.shape[1:]
        if not self.loads.size:
            self.loads = aligned_zeros(shape, self.dtype)
        if not weighted:
            self.inverse = self._nothing
        elif not self.inverse.size:
            self.inverse = aligned_zeros(shape, self.dtype)
            # Outside the plane it is 1, so that no step there is 0/0. `nodes` fills in the ends of the rows.
            self.inverse[0] = self.inverse[-2:] = self.inverse[:, 0] = 1

    def hand_over(self, workers: Workers, *, keep_momentum: bool) -> Array:
        """Return ξ, and free the arrays. `take_back`, and a new load, undo it."""
        self.loads = self.inverse = self._nothing
        spare = None  # Fresh memory is slow to come by.
        if not keep_momentum and self.z.size:
            spare, self.z = self.z.ravel()[: self.grid.shape[0]], self._nothing
        xi, self.xi = self.read_xi(workers, out=spare), self._nothing
        return xi

    def take_back(self, xi: Array, workers: Workers) -> None:
        self.xi = aligned_zeros(self.shape, self.dtype)
        self.write_xi(xi, workers)

    @contextmanager
    def nodes(self, piece: slice) -> Iterator[tuple[Array, Array]]:
        """The load and the inverse metric of some whole rows, to be filled in."""
        width = self.grid.lengths[1]
        both = np.empty((2, piece.stop - piece.start), self.dtype)
        yield both[0], both[1]
        places, (loads, inverse) = self.node_places[piece.start // width :], both.reshape(2, -1, width)
        square_sweeps.scatter(loads, places, 1.0, 0.0, self.loads)
        if self.inverse.size:
            square_sweeps.scatter(inverse, places, 1.0, 1.0, self.inverse)

    def write_xi(self, xi: Array, workers: Workers) -> None:
        xi = np.require(xi, self.dtype, ["C", "W"])

        def copy(start: int, stop: int) -> None:
            for rows, places, scale in zip(
                self.grid.by_axis(xi), self.row_places, self.scales.tolist(), strict=True
            ):
                square_sweeps.scatter(rows[start:stop], places[start:], scale, 0.0, self.xi)

        workers.over_bands(copy, *self.grid.lengths)

    def read_xi(
        self, workers: Workers, first: int = 0, part: Grid | None = None, out: Array | None = None
    ) -> Array:
        """ξ for the plane, or for a ``part`` of its full width from the row ``first`` on."""
        grid = part or self.grid
        xi: Array = np.empty(grid.shape[0], self.dtype) if out is None else out

        def copy(start: int, stop: int) -> None:
            for rows, places, scale in zip(
                grid.by_axis(xi), self.row_places, self.scales.tolist(), strict=True
            ):
                square_sweeps.gather(self.xi, places[first + start :], scale, rows[start:stop])

        workers.over_bands(copy, *grid.lengths)
        return xi

    def wake(self, tiles: Array | None, workers: Workers) -> None:
        """Sweep only these ``tiles`` from now on, or else all."""
        tiles = np.ones_like(self.awake) if tiles is None else tiles
        if self.z.size:
            tiring = self.awake & ~tiles
            self._over_tiles(lambda rows: square_sweeps.halt(self.xi, self.z, tiring, *rows), workers)
        self.awake = tiles

    def motion(self, workers: Workers) -> Array:
        """Σ m(z − ξ)² in each tile."""
        sums = np.zeros(self.awake.shape)
        self._over_tiles(
            lambda rows: square_sweeps.motion(self.inverse, self.xi, self.z, self.awake, sums, *rows), workers
        )
        return sums

    def dual_value(self, workers: Workers) -> float:
        sums: Array = np.zeros((len(self.awake), LANES), self.dtype)
        arrays = self.loads, self.inverse, self.xi, sums
        self._over_tiles(lambda rows: square_sweeps.dual_value(*arrays, *rows), workers)
        return float(sums.sum(dtype=np.float64))

    def _over_tiles(self, function: Callable[[tuple[int, int]], None], workers: Workers) -> None:
        workers.map(function, workers.bands(len(self.awake), TILE * self.grid.lengths[1] // 4))

    def _seams(self, workers: Workers) -> list[int]:
        """The lines that give each thread as many tiles that are awake. They are multiples of four lines apart."""
        groups = (self.stop - _FIRST_LINE) // 4
        costs = np.repeat(self.awake.mean(axis=1) + _ASLEEP, TILE // 4)[:groups].cumsum()
        count = len(workers.bands(groups, round(4 * self.grid.lengths[1] * costs[-1] / groups)))
        starts = np.searchsorted(costs, costs[-1] * np.arange(1, count) / count)
        return [_FIRST_LINE + 4 * start for start in sorted({*starts.tolist()} - {0})]

    def sweep(self, momenta: Array, over_relax: bool, workers: Workers) -> None:
        """Threads sweep bands that narrow by a line with every half sweep, and then the wedges between them."""
        if not self.z.size:
            self.z = aligned_zeros(self.shape, self.dtype)
            workers.over_bands(lambda a, b: np.copyto(self.z[a:b], self.xi[a:b]), len(self.z), self.z[0].size)
        # The wedges of two seams must not meet, so a band needs four lines for each sweep.
        seams = self._seams(workers) if workers.threads > 1 else []
        depth = min(DEPTH, *np.diff([_FIRST_LINE, *seams, self.stop]) // 4) if seams else DEPTH
        bands = [
            np.array([start, stop, start > _FIRST_LINE, -(stop < self.stop)])
            for start, stop in zip([_FIRST_LINE, *seams], [*seams, self.stop], strict=True)
        ]
        wedges = [np.array([seam, seam, -1, 1]) for seam in seams]
        arrays = self.loads, self.inverse, self.xi, self.z, self.has_upright, self.has_level, self.scales
        for batch in np.array_split(momenta, -(-len(momenta) // depth) or 1):
            numbers: Array = np.array(
                [batch, np.interp(batch, _MOMENTA, _RELAXATIONS if over_relax else (1, 1))], self.dtype
            )

            def run(span: Array, numbers: Array = numbers) -> None:
                square_sweeps.sweep(*arrays, numbers[0], numbers[1], self.awake, span, STRIP)

            workers.map(run, bands)
            workers.map(run, wedges)
