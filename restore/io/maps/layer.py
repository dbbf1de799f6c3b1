"""Handing shapes and columns of cells to GDAL, each column with the one type that its cells share."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import geopandas
import numpy as np
import pyogrio.raw
import shapely
from numpy.typing import NDArray

from restore.io.tables.table import cell_text

# GDAL's code for a time zone is 100 for UTC, and one more for each quarter of an hour east. 0 is unknown.
_UTC, _ZONE_STEP = 100, datetime.timedelta(minutes=15)


@dataclass(frozen=True)
class Layer:
    """It is written from arrays and not from a data frame, which has no type for a date without a time."""

    fields: Mapping[str, Sequence[Any]]
    shapes: geopandas.GeoSeries

    def __len__(self) -> int:
        return len(self.shapes)

    def write(self, target: Any, **options: Any) -> None:
        """Write to a path or a buffer, with the `options` of `pyogrio.raw.write`."""
        arrays = {name: _typed(cells) for name, cells in self.fields.items()}
        zones = {
            name: np.array([_zone(cell) for cell in self.fields[name]])
            for name, array in arrays.items()
            if array.dtype == "datetime64[ms]"
        }
        pyogrio.raw.write(
            target,
            shapely.to_wkb(np.asarray(self.shapes.array)),
            list(arrays.values()),
            list(arrays),
            field_mask=[np.array([cell is None for cell in cells], bool) for cells in self.fields.values()],
            geometry_type=self._geometry_type(),
            crs=self._crs(),
            gdal_tz_offsets=zones,
            **options,
        )

    def _geometry_type(self) -> str:
        present = self.shapes[~(self.shapes.isna() | self.shapes.is_empty)]
        kinds = present.geom_type.unique()
        if len(kinds) != 1:
            return "Unknown"
        return f"{kinds[0]} Z" if present.has_z.any() else str(kinds[0])

    def _crs(self) -> str | None:
        crs = self.shapes.crs
        if crs is None:
            return None
        return f"EPSG:{code}" if (code := crs.to_epsg()) else crs.to_wkt()


def _typed(cells: Sequence[Any]) -> NDArray[Any]:
    """Return the cells in the one type that they share, or as text. What stands in for None is masked later."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds <= {int, float} and (float in kinds or not kinds):
        return np.array(cells, dtype=float)
    if kinds in ({int}, {bool}) and max(map(abs, filter(None, cells)), default=0) < 2**63:
        return np.array([cell or 0 for cell in cells], dtype=np.int64 if int in kinds else bool)
    if kinds == {datetime.date}:
        return np.array(cells, dtype="datetime64[D]")
    if all(issubclass(kind, datetime.datetime) for kind in kinds):
        return np.array([cell and cell.replace(tzinfo=None) for cell in cells], dtype="datetime64[ms]")
    return np.array([None if cell is None else cell_text(cell) for cell in cells], dtype=object)


def _zone(time: datetime.datetime | None) -> int:
    offset = None if time is None else time.utcoffset()
    return 0 if offset is None else _UTC + offset // _ZONE_STEP
