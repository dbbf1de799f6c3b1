"""Raw and restored values side by side: on a map, on a graph's nodes, or along a series."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, FigureBase
from matplotlib.patches import Patch
from numpy.typing import NDArray

from restore.core.checks import is_instance
from restore.core.result import Result
from restore.core.text import counted
from restore.core.types import Array
from restore.graphs.convert import is_map
from restore.graphs.network import Network
from restore.plotting.figure import new_figure
from restore.plotting.rate_scale import display_unit
from restore.plotting.trend_places import Places, map_places, node_places
from restore.tasks.find_pieces import Pieces
from restore.trend.alignment import Alignment
from restore.trend.columns import Columns, is_table

_MISSING: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.35", "hatch": "//////", "linewidth": 0.0}
# The colours span these quantiles, given enough values: a few wild ones would leave one colour for the rest.
_COLOUR_RANGE, _ENOUGH_VALUES = (0.005, 0.995), 100
# The sizes from here on were chosen by eye.
_MOST_VECTOR_POINTS = 10_000  # More are drawn as pixels, to keep a PDF or an SVG small.
_MANY_AREAS = 1000  # More get wider panels.
_MARKER_INK = 12_000  # The area of all the nodes' markers together, in square points.
# The colour bar's arrows, by whether values lie below its range and above it.
_ARROWS = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}


class Drawing(NamedTuple):
    """One signal, and what was made of it."""

    values: Any
    result: Result | Pieces
    exposure: Any
    label: str | None


def plot_trend(
    values: Any, result: Result | Pieces, graph: Any = None, *, exposure: Any = None, label: str | None = None
) -> Figure:
    """Draw what `trend_filter` or `find_pieces` made of ``values``, ``graph`` and ``exposure``.

    A GeoDataFrame gives two maps on one colour scale, in an equal-area projection if it holds longitudes and
    latitudes. Any other graph gives two plots of its nodes, at their networkx attribute ``pos`` if they have
    one. Missing values are hatched. A series gives a line through its points. Several columns are drawn one
    below the other. ``label`` names the values.
    """
    if not is_table(values) or isinstance(result, Pieces):
        return plot_trends([Drawing(values, result, exposure, label)], graph)
    columns = Columns(values)
    names = [f"{label or ''} {name}".strip() for name in columns.names]
    parts = zip(
        columns.values, columns.parted(result), columns.each(exposure, "exposure"), names, strict=True
    )
    return plot_trends([Drawing(*part) for part in parts], graph)


def plot_trends(drawings: Sequence[Drawing], graph: Any) -> Figure:
    """Signals on one graph, or series, one below the other."""
    rows, places = len(drawings), None
    if graph is None:
        width, height = 10.0, 4.0 if rows == 1 else 2.5
    else:
        areas = Network.of(list(dict.fromkeys(graph.index)), []) if is_map(graph) else None
        network = Alignment(drawings[0].values, graph, areas).network
        places = map_places(graph, network) if is_map(graph) else node_places(graph, network)
        west, south, east, north = places.bounds
        panel = 7 if len(network.nodes) > _MANY_AREAS else 5  # In inches.
        width, height = 2 * panel + 1, np.clip(panel * (north - south) / (east - west), 2, 6) + 0.7
    figure = new_figure(figsize=(width, rows * height))
    for drawing, part in zip(
        drawings, [figure] if rows == 1 else figure.subfigures(rows, squeeze=False).flat, strict=True
    ):
        _draw(part, drawing, Alignment(drawing.values, graph, None if places is None else network), places)
    return figure


def _draw(figure: FigureBase, drawing: Drawing, alignment: Alignment, places: Places | None) -> None:
    values, result, exposure, label = drawing
    fit = result.fit if isinstance(result, Pieces) else result
    raw, restored = alignment.gather(values, "values"), alignment.gather(result.x, "result.x")
    missing = np.isnan(restored) | (alignment.gather(fit.filled, "result.filled") == 1)
    label = label or str(getattr(values, "name", None) or ("value" if exposure is None else "cases"))
    if exposure is not None:
        raw = np.divide(raw, alignment.gather(exposure, "exposure"), out=raw, where=~missing)
        per, unit = display_unit(restored)
        raw, restored, label = per * raw, per * restored, f"{label}, per {unit}"
    raw[missing] = np.nan
    label, title = label.replace("$", r"\$"), f"Restored, β = {fit.beta:.3g}"  # "$" would start a formula.
    if isinstance(result, Pieces):
        title = counted(len(result.to_frame()), "piece")
    if places is not None:
        return _draw_places(figure, places, {"Raw": raw, title: restored}, missing, label)
    axes, times = figure.subplots(), _times(values, len(raw))
    axes.plot(
        times, raw, ".", color="0.6", markersize=3, label="Raw", rasterized=len(raw) > _MOST_VECTOR_POINTS
    )
    axes.plot(times, restored, color="C0", label=title, zorder=3)
    if fit.season is not None:
        season = alignment.gather(fit.season, "result.season")
        whole = restored + season if exposure is None else restored * season
        axes.plot(times, whole, color="C1", linewidth=0.6, label="With the pattern")
    if isinstance(result, Pieces) and result.breaks is not None:
        for start in times[result.breaks]:
            axes.axvline(start, color="C1", linestyle="--", linewidth=0.8)
    if missing.any():
        axes.plot(times[missing], restored[missing], "x", color="C3", markersize=4, label="Filled in")
    axes.set_ylabel(label)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)


def _times(values: Any, size: int) -> NDArray[Any]:
    has_axis = is_instance(values, "pandas", "Series") and (
        values.index.dtype.kind in "iufM" or values.index.inferred_type in ("date", "datetime")
    )
    return values.index.to_numpy() if has_axis else np.arange(size)


def _draw_places(
    figure: FigureBase, places: Places, panels: dict[str, Array], missing: NDArray[np.bool_], label: str
) -> None:
    raw, restored = panels.values()
    everything = np.concatenate([raw, restored])
    low, high = np.nanquantile(everything, _COLOUR_RANGE if len(raw) >= _ENOUGH_VALUES else (0, 1))
    if low == high:
        low, high = np.nanmin(everything), np.nanmax(everything)
    scale = ScalarMappable(Normalize(low, high), "YlOrRd")
    west, south, east, north = places.bounds
    both = figure.subplots(1, 2, sharex=True, sharey=True)
    extend = _ARROWS[(everything < low).any(), (everything > high).any()]
    figure.colorbar(scale, ax=both, label=label, extend=extend, shrink=0.85)
    for axes, (title, shown) in zip(both, panels.items(), strict=True):
        draw_panel(axes, places, scale.to_rgba(np.ma.masked_invalid(shown)), missing)
        axes.set(title=title, xlim=(west, east), ylim=(south, north), aspect="equal")
        axes.set_axis_off()
    if missing.any():
        mark_missing(figure)


def mark_missing(figure: FigureBase) -> None:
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
