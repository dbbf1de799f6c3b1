"""The checked data on a graph's nodes, and the warnings about those that had to be set aside."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.types import Array
from ..core.warn import warn
from ..graphs.network import Network
from .alignment import Alignment


class DataWarning(UserWarning):
    """Some nodes could not be treated as the others were."""


@dataclass(frozen=True, eq=False)
class Signal:
    """One entry for each node. A missing value has the weight 0 and the value 0."""

    network: Network
    is_series: bool
    values: Array
    weights: Array
    exposure: Array | None

    @property
    def observed(self) -> NDArray[np.bool_]:
        return self.weights > 0

    def part_sums(self, terms: NDArray[Any]) -> Array:
        """For each node, the sum of ``terms`` over its connected part."""
        parts = self.network.parts
        return np.bincount(parts, weights=terms)[parts]


def read_signal(alignment: Alignment, values: Any, weights: Any, exposure: Any, *, is_series: bool) -> Signal:
    """Check the data, and warn of every value that has to be set aside."""
    network = alignment.network
    y = alignment.gather(values, "values")
    w = np.ones_like(y) if weights is None else alignment.gather(weights, "weights")
    out_of = None if exposure is None else alignment.gather(exposure, "exposure")
    missing = np.isnan(y)
    for name, array in (("weights", w), ("exposure", out_of)):
        if array is not None and (array < 0).any():
            raise ValueError(f"{name} must not be negative, as at {network.names(np.flatnonzero(array < 0))}")
    causes = {"a value without a weight": np.isnan(w)}
    if out_of is not None:
        causes |= {
            "a negative count": y < 0,
            "an exposure of zero": out_of == 0,
            "no exposure": np.isnan(out_of),
        }
    for cause, where in causes.items():
        warn_of(network, where & ~missing, f"{cause} is treated as missing")
        missing |= where
    missing |= w == 0
    if missing.all():
        raise ValueError("every value is missing, so there is nothing to restore")
    y[missing] = w[missing] = 0.0
    return Signal(network, is_series, y, w, None if out_of is None else np.where(missing, 0.0, out_of))


def warn_of(network: Network, where: NDArray[np.bool_], what: str) -> None:
    if count := int(where.sum()):
        nodes = f"{count:,} node{'s' * (count > 1)}"
        warn(f"{what}, at {nodes}: {network.names(np.flatnonzero(where))}", DataWarning)
