"""The checked data on a graph's nodes, and the warnings about those that had to be set aside."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..core.types import Array
from ..core.warn import warn
from ..graphs.network import Network


class DataWarning(UserWarning):
    """Some nodes could not be treated as the others were."""


@dataclass(frozen=True, eq=False)
class Signal:
    """One entry for each node. A missing value has the weight 0 and the value 0."""

    network: Network
    is_series: bool
    values: Array
    weights: Array
    #: Where the points of a series lie, rising, in units of its typical step. None if they are evenly spaced.
    positions: Array | None = None

    @property
    def times(self) -> Array:
        return np.arange(len(self.values), dtype=float) if self.positions is None else self.positions

    def without(self, nodes: NDArray[np.bool_]) -> Self:
        """The signal with the values at these nodes missing."""
        return replace(
            self, values=np.where(nodes, 0.0, self.values), weights=np.where(nodes, 0.0, self.weights)
        )

    @property
    def observed(self) -> NDArray[np.bool_]:
        return self.weights > 0

    @property
    def typical_weight(self) -> float:
        return float(np.median(self.weights[self.observed]))

    def part_sums(self, terms: NDArray[Any]) -> Array:
        """For each node, the sum of ``terms`` over its connected part."""
        parts = self.network.parts
        return np.bincount(parts, weights=terms)[parts]


def warn_of(network: Network, where: NDArray[np.bool_], what: str) -> None:
    if count := int(where.sum()):
        nodes = f"{count:,} node{'s' * (count > 1)}"
        warn(f"{what}, at {nodes}: {network.names(np.flatnonzero(where))}", DataWarning)
