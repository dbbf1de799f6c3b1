"""MinSub on a DCT frame that is too large to store."""

import math
import threading
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from ....core.problem import Iterate, Problem
from ....core.solver import Run
from ....core.stopping import StoppingTest
from ....core.tuning import spread_out
from ....core.types import Array
from ....core.workers import ALONE, Workers
from ....losses.distance import Distance
from ....operators.dct.frame import Band, BandedFrame, Box, split
from ....operators.dct.packed import PackedFrame
from ....operators.dct.scale import is_dyadic_plane
from .base import MinSub, Model
from .dct import FIRST_BATCH, LONGEST_BATCH, SINGLE_PRECISION_RANGE, FramePacing
from .dct_lengths import StepLengths
from .dct_parts import ExactPart, PackedPart, Part

#: With this many exact bands for each, threads take whole bands, which leaves none of the work to one of them alone.
#: With fewer they share each band, and so its memory.
_BANDS_PER_THREAD = 5
#: Packed sweeps serve down to this tolerance. A run that needs more sweeps than this may be held up by their rounding.
_PACKED_TOL, _MOST_PACKED_SWEEPS = 1e-2, LONGEST_BATCH
#: A large plane's sweeps are set on one in so many of its parts of this size, and on at most so many.
_SAMPLED_ONE_IN, _SAMPLED_PART, _MOST_SAMPLED = 32, 128**2, 16
#: That sample must come within this share of ``tol``.
_SAMPLE_MARGIN = 0.85
#: The gap falls no faster than the sweeps to this power. Measured on camera JPEGs.
_FASTEST_DECAY = 2.0


class BandedMinSub(MinSub):
    """Sweeps each band, with a halo, from ξ = 0, and keeps only its x and its own rows' share of Cᵀξ.

    Going on means starting again with more sweeps. Any feasible ξ gives a true bound, so a halo that is too narrow
    could delay the stopping test but never deceive it.
    """

    def __init__(self, problem: Problem, run: Run, lengths: StepLengths) -> None:
        assert isinstance(problem.C, BandedFrame) and not problem.has_node_term
        self.problem, self.frame, self.run, self.step_lengths = problem, problem.C, run, lengths
        self.beta = float(problem.beta)

    def load(self, model: Model) -> None:
        assert model.gradient is None
        self.model, self.sweeps = model, 0

    @property
    def _packs(self) -> bool:
        is_plain = not np.ndim(self.model.metric) and self.model.metric == 1
        is_loose = self.run.controls.tol >= _PACKED_TOL and self.sweeps <= _MOST_PACKED_SWEEPS
        return is_plain and is_loose and is_dyadic_plane(self.frame.scales)

    def advance(self, steps: int) -> None:
        self.sweeps += steps
        self.x, self.pullback = np.empty(self.frame.shape[1]), np.empty(self.frame.shape[1])
        x, pullback = self.x.reshape(self.frame.lengths), self.pullback.reshape(self.frame.lengths)
        bands, workers = self.frame.bands(2 + int(math.sqrt(self.sweeps) / 2)), self.run.workers
        takes_whole = self._packs or len(bands) >= _BANDS_PER_THREAD * workers.threads
        among, within = (workers, ALONE) if takes_whole else (ALONE, workers)
        spare = threading.local()

        def sweep(band: Band) -> list[tuple[Box, Array]]:
            part = self._part(band.outer, within, getattr(spare, "memory", None))
            if isinstance(part, PackedPart):
                spare.memory = part.frame.memory
            part.advance(self.sweeps)
            x[band.core] = part.point()[band.inner]
            own = part.pullback(band.inner)
            pullback[band.core] = own[band.inner]
            return band.rim(own)

        for rim in among.map(sweep, bands):
            for box, values in rim:
                pullback[box] += values

    def _within(self, box: Box, values: Any) -> Any:
        return values.reshape(self.frame.lengths)[box] if np.ndim(values) else values

    def _part(self, box: Box, workers: Workers, room: Array | None = None) -> Part:
        weighting, run = self.frame.weighting.within(box), replace(self.run, workers=workers)
        target, start, metric = (
            self._within(box, values)
            for values in (self.model.center, self.problem.start(), self.model.metric)
        )
        if (
            self._packs
            and is_dyadic_plane(weighting.scales)
            and np.ptp(start) < SINGLE_PRECISION_RANGE * self.beta
        ):
            return PackedPart(PackedFrame(weighting, room), target, start, self.beta, run, self.step_lengths)
        model = Model(target.ravel(), None, metric.ravel() if np.ndim(metric) else metric)
        return ExactPart(weighting, model, start.ravel(), self.beta, run, self.step_lengths)

    def sweeps_needed(self) -> int:
        """Those that bring a sample of small parts within ``tol``. A pass that falls short is wasted whole."""
        lengths, workers = self.frame.lengths, self.run.workers
        bands = split(lengths, _SAMPLED_PART, self.frame.scales[-1].factors, [0] * len(lengths))
        count, sweeps = min(len(bands) // _SAMPLED_ONE_IN, _MOST_SAMPLED), FIRST_BATCH
        if not count or np.ndim(self.model.metric):
            return sweeps
        sample = [bands[index] for index in spread_out(len(bands))[:count]]
        parts = workers.map(lambda band: self._part(band.outer, ALONE), sample)

        def tested(index: int, steps: int) -> tuple[float, float]:
            part, band = parts[index], sample[index]
            part.advance(steps)
            frame = BandedFrame(self.frame.weighting.within(band.outer), self.frame.shape[0])
            problem = Problem(Distance(self._within(band.outer, self.model.center).ravel()), frame, self.beta)
            found = StoppingTest(problem, ALONE)(
                Iterate(part.point().ravel(), part.pullback(band.inner).ravel())
            )
            return found.optimality * found.objective, found.objective

        steps = sweeps
        while sweeps < LONGEST_BATCH and not self.run.controls.expired:
            gap, objective = np.sum(workers.map(partial(tested, steps=steps), range(count)), axis=0)
            goal = _SAMPLE_MARGIN * self.run.controls.tol * objective
            if not gap > goal:
                break
            growth = min((gap / goal) ** (1 / _FASTEST_DECAY) - 1, 1) if goal > 0 else 1
            steps = math.ceil(sweeps * max(growth, 1 / 16))
            sweeps += steps
        return sweeps

    def multipliers(self) -> tuple[Array, Array | None]:
        return self.pullback, None

    def point(self) -> Array:
        return self.x

    def projected_point(self) -> Array:
        return self.point()


class BandedPacing(FramePacing):
    """The bands start again each time, so the total must double."""

    def _following(self, done: int) -> int:
        return done or cast(BandedMinSub, self.minsub).sweeps_needed()
