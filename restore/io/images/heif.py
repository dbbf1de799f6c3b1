"""HEIF, the .heic and .hif of phones and cameras, through pillow-heif. It turns the picture upright."""

from functools import partial
from typing import Any, BinaryIO

import numpy as np

from restore.io.images import stale
from restore.io.images.extras import require
from restore.io.images.header import Entry, Header, picture_header
from restore.io.images.pillow import EXIF_PREFIX

pillow_heif = require("pillow_heif", "HEIF", "photo", "pillow-heif")

# Codes of ITU-T H.273. The primaries are sRGB's or unspecified; the curves are those that viewers show as sRGB's.
_SRGB_PRIMARIES, _SRGB_CURVES = (1, 2), (1, 2, 6, 13, 14, 15)


def read(stream: BinaryIO) -> list[Entry]:
    file = pillow_heif.open_heif(stream, convert_hdr_to_8bit=False)
    pictures = sorted(file, key=lambda picture: not picture.info["primary"])
    return [(_header(picture), partial(np.array, picture)) for picture in pictures]


def _header(picture: Any) -> Header:
    info = dict(picture.info)
    pillow_heif.set_orientation(info)  # So that no viewer turns it a second time.
    xmp, left_out = stale.clean_xml(info.get("xmp") or b"")
    notes = stale.note_on(
        [*left_out, *["depth maps and HDR layers"] * bool(info.get("depth_images") or info.get("aux"))]
    )
    bits, colours = info["bit_depth"], info.get("nclx_profile")
    if bits > 8:
        notes += (f"its {bits}-bit values were scaled to 16 bits",)
    icc = info.get("icc_profile")
    is_hdr = bool(not icc and colours and colours["transfer_characteristics"] not in _SRGB_CURVES)
    if not icc and colours and not is_hdr and colours["color_primaries"] not in _SRGB_PRIMARIES:
        icc = _profile(colours)
    samples = picture.mode.partition(";")[0]
    return picture_header(
        picture.size[1],
        picture.size[0],
        len(samples),
        np.uint16 if bits > 8 else np.uint8,
        premultiplied=samples.endswith("a"),
        icc=icc,
        exif=(info.get("exif") or b"").removeprefix(EXIF_PREFIX) or None,
        xmp=xmp or None,
        notes=notes,
        native_names=("HDR tone curve, without which it looks flat",) if is_hdr else (),
    )


def _profile(colours: dict[str, float]) -> bytes:
    """Return an ICC profile for these primaries and sRGB's curve: other formats have no place for HEIF's codes."""
    import imagecodecs

    def point(name: str) -> list[float]:
        return [colours[f"color_primary_{name}_x"], colours[f"color_primary_{name}_y"], 1.0]

    levels = np.linspace(0, 1, 1024)
    curve = np.where(levels < 0.04045, levels / 12.92, ((levels + 0.055) / 1.055) ** 2.4)
    primaries = [*point("red"), *point("green"), *point("blue")]
    return imagecodecs.cms_profile(
        "rgb",
        whitepoint=point("white"),
        primaries=primaries,
        transferfunction=np.rint(65535 * curve).astype("u2"),
    )
