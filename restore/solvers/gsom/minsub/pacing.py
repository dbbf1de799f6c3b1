"""How many sweeps to run between stopping tests, when MinSub is the dual of the whole problem."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ....core.solver import Run
from .base import MinSub

#: A projection and its test cost about as much as this many sweeps, so a shorter batch is wasted.
_SHORTEST_BATCH = 32
#: So that progress is seen, and limits are kept, on a long run.
LONGEST_BATCH = 2048
#: The gap falls roughly as the number of sweeps to the power −6.
_DECAY = 6.0
#: Aim a little past the predicted sweep, and let the total grow by at least this ratio from test to test.
_OVERSHOOT, _LEAST_GROWTH = 1.05, 1.12
#: The same with missing values, whose gap falls far more slowly and whose tests cost more.
_LEAST_FILLING_GROWTH = 1.4
#: What a photograph needs at its best β: so many sweeps at this tolerance, more by this root of a finer one, and
#: at most so many.
_PHOTO_SWEEPS, _PHOTO_TOL, _PHOTO_DECAY, _PHOTO_MOST = 64, 1e-2, 8, 208
#: Until the gap is this small, or this many sweeps are done, slow progress is normal.
_SLOW_START_GAP, _SLOW_START_SWEEPS = 1e-4, 20_000
#: The sweeps before the first cuts, over the usual number: with wide holes alone, and with narrow ones too.
_BEFORE_CUTS = (1.25, 4.0)
#: Sweeps whose gap has risen beyond this are unstable.
_DIVERGED = 0.5


@dataclass
class Pacing:
    """Aims each batch at the sweep where the gap should reach ``tol``."""

    run: Run
    minsub: MinSub
    #: The total of sweeps at each test.
    totals: list[int] = field(default_factory=list)

    def advance(self, sweep: Callable[[int], None]) -> None:
        """Run the next batch through ``sweep``, in pieces so that the time limit is kept."""
        if self._stuck():
            self.minsub.refine()
        done = self.totals[-1] if self.totals else 0
        batch = self._batch(done, self.run.history[-1].optimality) if done else self._first_batch()
        self.totals.append(done + self._run(sweep, batch))

    def _first_batch(self) -> int:
        """It is short: light smoothing ends there, and a callback is called early."""
        return _SHORTEST_BATCH

    def _usual(self) -> float:
        """The sweeps that a photograph needs at its best β."""
        tol = max(self.run.controls.tol, 1e-16)
        return self.minsub.pace * min(_PHOTO_SWEEPS * (_PHOTO_TOL / tol) ** (1 / _PHOTO_DECAY), _PHOTO_MOST)

    def _run(self, sweep: Callable[[int], None], batch: int) -> int:
        batch += -batch % self.minsub.period
        piece = batch if self.run.controls.time_limit is None else _SHORTEST_BATCH
        for first in range(0, batch, piece):
            sweep(min(piece, batch - first))
            if self.run.controls.expired:
                break
        return batch

    def _batch(self, done: int, gap: float) -> int:
        tol = max(self.run.controls.tol, 1e-16)
        growth = _OVERSHOOT * (gap / tol) ** (1 / _DECAY)
        # An early gap predicts poorly, so at most double, or go to the usual number.
        least = _LEAST_GROWTH if self.minsub.period == 1 else _LEAST_FILLING_GROWTH
        goal = min(done * max(growth, least), max(2 * done, self._usual()))
        return int(min(max(goal - done, _SHORTEST_BATCH), LONGEST_BATCH))

    def _stuck(self) -> bool:
        """Whether the second half of the sweeps did not halve the gap, once the slow start is over."""
        gaps = [record.optimality for record in self.run.history]
        if gaps and gaps[-1] > max(_DIVERGED, 2 * min(gaps)):
            return True
        earlier = [gap for gap, total in zip(gaps, self.totals, strict=True) if 2 * total <= self.totals[-1]]
        slow_start_over = bool(earlier) and (
            min(gaps) < _SLOW_START_GAP or self.totals[-1] > _SLOW_START_SWEEPS
        )
        return slow_start_over and min(gaps) > min(earlier) / 2


class CutPacing(Pacing):
    """Where minimum cuts precede each test. They cost as much as hundreds of sweeps, so few tests should fail."""

    def _first_batch(self) -> int:
        return round(_BEFORE_CUTS[self.minsub.period > 1] * self._usual())

    def _batch(self, done: int, gap: float) -> int:
        return min(2 * done, LONGEST_BATCH)
