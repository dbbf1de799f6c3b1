"""A plane's frame with its multipliers, in half the memory and to three digits."""

import itertools
import math

import numpy as np
from numpy.typing import DTypeLike

from ...core.lanes import LANES
from ...core.types import Array
from ...core.vectors import aligned_zeros
from . import packed_sweeps
from .frame import Box, Weighting
from .packed_sweeps import MARGIN, SIDE
from .scale import cosines

_COSINES = cosines(SIDE) / math.sqrt(SIDE)
_SINGLE_COSINES = _COSINES.astype(np.float32)
#: The next frame may be this much larger and still fit. Memory that is never touched costs nothing.
_SPARE = 1.3


class PackedFrame:
    """The weights and u = Wξ, in the words of `packed_sweeps`. It starts from ξ = 0, and needs `is_dyadic_plane`."""

    def __init__(self, weighting: Weighting, room: Array | None = None) -> None:
        """``room`` is the `memory` of a frame that is no longer needed. Fresh memory costs as much as two sweeps."""
        self.scales = weighting.scales
        self._x, self._pullbacks = self._sheets(np.float32), self._sheets(np.float32)
        layouts = [(len(x) - 2 * MARGIN, SIDE, x.shape[1] // LANES, SIDE, LANES) for x in self._x]
        ends = list(itertools.accumulate(map(math.prod, layouts), initial=0))
        if room is None or room.size < ends[-1]:
            room = aligned_zeros((round(_SPARE * ends[-1]),), np.float32)
        self.memory = room
        self._words = [
            self.memory[start:stop].reshape(layout)
            for (start, stop), layout in zip(itertools.pairwise(ends), layouts, strict=True)
        ]
        for level, lines, weights in weighting.in_pieces():
            packed_sweeps.pack(weights, self._words[level][lines])
        self._rows, self._backwards = aligned_zeros((SIDE + 1, self.x.shape[1]), np.float32), True

    def _sheets(self, dtype: DTypeLike) -> list[Array]:
        shapes = (np.add(scale.lengths, 2 * MARGIN).tolist() for scale in self.scales)
        return [aligned_zeros((height, width + -width % LANES), dtype) for height, width in shapes]

    @property
    def x(self) -> Array:
        """The sheet that `ascend` reads."""
        return self._x[0]

    def inside(self, sheet: Array) -> Array:
        """The picture in a sheet of the finest scale."""
        return sheet[MARGIN:-MARGIN, MARGIN : MARGIN + self.scales[0].lengths[1]]

    def ascend(self, steps: Array) -> Array:
        """u ← clip(u + step·Dx, ±w), with a step for each scale and filter. Return Dᵀu, in a sheet that is reused."""
        for level, (scale, x) in enumerate(zip(self.scales, self._x, strict=True)):
            if level:
                packed_sweeps.coarsen(self._x[level - 1], x, scale.lengths[1])
            packed_sweeps.mirror(x, scale.lengths[1])
        # Each sweep begins where the last one ended, on the words that are still in the cache.
        for level in range(len(self.scales))[:: -1 if self._backwards else 1]:
            x, words, pullback = self._x[level], self._words[level], self._pullbacks[level]
            pullback.fill(0)
            packed_sweeps.ascend(
                x, _SINGLE_COSINES, steps[level], words, self._rows, self._backwards, pullback
            )
        self._backwards = not self._backwards
        return self._summed(self._pullbacks)

    def pullback(self, core: Box) -> Array:
        """Cᵀξ in float64, over the patches that are centred in ``core``."""
        sheets, rows = self._sheets(np.float64), aligned_zeros(self._rows.shape, np.float64)
        for scale, words, sheet in zip(self.scales, self._words, sheets, strict=True):
            spans = zip(scale.part(core), scale.lengths, strict=True)
            box = np.array([span.indices(length)[:2] for span, length in spans])
            packed_sweeps.pull_back(words, _COSINES, box, rows, sheet)
        return self.inside(self._summed(sheets))

    def _summed(self, sheets: list[Array]) -> Array:
        for level in reversed(range(len(sheets))):
            width = self.scales[level].lengths[1]
            packed_sweeps.fold(sheets[level], width)
            if level:
                packed_sweeps.refine(sheets[level - 1], sheets[level], width)
        return sheets[0]
