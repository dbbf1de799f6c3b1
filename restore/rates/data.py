"""Checked counts on a graph. A cell is one area in one period; arrays list the cells area by area."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from ..core.caching import cached_property
from ..core.types import Array, Sparse
from ..graphs.network import Network
from ..losses.area_effect import AreaEffect
from ..operators.graph import graph_differences, series_differences

#: Added to a period's cases, so that one without any still has a rate. It is Jeffreys's prior.
HALF_CASE = 0.5
#: Over time the ridge acts in every period, and is this much weaker. A rule of thumb.
_RIDGE_OVER_TIME = 0.1


@dataclass(frozen=True, eq=False)
class CountData:
    """A count lies between `low` and `high`, which differ where it is censored. A missing one has all three 0."""

    network: Network
    low: Array
    high: Array
    exposure: Array
    design: Array  #: X: a column of ones, and then the standardised covariates

    @property
    def periods(self) -> int:
        return len(self.low) // len(self.network.nodes)

    def by_period(self, cells: Array) -> Array:
        return cells.reshape(-1, self.periods)

    @property
    def period_cases(self) -> Array:
        return self.by_period(self.low + self.high).sum(axis=0) / 2 + HALF_CASE

    @cached_property
    def level(self) -> Array:
        """The log of the whole map's rate in each cell's period. It is interpolated where a period has no data."""
        exposure = self.by_period(self.exposure).sum(axis=0)
        seen = np.flatnonzero(exposure)
        level = np.interp(np.arange(self.periods), seen, np.log(self.period_cases[seen] / exposure[seen]))
        return np.tile(level, len(self.network.nodes))

    @cached_property
    def ridge(self) -> Array:
        """R: one over the size of the area's connected part. It ties each part, and so each island, to the map."""
        parts = self.network.parts
        ridge = np.repeat(1 / np.bincount(parts)[parts], self.periods)
        return ridge if self.periods == 1 else _RIDGE_OVER_TIME * ridge

    def loss(self, offset: Array | float, sigma: float, ridge: Array | float) -> AreaEffect:
        """The loss of u, for the log rates level + offset + u + v."""
        return AreaEffect(self.low, self.high, self.exposure * np.exp(self.level + offset), sigma, ridge)

    def differences(self, order: int = 0) -> list[Sparse]:
        """Δ between neighbours within each period and, if there are several, between an area's periods."""
        space, eye = graph_differences(self.network, order), scipy.sparse.eye_array
        if self.periods == 1:
            return [space]
        time = series_differences(self.periods, 0)
        pairs = (space, eye(self.periods)), (eye(len(self.network.nodes)), time)
        return [scipy.sparse.kron(*pair, format="csr") for pair in pairs]

    def mixed_differences(self) -> Sparse:
        """The differences between neighbours in their changes from one period to the next."""
        return scipy.sparse.kron(
            graph_differences(self.network, 0), series_differences(self.periods, 0), format="csr"
        )

    def cells_of(self, areas: NDArray[np.intp]) -> NDArray[np.intp]:
        return (areas[:, None] * self.periods + np.arange(self.periods)).ravel()

    def of_patches(self, patches: list[NDArray[np.intp]]) -> CountData:
        """The data of these groups of areas alone, with no edge from one group to another."""
        adjacency, areas = self.network.adjacency(), np.concatenate(patches)
        links = scipy.sparse.block_diag([adjacency[patch][:, patch] for patch in patches], format="coo")
        network = Network.of(range(len(areas)), np.column_stack(links.coords), links.data)
        cells = self.cells_of(areas)
        return CountData(network, self.low[cells], self.high[cells], self.exposure[cells], self.design[cells])

    def with_counts(self, counts: Array, share: float) -> CountData:
        """Exact counts in place of these, out of a share of the exposure."""
        return replace(self, low=counts, high=counts, exposure=share * self.exposure)
