"""How the data on a graph arise from the values that are sought: as measurements, or as counts.

A new kind of data is one subclass of `Likelihood`, a line in `reading.py` that selects it, and a line in
`beta.py` that says how to score a β for it. Each node has a value y whose mean is its `size` times its estimate.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from ..core.loss import SmoothLoss
from ..core.operator import Operator
from ..core.problem import Iterate, Problem
from ..core.types import Array
from ..core.units import Units
from ..losses.distance import Distance
from ..losses.poisson import LogRate, half_deviance
from .noise import check_dispersion
from .signal import Signal

Mask: TypeAlias = NDArray[np.bool_]
#: Gives each node the sum of the terms over its part: the nodes that the penalty ties it to.
PartSums: TypeAlias = Callable[[NDArray[Any]], Array]
#: Stands for a rate that float64 cannot hold.
LARGEST_RATE = float(np.finfo(np.float64).max)
#: A filled-in value is implausible at this many times the data's range outside it. A rule of thumb.
_FAR_OUTSIDE = 100.0
#: Keeps one case in an area with the rate 0 from deciding a score.
_FEWEST_EXPECTED = 0.05


class Likelihood(ABC):
    """The loss of one kind of data, and the way from the solver's unknowns back to an estimate."""

    def unusable(self, values: Array) -> dict[str, Mask]:
        """The values that must be treated as missing, by the cause that a warning names."""
        return {}

    def part(self, nodes: slice) -> Self:
        """The likelihood of the data at these nodes alone."""
        return self

    def diagnose(self, signal: Signal) -> dict[str, float]:
        """Measure how well the data suit this likelihood, for `Result.chosen`, and warn where they do not."""
        return {}

    def units(self, signal: Signal) -> Units:
        """The units in which to choose β and to solve. They can change only if the estimate scales with the data."""
        return Units()

    @abstractmethod
    def size(self, signal: Signal) -> Array:
        """What each estimate is multiplied by to give the mean of its value."""

    @abstractmethod
    def deviance(self, values: Array, means: Array) -> Array:
        """How badly each mean predicts its value: twice the loss, over that of a perfect prediction."""

    @abstractmethod
    def split_gain(self, first: Array, second: Array) -> Array:
        """The deviance that two sets of nodes save by having a level each. Each is given as (Σ wy, Σ w·size)."""

    @abstractmethod
    def implausible(self, signal: Signal, estimate: Array) -> Mask:
        """The nodes whose estimate lies far outside the data, as a trend that is continued across a wide gap can."""

    @abstractmethod
    def has_optimum(self, signal: Signal, parts: PartSums) -> Mask:
        """The nodes whose part has a finite optimum. Only they are solved for."""

    @abstractmethod
    def loss(self, signal: Signal, nodes: Mask, C: Operator, beta: float) -> SmoothLoss:
        """f on ``nodes``. C and β may give bounds on the optimum, and with them a duality gap.

        Any further columns of C are unknowns on which f does not depend.
        """

    @abstractmethod
    def separately(self, problem: Problem) -> Iterate:
        """The optimum in closed form, where C has no rows."""

    @abstractmethod
    def estimate(self, signal: Signal, parts: PartSums, x: Array) -> Array:
        """The estimate at every node, from the unknowns ``x`` of those that have an optimum."""


@dataclass(frozen=True)
class Measurements(Likelihood):
    """Values with Gaussian noise of the variance σ²/w: f(x) = ½ Σ w(x − y)²."""

    def units(self, signal: Signal) -> Units:
        return Units.of(signal.values, signal.weights)

    def size(self, signal: Signal) -> Array:
        return np.ones(len(signal.values))

    def deviance(self, values: Array, means: Array) -> Array:
        return (values - means) ** 2

    def split_gain(self, first: Array, second: Array) -> Array:
        return (first[0] / first[1] - second[0] / second[1]) ** 2 / (1 / first[1] + 1 / second[1])

    def implausible(self, signal: Signal, estimate: Array) -> Mask:
        seen = signal.values[signal.observed]
        low, high = seen.min(), seen.max()
        return (np.abs(estimate - estimate.clip(low, high)) / _FAR_OUTSIDE > high - low) & (high > low)

    def has_optimum(self, signal: Signal, parts: PartSums) -> Mask:
        return parts(signal.weights) > 0

    def loss(self, signal: Signal, nodes: Mask, C: Operator, beta: float) -> SmoothLoss:
        weights = padded(signal.weights[nodes], C)
        return Distance(
            padded(_with_first_guesses(signal)[nodes], C), None if (weights == 1).all() else weights
        )

    def separately(self, problem: Problem) -> Iterate:
        """Each value, shrunk towards zero by α/w."""
        y = problem.loss.start()
        weights = np.asarray(problem.loss.hessian(y))
        shrinkage = np.clip(y, -problem.alpha / weights, problem.alpha / weights)
        return Iterate(y - shrinkage, np.zeros(0), np.clip(weights * y, *problem.node_bounds))

    def estimate(self, signal: Signal, parts: PartSums, x: Array) -> Array:
        estimate = np.full(len(signal.values), np.nan)
        estimate[self.has_optimum(signal, parts)] = x
        return estimate


def padded(entries: Array, C: Operator) -> Array:
    """``entries``, and a zero for each further column of C."""
    return entries if len(entries) == C.shape[1] else np.pad(entries, (0, C.shape[1] - len(entries)))


def _with_first_guesses(signal: Signal) -> Array:
    """The values, with each missing one interpolated along a series, or set to its part's mean on a graph."""
    observed = signal.observed
    if observed.all():
        return signal.values
    if signal.is_series:
        return np.interp(signal.times, signal.times[observed], signal.values[observed])
    mean = signal.part_sums(signal.values) / np.maximum(signal.part_sums(observed), 1)
    return np.where(observed, signal.values, mean)


@dataclass(frozen=True, eq=False)
class Counts(Likelihood):
    """Poisson counts y out of an exposure E, at the rates exp(θ): f(θ) = Σ w(E exp(θ) − yθ)."""

    #: E for each node, and NaN where the user gave none.
    exposure: Array

    def size(self, signal: Signal) -> Array:
        """E, with 0 wherever the count is missing."""
        return np.where(signal.observed, self.exposure, 0.0)

    def deviance(self, values: Array, means: Array) -> Array:
        return held_out_terms(values, means)

    def split_gain(self, first: Array, second: Array) -> Array:
        own, other, both = (xlogy(cases, cases / size) for cases, size in (first, second, first + second))
        return 2 * (own + other - both)

    def unusable(self, values: Array) -> dict[str, Mask]:
        return {
            "a negative count": values < 0,
            "an exposure of zero": self.exposure == 0,
            "no exposure": np.isnan(self.exposure),
        }

    def part(self, nodes: slice) -> Self:
        return replace(self, exposure=self.exposure[nodes])

    def diagnose(self, signal: Signal) -> dict[str, float]:
        return check_dispersion(signal, self.size(signal))

    def has_optimum(self, signal: Signal, parts: PartSums) -> Mask:
        """A part with no cases has its optimum at θ = −∞, the rate 0."""
        return parts(signal.values) > 0

    def loss(self, signal: Signal, nodes: Mask, C: Operator, beta: float) -> LogRate:
        weights = signal.weights[nodes]
        counts, exposure = weights * signal.values[nodes], weights * self.size(signal)[nodes]
        if not (C.shape[0] and C.is_difference):
            return LogRate(padded(counts, C), padded(exposure, C))
        # No rate exceeds the highest raw one. The lowest flat region keeps its own cases if it is a whole
        # part, and otherwise gains β·w from each edge that leaves it.
        seen = counts > 0
        fewest = min(counts[seen].min(), beta * np.abs(C.tocsr().data).min())
        bounds = np.log(fewest / exposure.sum()), np.log((counts[seen] / exposure[seen]).max())
        return LogRate(counts, exposure, bounds)

    def separately(self, problem: Problem) -> Iterate:
        """The raw rates."""
        assert isinstance(problem.loss, LogRate)
        return Iterate(np.log(problem.loss.counts / problem.loss.exposure), np.zeros(0))

    def estimate(self, signal: Signal, parts: PartSums, x: Array) -> Array:
        nodes, rates = self.has_optimum(signal, parts), np.where(parts(signal.weights) > 0, 0.0, np.nan)
        with np.errstate(over="ignore"):
            rates[nodes] = np.exp(x)
        # A constant added to θ on one part leaves the penalty as it is, and the best one keeps the part's
        # total of cases. So this step only lowers the objective, and makes the totals exact at any tol.
        expected = parts(signal.weights * self.size(signal) * np.nan_to_num(rates))
        with np.errstate(over="ignore"):
            rates[nodes] *= parts(signal.weights * signal.values)[nodes] / expected[nodes]
        return np.minimum(rates, LARGEST_RATE)

    def implausible(self, signal: Signal, estimate: Array) -> Mask:
        seen = signal.observed
        return estimate / _FAR_OUTSIDE > (signal.values[seen] / self.exposure[seen]).max()


def held_out_terms(counts: Array, expected: Array) -> Array:
    """The Poisson deviance of each count that a fit has not seen."""
    return 2 * half_deviance(counts, np.maximum(expected, _FEWEST_EXPECTED))
