"""What the formats that Pillow decodes have in common.

They make their plug-in's image class directly. `PIL.Image.open` would import every other plug-in, and
refuses sizes that are ordinary for a scan; our own limit stands in for that one.
"""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import PIL.Image

from restore.io.images import stale
from restore.io.images.header import Entry, Part, animated, picture_header, widening_note

_ORIENTATION_TAG = 274
EXIF_PREFIX = b"Exif\0\0"


@dataclass(frozen=True)
class Animation:
    """What an animated picture needs beside its frames. The durations become known as they are decoded."""

    loop: int
    durations: list[float]


def read_picture(
    picture: PIL.Image.Image, native: Any, left_out: Iterable[str] = (), **more: Any
) -> list[Entry]:
    """Return the one entry of a picture that Pillow has opened. `left_out` is as for `stale.note_on`."""
    mode = picture.mode
    if mode not in ("L", "LA", "RGB", "RGBA", "CMYK") or "transparency" in picture.info:
        mode = "RGBA" if picture.has_transparency_data else "L" if mode == "1" else "RGB"
    exif = picture.info.get("exif", b"").removeprefix(EXIF_PREFIX) or None
    dpi = picture.info.get("dpi")
    xmp, outdated = stale.clean_xml(picture.info.get("xmp") or b"")
    header = picture_header(
        picture.height,
        picture.width,
        len(mode),
        np.uint8,
        icc=picture.info.get("icc_profile") or None,
        exif=exif,
        xmp=xmp or None,
        dpi=(float(dpi[0]), float(dpi[1])) if dpi and all(0 < value < math.inf for value in dpi) else None,
        orientation=orientation_in(exif),
        notes=widening_note(palette=picture.mode == "P", bits=1 if picture.mode == "1" else 8),
        widened=picture.mode in ("P", "1"),
        native=native,
    )
    if mode == "CMYK":
        header = replace(header, axes="YXC", alpha=None, cmyk=True)
    header = replace(header, **more)
    header = replace(header, notes=header.notes + stale.note_on([*left_out, *outdated]))

    def load() -> np.ndarray:
        return np.array(picture if picture.mode == mode else picture.convert(mode))

    animation = getattr(native, "animation", None)
    if animation is None:
        return [(header, load)]
    count = picture.n_frames  # type: ignore[attr-defined]

    def load_frames() -> np.ndarray:
        frames = []
        for index in range(count):
            picture.seek(index)
            frames.append(load())
            animation.durations.append(picture.info.get("duration", 0))
        return np.stack(frames)

    return [(animated(header, count), load_frames)]


def animation_of(picture: PIL.Image.Image) -> Animation | None:
    return Animation(picture.info.get("loop", 0), []) if getattr(picture, "n_frames", 1) > 1 else None


def to_pillow(part: Part) -> tuple[PIL.Image.Image, dict[str, Any]]:
    """Return the picture and the keywords for its `save` that keep its metadata."""
    header = part.header
    exif = header.exif and EXIF_PREFIX + header.exif
    metadata = {"icc_profile": header.icc, "exif": exif, "xmp": header.xmp, "dpi": header.dpi}
    options = {name: value for name, value in metadata.items() if value}
    if header.cmyk:
        return PIL.Image.frombytes("CMYK", part.pixels.shape[1::-1], part.pixels.tobytes()), options
    animation = getattr(header.native, "animation", None)
    if animation is None:
        return PIL.Image.fromarray(part.pixels), options
    first, *rest = map(PIL.Image.fromarray, part.pixels)
    timing = {"duration": animation.durations, "loop": animation.loop}
    return first, {**options, "save_all": True, "append_images": rest, **timing}


def orientation_in(exif: bytes | None) -> int:
    with contextlib.suppress(Exception):  # Viewers show a picture with unreadable EXIF as it is stored.
        tags = PIL.Image.Exif()
        if exif:
            tags.load(exif)
        return int(tags.get(_ORIENTATION_TAG, 1))
    return 1
