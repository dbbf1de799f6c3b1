"""Whether the flows into a hole's cells can be carried through them, and if not, where the cells must be split.

The cuts see only the sum of the flow from one cell to the next, so ψ need not be Lipschitz on a cell's rim. Adding φ to
it there changes no divergence. The bounds on φ are those of a system of differences, which shortest paths solve. φ is
zero on the *shore*, where the cells end. So there is no solution just if some path from shore to shore is crossed by
more flow than it can carry. That path is then a cut which the cells have hidden.
"""

import numpy as np

from ....core.jit import kernel
from ....core.types import Array
from . import cells as rectangles

#: An overflow below the first is rounding, and moves nothing. Below the second it splits nothing.
_NOTHING, _SLACK = 1e-10, 1e-9
#: About six passes are usual. They never end where an island sends out more than a path around it can carry.
_MOST_PASSES = 40


class Rims:
    """``labels`` are as for `CellGraph`, and the cells have those from ``first`` on."""

    def __init__(self, flow: Array, scales: Array, labels: Array, first: int) -> None:
        self._flow, self._scales, self._labels, self._first = flow, scales, labels, first
        self._numbers = np.zeros(flow[0].size, np.uint32)
        #: The steps along rims that the last φ changes, and their new rises.
        self._moved = np.empty((0, 2), np.intp), np.empty(0)

    def mend(self, cells: Array) -> Array:
        """Find φ. Return the chords, as `split` takes them, of the paths that still overflow."""
        corners, owners, sizes = rectangles.paths(cells, self._flow, self._scales)
        ends, is_shore = _number(corners, self._numbers, self._labels, self._first)
        # Lowering first leaves only paths from the shore to be raised, so what then overflows began there.
        phi, last = np.zeros(len(is_shore)), np.empty(len(is_shore), np.int32)
        for sign in (1.0, -1.0):
            _relax(ends, sizes, is_shore, phi, last, sign)
        rises = sizes[:, 1] + phi[ends[:, 1]] - phi[ends[:, 0]]
        moved = (owners < 0) & (rises != sizes[:, 1])
        self._moved = corners[moved], rises[moved]

        full = np.flatnonzero(np.abs(rises) > sizes[:, 0] + _SLACK)
        steps = _traced(full, ends[full, (rises[full] > 0).astype(int)], ends, last)
        if len(full) and not (owners[steps] >= 0).any():  # The passes ran out, so take all that called for φ.
            steps = np.flatnonzero(np.abs(sizes[:, 1]) > sizes[:, 0] + _NOTHING)
        steps = steps[owners[steps] >= 0]
        (down, lower), (right, _) = np.divmod(corners[steps].T, self._flow.shape[2])
        return np.column_stack([owners[steps], lower > down, np.where(lower > down, right, down)])

    def store(self) -> None:
        """Add the last φ to the flow."""
        corners, rises = self._moved
        axes = (corners[:, 1] - corners[:, 0] > 1).astype(int)
        flows, bounds = rises * (1 - 2 * axes), self._scales[axes]
        is_full = np.abs(flows) > bounds - _SLACK  # Only exactly full rows keep two regions apart.
        self._flow.reshape(2, -1)[axes, corners[:, 0]] = np.where(is_full, np.copysign(bounds, flows), flows)


@kernel()
def _number(corners: Array, numbers: Array, labels: Array, first: int) -> tuple[Array, Array]:
    """Number the corners that the steps meet, and say which are shore. ``numbers`` is room, and may hold anything."""
    ends, places, count = np.empty(corners.shape, np.uint32), np.empty(corners.size, np.intp), 0
    is_shore, pitch = np.empty(corners.size, np.bool_), labels.shape[1] - 1
    for step in range(len(corners)):
        for end in range(2):
            corner = corners[step, end]
            if numbers[corner] >= count or places[numbers[corner]] != corner:
                i, j = corner // pitch, corner % pitch
                least = min(labels[i, j], labels[i, j + 1], labels[i + 1, j], labels[i + 1, j + 1])
                numbers[corner], places[count], is_shore[count] = count, corner, least < first
                count += 1
            ends[step, end] = numbers[corner]
    return ends, is_shore[:count]


@kernel()
def _relax(ends: Array, sizes: Array, is_shore: Array, phi: Array, last: Array, sign: float) -> None:
    """Lower sign·φ off the shore as far as it must be, by Bellman and Ford. ``last`` is the step that did so."""
    for corner in range(len(last)):
        last[corner] = -1
    for passes in range(_MOST_PASSES):
        has_moved = False
        for turn in range(len(ends)):
            step = len(ends) - 1 - turn if passes % 2 else turn
            a, b = ends[step, 0], ends[step, 1]
            rise = sign * (sizes[step, 1] + phi[b] - phi[a])
            over, higher = abs(rise) - sizes[step, 0], b if rise > 0 else a
            if over > _NOTHING and not is_shore[higher]:
                phi[higher] -= sign * over
                last[higher], has_moved = step, True
        if not has_moved:
            return


@kernel()
def _traced(steps: Array, starts: Array, ends: Array, last: Array) -> Array:
    """``steps``, and those by which φ came to each of the corners ``starts``."""
    is_used = np.zeros(len(ends), np.bool_)
    for index in range(len(steps)):
        is_used[steps[index]], corner = True, starts[index]
        while last[corner] >= 0 and not is_used[last[corner]]:
            step = last[corner]
            is_used[step], corner = True, ends[step, 0] if ends[step, 1] == corner else ends[step, 1]
    return np.flatnonzero(is_used)
