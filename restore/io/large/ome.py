"""What a Zarr store says of its image: a bare array, or OME-Zarr with its axes, scales and pyramid."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec

from ..images.axes import array_header, with_axes
from ..images.header import Header
from ..images.units import microns
from . import fill_value, is_store

_LETTERS = {"t": "T", "time": "T", "c": "C", "channel": "C", "band": "C", "z": "Z", "y": "Y", "x": "X"}
_LETTERS |= {"s": "S", "lat": "Y", "latitude": "Y", "lon": "X", "longitude": "X"}


@dataclass(frozen=True)
class Description:
    """A store without its pixels."""

    #: The path and shape of each level, the finest first. A bare array has one, whose path is empty.
    levels: tuple[tuple[str, tuple[int, ...]], ...]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    zarr_format: int = 3
    dimension_names: tuple[str | None, ...] | None = None
    #: Whether the output must have no fill value, since its readers would take that value for missing.
    unfilled: bool = False

    def options(self) -> dict[str, Any]:
        """For creating each level."""
        if self.zarr_format == 3:
            return {"dimension_names": self.dimension_names, "compressors": ZstdCodec(level=1)}
        # OME-Zarr 0.4 asks for nested folders.
        options = {"zarr_format": 2, "chunk_key_encoding": {"name": "v2", "separator": "/"}}
        return {**options, "fill_value": None} if self.unfilled else options


def open_store(path: Path) -> tuple[Any, Header]:
    """The full-resolution array of the store at ``path``, and its header."""
    if not is_store(path):
        if not path.exists():
            raise FileNotFoundError(2, "No such file or directory", str(path))
        raise ValueError(f"{path} is not a finished Zarr store: it has no zarr.json, .zarray or .zgroup")
    try:
        return _image_in(zarr.open(path.resolve(), mode="r"), path)
    except (KeyError, IndexError, AttributeError, zarr.errors.BaseZarrError) as error:
        raise ValueError(f"{path} is a damaged Zarr store: {type(error).__name__}: {error}") from error


def _image_in(node: Any, path: Path) -> tuple[Any, Header]:
    attributes, zarr_format = node.attrs.asdict(), node.metadata.zarr_format
    if isinstance(node, zarr.Array):
        names = getattr(node.metadata, "dimension_names", None)
        nodata = fill_value.nodata_of(node) if node.dtype.kind in "uif" else None
        unfilled = fill_value.marks_by_fill_value(node) and nodata is None and node.dtype.kind != "f"
        description = Description((("", node.shape),), attributes, zarr_format, names, unfilled)
        header = _header(node, names or attributes.get("_ARRAY_DIMENSIONS"), description)
        return node, replace(header, nodata=nodata)
    multiscales = attributes.get("ome", attributes).get("multiscales")
    if not multiscales:
        inside = {name: member for name, member in node.members() if name != "OME"}
        if len(inside) != 1:
            choices = ", ".join(sorted(inside)[:8]) or "nothing"
            raise ValueError(
                f"{path} is a Zarr group and not one image; name one inside it (it holds {choices})"
            )
        return _image_in(inside.popitem()[1], path)
    image, *further = multiscales
    levels = tuple((dataset["path"], node[dataset["path"]].shape) for dataset in image["datasets"])
    array = node[levels[0][0]]
    axes = [
        axis if isinstance(axis, dict) else {"name": axis}
        for axis in image.get("axes", "tczyx"[-array.ndim :])
    ]
    names = [axis.get("type") if axis.get("type") in _LETTERS else axis["name"] for axis in axes]
    kept = {"multiscales": [image]}
    attributes |= {"ome": attributes["ome"] | kept} if "ome" in attributes else kept
    description = Description(
        levels, attributes, zarr_format, getattr(array.metadata, "dimension_names", None)
    )
    header = _header(array, names, description)
    scales = _scale(image["datasets"][0], array.ndim) * _scale(image, array.ndim)
    spacing = {
        letter: float(scale) * microns(axis.get("unit"))
        for letter, scale, axis in zip(header.axes, scales, axes, strict=True)
        if letter in "ZYX" and 0 < scale < np.inf
    }
    left_out = {"labels": "labels" in node, "further images": bool(further)}
    notes = tuple(f"its {name} are left out" for name, present in left_out.items() if present)
    return array, replace(header, spacing=spacing if "X" in spacing else {}, notes=notes)


def _scale(holder: Mapping[str, Any], ndim: int) -> np.ndarray:
    scales = [step["scale"] for step in holder.get("coordinateTransformations") or () if "scale" in step]
    return np.array(scales[0], float) if scales else np.ones(ndim)


def _header(array: Any, names: Any, description: Description) -> Header:
    if not array.shape or min(array.shape) < 1:
        raise ValueError(f"an array of shape {array.shape} is not an image")
    header = replace(array_header(array.shape, array.dtype), format="Zarr", native=description)
    axes = "".join(_LETTERS.get(str(name).lower(), "I") for name in names or ())
    is_named = "X" in axes and all(axes.count(letter) <= 1 for letter in "ZYXS")
    if is_named and ("S" not in axes or array.shape[axes.index("S")] in (3, 4)):
        return with_axes(header, axes)
    return header


def describe(header: Header, dtype: np.dtype) -> Description:
    """For an output in ``dtype``: the input's own description, or a new one.

    That is OME-Zarr 0.5 if the image has a spacing, and axes that OME allows.
    """
    if header.format == "Zarr":
        return replace(header.native, attributes=fill_value.retyped(header.native.attributes, dtype))
    names = tuple(letter.lower() for letter in header.axes)
    is_ome = header.spacing and header.axes == "".join(letter for letter in "TCZYX" if letter in header.axes)
    if not is_ome:
        return Description((("", header.shape),), dimension_names=None if header.guessed else names)
    axes = [{"name": name, "type": {"t": "time", "c": "channel"}.get(name, "space")} for name in names]
    default = header.spacing["X"]
    scale = [header.spacing.get(letter, default if letter in "ZYX" else 1.0) for letter in header.axes]
    dataset = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    attributes = {"ome": {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [dataset]}]}}
    return Description((("0", header.shape),), attributes, dimension_names=names)


def shrink(finer: Any, coarser: Any, box: tuple[slice, ...]) -> None:
    """Fill a box of a pyramid's level with the means of the valid pixels under it in the level before."""
    edges = []
    for part, fine, coarse in zip(box, finer.shape, coarser.shape, strict=True):
        whole = max(1, round(fine / coarse))
        factor = whole if abs(fine / whole - coarse) < 1 else fine / coarse
        edges.append(np.minimum(np.arange(part.start, part.stop + 1) * factor, fine).astype(int))
    values = finer[tuple(slice(at[0], at[-1]) for at in edges)]
    valid = np.isfinite(values)
    total, count = np.where(valid, values, 0), valid
    for axis, at in enumerate(edges):
        total, count = (np.add.reduceat(one, at[:-1] - at[0], axis, np.float64) for one in (total, count))
    with np.errstate(invalid="ignore"):
        mean = total / count
    coarser[box] = mean if coarser.dtype.kind == "f" else np.rint(mean)
