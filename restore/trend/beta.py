"""Choosing β for trend filtering: which score suits the data, and the search along the path for its lowest value."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.controls import Controls
from ..core.text import counted, option
from ..core.tuning import lowest_score
from ..core.types import Sparse
from ..core.warn import warn
from ..graphs.network import Network
from .fit import GraphFit
from .likelihood import Counts, Likelihood, Measurements
from .noise import dispersion_of, has_many_ties, noise_level
from .path import Path
from .positions import divided_differences
from .scores import TRIAL_ITERATIONS, HeldOutNodes, Score, split_deviance, stein_risk
from .signal import DataWarning, Signal

#: The tolerance of the trial solves for Stein's estimate. Counting the kinks takes a very exact answer, but a
#: Laplacian's knots are counted to within 0.3% at the second.
_STEIN_TOL, _LAPLACIAN_STEIN_TOL = 1e-8, 1e-6
#: For counts, the search starts at this share of a typical count's noise. A rule of thumb: it is only a start.
_FIRST_SHARE = 0.4
#: Without noise, β is this share of the values' range: enough to fill gaps, and too little to move a value.
_FILLING_SHARE = 1e-6
#: A score must fall by this share to count as lower, and not as the trial solves' own error.
_REAL_GAIN = 1e-6
#: Nodes are held out where less than this share of a graph is observed. A rule of thumb.
_FEW_OBSERVED = 0.25
#: With fewer values than this, no score tells noise from signal. A rule of thumb.
_FEWEST_VALUES = 8
#: A series is held out in at least this many blocks.
_FEWEST_BLOCKS = 20


class _Criterion(NamedTuple):
    """How to judge a β for one likelihood."""

    #: Where the search starts. Without a ``score`` it is the answer.
    start: float
    #: Lower is better.
    score: Score | None
    #: Whether the score jumps, so that one rise does not yet show that its minimum has been passed.
    is_jagged: bool
    #: The noise levels that were estimated on the way, for `Result.chosen`.
    estimates: dict[str, float]


class Search:
    """The path of one signal's fits, and the score of each β on it. It ignores α and the user's solver.

    With a ``block``, runs of that length are held out of a series, so that shorter features count as noise.
    """

    def __init__(
        self,
        signal: Signal,
        likelihood: Likelihood,
        matrix: Sparse,
        order: int,
        controls: Controls,
        *,
        block: float | None = None,
        tol: float | None = None,
    ) -> None:
        if tol is None:
            tol = _LAPLACIAN_STEIN_TOL if order == 1 and not signal.is_series else _STEIN_TOL
        block = block and min(block, np.ptp(signal.times[signal.observed]) / _FEWEST_BLOCKS)
        self._matrix, self._controls, self._block = matrix, controls, block
        self.path = Path(
            GraphFit(signal, likelihood, matrix), order, controls.for_trial(tol, TRIAL_ITERATIONS)
        )
        self.criterion = _Criterion(0.0, None, False, {})
        if matrix.nnz:
            self.criterion = _CRITERIA[type(likelihood)](self.path, matrix, controls, block)
        # The β that a series needs grows as a power of its features' length, so it spans many more decades.
        self.step = 2.0 ** (order + 1) if signal.is_series else 2.0

    @property
    def least(self) -> float:
        """A β above zero that moves no value."""
        return _least_beta(self.path.fit.signal, self._matrix) if self._matrix.nnz else 1.0

    def best(self) -> float:
        """The β with the lowest score near the start."""
        fit, order = self.path.fit, self.path.order
        signal, (start, score, is_jagged, _) = fit.signal, self.criterion
        if score is None:
            return start
        if self._block:
            # A gap is filled about as well at any small β, so the score cannot rule those out. This β flattens
            # what noise makes of half a block.
            least = start * max(self._block / 2, 1.0) ** (order + 0.5)
            return max(_search(score, least, self.step, self._controls, is_jagged=is_jagged), least)
        if signal.is_series and (piece := _middle_of(signal)):
            values, positions = (
                signal.values[piece],
                None if signal.positions is None else signal.positions[piece],
            )
            middle = Signal(Network.chain(range(len(values))), True, values, signal.weights[piece], positions)
            rows, likelihood = divided_differences(len(values), order, positions), fit.likelihood.part(piece)
            start = max(start, Search(middle, likelihood, rows, order, self._controls).best())
        return _search(score, start, self.step, self._controls, is_jagged=is_jagged)

    def warn_if_in_doubt(self) -> None:
        """Call this after the scores have been taken."""
        signal, score = self.path.fit.signal, self.criterion.score
        count = int(signal.observed.sum())
        if score is None or self._controls.expired:
            return
        if count < _FEWEST_VALUES and "sigma" in self.criterion.estimates:
            cause = f"there are only {counted(count, 'value')}"
        elif isinstance(score, HeldOutNodes) and self._block is None and not score.beats_the_mean:
            cause = "no fit predicts held-out values clearly better than their mean does"
        else:
            return
        warn(
            f"the automatic beta cannot tell signal from noise, since {cause}; give {option('beta')}",
            DataWarning,
        )


def _for_measurements(path: Path, matrix: Sparse, controls: Controls, block: float | None) -> _Criterion:
    signal = path.fit.signal
    sigma, unit = noise_level(signal), _unit_beta(signal, matrix)
    if sigma == 0:  # There is nothing to smooth, but only a β above zero fills in what is missing.
        tiny = _least_beta(signal, matrix)
        return _Criterion(0.0 if signal.observed.all() and not block else tiny, None, False, {"sigma": sigma})
    holds_out = signal.observed.sum() >= _FEWEST_VALUES and (block or _misleads_stein(signal))
    score = HeldOutNodes(path, matrix, controls, block) if holds_out else stein_risk(path, sigma)
    return _Criterion(unit * sigma / np.sqrt(signal.typical_weight), score, True, {"sigma": sigma})


def _misleads_stein(signal: Signal) -> bool:
    """Equal neighbours count as one degree of freedom at any β, and far ones differ by more than their noise."""
    if (
        not signal.is_series
        and signal.observed.sum() < _FEW_OBSERVED * (signal.part_sums(signal.weights) > 0).sum()
    ):
        return True
    return has_many_ties(signal)


def _for_counts(path: Path, matrix: Sparse, controls: Controls, block: float | None) -> _Criterion:
    signal = path.fit.signal
    cases = signal.values[signal.values > 0]
    start = _FIRST_SHARE * _unit_beta(signal, matrix) * np.sqrt(np.median(cases) if len(cases) else 1.0)
    if block and signal.observed.sum() >= _FEWEST_VALUES:
        dispersion = max(dispersion_of(signal, path.fit.likelihood.size(signal)) or 1.0, 1.0)
        start = _unit_beta(signal, matrix) * np.sqrt(
            dispersion * (signal.values[signal.observed].mean() or 1.0)
        )
        return _Criterion(start, HeldOutNodes(path, matrix, controls, block), True, {})
    return _Criterion(start, split_deviance(path, matrix, controls), False, {})


_CRITERIA: dict[type[Likelihood], Callable[..., _Criterion]] = {
    Measurements: _for_measurements,
    Counts: _for_counts,
}


def _unit_beta(signal: Signal, matrix: Sparse) -> float:
    """The β that moves a value by about 1."""
    norms = np.sqrt(matrix.power(2).sum(axis=1))
    return signal.typical_weight / float(np.median(norms[norms > 0]))


def _least_beta(signal: Signal, matrix: Sparse) -> float:
    return _FILLING_SHARE * _unit_beta(signal, matrix) * float(np.ptp(signal.values[signal.observed]) or 1.0)


def _search(
    score: Callable[[float], float], start: float, step: float, controls: Controls, *, is_jagged: bool
) -> float:
    """Stein's estimate jumps with each kink that comes or goes, so one rise is not yet the far side."""
    seen: dict[float, float] = {}

    def remembered(beta: float) -> float:
        if beta not in seen:
            seen[beta] = np.inf if controls.expired else score(beta)
        return seen[beta]

    while True:
        beta = lowest_score(remembered, start, step, reach=20)
        best = min(seen, key=seen.__getitem__)
        start = best * step**2
        if not (is_jagged and remembered(start) < (1 - _REAL_GAIN) * seen[best]):
            return beta


def _middle_of(signal: Signal) -> slice | None:
    """An eighth of a long series, on which the search can cover most of its way cheaply."""
    size = len(signal.values) // 8
    piece = slice(7 * size // 2, 7 * size // 2 + size)
    return piece if np.count_nonzero(signal.observed[piece]) >= 1000 else None
