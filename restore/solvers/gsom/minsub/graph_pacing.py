"""When a graph's sweeps give way to minimum cuts, and when they are tested."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .graph import GraphMinSub
from .pacing import Pacing
from .sweeper import SINGLE_PRECISION_LIMIT

# These were fitted on triangulations of 3,000 to 1,000,000 nodes, a grid and a social network.
#: A run to this tolerance ends before its regions are right, and is paced by its tests alone.
_COARSE_TOL = 1e-4
#: Once they are right, the gap is about this many times the dual's error. That falls roughly as the number of sweeps to
#: the power −`_DECAY`.
_GAP_PER_ERROR, _DECAY = 0.9, 6.0
#: The sweeps and the cuts together cost least where the cuts start from this error. They are tried from the second.
_BEST_FOR_CUTS, _ENOUGH_FOR_CUTS = 1.5e-5, 1e-4
#: The cuts may visit each node this often, and once more for so many sweeps. That is twice what the sweeps have cost.
_VISITS, _SWEEPS_PER_VISIT = 16, 6
#: A test that still fails has met an edge that is about to change. This many times the sweeps usually mend that.
_RETRY = 1.15
#: After so many tests the dual's error is no longer trusted.
_TRUSTED_TESTS = 4
#: The fewest sweeps between two looks at it. Progress must be seen, so a test comes after the most at the latest.
_FEWEST, _MOST = 15, 1024


@dataclass
class GraphPacing(Pacing):
    """For projected points, and no missing value."""

    minsub: GraphMinSub

    def advance(self, sweep: Callable[[int], None]) -> None:
        controls = self.run.controls
        if controls.tol >= _COARSE_TOL or len(self.totals) >= _TRUSTED_TESTS or self._stuck():
            super().advance(sweep)
        elif self.minsub.problem.has_node_term:
            self._sweep_until(max(controls.tol, 1e-16) / _GAP_PER_ERROR, sweep)
        elif self._sweep_until(_BEST_FOR_CUTS, sweep) < _ENOUGH_FOR_CUTS:
            self.minsub.make_exact(_VISITS + self.totals[-1] // _SWEEPS_PER_VISIT, lambda: controls.expired)

    def _sweep_until(self, goal: float, sweep: Callable[[int], None]) -> float:
        """Sweep until the dual's error is below ``goal``, or a test is due. Return that error."""
        done = self.totals[-1] if self.totals else 0
        total, batch, last = done, max(int((_RETRY - 1) * done), _FEWEST), math.inf
        while True:
            total += self._run(sweep, batch)
            error = self.minsub.dual_error()
            # A small error that does not fall may be at the limit of float32, which only a test can tell.
            is_stuck = last <= error < SINGLE_PRECISION_LIMIT
            if not error > goal or is_stuck or total >= done + _MOST or self.run.controls.expired:
                self.totals.append(total)
                return error
            batch, last = max(int(total * min((error / goal) ** (1 / _DECAY) - 1, 0.5)), _FEWEST), error
