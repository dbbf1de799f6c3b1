"""The models that are averaged: the pilot, and ℓ1 trend filters at three strengths around the pilot's scales."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..core import driver
from ..core.controls import Controls
from ..core.problem import Iterate, Problem
from ..core.solver import Run, Solver
from ..core.types import Array, Sparse
from ..losses.area_effect import Cells
from ..operators.matrix import Matrix
from ..solvers.gsom.method import GSOM
from ..solvers.gsom.schedule import difference_minsub
from ..solvers.gsom.steps.sweeps import DampedSteps
from .data import CountData
from .pilot import Scales, find_mode
from .precision import Precision

#: β times the pilot's scale. Chosen on thinned counts of six real maps and on simulations; more gained nothing.
_STRENGTHS = (0.3, 0.6, 1.2)
#: For the intervals, β|d| is a quadratic of curvature β/(|d| + this). Chosen for its coverage in simulations.
_ROUNDED_KINK = 0.05
#: Where neighbours rise and fall together, the scales of an area's steps in time and of their differences
#: between neighbours, over the pilot's scale in time. Chosen on thinned weekly counts of Italy.
_OWN_STEPS, _SHARED_STEPS = 2.5, 2.0
#: Order 1 is left out where its Hessian would have more entries than this, as it has around a large hub.
_MOST_ENTRIES = 1e7
_MOST_ITERATIONS = 200


class Fit(NamedTuple):
    u: Array
    cells: Cells
    dual: Array | None = None
    converged: bool = True


class Candidate(ABC):
    """A penalty on the trend u, with an area effect of the sd `sigma`."""

    name: str
    sigma: float

    @abstractmethod
    def fit(self, data: CountData, offset: Array, start: Fit, tol: float) -> Fit:
        """Fit the log rates level + offset + u + v."""

    @abstractmethod
    def curvature(self, data: CountData, u: Array) -> tuple[Precision, Array]:
        """The penalty as a quadratic around u: its differences and its ridge."""


@dataclass(frozen=True, eq=False)
class Quadratic(Candidate):
    """½uᵀQu, as in the pilot."""

    name: str
    sigma: float
    precision: Precision
    ridge: Array

    def fit(self, data: CountData, offset: Array, start: Fit, tol: float) -> Fit:
        loss, no_design = data.loss(offset, self.sigma, 0.0), data.design[:, :0]
        u = find_mode(loss, no_design, self.precision, self.ridge, start.u, np.zeros(0)).u
        return Fit(u, loss.cells(u))

    def curvature(self, data: CountData, u: Array) -> tuple[Precision, Array]:
        return self.precision, self.ridge


@dataclass(frozen=True, eq=False)
class TrendFilter(Candidate):
    """β‖Cu‖₁ + ½uᵀRu."""

    name: str
    sigma: float
    C: Matrix
    beta: float

    def fit(self, data: CountData, offset: Array, start: Fit, tol: float) -> Fit:
        loss = data.loss(offset, self.sigma, data.ridge)
        problem = Problem(loss, self.C, self.beta, x0=start.u, xi0=start.dual)
        solver = _SweepingGSOM() if self.C.is_difference else GSOM(projection=False)
        result = driver.solve(problem, solver, Controls(tol, _MOST_ITERATIONS))
        return Fit(result.x, loss.cells(result.x), result.dual, result.converged)

    def curvature(self, data: CountData, u: Array) -> tuple[Precision, Array]:
        rows: Sparse = self.C.tocsr()
        # A row's own weight goes with β, and the kink is rounded on the plain difference of log rates.
        weights = abs(rows).max(axis=1).toarray().ravel() if self.C.is_difference else 1.0
        curvature = self.beta / (np.abs(rows @ u) + _ROUNDED_KINK * weights)
        return Precision(scipy.sparse.diags_array(np.sqrt(curvature)) @ rows), data.ridge


@dataclass(frozen=True)
class _SweepingGSOM(Solver):
    """GSOM's damped Newton steps by compiled sweeps, at any size.

    Left to itself GSOM factorises small problems, to reach a fine tolerance. These fits need only a coarse one,
    and the sweeps can start from an earlier fit's multipliers.
    """

    def iterates(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        steps = DampedSteps(problem, run, difference_minsub(problem, run), projection=True)
        while True:
            steps.advance()
            yield steps.search()


def candidates(data: CountData, scales: Scales) -> list[Candidate]:
    """The pilot comes first."""
    rows, ridge = scales.rows(data.differences()), scales.ridge(data)
    found: list[Candidate] = [Quadratic("BYM", scales.sigma, Precision(rows), ridge)]
    steps = Matrix(rows)
    if not steps.shape[0]:
        return found
    for name, sigma in ("order 0", scales.sigma), ("order 0, no area effect", 0.0):
        found += [TrendFilter(name, sigma, steps, strength) for strength in _STRENGTHS]
    if data.periods > 1 and len(data.network.edges):
        space, time = scales.differences
        wider = Scales((space, _OWN_STEPS * time, _SHARED_STEPS * time), scales.sigma)
        shared = Precision(wider.rows([*data.differences(), data.mixed_differences()]))
        found.append(Quadratic("BYM with shared changes", scales.sigma, shared, ridge))
    if data.periods == 1 and (np.bincount(data.network.edges.ravel()) ** 2).sum() <= _MOST_ENTRIES:
        slopes = Matrix(data.differences(order=1)[0][~data.network.is_island])
        unit = 2 * scales.differences[0]
        found += [TrendFilter("order 1", scales.sigma, slopes, strength / unit) for strength in _STRENGTHS]
    return found
