"""The fits of one signal along β."""

import numpy as np

from ..core.caching import cached_property
from ..core.controls import Controls
from ..core.result import Result
from ..core.types import Array
from ..graphs.network import label_parts
from ..solvers.gsom.continuation import Continuation
from .fit import GraphFit
from .likelihood import Mask


class Path:
    """Each fit starts from the one before, or shares its ordering, so ask for neighbouring β in turn."""

    def __init__(
        self, fit: GraphFit, order: int, controls: Controls, solver: Continuation | None = None
    ) -> None:
        self.fit, self.order, self._controls = fit, order, controls
        self._last: Result | None = None
        self.solver = solver or Continuation()

    def at(self, beta: float) -> Result:
        """The driver's result, on the solved nodes only."""
        if self._last is None or self._last.beta != beta:
            self._last = self.fit.solve(beta, self.solver, self._controls, self._last)
        return self._last

    @cached_property
    def _squared_norms(self) -> Array:
        return self.fit.C.tocsr().power(2).sum(axis=1)

    def flat_rows(self, result: Result) -> Mask:
        """The rows of Δ that are zero at x."""
        fit = self.fit
        assert result.dual is not None
        # An interior point has no ξ at ±1. A row is flat when its ξ has more room than it takes to flatten it.
        room = result.beta * (1 - np.abs(result.dual)) * self._squared_norms
        flat = np.zeros(len(fit.rows), dtype=bool)
        flat[fit.rows] = np.abs(fit.C.matvec(result.x)) * fit.signal.typical_weight < room
        return flat

    def degrees_of_freedom(self, result: Result) -> int:
        """The nullity of the rows of Δ that are zero at x (Wang and others, "Trend filtering on graphs")."""
        signal, flat = self.fit.signal, self.flat_rows(result)
        if self.order == 0 or (self.order % 2 == 0 and not signal.is_series):  # The rows are edges.
            regions = label_parts(len(signal.values), signal.network.edges[flat])
            return len(np.unique(regions[signal.observed]))
        if signal.is_series:
            return int(min(len(signal.values) - flat.sum(), signal.observed.sum()))
        parts = signal.network.parts
        knots, values = np.bincount(parts, weights=~flat), np.bincount(parts, weights=signal.observed)
        return int(np.minimum(np.maximum(knots, 1), values).sum())
