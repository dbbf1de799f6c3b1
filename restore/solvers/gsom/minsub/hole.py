"""One hole and its margin, solved by minimum cuts on a graph in which most missing pixels are lumped into cells.

The optimal fill is flat but for a few lines, and a line that never turns back along an axis may follow the sides of
cells at no cost. So the cuts run on the cells, `Rims` finds the lines that those have hidden, and the cells are split
there. Once none is left the flow can be carried through every cell, and is optimal for the pixels too.
"""

from collections.abc import Callable

import numpy as np

from ....core.problem import Problem
from ....core.types import Array
from ....losses.distance import Distance
from ....operators.grid import Grid
from . import cells as rectangles
from .cell_graph import CellGraph
from .cuts import solve_by_cuts
from .rims import Rims

#: A step of the first fill is taken for a line from this share of β on. Rounding leaves smaller ones.
_LEAST_STEP = 0.01
#: The most rounds of cuts, for an exact answer and for a rough one. Two to four are usual.
_MOST_ROUNDS = (40, 3)


class Hole:
    """The part that ``blocks`` marks in a ``box`` of the plane. The blocks that are ``cores`` are wholly missing."""

    def __init__(self, problem: Problem, box: tuple[slice, ...], blocks: Array, cores: Array) -> None:
        grid, loss = problem.C, problem.loss
        assert isinstance(grid, Grid) and isinstance(loss, Distance) and loss.weights is not None
        y, weights = (each.reshape(grid.lengths)[box] for each in (loss.y, loss.weights))
        self._grid, self._box, shape = grid, box, y.shape
        self._unit, self._scales = float(problem.beta) * grid.scales.max(), grid.scales / grid.scales.max()
        self._inside, self._cells = (
            rectangles.pixels_of(blocks, shape),
            rectangles.tiling(blocks & cores, shape),
        )
        down, right = np.divmod(np.flatnonzero(rectangles.pixels_of(blocks & ~cores, shape)), shape[1])
        #: The pixels that are nodes of their own, as boxes. They come before the cells.
        self._singles = np.stack([down, right, down + 1, right + 1], axis=1, dtype=np.int32)
        self._labels = np.full(np.add(shape, 2), -1, np.int32)
        self._labels[down + 1, right + 1] = np.arange(len(down))
        self._mass, y = weights[down, right].astype(np.float64) / self._unit, y[down, right]
        self._middle = float(y[len(y) // 2])  # The cuts count levels from it.
        self._pull = self._mass * (y - self._middle)
        self._flow = np.zeros((2, *np.add(shape, 1)))

    def solve(self, xi: Array, fill: Array, expired: Callable[[], bool], *, roughly: bool) -> None:
        """Improve the plane's ``xi``, and ``fill`` at the missing pixels."""
        flow, scales, inside, count = self._flow, self._scales, self._inside, len(self._singles)
        height, width = inside.shape
        rows = [
            own[self._box][: height - 1 + axis, : width - axis]
            for axis, own in enumerate(self._grid.by_axis(xi))
        ]
        views = flow[0, 1:-1, :-1], flow[1, :-1, 1:-1]
        for view, own, scale in zip(views, rows, scales, strict=True):
            np.multiply(own, scale, out=view, dtype=np.float64)
        fill, origin = (
            fill.reshape(self._grid.lengths),
            np.array([span.start for span in self._box] * 2, np.int32),
        )

        placed = self._cells + origin
        cells = rectangles.split(placed, rectangles.steps(placed, fill, _LEAST_STEP * self._unit)) - origin
        rims = Rims(flow, scales, self._labels, count)
        rounds_left = _MOST_ROUNDS[roughly]
        while True:
            if (levels := self._levels(cells, expired)) is None:
                return
            chords, rounds_left = rims.mend(cells), rounds_left - 1
            if not (len(chords) and rounds_left):
                break
            rectangles.extend(cells[np.unique(chords[:, 0])], flow, scales)
            cells = rectangles.split(cells, chords)
        rims.store()
        rectangles.extend(cells, flow, scales)

        is_missing = self._mass == 0
        rectangles.paint(self._singles[is_missing] + origin, levels[:count][is_missing], fill)
        rectangles.paint(cells + origin, levels[count:], fill)
        are_inside = inside[1:] & inside[:-1], inside[:, 1:] & inside[:, :-1]
        for view, own, scale, both in zip(views, rows, scales, are_inside, strict=True):
            np.divide(view, scale, out=own, where=both)

    def _levels(self, cells: Array, expired: Callable[[], bool]) -> Array | None:
        """Make the flow optimal for these cells, and return the level of each node."""
        rectangles.paint(cells + 1, len(self._singles) + np.arange(len(cells), dtype=np.int32), self._labels)
        graph = CellGraph(self._labels, np.vstack([self._singles, cells]), self._flow, self._scales)
        mass, pull = (np.pad(own, (0, len(cells))) for own in (self._mass, self._pull))
        levels = solve_by_cuts(graph.edges, mass, pull - graph.divergence, expired)
        graph.store()
        return None if levels is None else levels + self._middle
