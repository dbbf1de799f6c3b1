"""From a user's values, weights and exposure to a checked `Signal`, and the likelihood that it is fitted by."""

from typing import Any

import numpy as np

from ..core.types import Array
from .alignment import Alignment
from .likelihood import Counts, Likelihood, Measurements
from .screening import warn_of_suspect_values
from .signal import Signal, warn_of


def read_data(
    alignment: Alignment,
    values: Any,
    weights: Any,
    exposure: Any,
    *,
    is_series: bool,
    positions: Array | None,
) -> tuple[Signal, Likelihood]:
    """Check the data, and warn of every value that has to be set aside."""
    y = alignment.gather(values, "values")
    w = np.ones_like(y) if weights is None else _nonnegative(alignment, weights, "weights")
    likelihood = Measurements() if exposure is None else Counts(_nonnegative(alignment, exposure, "exposure"))
    missing = np.isnan(y)
    for cause, where in {"a value without a weight": np.isnan(w), **likelihood.unusable(y)}.items():
        warn_of(alignment.network, where & ~missing, f"{cause} is treated as missing")
        missing |= where
    missing |= w == 0
    if missing.all():
        raise ValueError("every value is missing, so there is nothing to restore")
    y[missing] = w[missing] = 0.0
    signal = Signal(alignment.network, is_series, y, w, positions)
    warn_of_suspect_values(signal)
    return signal, likelihood


def _nonnegative(alignment: Alignment, data: Any, name: str) -> Array:
    array = alignment.gather(data, name)
    if (array < 0).any():
        where = alignment.network.names(np.flatnonzero(array < 0))
        raise ValueError(f"{name} must not be negative, as at {where}")
    return array
