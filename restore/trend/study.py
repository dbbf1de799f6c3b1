"""What the tasks on graphs share: the set-up of a graph or a series, and one signal on it in working units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import checks
from ..core.caching import cached_property
from ..core.controls import Controls
from ..core.result import Result
from ..core.text import option
from ..core.types import Sparse
from ..core.units import Units, times_power_of_two
from ..operators.graph import graph_differences
from .alignment import Alignment
from .beta import Search
from .fit import GraphFit
from .likelihood import Likelihood
from .positions import checked_positions, divided_differences, warn_of_uneven_dates
from .reading import read_data
from .signal import Signal, warn_of


class Domain:
    """The graph or the series, lined up with ``values``, for any number of signals with their labels."""

    def __init__(
        self, values: Any, graph: Any, order: int, positions: Any = None, period: Any = None
    ) -> None:
        self.order, self.is_series = order, graph is None
        for name, given in {"positions": positions, "period": period}.items():
            if given is not None and not self.is_series:
                raise ValueError(f"{option(name)} is for a series, and cannot be used with a graph or a map")
        self.alignment = Alignment(values, graph)
        #: The positions from the first on, in units of `step`, which is the median step in the user's units.
        self.positions, self.step = None, 1.0
        if positions is not None:
            times = checked_positions(positions, len(self.alignment.network.nodes))
            if (np.diff(times) < 0).any():
                self.alignment.reorder(times.argsort())
            times = np.sort(times)
            self.step = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
            self.positions = (times - times[0]) / self.step
        elif self.is_series:
            warn_of_uneven_dates(values, spacing_matters=order > 0 or period is not None)
        #: In units of `step`.
        self.period = None if period is None else checks.number(period, "period", positive=True) / self.step
        if self.period is not None and round(self.period, 6) < 2:
            raise ValueError(
                f"{option('period')} must be at least two steps of the series, which is {2 * self.step:g}"
                + (
                    ""
                    if positions is None
                    else "; it is in the units of the positions, and in days for dates"
                )
            )

    @cached_property
    def matrix(self) -> Sparse:
        network = self.alignment.network
        if self.is_series:
            return divided_differences(len(network.nodes), self.order, self.positions)
        return graph_differences(network, self.order)

    def read(self, values: Any, weights: Any, exposure: Any) -> "Study":
        """Check one signal, and warn of the nodes that cannot be treated as the others are."""
        signal, likelihood = read_data(
            self.alignment, values, weights, exposure, is_series=self.is_series, positions=self.positions
        )
        network, remark = signal.network, ""
        if not self.is_series:
            islands = network.is_island
            if islands.any():
                remark = f" Islands, which were not smoothed: {network.names(np.flatnonzero(islands))}."
            warn_of(network, islands & signal.observed, "an island has no neighbour and is not smoothed")
            warn_of(
                network, signal.part_sums(signal.weights) == 0, "a connected part with no data stays empty"
            )
        units = likelihood.units(signal)
        signal = replace(signal, values=units.values(signal.values), weights=units.weights(signal.weights))
        return Study(self, signal, likelihood, units, remark)


@dataclass(frozen=True, eq=False)
class Study:
    """One checked signal, in units in which float64 can hold its squares."""

    domain: Domain
    signal: Signal
    likelihood: Likelihood
    units: Units
    remark: str

    def search(self, controls: Controls, **options: Any) -> Search:
        domain = self.domain
        return Search(
            self.signal,
            self.likelihood,
            domain.matrix,
            domain.order,
            controls,
            block=domain.period,
            **options,
        )

    def noise_levels(self, estimates: dict[str, float]) -> dict[str, float]:
        """In the user's units."""
        return {name: self.units.original_noise(sigma) for name, sigma in estimates.items()}

    def shown(self, fit: GraphFit, result: Result, beta: float, chosen: dict[str, float]) -> Result:
        """A result of ``fit`` in the form and the units of the user's values."""
        result, scatter = self.units.original(fit.complete(result), beta), self.domain.alignment.scatter
        if result.season is not None:
            result = replace(result, season=scatter(times_power_of_two(result.season, self.units.size)))
        x, filled = scatter(result.x), scatter(result.filled)
        return replace(result, x=x, filled=filled, chosen=dict(chosen), message=result.message + self.remark)
