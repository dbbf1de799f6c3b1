"""The text that names a microscope's PSF, such as ``widefield:na=1.4,wavelength=520,index=1.515``."""

import math
from collections.abc import Mapping

from ...core.text import list_names, option
from ...core.types import Array

_WIDEFIELD = ("na", "wavelength", "index", "sample_index", "depth")
#: The parameters of each kind.
KINDS = {"widefield": _WIDEFIELD, "confocal": (*_WIDEFIELD, "pinhole", "excitation")}
#: What each may be. The limits are there to catch a wrong unit.
_RANGES = {
    "na": (0.01, 2.0, ""),
    "wavelength": (100.0, 3000.0, " nm"),
    "excitation": (100.0, 3000.0, " nm"),
    "index": (1.0, 2.5, ""),
    "sample_index": (1.0, 2.5, ""),
    "depth": (0.0, 1000.0, " µm"),
    "pinhole": (0.0, 20.0, " Airy units"),
}
#: A pixel is between these multiples of the Airy radius. Outside them, its size is in the wrong unit.
_PIXEL_RANGE = (0.005, 40.0)


def kind_of(text: str) -> str:
    return text.partition(":")[0].strip().lower()


def parameters(text: str) -> dict[str, float]:
    names, given = KINDS[kind_of(text)], {}
    for item in filter(str.strip, text.partition(":")[2].split(",")):
        name, _, value = (part.strip() for part in item.lower().partition("="))
        if name not in names or name in given:
            raise ValueError(
                f"psf {text!r} cannot take {item!r}: give each of {list_names(names)} once, as NAME=VALUE"
            )
        least, most, unit = _RANGES[name]
        try:
            given[name] = float(value)
        except ValueError:
            given[name] = math.nan
        if not least <= given[name] <= most:
            raise ValueError(f"in psf {text!r}, {name} must be a number from {least:g} to {most:g}{unit}")
    return given


def completed(text: str, known: Mapping[str, float]) -> str:
    """``text`` with whatever it leaves out taken from ``known``, as from a file's metadata."""
    kind = kind_of(text)
    if kind not in KINDS:
        return text
    values = {name: known[name] for name in KINDS[kind] if name in known} | parameters(text)
    return f"{kind}:{','.join(f'{name}={value:.10g}' for name, value in values.items())}"


def microscope_psf(text: str, shape: tuple[int, ...], pixel_size: tuple[float, ...] | None) -> Array:
    from .diffraction import Microscope

    given = parameters(text)
    if len(shape) not in (2, 3):
        raise ValueError(f"psf {text!r} needs a picture or a stack, but the image's shape is {shape}")
    # In the focal plane of a matched sample, the immersion medium makes no difference.
    needs_index = len(shape) == 3 or "depth" in given
    if lacking := [name for name in ("na", "wavelength", "index")[: 2 + needs_index] if name not in given]:
        raise ValueError(
            f"psf {text!r} lacks {' and '.join(lacking)}; write it as {kind_of(text)}:na=1.4,wavelength=520,index=1.515"
        )
    if pixel_size is None:
        raise ValueError(
            f"psf {text!r} needs the size of a pixel along each axis, in µm: give {option('pixel_size')}"
        )
    index = given.get("index", given["na"] + 1)
    if given["na"] >= index:
        raise ValueError(f"in psf {text!r}, na must be below the index of the immersion medium")
    microscope = Microscope(
        given["na"],
        given["wavelength"] / 1000,
        index,
        given.get("sample_index", index),
        given.get("depth", 0.0),
        given.get("pinhole", 1.0) if "pinhole" in KINDS[kind_of(text)] else None,
        given.get("excitation", given["wavelength"]) / 1000,
    )
    scales = [microscope.depth_of_focus] * (len(shape) - 2) + [microscope.airy_radius] * 2
    if not all(
        _PIXEL_RANGE[0] < step / scale < _PIXEL_RANGE[1]
        for step, scale in zip(pixel_size, scales, strict=True)
    ):
        raise ValueError(
            f"pixels of {pixel_size} µm do not suit a psf whose radius is {microscope.airy_radius:.2g} µm; "
            f"{option('pixel_size')} is in µm, at the specimen"
        )
    return microscope.psf(pixel_size, shape)
