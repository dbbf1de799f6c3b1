"""Raw and restored values side by side: on a map, on a graph's nodes, or along a series."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from restore.core.checks import is_instance
from restore.core.result import Result
from restore.core.types import Array
from restore.graphs.convert import is_map
from restore.graphs.network import Network
from restore.plotting.figure import new_figure
from restore.plotting.rate_scale import display_unit
from restore.plotting.trend_places import Places, map_places, node_places
from restore.trend.alignment import Alignment

_MISSING: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.35", "hatch": "//////", "linewidth": 0.0}
# The colours span these quantiles, given enough values: a few wild ones would leave one colour for the rest.
_COLOUR_RANGE, _ENOUGH_VALUES = (0.005, 0.995), 100
# The sizes from here on were chosen by eye.
_MOST_VECTOR_POINTS = 10_000  # More are drawn as pixels, to keep a PDF or an SVG small.
_MANY_AREAS = 1000  # More get wider panels.
_MARKER_INK = 12_000  # The area of all the nodes' markers together, in square points.
# The colour bar's arrows, by whether values lie below its range and above it.
_ARROWS = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}


def plot_trend(
    values: Any, result: Result, graph: Any = None, *, exposure: Any = None, label: str | None = None
) -> Figure:
    """Draw what `trend_filter` made of ``values``, ``graph`` and ``exposure``; ``label`` names the values.

    A GeoDataFrame gives two maps on one colour scale, in an equal-area projection if it holds longitudes and
    latitudes. Any other graph gives two plots of its nodes, at their networkx attribute ``pos`` if they have
    one. Missing values are hatched. A series gives a line through its points.
    """
    areas = Network.of(list(dict.fromkeys(graph.index)), []) if is_map(graph) else None
    alignment = Alignment(values, graph, areas)
    raw, restored = alignment.gather(values, "values"), alignment.gather(result.x, "result.x")
    missing = np.isnan(restored) | (alignment.gather(result.filled, "result.filled") == 1)
    label = label or str(getattr(values, "name", None) or ("value" if exposure is None else "cases"))
    if exposure is not None:
        raw = np.divide(raw, alignment.gather(exposure, "exposure"), out=raw, where=~missing)
        per, unit = display_unit(restored)
        raw, restored, label = per * raw, per * restored, f"{label}, per {unit}"
    raw[missing] = np.nan
    label, title = label.replace("$", r"\$"), f"Restored, β = {result.beta:.3g}"  # "$" would start a formula.
    if graph is None:
        return _draw_series(_times(values, len(raw)), raw, restored, label, title)
    places = map_places(graph, alignment.network) if is_map(graph) else node_places(graph, alignment.network)
    return _draw_places(places, {"Raw": raw, title: restored}, missing, label)


def _times(values: Any, size: int) -> NDArray[Any]:
    has_axis = is_instance(values, "pandas", "Series") and values.index.dtype.kind in "iufM"
    return values.index.to_numpy() if has_axis else np.arange(size)


def _draw_series(times: NDArray[Any], raw: Array, restored: Array, label: str, title: str) -> Figure:
    figure = new_figure(figsize=(10, 4))
    axes = figure.subplots()
    axes.plot(
        times, raw, ".", color="0.6", markersize=3, label="Raw", rasterized=len(raw) > _MOST_VECTOR_POINTS
    )
    axes.plot(times, restored, color="C0", label=title)
    if (missing := np.isnan(raw)).any():
        axes.plot(times[missing], restored[missing], "x", color="C3", markersize=4, label="Filled in")
    axes.set_ylabel(label)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _draw_places(places: Places, panels: dict[str, Array], missing: NDArray[np.bool_], label: str) -> Figure:
    raw, restored = panels.values()
    everything = np.concatenate([raw, restored])
    low, high = np.nanquantile(everything, _COLOUR_RANGE if len(raw) >= _ENOUGH_VALUES else (0, 1))
    if low == high:
        low, high = np.nanmin(everything), np.nanmax(everything)
    scale = ScalarMappable(Normalize(low, high), "YlOrRd")
    west, south, east, north = places.bounds
    width = 7 if len(raw) > _MANY_AREAS else 5  # Of a panel, in inches.
    height = np.clip(width * (north - south) / (east - west), 2, 6)
    figure = new_figure(figsize=(2 * width + 1, height + 0.7))
    both = figure.subplots(1, 2, sharex=True, sharey=True)
    extend = _ARROWS[(everything < low).any(), (everything > high).any()]
    figure.colorbar(scale, ax=both, label=label, extend=extend, shrink=0.85)
    for axes, (title, shown) in zip(both, panels.items(), strict=True):
        draw_panel(axes, places, scale.to_rgba(np.ma.masked_invalid(shown)), missing)
        axes.set(title=title, xlim=(west, east), ylim=(south, north), aspect="equal")
        axes.set_axis_off()
    if missing.any():
        mark_missing(figure)
    return figure


def mark_missing(figure: Figure) -> None:
    key = Patch(**_MISSING, label="No data (filled in where coloured)")
    figure.legend(handles=[key], loc="outside lower center", frameon=False, fontsize="small")


def draw_panel(axes: Axes, places: Places, colours: Array, missing: NDArray[np.bool_]) -> None:
    fine = float(np.clip(8 / np.sqrt(len(missing)), 0.1, 0.6))  # The more there is, the thinner its lines.
    axes.add_collection(LineCollection(list(places.links), colors="0.7", linewidths=fine, zorder=0))
    if places.outlines:
        nodes, paths = np.array(list(places.outlines)), list(places.outlines.values())
        axes.add_collection(
            PathCollection(paths, facecolors=colours[nodes], edgecolors="0.5", linewidths=fine / 2)
        )
        axes.add_collection(PathCollection([places.outlines[n] for n in nodes[missing[nodes]]], **_MISSING))
    nodes = np.flatnonzero(np.isfinite(places.points[:, 0]))
    size = float(np.clip(_MARKER_INK / max(len(nodes), 1), 3, 150))
    x, y = places.points[nodes].T
    axes.scatter(x, y, s=size, c=colours[nodes], edgecolors="0.3", linewidths=fine / 2)
    axes.scatter(x[missing[nodes]], y[missing[nodes]], s=size, **_MISSING)
