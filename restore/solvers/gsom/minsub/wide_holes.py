"""The wide holes of a plane, each solved exactly with a margin around it while the rest of ξ is held.

Inside a hole the problem is a linear programme. Sweeps soon bring its flow near the optimum, and then take thousands
more to settle which rows are full. Minimum cuts finish from there, at a cost that follows the hole and not the picture.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....core.problem import Problem
from ....core.solver import Run
from ....core.types import Array
from ....core.workers import ALONE
from ....losses.distance import Distance
from ....operators.grid import Grid
from .cuts import solve_by_cuts
from .grid_balance import balanced

# These were fitted to photographs with discs, squares, stripes and missing corners.
#: Holes and margins are measured in blocks of this many pixels a side.
_BLOCK = 4
#: A hole is wide if a square of this many blocks fits in it.
_WIDE = 4
#: The first margin, in blocks. Each later one is this many times as wide, since the last was not enough.
_MARGIN, _WIDENING = 3, 1.5


@dataclass
class WideHoles:
    problem: Problem
    #: Whether each pixel lies in one.
    pixels: Array
    margin: float = _MARGIN

    @classmethod
    def of(cls, problem: Problem, missing: Array) -> Self | None:
        """None if there is no such hole. ``missing`` has the shape of the plane."""
        cores = ~_any_in_block(~missing)
        if np.count_nonzero(cores) < _WIDE**2:
            return None
        from scipy import ndimage

        rows, columns = np.nonzero(ndimage.minimum_filter(cores, _WIDE, mode="constant"))
        if not len(rows):
            return None
        labels, count = ndimage.label(missing)
        is_wide = np.zeros(count + 1, dtype=bool)
        is_wide[labels[_BLOCK * rows, _BLOCK * columns]] = True
        return cls(problem, is_wide[labels])

    def solve(self, xi: Array, fill: Array, run: Run) -> None:
        """Improve ``xi``, and put the values that go with it in the missing pixels of ``fill``."""
        from scipy import ndimage

        blocks = ndimage.maximum_filter(_any_in_block(self.pixels), 2 * round(self.margin) + 1)
        self.margin = min(_WIDENING * self.margin, max(blocks.shape))
        # No row joins two of these parts, so threads may share them out.
        labels, _ = ndimage.label(blocks)

        def solve_part(numbered: tuple[int, tuple[slice, ...]]) -> None:
            label, spans = numbered
            # The box reaches a block further, so that it has all the rows of the part's pixels.
            spans = tuple(slice(max(span.start - 1, 0), span.stop + 1) for span in spans)
            box = tuple(slice(_BLOCK * span.start, _BLOCK * span.stop) for span in spans)
            self._solve_box(box, _pixels_of(labels[spans] == label, self.pixels[box].shape), xi, fill, run)

        run.workers.map(solve_part, enumerate(ndimage.find_objects(labels), 1))

    def _solve_box(self, box: tuple[slice, ...], inside: Array, xi: Array, fill: Array, run: Run) -> None:
        whole, loss, beta = self.problem.C, self.problem.loss, float(self.problem.beta)
        assert isinstance(whole, Grid) and isinstance(loss, Distance) and loss.weights is not None
        if run.controls.expired:
            return
        grid = Grid(inside.shape, whole.spacing)
        rows = [
            own[box][: len(inside) - 1 + axis, : inside.shape[1] - axis]
            for axis, own in enumerate(whole.by_axis(xi))
        ]
        weights, y = (each.reshape(whole.lengths)[box] for each in (loss.weights, loss.y))
        missing = inside & (weights == 0)
        # A faint excess at every pixel of the hole would take a path for each.
        flow = balanced(grid, np.concatenate(rows, axis=None, dtype=np.float64), missing.ravel(), ALONE)
        mass, y = weights[inside].astype(np.float64) / beta, y[inside]
        middle = float(y[len(y) // 2])
        excess = mass * (y - middle) - grid.rmatvec(flow)[inside.ravel()]
        levels = solve_by_cuts(grid, flow, inside, mass, excess, lambda: run.controls.expired)
        if levels is None:
            return
        fill.reshape(whole.lengths)[box][missing] = middle + levels[mass == 0]
        for axis, new in enumerate(grid.by_axis(flow)):
            tails, heads = grid.ends(axis)
            np.copyto(rows[axis], new, where=inside[tails] | inside[heads])


def _any_in_block(flags: Array) -> Array:
    for _ in range(2):
        flags = np.logical_or.reduceat(flags, np.arange(0, len(flags), _BLOCK)).T
    return flags


def _pixels_of(blocks: Array, shape: tuple[int, ...]) -> Array:
    return np.ascontiguousarray(blocks.repeat(_BLOCK, 0).repeat(_BLOCK, 1)[: shape[0], : shape[1]])
