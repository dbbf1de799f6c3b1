"""One trend-filtering problem: the nodes that need a solver, and the way back to all of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core.controls import Controls
from ..core.operator import Operator
from ..core.problem import Iterate, Problem
from ..core.result import Result, overruled
from ..core.solver import Run, Solver
from ..core.types import Array, Sparse
from ..operators.grid import difference
from ..operators.matrix import Matrix
from ..solvers import standard_form
from .likelihood import LARGEST_RATE, Likelihood
from .signal import Signal


class GraphFit:
    """The problem on the connected parts that have an optimum. A part with no data has none, and stays NaN."""

    def __init__(
        self,
        signal: Signal,
        likelihood: Likelihood,
        matrix: Sparse,
        alpha: float = 0.0,
        *,
        penalised: bool = True,
    ) -> None:
        self.signal, self.likelihood, self.alpha = signal, likelihood, alpha
        # Without a penalty every node is a part of its own.
        self._linked = penalised and matrix.nnz > 0
        self.nodes = likelihood.has_optimum(signal, self._part_sums)
        self.rows = (abs(matrix) @ self.nodes > 0) & self._linked
        whole = self.rows.all() and self.nodes.all()
        self.C: Operator = self._operator(matrix if whole else matrix[self.rows][:, self.nodes])
        if signal.is_series and whole and self._linked and self.C.is_difference:
            self.C = difference(len(self.nodes))  # A chain has an exact solver.

    def _operator(self, rows: Sparse) -> Operator:
        return Matrix(rows)

    def _part_sums(self, terms: Array) -> Array:
        return self.signal.part_sums(terms) if self._linked else terms

    def solve(self, beta: float, solver: Solver, controls: Controls, warm: Result | None = None) -> Result:
        """Return the driver's result, on the solved nodes only."""
        x0, xi0 = (None, None) if warm is None else (warm.x, warm.dual)
        loss = self.likelihood.loss(self.signal, self.nodes, self.C, beta)
        problem = Problem(loss, self.C, beta, self.alpha, x0=x0, xi0=xi0)
        return standard_form.solve(
            problem, solver if self.rows.any() else _Separate(self.likelihood), controls
        )

    def estimate(self, result: Result) -> Array:
        """Return x, or the rate, at every node."""
        return self.likelihood.estimate(self.signal, self._part_sums, result.x)

    def complete(self, result: Result) -> Result:
        """Return ``result`` for every node and every row."""
        x, dual = self.estimate(result), np.zeros(len(self.rows))
        dual[self.rows] = result.dual
        result = replace(result, x=x, dual=dual, filled=~self.signal.observed)
        if (overflows := x == LARGEST_RATE).any():
            where = self.signal.network.names(np.flatnonzero(overflows)[:1])
            reason = f"Continued through the missing values, the rate overflows at the node {where}; lower the order."
            return overruled(result, "stalled", reason)
        return result


@dataclass(frozen=True)
class _Separate(Solver):
    """The closed form where no edge joins two nodes."""

    likelihood: Likelihood

    def iterates(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        yield self.likelihood.separately(problem)
