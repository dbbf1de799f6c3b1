"""Small multiples of rates: one map for each period, on one colour scale."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from restore.core.types import Array
from restore.graphs.convert import is_map
from restore.graphs.network import Network
from restore.plotting.figure import new_figure
from restore.plotting.rate_scale import class_breaks, display_unit
from restore.plotting.trend import draw_panel, mark_missing
from restore.plotting.trend_places import map_places, node_places
from restore.trend.alignment import Alignment

if TYPE_CHECKING:
    from restore.rates.result import Rates

_MOST_PANELS = 36  # Of more periods, so many are drawn, evenly spaced.
_WIDTH = 12  # Of all the panels in a row, in inches.


def plot_rates(rates: Rates, graph: Any, *, per: float | None = None, label: str = "cases") -> Figure:
    """Draw what `smooth_rates` found: each period's rates, or for a single period the raw rates, rates and trend.

    ``graph`` is the map, or any other graph, as for `plot_trend`. Rates are shown per ``per`` of exposure, by
    default per 100,000 if they are small. Areas whose count is missing or suppressed are hatched.
    """
    values = rates.rate
    shape = (len(values), -1)
    raw, rate, trend = (rates.to_frame()[name].to_numpy().reshape(shape) for name in ("raw", "rate", "trend"))
    if rate.shape[1] == 1:
        titles, panels, absent = (
            ["Raw", "Rate", "Trend"],
            np.hstack([raw, rate, trend]),
            np.tile(np.isnan(raw), 3),
        )
    else:
        shown = np.unique(np.linspace(0, rate.shape[1] - 1, _MOST_PANELS).round().astype(int))
        periods = values.columns if isinstance(values, pd.DataFrame) else pd.RangeIndex(rate.shape[1])
        titles, panels, absent = list(periods[shown].astype(str)), rate[:, shown], np.isnan(raw[:, shown])

    def by_area(column: Array) -> Any:
        if isinstance(values, dict):
            return dict(zip(values, column, strict=True))
        return column if isinstance(values, np.ndarray) else pd.Series(column, values.index)

    areas = Network.of(list(dict.fromkeys(graph.index)), []) if is_map(graph) else None
    alignment = Alignment(by_area(rate[:, 0]), graph, areas)
    places = map_places(graph, alignment.network) if areas else node_places(graph, alignment.network)
    per, unit = display_unit(rate, per)
    breaks = class_breaks(per * rate)
    breaks = breaks if len(breaks) > 1 else [breaks[0] / 2, breaks[0] * 2]
    scale = ScalarMappable(BoundaryNorm(breaks, 256, extend="both"), colormaps["YlOrRd"])

    west, south, east, north = places.bounds
    tallness = float(np.clip((north - south) / (east - west), 0.3, 2))
    across = min(math.ceil(math.sqrt(1.4 * len(titles) * tallness)), len(titles))
    across = max(across, min(len(titles), 3))
    down = math.ceil(len(titles) / across)
    width = min(_WIDTH / across, 7)
    figure = new_figure(figsize=(across * width, down * (width * tallness + 0.3) + 1))
    grid = figure.subplots(down, across, squeeze=False).ravel()
    for axes in grid:
        axes.set_axis_off()
    for axes, title, column, hatched in zip(grid, titles, panels.T, absent.T, strict=False):
        colours = scale.to_rgba(np.ma.masked_invalid(per * alignment.gather(by_area(column), "rates")))
        draw_panel(axes, places, colours, alignment.gather(by_area(hatched * 1.0), "rates") != 0)
        axes.set(xlim=(west, east), ylim=(south, north), aspect="equal")
        axes.set_title(title, parse_math=False)
    bar = figure.colorbar(
        scale, ax=grid, location="bottom", shrink=0.5, aspect=40, pad=0.02, format="{x:,.6g}"
    )
    bar.set_label(f"{label}, per {unit}", parse_math=False)
    if absent.any():
        mark_missing(figure)
    return figure
