"""The unit and the colour classes of a map of rates, which the figure and the page share."""

import numpy as np

from restore.core.types import Array

_PER, _SMALL_RATE = 100_000, 0.01  # Rates whose median is below the second are shown per the first.
#: The classes span these quantiles: a few wild values would leave one colour for the rest.
_RANGE, _CLASSES = (0.02, 0.98), 8
#: They grow by a factor, not by a step, where the top of that range is so many times its bottom.
_WIDE = 8.0


def display_unit(rates: Array, per: float | None = None) -> tuple[float, str]:
    """Return the exposure to show rates for, and its name."""
    per = per or (_PER if np.nanmedian(rates) < _SMALL_RATE else 1)
    return per, "unit" if per == 1 else f"{per:,.15g}"


def class_breaks(rates: Array) -> list[float]:
    """The limits between the classes, with as few digits as keep them apart."""
    low, high = np.quantile(rates, _RANGE)
    breaks = (np.geomspace if high > _WIDE * low > 0 else np.linspace)(low, high, _CLASSES - 1)
    for digits in 2, 3:
        rounded = sorted({float(f"{each:.{digits}g}") for each in breaks})
        if len(rounded) == len(breaks):
            break
    return rounded
