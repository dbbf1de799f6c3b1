"""What ImageJ and OME say about a TIFF, in its description."""

import math
import re
from typing import Any
from xml.etree import ElementTree

from restore.io.images.tiff_tags import dpi_of, resolution_of
from restore.io.images.units import microns

_PIXELS = re.compile(rb"(<(\w+:|)Pixels\b[^>]*[^/]>)(.*?)(</\2Pixels>)", re.DOTALL)
_TIFF_DATA = re.compile(rb"<(\w+:|)TiffData\b[^>]*?(/>|>.*?</\1TiffData>)", re.DOTALL)
_OME_TYPES = {"float32": "float", "float64": "double"}


def stack_spacing(tiff: Any, page: Any, kind: str, index: int) -> dict[str, float]:
    """Return the steps along Z, Y and X that the file gives for its image `index`, all in one unit."""
    resolution = resolution_of(page)
    steps: dict[str, Any] = {}
    if resolution:
        steps = {letter: bottom / top for letter, (top, bottom) in zip("XY", resolution, strict=True)}
    if kind == "imagej":
        said = tiff.imagej_metadata
        # ImageJ leaves `spacing` out when it is 1.
        steps = {"X": 1.0, "Y": 1.0, **steps, "Z": said.get("spacing", 1.0 if "unit" in said else None)}
        units = {letter: microns(said.get(f"{letter.lower()}unit", said.get("unit"))) for letter in "XYZ"}
        steps = {letter: abs(_number(step)) * units[letter] for letter, step in steps.items()}
    elif kind == "ome":
        pixels = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image/{*}Pixels[{*}TiffData]")[index]
        steps = {
            letter: _number(pixels.get(f"PhysicalSize{letter}"))
            * microns(pixels.get(f"PhysicalSize{letter}Unit"))
            for letter in "ZYX"
        }
    elif kind == "lsm":
        steps = {letter: _number(tiff.lsm_metadata.get(f"VoxelSize{letter}")) * 1e6 for letter in "ZYX"}
    elif len(set(steps.values())) < 2:  # Square pixels, at a resolution that is only for printing.
        return {}
    elif dpi := dpi_of(page):  # OME-TIFF, written from these steps, would state them as microns.
        steps = {letter: microns("inch") / dots for letter, dots in zip("XY", dpi, strict=True)}
    steps = {letter: step for letter, step in steps.items() if 0 < step < math.inf}
    return steps if "X" in steps else {}


def _number(text: Any) -> float:
    try:
        return float(text)
    except (TypeError, ValueError):
        return math.nan


def ome_is_self_contained(xml: str) -> bool:
    """Whether every plane that the OME metadata lists is in this file."""
    root = ElementTree.fromstring(xml)
    files = {(element.text or "").strip() for element in root.iterfind(".//{*}TiffData/{*}UUID")}
    is_ours = len(files) == 1 and root.get("UUID") in (None, *files)
    return root.find("{*}BinaryOnly") is None and (not files or is_ours)


def update_ome(xml: bytes, page_counts: list[int], dtype_name: str | None) -> bytes:
    """Make OME metadata true of the new file: its pages are in order, and it has another name.

    The text is edited in place, so that all the rest stays as the microscope wrote it.
    """
    counts, first_page = iter(page_counts), 0

    def update(match: re.Match[bytes]) -> bytes:
        nonlocal first_page
        opening, prefix, body, closing = match.groups()
        found = _TIFF_DATA.search(body)
        count = next(counts, None) if found else None
        if found is None or count is None:
            return match[0]
        pages = b'<%sTiffData IFD="%d" PlaneCount="%d"/>' % (prefix, first_page, count)
        first_page += count
        if dtype_name is not None:
            name = _OME_TYPES.get(dtype_name, dtype_name).encode()
            opening = re.sub(rb"\b((?:Pixel)?Type=)([\"']).*?\2", rb"\1\2" + name + rb"\2", opening)
            opening = re.sub(rb"\sSignificantBits=([\"']).*?\1", b"", opening)
        return opening + body[: found.start()] + pages + _TIFF_DATA.sub(b"", body[found.start() :]) + closing

    # The root's UUID names the old file, and is optional.
    return _PIXELS.sub(update, re.sub(rb"(<(?:\w+:)?OME\b[^>]*?)\sUUID=([\"']).*?\2", rb"\1", xml, count=1))
