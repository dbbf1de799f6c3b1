"""Maps in files: GeoJSON, GeoPackage and shapefiles, zipped or not."""

from __future__ import annotations

import datetime
import io
import json
import re
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from restore.core.text import list_names
from restore.io.atomic import Output, atomic_write
from restore.io.formats import MAP_DRIVERS, companion, is_map_file
from restore.io.shapefile import INDEXES, encode_shapefile
from restore.io.tables.read import read_text
from restore.io.tables.table import Table, cell_text, fold, free_name

_SHAPEFILE_FIELDS = 255
_COORDINATES = re.compile(r'"coordinates"\s*:\s*\[[-+0-9.eE,\s\[\]]*\](?=\s*(?:\}|,\s*"))')


@dataclass(frozen=True)
class Map:
    table: Table  # The features' attributes.
    shapes: geopandas.GeoSeries
    feature_id: str | None = None  # The column that holds the ids of GeoJSON's features themselves.


def read_map(path: Path, *, layer: str | None = None, encoding: str | None = None) -> Map:
    """Read one layer. `encoding` is for a shapefile or GeoJSON that does not declare its own."""
    with path.open("rb"):  # Python names the cause better than GDAL does, and takes no name for a URL.
        pass
    if not is_map_file(path):
        raise ValueError(f"{path} is not a map: the formats are {', '.join(MAP_DRIVERS)}")
    feature_id = None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's remarks on what it has already mended.
            if MAP_DRIVERS[path.suffix.lower()] == "GeoJSON":
                frame, feature_id = _read_geojson(path, encoding)
            else:
                frame = _read_layer(path, layer, encoding)
    except (DataSourceError, DataLayerError, zipfile.BadZipFile, json.JSONDecodeError) as error:
        raise ValueError(f"cannot read the map {path}: {str(error).split(';')[0]}") from None
    if not isinstance(frame, geopandas.GeoDataFrame) or frame.geometry.isna().all():
        raise ValueError(f"{path} holds no shapes")
    fields = frame.drop(columns=frame.geometry.name)
    columns = [_cells(fields[name]) for name in fields]
    table = Table(path, list(fields), columns, range(1, len(frame) + 1), unit="feature")
    return Map(table, frame.geometry, feature_id)


def _read_geojson(path: Path, encoding: str | None) -> tuple[Any, str | None]:
    text, _ = read_text(path, encoding if encoding and not _is_utf8(path) else None)
    # GDAL turns some features' ids into row numbers and hides others, so they are read here.
    document = json.loads(_COORDINATES.sub('"coordinates":0', text), strict=False)
    frame = _read_frame(text.encode(), DATE_AS_STRING="YES")
    features = document.get("features") if isinstance(document, dict) else None
    if not isinstance(features, list):  # One feature, or TopoJSON.
        return frame, None
    if len(features) != len(frame):  # GDAL would leave the others out without a word.
        raise ValueError(f'{path}: {len(features) - len(frame)} of its features lack "type": "Feature"')
    ids = [feature.get("id") for feature in features]
    if all(id_ is None for id_ in ids):
        return frame, None
    name = "feature_id" if any("id" in (feature.get("properties") or {}) for feature in features) else "id"
    frame = frame.drop(columns=name, errors="ignore")
    frame.insert(0, name, pd.Series(ids, dtype=object))
    return frame, name


def _is_utf8(path: Path) -> bool:
    try:
        path.read_bytes().decode()
    except UnicodeDecodeError:
        return False
    return True


def _read_layer(path: Path, layer: str | None, encoding: str | None) -> Any:
    if path.suffix.lower() == ".zip":
        with tempfile.TemporaryDirectory() as folder:
            return _read_layer(_unzip(path, layer, Path(folder)), None, encoding)
    if path.suffix.lower() == ".gpkg":
        name = _pick_layer(path, [name for name, kind in pyogrio.list_layers(path) if kind], layer)
        frame = _read_frame(path, layer=name, fid_as_index=True)
        # A primary key with a name of its own is one of the user's columns, and often the id.
        key = pyogrio.read_info(path, layer=name)["fid_column"]
        return frame.reset_index(names=key, drop=key in ("", "fid") or key in frame)
    declared = any(path.with_suffix(suffix).exists() for suffix in (".cpg", ".CPG"))
    if declared or encoding:
        return _read_frame(path, encoding=None if declared else encoding)
    try:
        return _read_frame(path, encoding="utf-8")
    except UnicodeDecodeError:
        return _read_frame(path)


def _unzip(path: Path, layer: str | None, folder: Path) -> Path:
    """Unpack one map of an archive into `folder`, and return it."""
    with zipfile.ZipFile(path) as archive:
        members = {PurePosixPath(name): name for name in archive.namelist() if "__MACOSX" not in name}
        maps = [file for file in members if file.suffix.lower() in (".shp", ".gpkg")]
        stems = [file.stem for file in maps]
        names = [file.stem if stems.count(file.stem) == 1 else str(file) for file in maps]
        chosen = maps[names.index(_pick_layer(path, names, layer))]
        for file, name in members.items():
            if file.suffix and file.with_suffix("") == chosen.with_suffix(""):
                try:
                    (folder / f"map{file.suffix.lower()}").write_bytes(archive.read(name))
                except (RuntimeError, zlib.error) as error:  # A password, an unknown compression, or damage.
                    raise ValueError(f"cannot unpack {path}: {error}") from None
    return folder / f"map{chosen.suffix.lower()}"


def _pick_layer(path: Path, names: list[str], layer: str | None) -> str:
    found = [name for name in names if layer is None or fold(name) == fold(layer)]
    if not names:
        raise ValueError(f"{path} holds no map")
    if len(found) != 1:
        raise ValueError(f"{path} has the layers {list_names(names)}; pick one with --layer")
    return found[0]


def _read_frame(source: Path | bytes, *, fid_as_index: bool = False, **options: Any) -> Any:
    """Read with pyogrio, and put back what it loses."""
    frame = pyogrio.read_dataframe(source, on_invalid="fix", fid_as_index=fid_as_index, **options)
    has_gaps = any(frame[name].dtype.kind == "f" and frame[name].hasnans for name in frame)
    if not has_gaps and isinstance(source, bytes) and source.count(b'"geometry"') <= len(frame):
        return frame  # Nothing is lost, and listing the fields of GeoJSON means parsing it again.

    def field(name: str, where: str | None = None) -> Any:
        alone = pyogrio.read_dataframe(source, columns=[name], read_geometry=False, where=where, **options)
        return alone[name].to_numpy()

    info = pyogrio.read_info(source, **options)
    if "geometry" in info["fields"] and isinstance(frame, geopandas.GeoDataFrame):
        # The shapes took its place.
        frame = frame.rename_geometry(free_name("shapes", {name.casefold() for name in frame}))
        frame["geometry"] = field("geometry")
    # Integers and booleans arrive as floats wherever one of them is missing.
    for name, kind in zip(info["fields"], info["dtypes"], strict=True):
        if kind.startswith(("int", "bool")) and frame[name].dtype.kind == "f":
            floats = frame[name]
            if not (floats.abs() >= 2**53).any():
                frame[name] = floats.astype("boolean" if kind == "bool" else "Int64")
            else:  # A float has lost the last digits.
                exact = pd.array([None] * len(frame), dtype="Int64")
                exact[floats.notna().to_numpy()] = field(name, where=f'"{name}" IS NOT NULL')
                frame[name] = exact
    return frame


def _cells(column: pd.Series) -> list[Any]:
    cells = [None if absent else cell for cell, absent in zip(column.tolist(), column.isna(), strict=True)]
    return [cell.tolist() if isinstance(cell, np.ndarray) else cell for cell in cells]


def write_map(
    path: Path, fields: dict[str, Sequence[Any]], shapes: geopandas.GeoSeries, feature_id: str | None = None
) -> list[str]:
    """Write a map in the format of the suffix, and return notes on what the format could not keep."""
    driver = MAP_DRIVERS[path.suffix.lower()]
    notes = []
    options = {}
    taken = {name.casefold() for name in fields}
    if driver == "ESRI Shapefile":
        if len(fields) > _SHAPEFILE_FIELDS:
            raise ValueError(f"a shapefile cannot hold {len(fields)} columns; write a .gpkg or .geojson file")
        short = _short_names(list(fields))
        if renamed := [f"{name} -> {new}" for name, new in short.items() if new != name]:
            notes.append(
                f"a shapefile's column names hold 10 bytes, so these were renamed: {', '.join(renamed)}"
            )
        fields = {short[name]: cells for name, cells in fields.items()}
    elif driver == "GPKG":
        options = {"FID": free_name("fid", taken), "GEOMETRY_NAME": free_name("geom", taken)}
    elif feature_id == "id" and all(isinstance(cell, str) for cell in fields["id"]):
        options = {"ID_FIELD": "id"}  # Where plotly and others look for it. GDAL would hide a number there.
    frame = pd.DataFrame({name: _series(cells) for name, cells in fields.items()})
    geometry = free_name("geometry", taken)
    frame[geometry] = shapes.array
    frame = geopandas.GeoDataFrame(frame, geometry=geometry)
    with atomic_write(path) as output, warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always", RuntimeWarning)  # GDAL's, as when a text is cut to fit.
        try:
            if path.suffix.lower() == ".zip":
                _write_zipped(frame, output)
            elif path.suffix.lower() == ".shp":
                _write_shapefile(frame, output)
            else:
                encoded = io.BytesIO()
                pyogrio.write_dataframe(frame, encoded, layer=path.stem, driver=driver, layer_options=options)
                output.write(encoded.getbuffer())
        except (DataSourceError, DataLayerError) as error:
            raise OSError(str(error)) from None
    notes += dict.fromkeys(str(each.message) for each in remarks if each.category is RuntimeWarning)
    return notes


def _write_shapefile(frame: Any, output: Output) -> None:
    for suffix, content in encode_shapefile(frame).items():
        output.write(content, None if suffix == ".shp" else companion(output.path, suffix))
    output.remove(companion(output.path, suffix) for suffix in (".prj", *INDEXES))


def _write_zipped(frame: Any, output: Output) -> None:
    with output.open() as stream, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for suffix, content in encode_shapefile(frame).items():
            archive.writestr(output.path.stem.removesuffix(".shp") + suffix, content)


def _series(cells: Sequence[Any]) -> pd.Series:
    """Give a column the one type that its cells share, and text if they share none."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds <= {int, float} and (float in kinds or not kinds):
        return pd.Series(cells, dtype=float)
    if kinds in ({int}, {bool}) and max(map(abs, filter(None, cells)), default=0) < 2**63:
        objects = np.array(cells, dtype=object)
        absent = np.equal(objects, np.array(None))
        masked = pd.arrays.IntegerArray if int in kinds else pd.arrays.BooleanArray
        return pd.Series(masked(np.where(absent, 0, objects).astype(kinds.pop()), absent))
    if len(kinds) == 1 and issubclass(kinds.pop(), str | datetime.datetime):
        return pd.Series(cells)
    return pd.Series([None if cell is None else cell_text(cell) for cell in cells], dtype=object)


def _short_names(names: list[str]) -> dict[str, str]:
    taken = {name.casefold() for name in names if len(name.encode()) <= 10}
    short = {}
    for name in names:
        new, count = name, 0
        while len(new.encode()) > 10 or (new != name and new.casefold() in taken):
            count += 1
            ending = "" if count == 1 else f"_{count}"
            new = name.encode()[: 10 - len(ending)].decode(errors="ignore").rstrip() + ending
        taken.add(new.casefold())
        short[name] = new
    return short
