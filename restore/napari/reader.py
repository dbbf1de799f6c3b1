"""A file as layers: one for each channel of each scene, with its axes, its scale and its optics."""

from collections.abc import Callable, Iterator
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

import restore

_LABELS = {"T": "time", "Z": "z", "Y": "y", "X": "x", "I": "page"}
_COLOURS = ("magenta", "green", "cyan", "yellow", "red", "blue")


def get_reader(path: str | list[str]) -> Callable[[str], list[tuple[Any, ...]]] | None:
    """Several files that are to be stacked are left to other readers."""
    return None if isinstance(path, list) else read


def read(path: str) -> list[tuple[Any, ...]]:
    first = restore.io.read_image(path)
    images, layers = (first, *first.others), []
    for number, image in enumerate(images, start=1):
        name = Path(path).name if len(images) == 1 else f"{Path(path).name} {image.scene or number}"
        layers += [
            (data, {**options, "visible": number == 1}, "image") for data, options in _layers(image, name)
        ]
    return layers


def _layers(image: "restore.io.Image", name: str) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    data, axes = image.data, image.axes
    if image.mask is not None:  # NaN is missing for napari and for `restore` alike.
        data = np.where(image.mask, data, np.array(np.nan, np.result_type(data, np.float32)))
    if image.color:
        data, axes = np.moveaxis(data, axes.index("S"), -1), axes.replace("S", "")
    channels = [data] if "C" not in axes else list(np.moveaxis(data, axes.index("C"), 0))
    axes = axes.replace("C", "", 1).replace("C", "I")
    shared = {"rgb": image.color, "axis_labels": [_LABELS[letter] for letter in axes], **_scale(image, axes)}
    for number, (channel, colour) in enumerate(zip(channels, cycle(_COLOURS))):
        optics = image.optics[number] if number < len(image.optics) else {}
        own = {"name": name, "metadata": {"optics": dict(optics)}}
        if len(channels) > 1:
            label = image.channel_names[number] if number < len(image.channel_names) else ""
            own |= {
                "name": f"{name} {label or f'channel {number + 1}'}",
                "colormap": colour,
                "blending": "additive",
            }
        yield channel, shared | own


def _scale(image: "restore.io.Image", axes: str) -> dict[str, Any]:
    """Time stays in frames, so that scenes with different intervals share a slider."""
    space = [letter for letter in axes if letter in "ZYX"]
    steps = dict(zip(space, image.pixel_size or image.spacing or (), strict=False))
    units = ["um" if image.pixel_size and letter in space else "pixel" for letter in axes]
    return {"scale": [steps.get(letter, 1.0) for letter in axes], "units": units}
