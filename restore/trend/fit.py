"""One trend-filtering problem: the nodes that need a solver, and the way back to all of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core import driver
from ..core.controls import Controls
from ..core.operator import Operator
from ..core.problem import Iterate, Problem
from ..core.result import Result
from ..core.solver import Run, Solver
from ..core.types import Array, Sparse
from ..losses.distance import Distance
from ..losses.poisson import LogRate
from ..operators.graph import graph_differences, series_differences
from ..operators.grid import difference
from ..operators.matrix import Matrix
from .signal import Signal


def differences(signal: Signal, order: int) -> Sparse:
    if signal.is_series:
        return series_differences(len(signal.values), order)
    return graph_differences(signal.network, order)


class GraphFit:
    """The problem on the connected parts that have an optimum.

    A part with no data has none and stays NaN. A part with no cases has its optimum at θ = −∞, the rate 0.
    """

    def __init__(self, signal: Signal, matrix: Sparse, alpha: float = 0.0, *, penalised: bool = True) -> None:
        self.signal, self.alpha, self._row_count = signal, alpha, matrix.shape[0]
        # Without a penalty every node is a part of its own.
        self._linked = penalised and matrix.nnz > 0
        has_data = self._over_parts(signal.weights) > 0
        self.nodes = has_data if signal.exposure is None else self._over_parts(signal.values) > 0
        self._unsolved = np.where(has_data, 0.0, np.nan)
        self.rows = (abs(matrix) @ self.nodes > 0) & self._linked
        whole = self.rows.all() and self.nodes.all()
        self.C: Operator = Matrix(matrix if whole else matrix[self.rows][:, self.nodes])
        if signal.is_series and whole and self._linked and self.C.is_difference:
            self.C = difference(len(self.nodes))  # A chain has an exact solver.

    def _over_parts(self, terms: Array) -> Array:
        return self.signal.part_sums(terms) if self._linked else terms

    def solve(self, beta: float, solver: Solver, controls: Controls, warm: Result | None = None) -> Result:
        """Return the driver's result, on the solved nodes only."""
        x0, xi0 = (None, None) if warm is None else (warm.x, warm.dual)
        problem = Problem(self._loss(beta), self.C, beta, self.alpha, x0=x0, xi0=xi0)
        return driver.solve(problem, solver if self.rows.any() else _Separate(), controls)

    def _loss(self, beta: float) -> Distance | LogRate:
        signal, nodes = self.signal, self.nodes
        weights = signal.weights[nodes]
        if signal.exposure is None:
            return Distance(self._first_guess()[nodes], None if (weights == 1).all() else weights)
        counts, exposure = weights * signal.values[nodes], weights * signal.exposure[nodes]
        if not (self.rows.any() and self.C.is_difference):
            return LogRate(counts, exposure)
        # No rate exceeds the highest raw one. The lowest flat region keeps its own cases if it is a whole
        # part, and otherwise gains β·w from each edge that leaves it.
        seen = counts > 0
        fewest = min(counts[seen].min(), beta * np.abs(self.C.tocsr().data).min())
        bounds = np.log(fewest / exposure.sum()), np.log((counts[seen] / exposure[seen]).max())
        return LogRate(counts, exposure, bounds)

    def _first_guess(self) -> Array:
        signal = self.signal
        observed = signal.observed
        if observed.all():
            return signal.values
        if signal.is_series:
            return np.interp(np.arange(len(observed)), np.flatnonzero(observed), signal.values[observed])
        mean = signal.part_sums(signal.values) / np.maximum(signal.part_sums(observed), 1)
        return np.where(observed, signal.values, mean)

    def estimate(self, result: Result) -> Array:
        """Return x, or the rate, at every node."""
        signal, x = self.signal, self._unsolved.copy()
        if signal.exposure is None:
            x[self.nodes] = result.x
            return x
        x[self.nodes] = np.exp(result.x)
        # A constant added to θ on one part leaves the penalty as it is, and the best one keeps the part's
        # total of cases. So this step only lowers the objective, and makes the totals exact at any tol.
        expected = self._over_parts(signal.weights * signal.exposure * np.nan_to_num(x))
        x[self.nodes] *= self._over_parts(signal.weights * signal.values)[self.nodes] / expected[self.nodes]
        return x

    def complete(self, result: Result) -> Result:
        """Return ``result`` for every node and every row."""
        x, dual = self.estimate(result), np.zeros(self._row_count)
        dual[self.rows] = result.dual
        return replace(result, x=x, dual=dual, filled=~self.signal.observed)


@dataclass(frozen=True)
class _Separate(Solver):
    """The closed form where no edge joins two nodes: the raw rate, or the value shrunk by α/w."""

    def iterates(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        loss = problem.loss
        if isinstance(loss, LogRate):
            yield Iterate(np.log(loss.counts / loss.exposure), np.zeros(0))
        else:
            y = loss.start()
            weights = np.asarray(loss.hessian(y))
            shrinkage = np.clip(y, -problem.alpha / weights, problem.alpha / weights)
            yield Iterate(y - shrinkage, np.zeros(0), np.clip(weights * y, *problem.node_bounds))
