"""A map of rates as one HTML file, which needs no network. Leaflet draws it, and is embedded."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.colors import to_hex

from restore.core.types import Array
from restore.graphs.network import Network
from restore.plotting.rate_scale import class_breaks, display_unit
from restore.plotting.trend_places import map_places

#: Coordinates are whole numbers up to this, and outlines are simplified to within 1. It suits a zoom of about 10×.
_GRID = 20_000
_EXCEEDANCE_BREAKS = [0.05, 0.2, 0.8, 0.95]


def rates_page(
    shapes: Any,
    periods: Sequence[str],
    maps: Mapping[str, Array],
    counts: Sequence[Any],
    *,
    label: str,
    per: float | None,
    threshold: float | None,
    caveat: str,
) -> str:
    """Return the page. `shapes` is a GeoSeries by the areas' names, and each of `maps` is areas × periods.

    The user's text reaches the page only as JSON, and its script only sets it as text. The page's own content
    security policy then forbids any other script, and any request.
    """
    per, unit = display_unit(maps["rate"], per)
    breaks = class_breaks(per * maps["rate"])
    reference = f"{threshold * per:,.6g}" if threshold else "the whole map's rate"
    data = {
        "title": f"{label}, per {unit}",
        "exceedanceTitle": f"Probability of a rate above {reference}",
        "caveat": f"{caveat[0].upper()}{caveat[1:]}.",
        "names": list(map(str, shapes.index)),
        "periods": list(periods),
        "shapes": _outlines(shapes),
        "counts": list(counts),
        "maps": {
            name: _rounded(table * (1 if name == "exceedance" else per)) for name, table in maps.items()
        },
        "rateClasses": _classes(breaks, "YlOrRd"),
        "exceedanceClasses": _classes(_EXCEEDANCE_BREAKS, "PuOr_r"),
    }
    library = f"/*\n{_text('leaflet/LICENSE')}*/\n{_text('leaflet/leaflet.min.js')}"
    script = f"{library}\n{_text('page.js')}"
    return Template(_text("page.html")).substitute(
        style=_text("leaflet/leaflet.css") + _text("page.css"),
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _text(name: str) -> str:
    return (files("restore.plotting") / "page_files" / name).read_text("utf-8")


def _rounded(table: Array) -> list[float | None]:
    return [float(f"{cell:.4g}") if np.isfinite(cell) else None for cell in table.ravel().tolist()]


def _classes(breaks: list[float], colours: str) -> dict[str, Any]:
    shades = colormaps[colours](np.linspace(0.05, 0.95, len(breaks) + 1))
    return {"breaks": breaks, "colours": [to_hex(shade) for shade in shades]}


def _outlines(shapes: Any) -> list[dict[str, Any]]:
    """Each area's rings, or its point, as [y, x] on a grid; or nothing, if it has no place."""
    places = map_places(shapes, Network.of(list(shapes.index), []))
    west, south, east, north = places.bounds

    def on_grid(points: Array) -> Array:
        return ((points - [west, south]) * (_GRID / max(east - west, north - south)))[..., ::-1]

    def simplified(ring: Array) -> list[list[int]]:
        line = shapely.simplify(shapely.linestrings(on_grid(ring)), 1.0)
        return shapely.get_coordinates(line).round().astype(int).tolist()

    found: list[dict[str, Any]] = []
    for node, point in enumerate(places.points):
        if (path := places.outlines.get(node)) is not None:
            starts = np.flatnonzero(np.asarray(path.codes) == path.MOVETO)[1:]
            found.append(
                {"rings": [simplified(ring) for ring in np.split(np.asarray(path.vertices), starts)]}
            )
        else:
            found.append({"point": on_grid(point).round().tolist()} if np.isfinite(point).all() else {})
    return found
