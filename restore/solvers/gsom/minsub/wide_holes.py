"""The wide holes of a plane, each solved exactly with a margin around it while the rest of ξ is held.

Inside a hole the problem is a linear programme. Sweeps soon bring its flow near the optimum, and then take thousands
more to settle which rows are full. Minimum cuts finish from there, at a cost that follows the hole's outline.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....core.machine import free_memory
from ....core.problem import Problem
from ....core.solver import Run
from ....core.types import Array
from ....core.workers import LARGE
from .cells import BLOCK, any_in_block
from .hole import Hole

# These were fitted to photographs with discs, squares, stripes, clouds and missing corners. The unit is a block.
#: A hole is wide if a square of this side fits in it.
_WIDE = 4
#: The first margin. Each later one is this many times as wide, since the last was not enough.
_MARGIN, _WIDENING = 3, 1.5
#: What the cuts take for a block of a margin. That is far more than the sweeps do, so it may stop the widening.
_BYTES = 300 * BLOCK**2
#: Narrow holes slow the sweeps as much as cuts over this share of the plane would cost.
_NARROW_SHARE = 0.2
#: To set up the cuts of one part costs as much as cutting this area.
_AREA_PER_PART = 64


@dataclass
class WideHoles:
    problem: Problem
    #: Whether each pixel lies in one, and whether each block is wholly missing.
    pixels: Array
    cores: Array
    margin: float = _MARGIN

    @classmethod
    def of(cls, problem: Problem, missing: Array) -> Self | None:
        """None if there is no such hole. ``missing`` has the shape of the plane.

        Narrow holes count too where that spares the sweeps more than it costs. A small plane with no wide one does
        not wait for the cuts to load.
        """
        cores, is_large = ~any_in_block(~missing), missing.size >= LARGE
        if np.count_nonzero(cores) < _WIDE**2 and not is_large:
            return None
        from scipy import ndimage

        rows, columns = np.nonzero(ndimage.minimum_filter(cores, _WIDE, mode="constant"))
        if not (len(rows) or is_large):
            return None
        every = cls(problem, missing, cores)
        if (excess := every._cost() - _NARROW_SHARE * cores.size) <= 0:
            return every
        if not len(rows):
            return None
        labels, count = ndimage.label(missing)
        is_wide = np.zeros(count + 1, dtype=bool)
        is_wide[labels[BLOCK * rows, BLOCK * columns]] = True
        wide = cls(problem, is_wide[labels], cores)
        return every if excess <= 2 * wide._cost() else wide

    def _parts(self) -> tuple[Array, int, int]:
        """Each block's part, counted from 1; the number of parts; and the area that is cut pixel by pixel."""
        from scipy import ndimage

        blocks = ndimage.maximum_filter(any_in_block(self.pixels), 2 * round(self.margin) + 1)
        labels, count = ndimage.label(blocks)
        return labels, count, int(np.count_nonzero(blocks & ~self.cores))

    def _cost(self) -> int:
        _, count, area = self._parts()
        return area + _AREA_PER_PART * count

    def solve(self, xi: Array, fill: Array, run: Run, *, roughly: bool = False) -> None:
        """Improve ``xi``, and ``fill`` at the missing pixels; ``roughly`` if they are only a start."""
        from scipy import ndimage

        labels, _, area = self._parts()
        if not roughly and _WIDENING * area * _BYTES < free_memory() / 2:
            self.margin = min(_WIDENING * self.margin, max(labels.shape))

        def solve_part(numbered: tuple[int, tuple[slice, ...]]) -> None:
            if run.controls.expired:
                return
            label, spans = numbered
            # The box reaches a block further, so that it has all the rows of the part's pixels.
            spans = tuple(slice(max(span.start - 1, 0), span.stop + 1) for span in spans)
            box = tuple(slice(BLOCK * span.start, BLOCK * span.stop) for span in spans)
            hole = Hole(self.problem, box, labels[spans] == label, self.cores[spans])
            hole.solve(xi, fill, lambda: run.controls.expired, roughly=roughly)

        # No row joins two parts, so threads may share them out.
        run.workers.map(solve_part, enumerate(ndimage.find_objects(labels), 1))
