"""Reading a map: its shapes, and its attributes as a table."""

from __future__ import annotations

import json
import re
import tempfile
import warnings
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from restore.core.text import list_names, option
from restore.io.formats import MAP_DRIVERS, is_map_file
from restore.io.tables.table import Table, fold, free_name
from restore.io.text import decode, encoding_note

_BYTES = "ISO-8859-1"  # It maps each byte to one character, so the bytes can be had back.
# The code pages that a shapefile's header can name: those of Windows, then those of DOS.
_CODE_PAGES = (1252, 1250, 1251, 1253, 1254, 1257, 874, 932, 936, 949, 950, 437, 850, 852, 857, 866)
# The bulk of a GeoJSON file, which only GDAL needs to parse.
_COORDINATES = re.compile(r'"coordinates"\s*:\s*\[[-+0-9.eE,\s\[\]]*\](?=\s*(?:\}|,\s*"))')


@dataclass(frozen=True)
class Map:
    table: Table  # The features' attributes.
    shapes: geopandas.GeoSeries
    feature_id: str | None = None  # The column that holds the ids of GeoJSON's features themselves.


def read_map(path: Path, *, layer: str | None = None, encoding: str | None = None) -> Map:
    """Read one layer. `encoding` is for a shapefile or GeoJSON that is not Unicode and has no .cpg file."""
    with path.open("rb"):  # Python names the cause better than GDAL does, and takes no name for a URL.
        pass
    if not is_map_file(path):
        raise ValueError(f"{path} is not a map: the formats are {', '.join(MAP_DRIVERS)}")
    feature_id = None
    notes: list[str] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's remarks on what it has already mended.
            if MAP_DRIVERS[path.suffix.lower()] == "GeoJSON":
                frame, feature_id = _read_geojson(path, encoding, notes)
            else:
                frame = _read_layer(path, layer, encoding, notes)
    except (DataSourceError, DataLayerError, zipfile.BadZipFile) as error:
        raise ValueError(f"cannot read the map {path}: {str(error).split(';')[0]}") from None
    if not isinstance(frame, geopandas.GeoDataFrame) or frame.geometry.isna().all():
        raise ValueError(f"{path} holds no shapes")
    fields = frame.drop(columns=frame.geometry.name)
    columns = [_cells(fields[name]) for name in fields]
    table = Table(path, list(fields), columns, range(1, len(frame) + 1), unit="feature", notes=notes)
    return Map(table, frame.geometry, feature_id)


def _read_geojson(path: Path, encoding: str | None, notes: list[str]) -> tuple[Any, str | None]:
    """Return the features, and the name of the column that holds their own ids, if they have any."""
    text, *_, remarks = decode(path.read_bytes(), path, encoding)
    notes += remarks
    if not text.strip():
        raise ValueError(f"{path} is empty")
    try:
        # GDAL turns some features' ids into row numbers and hides others, so they are read here.
        document = json.loads(_COORDINATES.sub('"coordinates":0', text), strict=False)
    except RecursionError:
        raise ValueError(f"{path} is not GeoJSON: its brackets are nested too deeply") from None
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{path} is not GeoJSON, or is cut short: its JSON is not valid ({error.msg})"
        ) from None
    frame = _read_frame(text.encode(), DATE_AS_STRING="YES")
    features = document.get("features") if isinstance(document, dict) else None
    if not isinstance(features, list):  # One feature, or TopoJSON.
        return frame, None
    if len(features) != len(frame):  # GDAL would leave the others out without a word.
        raise ValueError(f'{path}: {len(features) - len(frame)} of its features lack "type": "Feature"')
    ids = [feature.get("id") for feature in features]
    if all(id_ is None for id_ in ids):
        return frame, None
    properties = [each if isinstance(each := feature.get("properties"), dict) else {} for feature in features]
    taken = {name for each in properties for name in each}
    if [each.get("feature_id") for each in properties] == ids:  # A copy, as in our own output.
        taken.remove("feature_id")
    name = free_name("feature_id", taken) if "id" in taken else "id"
    frame = frame.drop(columns=name, errors="ignore")
    frame.insert(0, name, pd.Series(ids, dtype=object))
    return frame, name


def _read_layer(path: Path, layer: str | None, encoding: str | None, notes: list[str]) -> Any:
    if path.suffix.lower() != ".zip":
        return _read_unzipped(path, path, layer, encoding, notes)
    with tempfile.TemporaryDirectory() as folder:
        return _read_unzipped(_unzip(path, layer, Path(folder)), path, None, encoding, notes)


def _read_unzipped(path: Path, given: Path, layer: str | None, encoding: str | None, notes: list[str]) -> Any:
    """`given` is the file that the user named, which may be the archive that `path` came from."""
    if path.suffix.lower() == ".gpkg":
        name = _pick_layer(path, [name for name, kind in pyogrio.list_layers(path) if kind], layer)
        frame = _read_frame(path, layer=name, fid_as_index=True)
        # A primary key with a name of its own is one of the user's columns, and often the id.
        key = pyogrio.read_info(path, layer=name)["fid_column"]
        return frame.reset_index(names=key, drop=key in ("", "fid") or key in frame)
    return _read_shapefile(path, given, encoding, notes)


def _read_shapefile(path: Path, given: Path, encoding: str | None, notes: list[str]) -> Any:
    """Read in the encoding that the .cpg file names, or else as any other text, or as the header says."""
    for cpg in filter(Path.exists, (path.with_suffix(".cpg"), path.with_suffix(".CPG"))):
        if name := cpg.read_text("ascii", "ignore").strip():
            if "UTF" not in name.upper() and name != "65001":  # Windows' number for UTF-8.
                notes.append(encoding_note(given, f"{name}, which its .cpg file names"))
            return _read_frame(path)
    frame = _read_frame(path, encoding=_BYTES)
    stored = _all_text(frame)
    if stored.isascii():
        return frame
    data = stored.encode(_BYTES)
    if encoding is None and data.decode(errors="ignore").encode() != data:  # It is not UTF-8.
        declared = _read_frame(path)  # Where the header names no code page, GDAL takes Latin-1 too.
        if (text := _all_text(declared)) != stored:
            names = (f"cp{page}" for page in _CODE_PAGES if data.decode(f"cp{page}", "replace") == text)
            notes.append(encoding_note(given, f"{next(names, 'the code page')}, which its header names"))
            return declared
    decoded = decode(data, given, encoding, "replace")  # A field's width may cut its last character in two.
    notes += decoded.notes

    def recode(text: str) -> str:
        return text.encode(_BYTES).decode(decoded.encoding, "replace")

    for name in _text_fields(frame):
        frame[name] = frame[name].map(recode, na_action="ignore")
    return frame.rename(columns=recode)


def _text_fields(frame: Any) -> list[str]:
    return [name for name in frame if pd.api.types.infer_dtype(frame[name].dropna()) == "string"]


def _all_text(frame: Any) -> str:
    """Return the names of the fields and their distinct texts, one on each line."""
    texts = (cell for name in _text_fields(frame) for cell in frame[name].dropna().unique())
    return "\n".join([*frame.columns, *texts])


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
        raise ValueError(f"{path} has the layers {list_names(names)}; pick one with {option('layer')}")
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
    for name, kind in zip(info["fields"], info["dtypes"], strict=True):
        if kind == "datetime64[D]" and frame[name].dtype.kind == "M":  # Dates arrive as midnights.
            frame[name] = frame[name].dt.date
        # Integers and booleans arrive as floats wherever one of them is missing.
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
