"""Series whose points are not evenly spaced."""

import datetime
from typing import Any

import numpy as np
import scipy.sparse

from ..core import checks
from ..core.checks import is_instance
from ..core.types import Array, Sparse
from ..core.warn import warn
from ..operators.graph import series_differences
from .signal import DataWarning

#: The longest step over the shortest that still counts as even. Months differ by 31/28.
_EVEN_STEPS = 1.15


def is_even(times: Array) -> bool:
    """Whether the times rise, or fall, by about equal steps."""
    steps = np.diff(times)
    steps = steps * np.sign(steps[:1])
    return not len(steps) or bool(steps.min() > 0 and steps.max() <= _EVEN_STEPS * steps.min())


def as_numbers(positions: Any) -> Array:
    """Numbers as they are. Dates and durations in days, since the first of them. NaN where there is none."""
    if is_instance(positions, "pandas", "PeriodIndex"):
        positions = positions.to_timestamp()
    array = np.asarray(positions)
    if array.ndim != 1:
        raise ValueError(
            f"positions must hold one number or date for each value, but its shape is {array.shape}"
        )
    if array.dtype == object and any(isinstance(item, datetime.date) for item in array):
        import pandas as pd

        array = pd.to_datetime(array, utc=True).tz_localize(None).to_numpy()
    if array.dtype.kind in "mM":
        array = array.astype("datetime64[D]") if array.dtype in ("datetime64[M]", "datetime64[Y]") else array
        return (array - array[np.isnat(array).argmin()]) / np.timedelta64(1, "D")
    return checks.real_array(array, "positions", allow_nan=True)


def checked_positions(positions: Any, size: int) -> Array:
    times = as_numbers(positions)
    if len(times) != size:
        raise ValueError(f"positions has {len(times)} entries, but values has {size}")
    if np.isnan(times).any():
        raise ValueError(
            f"positions is missing at the entry {np.isnan(times).argmax()}; leave that value out"
        )
    distinct, counts = np.unique(times, return_counts=True)
    if counts.max() > 1:
        first, second = np.flatnonzero(times == distinct[counts.argmax()])[:2]
        raise ValueError(
            f"the entries {first} and {second} of positions are equal; average the values at one position, or "
            "smooth each series by itself"
        )
    return times


def warn_of_uneven_dates(values: Any, *, spacing_matters: bool) -> None:
    """For a Series whose index of dates is about to be taken as evenly spaced."""
    if not (is_instance(values, "pandas", "Series") and values.index.dtype.kind in "mM"):
        return
    index = values.index
    in_order = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if (spacing_matters or not in_order) and not is_even(as_numbers(index)):
        warn(
            f"the dates of the index are {'uneven' if in_order else 'out of order'}, but the values are taken as "
            "evenly spaced in their order; pass the index as positions=",
            DataWarning,
        )


def divided_differences(size: int, order: int, positions: Array | None) -> Sparse:
    """Differences of order ``order + 1`` that vanish on polynomials in the positions, of degree ``order``.

    For positions one apart they are the ordinary differences.
    """
    if positions is None or size <= order + 1:
        return series_differences(size, order)
    matrix = series_differences(size, 0)
    for k in range(1, order + 1):
        slopes = scipy.sparse.diags_array(k / (positions[k:] - positions[:-k]))
        matrix = series_differences(size - k, 0) @ slopes @ matrix
    return scipy.sparse.csr_array(matrix).sorted_indices()
