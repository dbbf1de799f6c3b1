"""Maps in files: GeoJSON, GeoPackage and shapefiles, zipped or not."""

from restore.io.maps.read import read_map
from restore.io.maps.write import write_map

__all__ = ["read_map", "write_map"]
