"""PNG. imagecodecs does the pixels, as Pillow cuts 16-bit colour to 8; it has no metadata, so chunks are ours."""

import struct
import zlib
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from restore.core.warn import warn
from restore.io.images import png_animation, png_chunks, stale
from restore.io.images.header import (
    LARGEST_PROFILE,
    Entry,
    Header,
    Part,
    UnsupportedError,
    animated,
    picture_header,
    widening_note,
)
from restore.io.images.png_chunks import Chunk
from restore.io.images.units import METRES_PER_INCH, dots_per_metre

_SAMPLES = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}  # For each colour type, once decoded.
_PALETTE, _HEADER_LENGTH = 3, 13
_CRITICAL = (b"IHDR", b"PLTE", b"IDAT", b"IEND")
# The standard forbids copying a chunk whose fourth letter is a capital once the pixels change, unless one
# knows what it means. These say how to show the values, which still holds.
_COLOUR_SPACE = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI")
_STILL_TRUE = (*_COLOUR_SPACE, b"iCCP", b"sCAL", b"pCAL", b"sTER")
# These are written anew, or tell only how and when the old pixels were stored.
_REWRITTEN = (*_CRITICAL, b"tRNS", b"acTL", b"fcTL", b"fdAT", b"hIST", b"sPLT", b"tIME", b"iDOT")
_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"  # The keyword, then no compression, language or translation.


@dataclass(frozen=True)
class Native:
    # A copied chunk must stay on its side of the pixels.
    before: list[Chunk]
    after: list[Chunk]
    timing: png_animation.Timing | None = None


def read(stream: BinaryIO) -> list[Entry]:
    chunks = list(
        png_chunks.split(stream.read(), dispensable=(*_TEXT, *_STILL_TRUE, b"eXIf", b"pHYs", b"tIME"))
    )
    chunks, left_out = _without_stale_text(chunks)
    found = dict(chunks)
    if len(found.get(b"IHDR", b"")) != _HEADER_LENGTH or b"IDAT" not in found:
        raise ValueError("its header or its pixels are missing")
    if unknown := [name for name in found if name[:1].isupper() and name not in _CRITICAL]:
        raise UnsupportedError(f"its pixels depend on the non-standard chunk {unknown[0].decode()}")
    width, height, bits, colour_type = struct.unpack(">IIBB", found[b"IHDR"][:10])
    if colour_type not in _SAMPLES:
        raise ValueError(f"there is no colour type {colour_type}")
    samples = _SAMPLES[colour_type]
    notes = widening_note(palette=colour_type == _PALETTE, bits=bits)
    widened = colour_type == _PALETTE or bits < 8
    keep = _STILL_TRUE if widened else (*_STILL_TRUE, b"bKGD")  # Its form follows the depth and colour type.
    kept = {name for name in found if name in keep or name[3:].islower()}
    if b"tRNS" in found and samples % 2:
        samples += 1
        notes += ("its transparent colours were widened to an alpha channel",)
    left_out += [name.decode() for name in found if name not in (*kept, *_REWRITTEN)]
    notes += stale.note_on(left_out)
    pixels_at = [name for name, _ in chunks].index(b"IDAT")
    before, after = (
        [chunk for chunk in side if chunk[0] in kept] for side in (chunks[:pixels_at], chunks[pixels_at:])
    )
    timing = png_animation.timing_of(chunks)
    names = {
        "gamma and colour space": set(_COLOUR_SPACE) & set(found) - {b"sRGB"},
        "PNG text": any(name in _TEXT and not data.startswith(_XMP) for name, data in chunks),
        "animation timing": timing,
    }
    header = picture_header(
        height,
        width,
        samples,
        np.uint16 if bits == 16 else np.uint8,
        notes=notes,
        widened=widened,
        native=Native(before, after, timing),
        native_names=tuple(name for name, present in names.items() if present),
        **_metadata(chunks),
    )
    if timing is None:
        return [(header, lambda: png_chunks.decode(chunks))]
    header = animated(header, len(timing.delays))
    return [(header, lambda: png_animation.decode_frames(chunks, header.shape, header.dtype))]


def write(stream: BinaryIO, name: str, parts: list[Part]) -> None:
    header, pixels, *_ = parts[0]
    native = header.native or Native(_chunks_from(header), [])
    first, *rest = (
        png_chunks.encode(pixels)
        if native.timing is None
        else png_animation.encode_frames(pixels, native.timing)
    )
    stream.write(png_chunks.join([first, *native.before, *rest, *native.after]))


def _without_stale_text(chunks: list[Chunk]) -> tuple[list[Chunk], list[str]]:
    kept, left_out = [], []
    for name, data in chunks:
        if name == b"iTXt" and data.startswith(_XMP):
            data, kinds = stale.clean_xml(data)
            left_out += kinds
        if stale.is_png_checksum(name, data):
            left_out.append(stale.CHECKSUMS)
        else:
            kept.append((name, data))
    return kept, left_out


def _metadata(chunks: list[Chunk]) -> dict[str, Any]:
    """Return the Header's fields for what other formats can hold too."""
    fields: dict[str, Any] = {}
    for name, data in chunks:
        if name == b"iCCP":
            try:
                fields["icc"] = zlib.decompressobj().decompress(data.partition(b"\0")[2][1:], LARGEST_PROFILE)
            except zlib.error:
                warn("its ICC profile is damaged")
        elif name == b"eXIf":
            from restore.io.images.pillow import EXIF_PREFIX, orientation_in

            fields |= {"exif": data.removeprefix(EXIF_PREFIX), "orientation": orientation_in(data)}
        elif name == b"iTXt" and data.startswith(_XMP):
            fields["xmp"] = data.removeprefix(_XMP)
        elif name == b"pHYs" and len(data) == 9:
            across, down, in_metres = struct.unpack(">IIB", data)
            dpi = (across * METRES_PER_INCH, down * METRES_PER_INCH)
            fields["dpi"] = dpi if in_metres and across and down else None
    return fields


def _chunks_from(header: Header) -> list[Chunk]:
    density = header.dpi and dots_per_metre(header.dpi)
    chunks = {
        b"iCCP": header.icc and b"ICC profile\0\0" + zlib.compress(header.icc),
        b"eXIf": header.exif,
        b"iTXt": header.xmp and _XMP + header.xmp,
        b"pHYs": density and struct.pack(">IIB", *density, 1),
    }
    return [(name, data) for name, data in chunks.items() if isinstance(data, bytes) and data]
