"""From a table and a map, or a graph, to smoothed values: the join, and then the solve."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from restore.core.controls import Callback
from restore.core.result import Result
from restore.core.warn import warn
from restore.tasks.trend_filter import trend_filter
from restore.workflows.areas.account import Account
from restore.workflows.areas.area_table import AreaTable
from restore.workflows.areas.inputs import AreaInputs
from restore.workflows.areas.output import area_shapes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class SmoothedAreas:
    areas: AreaTable
    account: Account  # What became of every row and every area.
    result: Result  # With one value for each area.

    def figure(self) -> Figure:
        """Draw the raw and the smoothed values."""
        from restore.plotting.trend import plot_trend

        areas = self.areas
        label = areas.sources.value or areas.sources.period
        graph = areas.network if areas.map is None else area_shapes(areas)
        return plot_trend(areas.usable_values, self.result, graph, exposure=areas.exposure, label=label)


def smooth_areas(
    sources: AreaInputs,
    *,
    warn_of_unmatched: bool = True,
    progress: Callable[[], AbstractContextManager[Callback | None]] = nullcontext,
    **arguments: Any,
) -> SmoothedAreas:
    """Read and join the files, and smooth the values by `trend_filter` with its `arguments`.

    A caller that shows the account, which lists the rows that match no area, can turn `warn_of_unmatched`
    off. `progress()` is entered around the solve, and gives its callback.
    """
    areas = AreaTable(sources)
    account = Account(areas)
    for text in account.warnings(of_unmatched=warn_of_unmatched):
        warn(text)
    with progress() as callback:
        result = trend_filter(
            areas.usable_values,
            areas.network,
            weights=areas.weights,
            exposure=areas.exposure,
            callback=callback,
            **arguments,
        )
    return SmoothedAreas(areas, account, result)
