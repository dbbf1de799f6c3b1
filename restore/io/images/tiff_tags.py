"""TIFF tags: those that are copied as they stand, and those that other formats can hold too."""

import struct
from typing import Any

import numpy as np
import tifffile

from restore.core.warn import warn
from restore.io.images import stale
from restore.io.images.header import parse_nodata

# Code, type, count and the bytes of the value, in the file's byte order; or the integers of its fractions.
Tag = tuple[int, int, int, Any]

DESCRIPTION, ORIENTATION, RESOLUTION_UNIT, XMP, ICC, NODATA = 270, 274, 296, 700, 34675, 42113
_X_RESOLUTION, _Y_RESOLUTION, _EXIF, _GPS = 282, 283, 34665, 34853
_MAKER, _ARTIST, _COPYRIGHT = 271, 315, 33432
_ASCII = 2
_UNITS_PER_INCH = {tifffile.RESUNIT.INCH: 1.0, tifffile.RESUNIT.CENTIMETER: 2.54}
_FRACTIONS = {5: "u4", 10: "i4"}
GDAL, IMAGEJ, _IMAGEJ_LENGTHS = 42112, 50839, 50838
DESCRIPTIONS = (DESCRIPTION, IMAGEJ, _IMAGEJ_LENGTHS)
YCBCR = (529, 532)  # The luma coefficients, and the values of black and white.
NEEDED_TO_DECODE = {256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 317, 320, 338, 339, 347}
NEEDED_TO_DECODE |= {322, 323, 324, 325}  # Of tiles.
# How the pixels were stored, and their old extremes: the writer sets these anew or they no longer hold.
_REWRITTEN = NEEDED_TO_DECODE | {254, 255, 263, 280, 281, 282, 283, 288, 289, 292, 293, 296, 330, 340, 341}
_REWRITTEN |= {*range(512, 529), 530, 531, 32995, 32996, 32997, 32998, 50674, _EXIF, _GPS}
_GEO = (33550, 33920, 33922, 34264, 34735, 34736, 34737, 50844)
_NAMED = {
    "georeferencing": _GEO,
    "GDAL metadata": (GDAL,),
    "IPTC": (33723,),
    "Photoshop resources": (34377,),
}
# Any other tag that is not text may hold offsets into the old file, which would point at nothing in the new.
_COPIED = {ORIENTATION, 286, 287, 290, 291, 297, 301, 318, 319, 332, 334, 336, XMP, ICC, 18246, 18249}
_COPIED |= {
    *DESCRIPTIONS,
    *YCBCR,
    *range(40091, 40096),
    *(code for codes in _NAMED.values() for code in codes),
}
# The tags of a first directory that EXIF shares with TIFF: maker, model, software, date, artist, copyright.
_IN_EXIF = (_MAKER, 272, 305, 306, _ARTIST, _COPYRIGHT)


def copy_tags(pages: list[Any], *, skipping: list[int]) -> tuple[list[list[Tag]], list[str], list[str]]:
    """Return the tags to write again for each page, the names of those that cannot be, and what was stale in them."""
    kept: list[list[Tag]] = []
    dropped: dict[str, None] = {}
    outdated: list[str] = []
    for page in pages:
        kept.append([])
        for tag in page.tags.values():
            if tag.code in _REWRITTEN or tag.code in skipping:
                continue
            if tag.code in _COPIED or tag.dtype == _ASCII:
                value: Any = _raw(tag)
                count = tag.count
                if tag.code in (GDAL, XMP, DESCRIPTION) and len(value) == count:
                    value, kinds = stale.clean_xml(value)
                    count, outdated = len(value), outdated + kinds
                if tag.dtype in _FRACTIONS:  # Given their bytes, tifffile would count each fraction twice.
                    value = np.frombuffer(value, tag.parent.byteorder + _FRACTIONS[tag.dtype]).tolist()
                kept[-1].append((tag.code, int(tag.dtype), count, value))
            else:
                dropped[tag.name] = None
    return kept, list(dropped), outdated


def _raw(tag: Any) -> bytes:
    """Return the bytes of a value. tifffile's own value is decoded, stripped or parsed."""
    handle = tag.parent.filehandle
    handle.seek(tag.valueoffset)
    return handle.read(tag.valuebytecount)


def names_of(tags: list[Tag], kind: str) -> tuple[str, ...]:
    """Return what a user calls the tags that no other format holds."""
    codes = {tag[0] for tag in tags}
    names = [name for name, group in _NAMED.items() if codes.intersection(group)]
    if DESCRIPTION in codes and kind != "shaped":
        names.append({"imagej": "ImageJ metadata", "ome": "OME metadata"}.get(kind, "TIFF description"))
    return tuple(names)


def resolution_of(page: Any) -> tuple[tuple[int, int], tuple[int, int]] | None:
    """Return pixels per unit across and down, as the file's exact fractions."""
    across, down = (page.tags.valueof(code) for code in (_X_RESOLUTION, _Y_RESOLUTION))
    sound = all(isinstance(value, tuple) and len(value) == 2 and min(value) > 0 for value in (across, down))
    return (across, down) if sound else None


def dpi_of(page: Any) -> tuple[float, ...] | None:
    resolution = resolution_of(page)
    units_per_inch = _UNITS_PER_INCH.get(page.tags.valueof(RESOLUTION_UNIT, 2))
    if resolution is None or units_per_inch is None:
        return None
    return tuple(units_per_inch * top / bottom for top, bottom in resolution)


def shared_metadata(page: Any) -> dict[str, Any]:
    """Return the Header's fields for what other formats can hold too."""
    fields: dict[str, Any] = {
        name: _raw(page.tags[code]) for name, code in (("icc", ICC), ("xmp", XMP)) if code in page.tags
    }
    if "xmp" in fields:
        fields["xmp"], _ = stale.clean_xml(fields["xmp"])
    orientation = page.tags.valueof(ORIENTATION, 1)
    fields["orientation"] = int(orientation) if isinstance(orientation, int) else 1
    fields["dpi"] = dpi_of(page)
    if fields["orientation"] != 1 or any(
        code in page.tags for code in (_EXIF, _GPS, _MAKER, _ARTIST, _COPYRIGHT)
    ):
        fields["exif"] = _exif_of(page)
    return fields


def nodata_of(page: Any, dtype: np.dtype) -> float | None:
    """Return GDAL's marker as a value of `dtype`, or None. `page.nodata` is 0 both for none and for −3.4e38."""
    return parse_nodata(str(page.tags.valueof(NODATA)), dtype)


def _exif_of(page: Any) -> bytes | None:
    from PIL import Image

    tiff, exif = page.parent, Image.Exif()
    exif.endian, exif.bigtiff = tiff.byteorder, tiff.is_bigtiff
    try:
        exif.load_from_fp(tiff.filehandle, page.offset)
        kept = Image.Exif()
        kept.update({code: exif[code] for code in (*_IN_EXIF, ORIENTATION) if code in exif})
        kept.update(_directories(exif))
        return kept.tobytes().removeprefix(b"Exif\0\0")
    except Exception:  # The picture is still good.
        warn("its EXIF is damaged and is left out")
        return None


def _directories(exif: Any) -> dict[int, dict[int, Any]]:
    """Return the camera's and the GPS directory, with the one that is nested in the first."""
    interoperability = 40965
    found = {code: dict(exif.get_ifd(code)) for code in (_EXIF, _GPS) if code in exif}
    if interoperability in found.get(_EXIF, ()):
        found[_EXIF][interoperability] = exif.get_ifd(interoperability)
    return {code: directory for code, directory in found.items() if directory}


def write_exif(writer: Any, exif_bytes: bytes, *, with_first_directory: bool) -> list[tuple[Any, ...]]:
    """Put EXIF's directories into the file being written, and return the tags that the next page needs.

    tifffile writes no such directories. It refuses their pointers by code too, but takes them by name.
    """
    from PIL import Image, TiffImagePlugin

    handle, order, big = writer.filehandle, writer.tiff.byteorder, writer.tiff.is_bigtiff
    start = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}H", 42 + big) + bytes(12 if big else 4)
    tags: list[tuple[Any, ...]] = []
    try:
        exif = Image.Exif()
        exif.load(exif_bytes)
        if with_first_directory:
            texts = {code: exif[code] for code in (DESCRIPTION, *_IN_EXIF) if isinstance(exif.get(code), str)}
            tags += [(code, _ASCII, 0, text.encode("latin-1"), True) for code, text in texts.items()]
            orientation = exif.get(ORIENTATION, 1)  # Viewers ignore any but the eight that are defined.
            tags += [(ORIENTATION, 3, 1, int(orientation) if orientation in range(1, 9) else 1, True)]
        for code, entries in _directories(exif).items():
            directory = TiffImagePlugin.ImageFileDirectory_v2(start, group=code)
            directory.update(entries)
            handle.write(bytes(handle.tell() % 2))
            offset = handle.tell()
            handle.write(directory.tobytes(offset))
            tags.append((tifffile.TIFF.TAGS[code], 16 if big else 4, 1, offset, True))
    except OSError:
        raise
    except Exception:
        warn("some of its EXIF is damaged and is left out")
    return tags
