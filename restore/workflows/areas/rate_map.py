"""From a table of counts and a map to rates: the join, and then the fit."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from restore.core.caching import cached_property
from restore.core.types import Array
from restore.core.warn import warn
from restore.rates.result import Rates
from restore.tasks.smooth_rates import smooth_rates
from restore.workflows.areas.count_account import CountAccount
from restore.workflows.areas.count_table import CountTable
from restore.workflows.areas.inputs import AreaInputs
from restore.workflows.areas.read_areas import Areas, as_areas

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class RateMap:
    account: CountAccount
    areas: Areas
    rates: Rates
    per: float | None  # The exposure that the user wants rates for.
    threshold: float | None  # A rate for one unit of exposure.

    @classmethod
    def of(
        cls,
        sources: AreaInputs,
        per: float | None = None,
        threshold: float | None = None,
        *,
        warn_of_unmatched: bool = True,
        progress: Callable[[], AbstractContextManager[object]] = nullcontext,
    ) -> RateMap:
        """`threshold` is a rate per `per`. `progress()` is entered around the fit."""
        account = CountAccount(CountTable(sources))
        for text in account.warnings(of_unmatched=warn_of_unmatched):
            warn(text)
        areas = as_areas(account, account.study.node_names)
        with progress():
            rates = smooth_rates(areas.values, areas.exposure, areas.graph, covariates=areas.covariates)
        return cls(account, areas, rates, per, threshold and threshold / (per or 1))

    @property
    def study(self) -> CountTable:
        return self.account.study

    @property
    def label(self) -> str:
        return self.study.sources.value or "cases"

    def table(self, name: str) -> Array:
        """One of the result's maps, or "exceedance", as areas × periods."""
        if name == "exceedance":
            values = self.rates.exceedance(self.threshold or self.overall)
        else:
            values = getattr(self.rates, name)
        return np.asarray(values).reshape(self.study.low.shape)

    @cached_property
    def overall(self) -> Array:
        """The whole map's rate in each period."""
        assert self.study.exposure is not None
        exposure = np.nan_to_num(self.study.exposure)
        exposure[:, ~exposure.any(axis=0)] = 1.0
        return np.average(self.table("rate"), axis=0, weights=exposure)

    def figure(self) -> Figure:
        from restore.plotting.rates import plot_rates

        graph = self.areas.graph if self.areas.shapes is None else self.areas.shapes
        return plot_rates(self.rates, graph, per=self.per, label=self.label)
