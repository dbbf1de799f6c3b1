"""Writing a map, within what each format can hold."""

from __future__ import annotations

import datetime
import io
import json
import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj.exceptions import ProjError

from restore.io.atomic import Output, atomic_write
from restore.io.formats import MAP_DRIVERS, companion
from restore.io.maps.layer import Layer
from restore.io.maps.shapefile import INDEXES, encode_shapefile
from restore.io.tables.table import free_name

_SHAPEFILE_FIELDS, _SHAPEFILE_NAME_BYTES = 255, 10
_RESERVED_LAYER = re.compile(r"gpkg|sqlite_|$", re.IGNORECASE)

Fields = dict[str, Sequence[Any]]


def write_map(
    path: Path, fields: Fields, shapes: geopandas.GeoSeries, feature_id: str | None = None
) -> list[str]:
    """Write a map in the format of the suffix, and return notes on what the format could not keep.

    In GeoJSON, the field `feature_id` gives each feature its own id.
    """
    driver = MAP_DRIVERS[path.suffix.lower()]
    notes: list[str] = []
    with atomic_write(path) as output, warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always", RuntimeWarning)  # GDAL's, as when a text is cut to fit.
        try:
            if driver == "GeoJSON":
                output.write(_geojson(path, fields, _placed_for_geojson(shapes, notes), feature_id))
            elif driver == "GPKG":
                output.write(_geopackage(path, fields, shapes))
            else:
                write = _write_zipped if path.suffix.lower() == ".zip" else _write_shapefile
                write(Layer(_shapefile_fields(fields, notes), shapes), output)
        except (DataSourceError, DataLayerError) as error:
            raise OSError(str(error)) from None
    notes += dict.fromkeys(str(each.message) for each in remarks if each.category is RuntimeWarning)
    return notes


def _geojson(path: Path, fields: Fields, shapes: geopandas.GeoSeries, feature_id: str | None) -> bytes:
    ids = [] if feature_id is None else fields[feature_id]
    if feature_id == "id" and all(isinstance(id_, str) for id_ in ids):
        # Other ids stay among the properties too, since GDAL shows no column for an id that is a number.
        fields = {name: cells for name, cells in fields.items() if name != feature_id}
    encoded = io.BytesIO()
    Layer(fields, shapes).write(encoded, driver="GeoJSON", layer=path.stem)
    if feature_id is None:
        return encoded.getvalue()
    # GDAL would give all ids one type, and make up those that are absent.
    document = json.loads(encoded.getvalue())
    features = [
        feature if id_ is None else {"type": "Feature", "id": id_} | feature | {"id": id_}
        for feature, id_ in zip(document["features"], ids, strict=True)
    ]
    return json.dumps(document | {"features": features}, ensure_ascii=False).encode() + b"\n"


def _placed_for_geojson(shapes: geopandas.GeoSeries, notes: list[str]) -> geopandas.GeoSeries:
    """GeoJSON can name a CRS only by its code, and without one is read as longitudes and latitudes."""
    crs = shapes.crs
    if crs is None:
        if (np.abs(shapes.total_bounds) > (360, 90, 360, 90)).any():
            notes.append("the map has no CRS, so other programs will take its coordinates for degrees")
        return shapes
    if crs.to_epsg() or "id" in crs.to_json_dict():
        return shapes
    cause = f"GeoJSON cannot name the CRS {crs.name if crs.name != 'unknown' else crs.srs[:200]!r}, which has no code"
    try:
        moved = shapes.to_crs("EPSG:4326")
    except ProjError:
        moved = None
    if moved is None or np.isinf(moved.total_bounds).any():
        raise ValueError(f"{cause}, and the shapes cannot be converted to WGS 84; write a .gpkg file")
    notes.append(f"{cause}, so the shapes were converted to WGS 84; a .gpkg file keeps it")
    return moved


def _geopackage(path: Path, fields: Fields, shapes: geopandas.GeoSeries) -> bytes:
    taken = {name.casefold() for name in fields}
    options = {"FID": free_name("fid", taken), "GEOMETRY_NAME": free_name("geom", taken)}
    # A layer's name may not start with punctuation, or like the format's own tables.
    name = path.stem if re.match(r"\w", path.stem) else "_".join(re.findall(r"\w+", path.stem))
    name = f"layer_{name}".rstrip("_") if _RESERVED_LAYER.match(name) else name
    encoded = io.BytesIO()
    Layer(fields, shapes).write(encoded, driver="GPKG", layer=name, layer_options=options)
    return encoded.getvalue()


def _shapefile_fields(fields: Fields, notes: list[str]) -> Fields:
    if len(fields) > _SHAPEFILE_FIELDS:
        raise ValueError(f"a shapefile cannot hold {len(fields)} columns; write a .gpkg or .geojson file")
    short = _short_names(list(fields))
    if renamed := [f"{name} -> {new}" for name, new in short.items() if new != name]:
        notes.append(
            f"a shapefile's column names hold {_SHAPEFILE_NAME_BYTES} bytes, "
            f"so these were renamed: {', '.join(renamed)}"
        )
    return {short[name]: _midnights_as_dates(cells) for name, cells in fields.items()}


def _midnights_as_dates(cells: Sequence[Any]) -> Sequence[Any]:
    """A shapefile has dates but no times, and a spreadsheet's dates are midnights."""
    known = (cell for cell in cells if cell is not None)
    if all(isinstance(cell, datetime.datetime) and cell.timetz() == datetime.time() for cell in known):
        return [cell and cell.date() for cell in cells]
    return cells


def _write_shapefile(layer: Layer, output: Output) -> None:
    for suffix, content in encode_shapefile(layer).items():
        output.write(content, None if suffix == ".shp" else companion(output.path, suffix))
    output.remove(companion(output.path, suffix) for suffix in (".prj", *INDEXES))


def _write_zipped(layer: Layer, output: Output) -> None:
    with output.open() as stream, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for suffix, content in encode_shapefile(layer).items():
            archive.writestr(output.path.stem.removesuffix(".shp") + suffix, content)


def _short_names(names: list[str]) -> dict[str, str]:
    """Cut each name to fit a shapefile, and number those that would then coincide."""
    taken = {name.casefold() for name in names if len(name.encode()) <= _SHAPEFILE_NAME_BYTES}
    short = {}
    for name in names:
        new, count = name, 0
        while len(new.encode()) > _SHAPEFILE_NAME_BYTES or (new != name and new.casefold() in taken):
            count += 1
            ending = "" if count == 1 else f"_{count}"
            new = (
                name.encode()[: _SHAPEFILE_NAME_BYTES - len(ending)].decode(errors="ignore").rstrip() + ending
            )
        taken.add(new.casefold())
        short[name] = new
    return short
