"""The suffixes of tables and maps, apart from the libraries that read them, which are slow to import."""

from pathlib import Path

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx")
MAP_DRIVERS = {
    ".geojson": "GeoJSON",
    ".json": "GeoJSON",
    ".gpkg": "GPKG",
    ".shp": "ESRI Shapefile",
    ".zip": "ESRI Shapefile",
}


def is_map_file(path: Path) -> bool:
    return path.suffix.lower() in MAP_DRIVERS
