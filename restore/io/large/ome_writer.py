"""The metadata of a Zarr output: the input's own, a bare array's, or that of OME-Zarr 0.5."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.warn import warn
from ..images.axes import SPATIAL, describe_shape, name_pages, swaps_axes, warn_of_pages
from ..images.header import Header
from . import fill_value
from .ome import Description

_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}


def describe(header: Header, dtype: np.dtype, *, as_ome: bool) -> Description:
    """For an output in ``dtype``. It is OME-Zarr if ``as_ome``, or if the image has steps and axes that OME allows."""
    if header.format == "Zarr" and (_is_multiscale(header) or not as_ome):
        return replace(header.native, attributes=fill_value.retyped(header.native.attributes, dtype))
    axes = _ome_letters(header.axes) if as_ome else header.axes
    names = tuple(letter.lower() for letter in axes)
    if not as_ome and not (header.spacing and axes == "".join(filter(axes.__contains__, _TYPES))):
        if header.calibrated or header.time_step:
            warn(
                "a bare Zarr array cannot hold the steps in space and time; a name that ends in .ome.zarr keeps them"
            )
        return Description((("", header.shape),), dimension_names=None if header.guessed else names)
    units = {"T": "second"} if header.time_step else {}
    units |= dict.fromkeys(header.spacing if header.calibrated else (), "micrometer")
    steps = {**dict.fromkeys(SPATIAL, header.spacing.get("X", 1.0)), **header.spacing, "T": header.time_step}
    if swaps_axes(header.orientation):  # The pixels are written upright.
        steps["Y"], steps["X"] = steps["X"], steps["Y"]
    scale = [steps.get(letter) or 1.0 for letter in axes]
    image = {
        "name": "restored",
        "axes": [
            {
                "name": letter.lower(),
                "type": _TYPES[letter],
                **({"unit": units[letter]} if letter in units else {}),
            }
            for letter in axes
        ],
        "datasets": [{"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}],
    }
    attributes = {"ome": {"version": "0.5", "multiscales": [image]}}
    return Description((("0", header.shape),), attributes, dimension_names=names)


def in_ome_order(header: Header) -> tuple[Header, tuple[int, ...]]:
    """Return the header with time first, then channels or colours, then space; and where each axis came from."""
    if _is_multiscale(header):
        return header, tuple(range(len(header.axes)))
    letters = _ome_letters(header.axes)
    if "Y" not in letters or "I" in letters or len(set(letters)) < len(letters):
        raise ValueError(
            "OME-Zarr holds time, channels and two or three axes of space, and not "
            f"{describe_shape(header.shape)} ({header.axes}); end the name in .zarr alone"
        )
    warn_of_pages(header.axes.replace("S", "C"), "OME-Zarr")
    lost = {
        "colour and transparency, which become channels": "S" in header.axes or header.alpha,
        "nodata marker": header.format == "Zarr" and header.nodata is not None,
        "the array's attributes": header.format == "Zarr" and header.native_names,
    }
    if any(lost.values()):
        warn(f"OME-Zarr cannot hold, so the output lacks: {', '.join(filter(lost.__getitem__, lost))}")
    # The axes of space keep their order, which a PSF shares. Only pages that are written as Z are moved among them.
    ranks = [
        3 if own in SPATIAL else "TCZ".index(letter) for own, letter in zip(header.axes, letters, strict=True)
    ]
    order = tuple(np.argsort(ranks, kind="stable").tolist())
    moved = replace(
        header,
        shape=tuple(header.shape[axis] for axis in order),
        axes="".join(header.axes[axis] for axis in order),
        alpha=header.alpha and (order.index(header.alpha[0]), header.alpha[1]),
    )
    return moved, order


def _is_multiscale(header: Header) -> bool:
    return header.format == "Zarr" and bool(header.native.levels[0][0])


def _ome_letters(axes: str) -> str:
    return name_pages(axes.replace("S", "C"))


@dataclass(frozen=True, eq=False)
class Reordered:
    """An array that is read in boxes, with its axes in another order."""

    pixels: Any
    order: tuple[int, ...]

    @property
    def chunks(self) -> tuple[int, ...]:
        chunks = getattr(self.pixels, "chunks", (1,) * len(self.order))
        return tuple(chunks[axis] for axis in self.order)

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        return self.pixels[tuple(box[axis] for axis in np.argsort(self.order))].transpose(self.order)
