"""The suffixes of tables and maps, apart from the libraries that read them, which are slow to import."""

from pathlib import Path

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")  # Both are read, and the first is written.
MAP_DRIVERS = {
    ".geojson": "GeoJSON",
    ".json": "GeoJSON",
    ".gpkg": "GPKG",
    ".shp": "ESRI Shapefile",
    ".zip": "ESRI Shapefile",
}


def is_map_file(path: Path) -> bool:
    return path.suffix.lower() in MAP_DRIVERS


def companion(path: Path, suffix: str) -> Path:
    """Return the file that goes with `path`, such as its .prj: in capitals if its own suffix is."""
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix.lower())


def files_of(path: Path) -> list[Path]:
    """Return `path` and, if it is a shapefile, the companions of the file that it names or links to."""
    suffixes = (".dbf", ".shx", ".prj", ".cpg") if path.suffix.lower() == ".shp" else ()
    target = path.resolve() if path.is_symlink() else path
    return [path, *(companion(target, suffix) for suffix in suffixes)]
