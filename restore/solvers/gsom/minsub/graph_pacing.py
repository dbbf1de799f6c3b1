"""Testing a graph's sweeps only when the test should pass."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .graph import GraphMinSub
from .pacing import Pacing
from .sweeper import SINGLE_PRECISION_LIMIT

#: Once the regions are right, the gap is about this many times the dual's error. That falls roughly as the number
#: of sweeps to the power −`_DECAY`. Fitted on triangulations, a grid and a social network.
_GAP_PER_ERROR, _DECAY = 0.9, 6.0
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
        if len(self.totals) >= _TRUSTED_TESTS or self._stuck():
            return super().advance(sweep)
        done, controls = self.totals[-1] if self.totals else 0, self.run.controls
        total, batch, last = done, max(int((_RETRY - 1) * done), 2 * _FEWEST), math.inf
        while True:
            total += self._run(sweep, batch)
            error = self.minsub.dual_error()
            excess = _GAP_PER_ERROR * error / max(controls.tol, 1e-16)
            # A small error that does not fall may be at the limit of float32, which only a test can tell.
            is_stuck = last <= error < SINGLE_PRECISION_LIMIT
            if not excess > 1 or is_stuck or total >= done + _MOST or controls.expired:
                return self.totals.append(total)
            batch, last = max(int(total * min(excess ** (1 / _DECAY) - 1, 0.5)), _FEWEST), error
