"""What `smooth_rates` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..core import checks
from ..core.types import Array
from .average import Z_95
from .reading import Form


@dataclass(frozen=True, eq=False, repr=False)
class Rates:
    """Rates for one unit of exposure. The first five fields have the shape and the labels of the counts.

    Attributes
    ----------
    rate
        The best estimate of each area's own rate. It stays near the raw rate where there are many cases.
    lower, upper
        The limits of a 95% interval for it.
    trend
        The rate without the area's own effect: what its neighbours, its past and its covariates would suggest.
    raw
        The count over the exposure. It is NaN where the count is missing or suppressed.
    rate_ratios
        A DataFrame with a row for each covariate: the ``ratio`` by which one more unit of it multiplies the
        rate, and the ``lower`` and ``upper`` limits of its 95% interval.
    chosen
        ``area_sd``, the sd of the areas' own effects on the log rate; ``space_sd`` and ``time_sd``, the scales
        of the trend's steps; and the ``weights`` of the kinds of model in the average.
    held_out
        The mean Poisson deviance of held-out cases under ``rate``, ``empirical_bayes`` and ``raw``. Lower is better.
    converged
        Whether every fit in the average met its tolerance.
    """

    rate: Any
    lower: Any
    upper: Any
    trend: Any
    raw: Any
    rate_ratios: pd.DataFrame
    chosen: dict[str, Any]
    held_out: dict[str, float]
    converged: bool
    _form: Form = field(kw_only=True)

    def exceedance(self, threshold: Any) -> Any:
        """Return the probability that each rate is above ``threshold``: one rate, or one for each period."""
        level = checks.nonnegative_array(threshold, "threshold")
        lower, upper = np.log(self._table(self.lower)), np.log(self._table(self.upper))
        if level.shape not in ((), lower.shape[1:]):
            raise ValueError(
                f"threshold must be one rate, or one for each period, not of shape {level.shape}"
            )
        with np.errstate(divide="ignore"):
            return self._form.give(ndtr(Z_95 * (lower + upper - 2 * np.log(level)) / (upper - lower)))

    def to_frame(self) -> pd.DataFrame:
        """Return ``rate``, ``lower``, ``upper``, ``trend`` and ``raw``, with a row for each area and period."""
        index, periods = self._form.index, self._form.periods
        if periods is not None:
            areas = index.repeat(len(periods))
            times = periods[np.tile(np.arange(len(periods)), len(index))].rename(periods.name or "period")
            index = pd.MultiIndex.from_arrays([*map(areas.get_level_values, range(areas.nlevels)), times])
        names = "rate", "lower", "upper", "trend", "raw"
        return pd.DataFrame({name: self._table(getattr(self, name)).ravel() for name in names}, index)

    def _table(self, values: Any) -> Array:
        values = list(values.values()) if isinstance(values, dict) else values
        return np.asarray(values, dtype=float).reshape(len(self._form.index), -1)

    def __repr__(self) -> str:
        areas, periods = self._table(self.rate).shape
        return f"Rates({areas:,} areas × {periods:,} periods, area_sd={self.chosen['area_sd']:.2g})"
