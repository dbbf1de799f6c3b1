"""Metadata that is true only of the old pixels.

The rule, for every format: statistics, histograms, checksums and signatures of the values are left out, and a
note names them. What says where, when and how the picture was taken, or how to display it, stays. The exceptions
are the few that FITS defines exactly, which its writer brings up to date.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

STATISTICS, CHECKSUMS, CREDENTIALS = "statistics", "checksums", "content credentials"

#: GDAL's names for statistics, and the climate and forecast (CF) conventions'. They travel between formats.
_STATISTIC = r"STATISTICS_\w+|(?:\w+#)?actual_range|TIFFTAG_M(?:IN|AX)SAMPLEVALUE"
#: As IRAF, the Hubble pipeline, ESO and acquisition programs write them.
_FITS_KEYWORD = re.compile(
    "(?!DATAMIN|DATAMAX)(DATA|GOOD|IRAF-|PIX|IMG)(MIN|MAX|MEAN|MEDN?|AVG|RMS|STD|SKEW|KURT|MD5)"
    "|MEAN|MEDIAN|STDDEV|AVERAGE"
)
#: In a JPEG's APP11 segment: the type of its box, and the bytes in which a JUMBF box says what it holds.
_BOX_TYPE, _BOX_LABEL = slice(12, 16), slice(16, 80)


def _element(name: str, attributes: str = "") -> str:
    """A pattern for an XML element that does not nest, with its content."""
    return rf"<(?:\w+:)?{name}\b{attributes}[^<>]*?(?:/>|>.*?(?:</(?:\w+:)?{name}>|\Z))"


_XML = {
    STATISTICS: _element("(?:Item|MDI)", rf"""[^<>]*?\b(?:name|key)=["'](?:{_STATISTIC})["']""")
    + "|"
    + _element("Histograms"),
    CHECKSUMS: _element("HashSHA1"),
    CREDENTIALS: r"""\sdcterms:provenance=(?:"[^"]*"|'[^']*')|""" + _element("dcterms:provenance"),
}


def note_on(left_out: Iterable[str]) -> tuple[str, ...]:
    names = ", ".join(dict.fromkeys(left_out))
    return (f"these describe the old pixels and are left out: {names}",) if names else ()


def clean_xml(xml: bytes) -> tuple[bytes, list[str]]:
    """Return GDAL's metadata, OME-XML or XMP with all else as it was, and the kinds of thing left out."""
    left_out = []
    for kind, pattern in _XML.items():
        xml, count = re.subn(pattern.encode(), b"", xml, flags=re.DOTALL)
        left_out += [kind] * bool(count)
    return xml, left_out


def clean_attributes(attributes: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """As `clean_xml`, for a Zarr array."""
    kept = {name: value for name, value in attributes.items() if not re.fullmatch(_STATISTIC, name)}
    return kept, [STATISTICS] * (len(kept) < len(attributes))


def fits_keywords(keywords: Iterable[str]) -> list[str]:
    """Return those to leave out."""
    return list(filter(_FITS_KEYWORD.fullmatch, keywords))


def jpeg_segments(segments: list[tuple[str, bytes]]) -> dict[int, str]:
    """Return the kind of each segment to leave out, by its index.

    APP11 carries boxes. One box may span many segments, which all start with "JP" and its number, and only the
    first has its label.
    """
    signed = {
        data[:4]
        for name, data in segments
        if name == "APP11" and data[_BOX_TYPE] == b"jumb" and b"c2pa" in data[_BOX_LABEL]
    }
    found = {}
    for index, (name, data) in enumerate(segments):
        is_box = name == "APP11" and data.startswith(b"JP")
        if is_box and data[:4] in signed:
            found[index] = CREDENTIALS
        elif (is_box and data[_BOX_TYPE] != b"jumb") or data.startswith(
            (b"HDR_RI", b"urn:iso:std:iso:ts:21496")
        ):
            found[index] = "HDR layers"  # Of JPEG XT, JPEG-HDR or a gain map: corrections to the old values.
    return found


def is_png_checksum(name: bytes, data: bytes) -> bool:
    """Whether a chunk is ImageMagick's hash of the pixels."""
    return name == b"tEXt" and re.fullmatch(rb"[sS]ignature\0[0-9a-f]{64}", data) is not None
