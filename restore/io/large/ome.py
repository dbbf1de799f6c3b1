"""What a Zarr store says of its image: a bare array, or OME-Zarr with its axes, scales and pyramid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec

from ..images import stale
from ..images.axes import array_header, with_axes
from ..images.header import Header
from ..images.units import in_standard_units
from . import fill_value, is_store

_LETTERS = {"t": "T", "time": "T", "c": "C", "channel": "C", "band": "C", "z": "Z", "y": "Y", "x": "X"}
_LETTERS |= {"s": "S", "lat": "Y", "latitude": "Y", "lon": "X", "longitude": "X"}
#: Attributes that are read into the header, or that say nothing about the image.
_UNDERSTOOD = {
    "multiscales",
    "version",
    "restore",
    "_ARRAY_DIMENSIONS",
    "_FillValue",
    "bioformats2raw.layout",
}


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
    attributes, outdated = stale.clean_attributes(node.attrs.asdict())
    if isinstance(node, zarr.Array):
        array, header = node, _bare_header(node, attributes)
    elif attributes.get("ome", attributes).get("multiscales"):
        array, header = _finest_level(node, attributes, path)
    else:
        return _only_member(node, path)
    names = ("Zarr attributes",) if attributes.get("ome", attributes).keys() - _UNDERSTOOD else ()
    return array, replace(header, notes=header.notes + stale.note_on(outdated), native_names=names)


def _bare_header(array: Any, attributes: Mapping[str, Any]) -> Header:
    names = getattr(array.metadata, "dimension_names", None)
    nodata = fill_value.nodata_of(array) if array.dtype.kind in "uif" else None
    unfilled = fill_value.marks_by_fill_value(array) and nodata is None and array.dtype.kind != "f"
    description = Description((("", array.shape),), attributes, array.metadata.zarr_format, names, unfilled)
    return replace(_header(array, names or attributes.get("_ARRAY_DIMENSIONS"), description), nodata=nodata)


def _only_member(group: Any, path: Path) -> tuple[Any, Header]:
    """The image in a group that holds one, as bioformats2raw's does beside its folder OME."""
    inside = {name: member for name, member in group.members() if name != "OME"}
    if len(inside) != 1:
        choices = ", ".join(sorted(inside)[:8]) or "nothing"
        raise ValueError(f"{path} is a Zarr group and not one image; name one inside it (it holds {choices})")
    array, header = _image_in(inside.popitem()[1], path)
    notes = header.notes
    if (path / group.path / "OME" / "METADATA.ome.xml").is_file():
        notes += ("its OME-XML (OME/METADATA.ome.xml) is left out",)
    said = group.attrs.asdict()
    if said.get("ome", said).keys() - _UNDERSTOOD:
        notes += ("the attributes of the group around the image are left out",)
    return array, replace(header, notes=tuple(dict.fromkeys(notes)))


def _finest_level(group: Any, attributes: dict[str, Any], path: Path) -> tuple[Any, Header]:
    image, *further = attributes.get("ome", attributes)["multiscales"]
    levels = tuple((dataset["path"], group[dataset["path"]].shape) for dataset in image["datasets"])
    array = group[levels[0][0]]
    axes = _axes_of(image, array.ndim)
    version = str(attributes.get("ome", image).get("version"))
    if len(axes) != array.ndim or ("ome" in attributes and not image.keys() & {"axes", "coordinateSystems"}):
        raise ValueError(f"{path} is OME-Zarr of version {version}, and its axes cannot be found")
    names = [axis.get("type") if axis.get("type") in _LETTERS else axis["name"] for axis in axes]
    kept = {"multiscales": [image]}
    attributes |= {"ome": attributes["ome"] | kept} if "ome" in attributes else kept
    dimension_names = getattr(array.metadata, "dimension_names", None)
    header = _header(
        array, names, Description(levels, attributes, group.metadata.zarr_format, dimension_names)
    )
    # From version 0.6 on, the image's own transformations lead away to other coordinate systems.
    holders = [image["datasets"][0], *([] if "coordinateSystems" in image else [image])]
    scales = np.ones(array.ndim)
    for holder in holders:
        scales *= _scale(holder.get("coordinateTransformations") or ())
    steps = dict(zip(header.axes, scales.tolist(), strict=True))
    units = {letter: axis.get("unit") for letter, axis in zip(header.axes, axes, strict=True)}
    left_out = {"labels": "labels" in group, "tables": "tables" in group, "further images": bool(further)}
    notes = tuple(f"its {name} are left out" for name, present in left_out.items() if present)
    return array, replace(header, notes=notes, **in_standard_units(steps, units))


def _axes_of(image: Mapping[str, Any], ndim: int) -> list[dict[str, Any]]:
    """Versions 0.1 and 0.2 have fixed axes, 0.3 names them, and 0.6 moves them into coordinate systems."""
    axes = image.get("axes", "tczyx"[-ndim:])
    if systems := image.get("coordinateSystems"):
        # The image's own system is the one that its levels are mapped to.
        own = image["datasets"][0]["coordinateTransformations"][0].get("output")
        own = own.get("name") if isinstance(own, dict) else own
        axes = next((system for system in systems if system["name"] == own), systems[0])["axes"]
    return [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]


def _scale(transformations: Sequence[Mapping[str, Any]]) -> np.ndarray | float:
    """The product of the scales among them. One of the type "sequence" holds others."""
    return math.prod(
        np.array(step["scale"], float) if "scale" in step else _scale(step.get("transformations", ()))
        for step in transformations
    )


def _header(array: Any, names: Any, description: Description) -> Header:
    if not array.shape or min(array.shape) < 1:
        raise ValueError(f"an array of shape {array.shape} is not an image")
    dtype = np.dtype(np.uint8) if array.dtype.kind == "b" else array.dtype  # A mask is often boolean.
    header = replace(array_header(array.shape, dtype), format="Zarr", native=description)
    axes = "".join(_LETTERS.get(str(name).lower(), "I") for name in names or ())
    is_named = "X" in axes and all(axes.count(letter) <= 1 for letter in "ZYXS")
    if is_named and ("S" not in axes or array.shape[axes.index("S")] in (3, 4)):
        return with_axes(header, axes)
    return header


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
