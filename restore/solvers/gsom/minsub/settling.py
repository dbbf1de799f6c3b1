"""Dropping the settled parts of a plane from the sweeps, and testing only when the test should pass.

Accelerated sweeps move ξ like a damped mass, so its kinetic energy ½‖ξ⁺ − ξ‖² is about the error of the dual, and it
is known for each tile at little cost. A tile sleeps while neither it nor a neighbour has more than a few times the
mean that ``tol`` allows. None of this proves anything: the stopping test sees the whole plane.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....core.types import Array
from ....core.workers import LARGE
from .pacing import LONGEST_BATCH, Pacing
from .plane import PlaneMinSub
from .square_state import DEPTH

# These were fitted to photographs under real and simulated noise, at weak and strong β.
#: The test passes once the energy, over the objective, is below _CALM·tol^_CALM_POWER.
_CALM, _CALM_POWER = 0.027, 0.85
#: A tile is restless above this many times its share of that energy, or of ``tol`` times the objective.
_RESTLESS = (3.3, 0.5)
#: With a smaller share awake, sweeps cost so much less than a failed test that the goal falls with that share.
_FEW_AWAKE = 1 / 3
#: The energy falls roughly as the number of sweeps to the power −4.
_DECAY = 4.0
#: Progress must be seen, so the first test comes after the work of this many whole sweeps at the latest:
#: for a small plane, and for a large one.
_LONGEST_UNTESTED = (512, 192)


@dataclass
class SettlingPacing(Pacing):
    """For a plane with no missing value.

    After a test that fails, every tile is swept. What is left then lies in wide regions, as slow flows of little
    energy, and a sleeping tile would dam them.
    """

    minsub: PlaneMinSub

    def advance(self, sweep: Callable[[int], None]) -> None:
        if self.totals or not self.minsub.beta:
            self.minsub.wake()
            return super().advance(sweep)
        minsub, tol = self.minsub, max(self.run.controls.tol, 1e-16)
        work: float = self._run(sweep, DEPTH)
        total, objective, energies = DEPTH, minsub.dual_value(), minsub.energies()
        allowed = _CALM * tol**_CALM_POWER * objective
        limit = min(_RESTLESS[0] * allowed, _RESTLESS[1] * tol * objective) / energies[:, 1:].size
        most_work = _LONGEST_UNTESTED[minsub.grid.shape[1] >= LARGE]
        while True:
            energy, awake = float(energies.sum()), _with_neighbours(energies > limit)
            share = float(awake[:, 1:].mean())
            goal = allowed * min(share / _FEW_AWAKE, 1)
            minsub.expects_to_pass = not (energy > goal and share)
            is_overdue = work >= most_work or total >= LONGEST_BATCH or self.run.controls.expired
            if minsub.expects_to_pass or is_overdue:
                return self.totals.append(total)
            needed = total * ((energy / goal) ** (1 / _DECAY) - 1) if goal > 0 else math.inf
            batch = math.ceil(np.clip(needed, DEPTH // 2, DEPTH * (1 + total // (8 * DEPTH))))
            minsub.wake(awake)
            total += self._run(sweep, batch)
            work += batch * share
            energies = np.where(awake, minsub.energies(), energies)


def _with_neighbours(tiles: Array) -> Array:
    near = tiles.copy()
    near[1:] |= tiles[:-1]
    near[:-1] |= tiles[1:]
    near[:, 1:] |= tiles[:, :-1]
    near[:, :-1] |= tiles[:, 1:]
    return near
