"""What the MinSub solvers for first differences share: the point, the face and the projection."""

import math
from abc import abstractmethod

import numpy as np

from ....core.problem import Problem
from ....core.types import Array
from ....core.workers import Workers
from ..projection.grid_regions import GridRegions
from ..projection.regions import Regions
from .base import MinSub, Model

#: Accelerated steps are proven up to 1/L, and stay stable on a quadratic up to 4/(3L). That saves one sweep in 8.
LONG_STEP = 1.3
#: The momentum's damping grows with the digits that ``tol`` asks for: more starts slower and ends faster.
_LEAST_DAMPING, _DAMPING_PER_DIGIT, _MOST_DAMPING = 3.5, 0.55, 8.0


class DifferenceMinSub(MinSub):
    """MinSub for rows that are multiples of xᵢ − xⱼ, in a diagonal metric.

    The node term never needs multipliers of its own: for a given ξ the best ν is M·u clipped to its bounds,
    where u = c − M⁻¹(g + βCᵀξ) is the point that it would shrink. A subclass supplies the kernel.
    """

    #: Of the loaded model.
    target: Array
    metric: float | Array
    #: A limit on the momentum of the sweeps, for a caller that keeps changing the model under them.
    max_momentum = 1.0
    #: The nodes whose metric is only a floor, where the caller has any: a small gap needs Cᵀξ = 0 there.
    missing: Array | None = None

    def __init__(self, problem: Problem, workers: Workers) -> None:
        self.problem, self.workers = problem, workers
        self._xi: Array | None = None

    def load(self, model: Model) -> None:
        self.metric, self.target = model.metric, model.target
        self._load()

    def advance(self, steps: int) -> None:
        self._xi = None
        self._advance(steps)

    @property
    def xi(self) -> Array:
        """ξ in the row order of C. Nothing writes to this array again."""
        if self._xi is None:
            self._xi = self._export()
        return self._xi

    def multipliers(self) -> tuple[Array, Array | None]:
        if not self.problem.has_node_term:
            return self.xi, None
        return self.xi, np.clip(self.metric * self._unshrunk(), *self.problem.node_bounds)

    def point(self) -> Array:
        point = self._unshrunk()
        return self._shrink(point, 1 / self.metric) if self.problem.has_node_term else point

    def projected_point(self) -> Array:
        regions = self.regions()
        means = regions.average(self._unshrunk(), self.metric, self.workers)
        if not self.problem.has_node_term:
            return means
        # A region shrinks as one node: by α·|R| / Σ M, where |R| / Σ M is the M-weighted mean of 1/M.
        inverse = 1 / self.metric
        if isinstance(inverse, np.ndarray) and self.problem.alpha:
            regions.average(inverse, self.metric, self.workers)
        return self._shrink(means, inverse)

    def _shrink(self, point: Array, inverse_metric: float | Array) -> Array:
        low, high = self.problem.node_bounds
        point -= np.clip(point, low * inverse_metric, high * inverse_metric)
        return point

    def _unshrunk(self) -> Array:
        pullback = self.problem.C.rmatvec(self.problem.beta * self.xi.astype(np.float64, copy=False))
        return self.target - pullback / self.metric

    @abstractmethod
    def regions(self) -> Regions | GridRegions:
        """The face of the current ξ."""

    @abstractmethod
    def _load(self) -> None:
        """Hand `target` and `metric` to the kernel."""

    @abstractmethod
    def _advance(self, steps: int) -> None:
        """Run the kernel."""

    @abstractmethod
    def _export(self) -> Array:
        """Copy ξ out of the kernel, in the row order of C."""


class SweepingMinSub(DifferenceMinSub):
    """A kernel of accelerated projected gradient sweeps on ξ."""

    def __init__(self, problem: Problem, workers: Workers, tol: float) -> None:
        super().__init__(problem, workers)
        self.step = LONG_STEP
        #: The momentum is k/(k + damping), and the error falls about as k to the power −2·damping.
        self.damping = min(max(_LEAST_DAMPING, -_DAMPING_PER_DIGIT * math.log10(tol + 1e-16)), _MOST_DAMPING)
        #: k: the sweeps since the momentum last started from rest. `load` keeps it, for it still helps.
        self.age = 0

    def _next_momenta(self, steps: int) -> Array:
        ages = np.arange(self.age, self.age + steps)
        self.age += steps
        return np.minimum(ages / (ages + self.damping), self.max_momentum)
