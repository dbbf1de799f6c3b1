"""What napari knows of a layer: its axes, its scale and what is on the screen; and layers that lie exactly on it."""

from typing import Any

import numpy as np

#: The first letters of the labels that people give to axes.
_LETTERS = {"t": "T", "c": "C", "z": "Z", "p": "I"}
_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_DISPLAY = ("rgb", "colormap", "contrast_limits", "gamma", "interpolation2d", "rendering")


def full_size(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def guessed_axes(layer: Any, viewer: Any) -> str:
    """A letter for each axis but the colours'. An unnamed one is kept apart, unless its scale marks it as depth."""
    letters = []
    for own, shared in zip(layer.axis_labels, viewer.dims.axis_labels[-layer.ndim :], strict=False):
        letters.append(_LETTERS.get(own[:1].lower()) or _LETTERS.get(shared[:1].lower()) or "?")
    unnamed = [axis for axis, letter in enumerate(letters) if letter == "?"]
    is_deep = "Z" not in letters and any(step != 1 for step in layer.scale)
    for axis, letter in zip(reversed(unnamed), "XYZ" if is_deep else "XY", strict=False):
        letters[axis] = letter
    return "".join(letters).replace("?", "I")


def checked_axes(text: str, layer: Any) -> str:
    axes = text.strip().upper()
    if len(axes) != layer.ndim or not set(axes) <= set("ZYXTCI") or not set(axes) & set("ZYX"):
        raise ValueError(
            f"{layer.name} has {layer.ndim} axes: give each a letter, as in TZYX. Z, Y and X are smoothed along, "
            "and T (time), C (channels) and I (anything else) are kept apart"
        )
    return axes


def steps(layer: Any, axes: str) -> tuple[float, ...] | None:
    """The scale along Z, Y and X, in µm where it has a unit of length. None if the layer has no scale."""
    each = [
        (abs(float(step)), unit)
        for letter, step, unit in zip(axes, layer.scale, layer.units, strict=True)
        if letter in "ZYX"
    ]
    lengths = [unit is not None and unit.is_compatible_with("um") for _, unit in each]
    if all(step == 1 for step, _ in each) and not any(lengths):
        return None
    microns = (
        (step * unit).m_as("um") if is_length else step
        for (step, unit), is_length in zip(each, lengths, strict=True)
    )
    return tuple(float(f"{step:.7g}") for step in microns)


def visible_box(layer: Any, viewer: Any, most_pixels: int) -> tuple[tuple[int, int], ...] | None:
    """A start and a stop along each axis, at full size: the middle of what is on the screen. None if nothing is."""
    shape, offset = full_size(layer).shape, viewer.dims.ndim - layer.ndim
    shown = [axis - offset for axis in viewer.dims.displayed if axis >= offset]
    point = np.round(layer.world_to_data(viewer.dims.point)).astype(int)
    factors = layer.downsample_factors[layer.data_level]
    first, last = np.round((layer.corner_pixels + np.array([[0], [1]])) * factors).astype(int)
    side, box = round(most_pixels ** (1 / max(len(shown), 1))), []
    for axis in range(layer.ndim):
        if axis not in shown:
            start, stop = point[axis], point[axis] + 1
        else:
            start, stop = (first[axis], min(last[axis], shape[axis])) if len(shown) < 3 else (0, shape[axis])
            start += max(stop - start - side, 0) // 2
            stop = min(stop, start + side)
        if not 0 <= start < stop <= shape[axis]:
            return None
        box.append((int(start), int(stop)))
    return tuple(box)


def placement(layer: Any, corner: Any = 0) -> dict[str, Any]:
    """The options of a layer whose first pixel lies on this pixel of ``layer``."""
    options = {name: getattr(layer, name) for name in _PLACEMENT}
    world = [layer.data_to_world(np.zeros(layer.ndim) + at) for at in (corner, 0)]
    shift = np.linalg.solve(layer.affine.linear_matrix, np.subtract(*world))
    return options | {"translate": layer.translate + shift, "affine": layer.affine.affine_matrix}


def display(layer: Any) -> dict[str, Any]:
    return {name: getattr(layer, name) for name in _DISPLAY}


def pyramid_like(layer: Any, values: Any) -> list[Any]:
    """Levels of the sizes that ``layer`` has, so that napari need not load the whole to show it."""
    strides = np.maximum(np.round(layer.downsample_factors), 1).astype(int)
    return [values[tuple(slice(None, None, step) for step in level)] for level in strides]
