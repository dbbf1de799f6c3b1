"""BMP. Pillow reads it, but writes a header that cannot declare alpha, so the writer is ours."""

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from restore.io.images.header import Entry, Part
from restore.io.images.pillow import read_picture

_FILE_HEADER = 14
# What BITMAPV4HEADER adds: the masks of red, green, blue and alpha, then the colour space.
_WITH_ALPHA = struct.pack("<4I4s48x", 0xFF0000, 0xFF00, 0xFF, 0xFF000000, b"BGRs")
_GREYS = bytes(byte for level in range(256) for byte in (level, level, level, 0))


def read(stream: BinaryIO) -> list[Entry]:
    return read_picture(BmpImageFile(stream), None)


def write(path: Path, parts: list[Part]) -> None:
    header, pixels, *_ = parts[0]
    pixels = np.atleast_3d(pixels)
    height, width, samples = pixels.shape
    order = {1: [0], 2: [0, 0, 0, 1], 3: [2, 1, 0], 4: [2, 1, 0, 3]}[samples]  # Alpha comes only with colour.
    rows = pixels[::-1, :, order].reshape(height, -1)
    rows = np.pad(rows, ((0, 0), (0, -rows.shape[1] % 4)))
    if rows.nbytes > 2**32 - 2**11:
        raise ValueError(f"cannot write {path.name}: BMP holds at most 4 GB")
    more, palette = _WITH_ALPHA * (len(order) == 4), _GREYS * (samples == 1)
    per_metre = [min(round(value / 0.0254), 2**31 - 1) for value in header.dpi or (0, 0)]
    compression = 3 if more else 0  # BI_BITFIELDS or BI_RGB: neither compresses.
    layout = (40 + len(more), width, height, 1, 8 * len(order), compression, rows.nbytes, *per_metre)
    info = struct.pack("<IiiHHIIii8x", *layout) + more + palette
    start = _FILE_HEADER + len(info)
    with path.open("wb") as stream:
        stream.writelines([struct.pack("<2sI4xI", b"BM", start + rows.nbytes, start), info, rows.tobytes()])
