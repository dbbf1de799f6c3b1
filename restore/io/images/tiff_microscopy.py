"""What ImageJ and OME say about a TIFF, in its description."""

import math
import re
from typing import Any
from xml.etree import ElementTree

from tifffile import RESUNIT

from restore.io.images.header import Header
from restore.io.images.tiff_tags import RESOLUTION_UNIT, dpi_of, resolution_of
from restore.io.images.units import MICRONS_PER_INCH, in_standard_units

_PIXELS = re.compile(rb"(<(\w+:|)Pixels\b[^>]*[^/]>)(.*?)(</\2Pixels>)", re.DOTALL)
_TIFF_DATA = re.compile(rb"<(\w+:|)TiffData\b[^>]*?(/>|>.*?</\1TiffData>)", re.DOTALL)
_OME_TYPES = {"float32": "float", "float64": "double"}


def calibration(tiff: Any, page: Any, kind: str, index: int) -> dict[str, Any]:
    """Return the Header's fields for the steps in space and time that the file gives for its image `index`."""
    resolution = resolution_of(page)
    steps: dict[str, Any] = {}
    if resolution:
        steps = {letter: bottom / top for letter, (top, bottom) in zip("XY", resolution, strict=True)}
    units: dict[str, Any] = {}
    if kind == "imagej":
        said = tiff.imagej_metadata
        # ImageJ leaves out `spacing` when it is 1, and `tunit` when it is the second.
        steps = {"X": 1.0, "Y": 1.0, **steps, "Z": said.get("spacing", 1.0 if "unit" in said else None)}
        unit = said.get("unit", "cm" if page.tags.valueof(RESOLUTION_UNIT) == RESUNIT.CENTIMETER else None)
        units = {letter: said.get(f"{letter.lower()}unit", unit) for letter in "XYZ"}
        steps = {letter: abs(_number(step)) for letter, step in steps.items()}
        steps["T"], units["T"] = said.get("finterval"), said.get("tunit", "s")
    elif kind == "ome":
        pixels = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image/{*}Pixels[{*}TiffData]")[index]
        names = {"T": "TimeIncrement", **{letter: f"PhysicalSize{letter}" for letter in "ZYX"}}
        steps = {letter: pixels.get(name) for letter, name in names.items()}
        units = {
            letter: pixels.get(f"{name}Unit", "s" if letter == "T" else "um")
            for letter, name in names.items()
        }
    elif kind == "lsm":
        steps = {letter: tiff.lsm_metadata.get(f"VoxelSize{letter}") for letter in "ZYX"}
        steps["T"], units = tiff.lsm_metadata.get("TimeIntervall"), {"T": "s", **dict.fromkeys("ZYX", "m")}
    elif len(set(steps.values())) < 2:  # Square pixels, at a resolution that is only for printing.
        return {}
    elif dpi := dpi_of(page):
        steps = {letter: MICRONS_PER_INCH / dots for letter, dots in zip("XY", dpi, strict=True)}
        units = dict.fromkeys("XY", "um")
    return in_standard_units({letter: _number(step) for letter, step in steps.items()}, units)


def ome_calibration(header: Header, axes: str) -> dict[str, Any]:
    """Return the attributes of OME's Pixels for what `header` knows of its steps. The units default to µm and s."""
    said: dict[str, Any] = {"TimeIncrement": header.time_step} if header.time_step and "T" in axes else {}
    spacing = {letter: step for letter, step in header.spacing.items() if letter in axes}
    if header.calibrated or len(set(spacing.values())) > 1:
        for letter, step in spacing.items():
            said[f"PhysicalSize{letter}"] = step
            if not header.calibrated:
                said[f"PhysicalSize{letter}Unit"] = "pixel"
    return said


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
