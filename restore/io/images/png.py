"""PNG. imagecodecs does the pixels, as Pillow cuts 16-bit colour to 8; it has no metadata, so chunks are ours."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from restore.io.images.decoder_log import decoder_log
from restore.io.images.header import Entry, Header, Part, picture_header, widening_note

Chunk = tuple[bytes, bytes]

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_SAMPLES = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}  # For each colour type, once decoded.
_PALETTE = 3
_FOR_DECODER = (b"IHDR", b"PLTE", b"tRNS", b"IDAT")
# The standard forbids copying a chunk whose fourth letter is a capital once the pixels change, unless one
# knows what it means. These say how to show the values, which still holds.
_COLOUR_SPACE = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI")
_STILL_TRUE = (*_COLOUR_SPACE, b"iCCP", b"sCAL", b"pCAL", b"tIME")
_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"  # The keyword, then no compression, language or translation.
_INCH = 0.0254


@dataclass(frozen=True)
class Native:
    chunks: list[Chunk]
    animation: Any = None


def read(stream: BinaryIO) -> list[Entry]:
    content = stream.read()
    chunks = list(_chunks(content))
    found = dict(chunks)
    width, height, bits, colour_type = struct.unpack(">IIBB", found[b"IHDR"][:10])
    samples = _SAMPLES[colour_type]
    notes = widening_note(palette=colour_type == _PALETTE, bits=bits)
    keep = _STILL_TRUE if notes else (*_STILL_TRUE, b"bKGD")
    kept = [(name, data) for name, data in chunks if name in keep or name[3:].islower()]
    if b"tRNS" in found and samples % 2:
        samples += 1
        notes += ("its transparent colours were widened to an alpha channel",)
    names = {"gamma and colour space": set(_COLOUR_SPACE) & set(found) - {b"sRGB"}}
    names["PNG text"] = {name for name, data in chunks if name in _TEXT and not data.startswith(_XMP)}
    more = {**_metadata(chunks), "native_names": tuple(name for name, present in names.items() if present)}

    if b"acTL" in found and struct.unpack(">I", found[b"acTL"][:4])[0] > 1:
        from PIL.PngImagePlugin import PngImageFile

        from restore.io.images.pillow import animation_of, read_picture

        if bits == 16:
            more["notes"] = ("the 16-bit animation was narrowed to 8 bits",)
        stream.seek(0)
        picture = PngImageFile(stream)
        return read_picture(picture, Native(kept, animation_of(picture)), **more)

    def load() -> np.ndarray:
        with decoder_log():
            return imagecodecs.png_decode(
                _join([*(one for one in chunks if one[0] in _FOR_DECODER), (b"IEND", b"")])
            )

    dtype = np.uint16 if bits == 16 else np.uint8
    return [(picture_header(height, width, samples, dtype, notes=notes, native=Native(kept), **more), load)]


def write(path: Path, parts: list[Part]) -> None:
    header, pixels, *_ = parts[0]
    if header.native is not None and header.native.animation is not None:
        from restore.io.images.pillow import to_pillow

        picture, options = to_pillow(parts[0])
        picture.save(path, "PNG", **options)
        return
    encoded = bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
    first, *rest = _chunks(encoded)
    kept = _chunks_from(header) if header.native is None else header.native.chunks
    path.write_bytes(_join([first, *kept, *rest]))


def _chunks(content: bytes) -> Iterator[Chunk]:
    at, name = len(_SIGNATURE), b""
    while name != b"IEND" and at < len(content):
        length, name = struct.unpack(">I4s", content[at : at + 8].ljust(8, b"\xff"))
        end = at + 8 + length
        if end + 4 > len(content):
            raise ValueError("it ends in the middle of a chunk")
        data = content[at + 8 : end]
        if zlib.crc32(data, zlib.crc32(name)) == int.from_bytes(content[end : end + 4]):
            yield name, data
        elif name in (*_TEXT, *_STILL_TRUE, b"eXIf", b"pHYs"):
            warnings.warn(f"its {name.decode()} chunk is damaged and is left out", stacklevel=2)
        else:
            raise ValueError("a chunk fails its checksum")
        at = end + 4


def _join(chunks: list[Chunk]) -> bytes:
    pieces = [_SIGNATURE]
    for name, data in chunks:
        pieces += [len(data).to_bytes(4), name, data, zlib.crc32(data, zlib.crc32(name)).to_bytes(4)]
    return b"".join(pieces)


def _metadata(chunks: list[Chunk]) -> dict[str, Any]:
    """Return the Header's fields for what other formats can hold too."""
    fields: dict[str, Any] = {}
    for name, data in chunks:
        if name == b"iCCP":
            try:
                fields["icc"] = zlib.decompressobj().decompress(data.partition(b"\0")[2][1:], 1 << 26)
            except zlib.error:
                warnings.warn("its ICC profile is damaged", stacklevel=2)
        elif name == b"eXIf":
            from restore.io.images.pillow import EXIF_PREFIX, orientation_in

            fields |= {"exif": data.removeprefix(EXIF_PREFIX), "orientation": orientation_in(data)}
        elif name == b"iTXt" and data.startswith(_XMP):
            fields["xmp"] = data.removeprefix(_XMP)
        elif name == b"pHYs" and len(data) == 9:
            across, down, in_metres = struct.unpack(">IIB", data)
            fields["dpi"] = (across * _INCH, down * _INCH) if in_metres and across and down else None
    return fields


def _chunks_from(header: Header) -> list[Chunk]:
    density = header.dpi and [min(round(value / _INCH), 2**31 - 1) for value in header.dpi]
    chunks = {
        b"iCCP": header.icc and b"ICC profile\0\0" + zlib.compress(header.icc),
        b"eXIf": header.exif,
        b"iTXt": header.xmp and _XMP + header.xmp,
        b"pHYs": density and struct.pack(">IIB", *density, 1),
    }
    return [(name, data) for name, data in chunks.items() if isinstance(data, bytes) and data]
