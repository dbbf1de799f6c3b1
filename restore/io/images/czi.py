"""Zeiss CZI, through pylibCZIrw. It puts the tiles of a mosaic together."""

from functools import partial
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from restore.io.images.extras import require
from restore.io.images.header import Entry, UnsupportedError
from restore.io.images.scenes import Channel, positive, scene_entries

czi = require("pylibCZIrw.czi", "CZI", "microscopy", "pylibCZIrw")

_DTYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}


def read(stream: BinaryIO) -> list[Entry]:
    with czi.open_czi(stream.name) as file:
        places = _places(file)
        scenes = file.scenes_bounding_rectangle_no_pyramid or {None: file.total_bounding_rectangle_no_pyramid}
        types, root = set(file.pixel_types.values()), ElementTree.fromstring(file.raw_metadata or "<none/>")
    is_colour = {name.startswith("Bgr") for name in types}
    if not types <= _DTYPES.keys() or len(is_colour) != 1:
        raise UnsupportedError(f"its channels are of the types {', '.join(sorted(types))}")
    dtype = np.result_type(*(_DTYPES[name] for name in types))
    names = {scene.get("Index"): scene.get("Name") for scene in root.iterfind(".//Dimensions/S/Scenes/Scene")}
    entries = []
    for scene, box in scenes.items():
        spans = _spans([place for place in places if scene is None or place.get("S", scene) == scene])
        sizes = {name: len(span) for name, span in spans.items()}
        sizes |= {"Y": box.h, "X": box.w, "S": 3 if True in is_colour else 1}
        load = partial(_load, stream.name, scene, box, spans, tuple(sizes.values()), dtype)
        name = names.get(str(scene or 0)) or f"Scene {(scene or 0) + 1}"
        entries += scene_entries(name, sizes, dtype, load, _steps(root), _channels(root))
    return entries


def _places(file: Any) -> list[dict[str, int]]:
    """Return the coordinates of every stored block."""
    places = []

    def note(_: int, block: Any) -> bool:
        places.append(block.coordinate.to_dict())
        return True

    file.enumerate_subblocks(note)
    return places


def _spans(places: list[dict[str, int]]) -> dict[str, range]:
    """A scene may have fewer planes than the others, and its first need not have the number 0."""
    found = {name: [place[name] for place in places if name in place] for name in czi.CziReader.CZI_DIMS}
    return {name: range(min(numbers), max(numbers) + 1) for name, numbers in found.items() if numbers}


def _load(
    path: str, scene: int | None, box: Any, spans: dict[str, range], shape: tuple[int, ...], dtype: np.dtype
) -> np.ndarray:
    values = np.empty(shape, dtype)
    with czi.open_czi(path) as file:
        for place in np.ndindex(shape[:-3]):
            plane = {name: span[at] for (name, span), at in zip(spans.items(), place, strict=True)}
            values[place] = file.read(roi=tuple(box), plane=plane, scene=scene)[
                ..., ::-1
            ]  # Blue comes first.
    return values


def _steps(root: ElementTree.Element) -> dict[str, Any]:
    distances = root.iterfind("Metadata/Scaling/Items/Distance")
    steps: dict[str, Any] = {one.get("Id", ""): 1e6 * positive(one.findtext("Value")) for one in distances}
    times = "Metadata/Information/Image/Dimensions/T/Positions"
    offsets = [positive(word) for word in root.findtext(f"{times}/List/Offsets", "").split()]
    steps["T"] = (
        np.median(np.diff(offsets)) if len(offsets) > 1 else root.findtext(f"{times}/Interval/Increment")
    )
    return steps


def _channels(root: ElementTree.Element) -> list[Channel]:
    image = "Metadata/Information/Image"
    used = {one.get("Id") for one in root.iterfind(f"{image}/ObjectiveSettings/ObjectiveRef")}
    objectives = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    objectives = [one for one in objectives if one.get("Id") in used] or objectives
    objective = objectives[0] if len(objectives) == 1 else ElementTree.Element("none")
    index = root.findtext(f"{image}/ObjectiveSettings/RefractiveIndex")
    return [
        Channel(
            one.get("Name"),
            one.findtext("EmissionWavelength"),
            one.findtext("ExcitationWavelength"),
            objective.findtext("LensNA"),
            index or objective.findtext("ImmersionRefractiveIndex"),
        )
        for one in root.iterfind(f"{image}/Dimensions/Channels/Channel")
    ]
