"""Making a TIFF's tags true of a part of its image."""

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from restore.io.images.header import Header
from restore.io.images.tiff_tags import DESCRIPTION, DESCRIPTIONS, Tag

_SCALE, _OLD_MATRIX, _TIEPOINTS, _MATRIX, _RATIONAL_POLYNOMIALS = 33550, 33920, 33922, 34264, 50844
_DOUBLE = 12
_IMAGEJ_AXES = {"T": "frames", "Z": "slices", "C": "channels"}
_Spans = Callable[[dict[str, int]], dict[str, slice] | None]


def cropped(header: Header, box: Sequence[slice]) -> Header:
    layout, shape = header.native, tuple(part.stop - part.start for part in box)
    leading = len(shape) - len(layout.page_shape)
    if header.shape[leading:] != layout.page_shape:  # An array that tifffile has folded into pages.
        return replace(header, native=None)
    rows = leading + (layout.planar == 2)
    top, left = (part.start for part in box[rows : rows + 2])
    pages, tags, notes = math.prod(shape[:leading]), layout.tags, header.notes
    if len(tags) > 1:
        numbers = np.arange(len(tags)).reshape(header.shape[:leading])[*box[:leading]]
        tags = [tags[number] for number in numbers.flat]
    tags = [_georeferenced(own, layout.byte_order, left, top) for own in tags]
    text = next((tag[3].rstrip(b"\0") for tag in tags[0] if tag[0] == DESCRIPTION), b"")
    plane = {"Y": box[rows], "X": box[rows + 1]}

    def spans_for(sizes: dict[str, int]) -> dict[str, slice] | None:
        """By the description's own letters, which the user may have overridden. None if its axes are others."""
        named = {letter: size for letter, size in sizes.items() if size > 1}
        if shape[:leading] == header.shape[:leading]:
            return plane
        is_same = tuple(named.values()) == header.shape[:leading]
        return dict(zip(named, box, strict=False)) | plane if is_same else None

    new: bytes | None = text
    if text.rstrip().endswith(b"OME>"):
        new = _ome(text, spans_for)
    elif text.startswith(b"ImageJ="):
        new = _imagej(text, spans_for, pages)
    elif text.startswith(b'{"shape"'):
        new = json.dumps({**json.loads(text), "shape": shape}).encode()
    if new != text:
        if any(tag[0] in DESCRIPTIONS[1:] for tag in tags[0]):
            notes += ("the region lacks ImageJ's labels, colour tables and overlays",)
        described = [] if new is None else [(DESCRIPTION, 2, 0, new)]
        tags = [[*described, *(tag for tag in tags[0] if tag[0] not in DESCRIPTIONS)]]
    keeps_axes = layout.keeps_axes and new is not None
    layout = replace(layout, page_shape=shape[leading:], tags=tags, keeps_axes=keeps_axes)
    return replace(header, native=layout, notes=notes)


def _georeferenced(tags: list[Tag], byte_order: str, left: int, top: int) -> list[Tag]:
    found = {
        code: np.frombuffer(value, f"{byte_order}f8").copy()
        for code, kind, _, value in tags
        if kind == _DOUBLE and code in (_SCALE, _OLD_MATRIX, _TIEPOINTS, _MATRIX, _RATIONAL_POLYNOMIALS)
    }
    for code, values in found.items():
        if code == _TIEPOINTS and _SCALE in found:  # Many programs take the one point to be the corner.
            values[3:5] += found[_SCALE][:2] * (left, -top)
        elif code == _TIEPOINTS:
            values[0::6] -= left
            values[1::6] -= top
        elif code == _RATIONAL_POLYNOMIALS:
            values[2:4] -= (top, left)
        elif code != _SCALE:
            matrix = values[:16].reshape(4, 4)
            matrix[:, 3] += matrix[:, :2] @ (left, top)
    return [(*tag[:3], found[tag[0]].tobytes()) if tag[0] in found else tag for tag in tags]


def _imagej(text: bytes, spans_for: _Spans, pages: int) -> bytes | None:
    said = dict(re.findall(r"^(\w+)=(.*)$", text.decode("latin-1"), re.MULTILINE))
    spans = spans_for({letter: int(said.get(name, 1)) for letter, name in _IMAGEJ_AXES.items()})
    if spans is None:
        return None
    for letter, span in spans.items():
        if _IMAGEJ_AXES.get(letter) in said:
            said[_IMAGEJ_AXES[letter]] = span.stop - span.start
        if letter in "XYZ" and span.start:
            origin = f"{letter.lower()}origin"
            said[origin] = float(said.get(origin, 0)) - span.start
    return "".join(f"{name}={value}\n" for name, value in (said | {"images": pages}).items()).encode(
        "latin-1"
    )


def _ome(text: bytes, spans_for: _Spans) -> bytes | None:
    """Keep the first image alone, and nothing that is drawn on it."""
    from xml.dom import minidom

    document = minidom.parseString(text)

    def named(*names: str) -> list[minidom.Element]:
        return [element for name in names for element in document.getElementsByTagNameNS("*", name)]

    def remove(elements: list[minidom.Element]) -> None:
        for element in elements:
            element.parentNode.removeChild(element)  # type: ignore[union-attr]

    first = next(image for image in named("Image") if image.getElementsByTagNameNS("*", "TiffData"))
    remove([image for image in named("Image") if image is not first])
    remove(named("ROI", "ROIRef", "Plate", "Screen", "Dataset", "Project", "Folder"))
    (pixels,) = named("Pixels")
    sizes = {letter: int(pixels.getAttribute(f"Size{letter}")) for letter in "ZT"} | {
        "C": len(named("Channel"))
    }
    spans = spans_for({letter: sizes[letter] for letter in pixels.getAttribute("DimensionOrder")[:1:-1]})
    if spans is None or ("C" in spans and spans["C"] != slice(0, sizes["C"])):
        return None
    for letter in spans.keys() - {"C"}:
        start, length = spans[letter].start, spans[letter].stop - spans[letter].start
        pixels.setAttribute(f"Size{letter}", str(length))
        for plane in named("Plane") if letter in "ZT" else ():
            place = int(plane.getAttribute(f"The{letter}") or 0) - start
            plane.setAttribute(f"The{letter}", str(place))
            remove([] if 0 <= place < length else [plane])
    return document.toxml("utf-8")
