"""BMP. Pillow reads it, but writes a header that cannot declare alpha or a profile, so the writer is ours."""

import struct
from typing import BinaryIO

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from restore.io.images.header import LARGEST_PROFILE, Entry, Part
from restore.io.images.pillow import read_picture
from restore.io.images.units import dots_per_metre

_FILE_HEADER = 14
_PLAIN_HEADER = 40
# What BITMAPV5HEADER adds: four masks, the colour space, the rendering intent, and the profile's place and size.
_V5 = struct.Struct("<4I4s48x3I4x")
_EMBEDDED, _SRGB, _PERCEPTUAL = b"DEBM", b"BGRs", 4
_GREYS = bytes(byte for level in range(256) for byte in (level, level, level, 0))


def read(stream: BinaryIO) -> list[Entry]:
    start, icc = stream.read(_FILE_HEADER + _PLAIN_HEADER + _V5.size)[_FILE_HEADER:], None
    if start[0] == len(start) == _PLAIN_HEADER + _V5.size:
        *_, space, _, place, size = _V5.unpack(start[_PLAIN_HEADER:])
        if space == _EMBEDDED:
            stream.seek(_FILE_HEADER + place)
            icc = stream.read(min(size, LARGEST_PROFILE))
    stream.seek(0)
    return read_picture(BmpImageFile(stream), None, icc=icc)


def write(stream: BinaryIO, name: str, parts: list[Part]) -> None:
    header, pixels, *_ = parts[0]
    pixels = np.atleast_3d(pixels)
    height, width, samples = pixels.shape
    order = {1: [0], 2: [0, 0, 0, 1], 3: [2, 1, 0], 4: [2, 1, 0, 3]}[samples]  # Alpha comes only with colour.
    rows = pixels[::-1, :, order].reshape(height, -1)
    rows = np.pad(rows, ((0, 0), (0, -rows.shape[1] % 4)))
    if rows.nbytes > 2**32 - 2 * LARGEST_PROFILE:  # Leave room for the headers and a profile.
        raise ValueError(f"cannot write {name}: BMP holds at most 4 GB")
    has_alpha, icc = len(order) == 4, header.icc or b""
    palette = _GREYS if samples == 1 else b""
    more = b""
    if has_alpha or icc:
        masks = (0xFF0000, 0xFF00, 0xFF, 0xFF000000) if has_alpha else (0, 0, 0, 0)
        place = _PLAIN_HEADER + _V5.size + len(palette) + rows.nbytes if icc else 0
        more = _V5.pack(*masks, _EMBEDDED if icc else _SRGB, _PERCEPTUAL, place, len(icc))
    per_metre = dots_per_metre(header.dpi or (0, 0))
    compression = 3 if has_alpha else 0  # BI_BITFIELDS or BI_RGB: neither compresses.
    layout = (
        _PLAIN_HEADER + len(more),
        width,
        height,
        1,
        8 * len(order),
        compression,
        rows.nbytes,
        *per_metre,
    )
    info = struct.pack("<IiiHHIIii8x", *layout) + more + palette
    start = _FILE_HEADER + len(info)
    file_header = struct.pack("<2sI4xI", b"BM", start + rows.nbytes + len(icc), start)
    stream.writelines([file_header, info, rows.tobytes(), icc])
