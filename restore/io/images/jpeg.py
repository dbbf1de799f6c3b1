"""JPEG, through Pillow."""

import os
from dataclasses import dataclass
from typing import BinaryIO

from PIL.JpegImagePlugin import JpegImageFile

from restore.core.warn import warn
from restore.io.images import stale
from restore.io.images.header import Entry, Part, UnsupportedError
from restore.io.images.pillow import EXIF_PREFIX, read_picture, to_pillow

_QUALITY = 95
_TABLE_SUM = 369  # Of the luma quantisation table at that quality. A file with a finer one keeps its own.
_SEGMENT_LIMITS = {"exif": 65533, "xmp": 65500}
_HIGHEST_DPI, _PILLOWS_DPI = 65535, (72, 72)
#: libjpeg pads missing data with grey, but Huffman coding needs a bit for each block of 64 pixels. A picture of up
#: to a megapixel costs too little to be worth doubting.
_PIXELS_PER_BYTE, _ALWAYS_BELIEVED = 8 * 64, 1 << 20
#: Cameras leave a few stray bytes after the picture. More than this many are an attachment, as a rule of thumb.
_MOST_PADDING = 256
_XMP = b"http://ns.adobe.com/xap/1.0/\0"
# Pillow writes these itself. MPF lists pictures that follow the main one, and would point at nothing.
_NOT_COPIED = (b"JFIF\0", b"JFXX\0", EXIF_PREFIX, _XMP, b"ICC_PROFILE\0", b"Adobe", b"MPF\0")


@dataclass(frozen=True)
class Native:
    segments: bytes  # IPTC, comments and makers' own segments, as they stood.
    tables: dict[int, list[int]] | None


def read(stream: BinaryIO) -> list[Entry]:
    size = os.fstat(stream.fileno()).st_size
    try:
        picture = JpegImageFile(stream)
    except SyntaxError as error:
        if "-bit layers" in str(error):
            raise UnsupportedError("it is a JPEG of more than 8 bits; convert it to TIFF first") from error
        raise
    attached = "mp" in picture.info or _has_trailer(stream)
    if picture.width * picture.height > max(_PIXELS_PER_BYTE * size, _ALWAYS_BELIEVED):
        raise ValueError(f"{size:,} bytes cannot hold the {picture.height}x{picture.width} pixels it claims")
    outdated = stale.jpeg_segments(picture.applist)
    copied = [
        (name, data)
        for index, (name, data) in enumerate(picture.applist)
        if name == "COM" or not (data.startswith(_NOT_COPIED) or index in outdated)
    ]
    segments = b"".join(
        bytes([0xFF, 0xFE if name == "COM" else 0xE0 + int(name[3:])]) + (len(data) + 2).to_bytes(2) + data
        for name, data in copied
    )
    tables = picture.quantization if 0 < sum(picture.quantization.get(0, ())) < _TABLE_SUM else None
    names = {"APP13": "IPTC", "COM": "JPEG comment"}
    return read_picture(
        picture,
        Native(segments, tables),
        outdated.values(),
        native_names=tuple(names[name] for name, _ in copied if name in names),
        notes=("its attached previews, video, depth or HDR maps are left out",) if attached else (),
        # Pillow makes up 72 dpi for a file with EXIF and no density; EXIF keeps its own anyway.
        **({} if picture.info.get("jfif_unit") or picture.info.get("dpi") != _PILLOWS_DPI else {"dpi": None}),
    )


def _has_trailer(stream: BinaryIO) -> bool:
    """Whether more than padding follows the picture, as in a phone's motion photo. `stream` is at its scan."""
    _, _, trailer = stream.read().partition(b"\xff\xd9")
    return len(trailer.strip(b"\0\xff")) > _MOST_PADDING


def write(stream: BinaryIO, name: str, parts: list[Part]) -> None:
    picture, options = to_pillow(parts[0])
    for kind, limit in _SEGMENT_LIMITS.items():
        if len(options.get(kind, b"")) > limit:
            warn(f"JPEG cannot hold over 64 kB of {kind.upper()}, so it is left out")
            del options[kind]
    if max(options.get("dpi", [0])) > _HIGHEST_DPI:
        warn(f"JPEG cannot hold a resolution over {_HIGHEST_DPI} dpi, so it is left out")
        del options["dpi"]
    native = parts[0].header.native or Native(b"", None)
    options |= {"quality": _QUALITY} if native.tables is None else {"qtables": native.tables}
    picture.save(stream, "JPEG", subsampling="4:4:4", extra=native.segments, **options)
