"""The files of a shapefile. GDAL cannot write them to a stream, and does not notice when the last bytes are lost."""

import struct
import tempfile
from pathlib import Path

from restore.io.maps.layer import Layer

#: Files that other programs add. They describe the old shapes or rows, and would be read as if they were new.
INDEXES = (".qix", ".sbn", ".sbx", ".fbn", ".fbx", ".ain", ".aih", ".ixs", ".mxs", ".idm", ".ind", ".qpj")
_HEADER, _INDEX_ENTRY, _RECORD_HEADER = 100, 8, 8  # Bytes, in the .shp and the .shx.


def encode_shapefile(layer: Layer) -> dict[str, bytes]:
    """Return the content of each file by its suffix, or raise OSError if one was cut short."""
    with tempfile.TemporaryDirectory() as folder:
        layer.write(str(Path(folder) / "layer.shp"), driver="ESRI Shapefile")
        files = {file.suffix: file.read_bytes() for file in sorted(Path(folder).iterdir())}
    if not _is_whole(files, len(layer)):
        raise OSError(f"its files were cut short in {tempfile.gettempdir()}, as by a full disk")
    return files


def _is_whole(files: dict[str, bytes], count: int) -> bool:
    """Whether each file is as long as `count` features make it."""
    shapes, index, table = (files.get(suffix, b"") for suffix in (".shp", ".shx", ".dbf"))
    if len(index) != _HEADER + count * _INDEX_ENTRY or len(table) < 12:
        return False
    start, length = struct.unpack(">II", index[-_INDEX_ENTRY:])  # Of the last shape, in words of two bytes.
    rows, table_header, row_length = struct.unpack("<IHH", table[4:12])
    projection = files.get(".prj", b"[]")
    return (
        len(shapes) == (2 * (start + length) + _RECORD_HEADER if count else _HEADER)
        and (rows, len(table)) == (count, table_header + count * row_length + 1)  # One byte marks the end.
        and projection.count(b"[") == projection.count(b"]") > 0
        and files.get(".cpg") == b"UTF-8"
    )
