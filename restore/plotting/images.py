"""An image before and after."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from restore.core.result import Result
from restore.io.images import Image
from restore.plotting.convergence import plot_convergence
from restore.plotting.figure import new_figure

_MAX_SIDE = 1024
#: At the command's 150 dots an inch, such a panel holds 512 pixels.
_PANEL_INCHES, _PANELS_IN_A_ROW = 3.55, 4


def plot_image(image: Image | ArrayLike, result: Result, *, channel_axis: int | None = None) -> Figure:
    """Show the input, the result, what was removed and the convergence, and return the figure.

    Of a volume it shows the middle slice, and of channels that are not three, the first. Of a large image
    it shows the central 1024 pixels, since shrinking it would hide the noise. Missing pixels are blank.
    After a deconvolution it also shows the PSF.

    Args:
        image: The array that was restored, or the `restore.io.Image` that it came from.
        result: What `restore.denoise` or `restore.deconvolve` returned for it.
        channel_axis: As given to them. An Image knows its own.
    """
    if isinstance(image, Image):
        channel_axis = image.channel_axis if channel_axis is None else channel_axis
        image = image.data
    data = np.asarray(image)
    if data.shape != np.shape(result.x):
        raise ValueError(f"the image has shape {data.shape}, but the result has {np.shape(result.x)}")
    filled = np.broadcast_to(result.filled, data.shape)
    (before, part), (after, _), (missing, _) = (_view(one, channel_axis) for one in (data, result.x, filled))
    before, after = np.where(missing, np.nan, before.astype(float)), np.asarray(after, dtype=float)

    aspect = 0.5 if before.ndim == 1 else float(np.clip(before.shape[0] / before.shape[1], 0.5, 1.3))
    figure = new_figure(figsize=(10.0, 9.2 * aspect + 0.9))
    panels = figure.subplots(2, 2).ravel()
    removed = before - after
    low, high = _range(after, 0.2) if before.ndim < 3 else _colour_range(after, data.dtype)
    reach = _range(np.abs(removed), 0.5)[1]
    pictures = (
        ("Before", before, low, high),
        ("After", after, low, high),
        (f"Removed (±{reach:.3g})", removed, -reach, reach),
    )
    for ax, (title, values, black, white) in zip(panels, pictures, strict=False):
        _draw(ax, title, values, black, white)
    if result.psf is not None and result.psf.size > 1:
        _inset_psf(result.psf, channel_axis if result.psf.ndim == data.ndim else None, panels[3])
    plot_convergence(result, panels[3])
    if part:
        figure.suptitle(part)
    return figure


def plot_strengths(image: Image, results: Mapping[float, Result], place: str) -> Figure:
    """Show a picture beside its result at each strength, all on one scale and with no pixel shrunk."""
    data = image.data if image.mask is None else np.where(image.mask, image.data, np.nan)
    pictures = {"Input": data} | {f"Strength {strength:g}": one.x for strength, one in results.items()}
    views = {title: _view(np.asarray(one, float), image.channel_axis)[0] for title, one in pictures.items()}
    before, *after = views.values()
    low, high = (
        _range(np.array(after), 0.2) if before.ndim < 3 else _colour_range(np.array(after), image.data.dtype)
    )
    rows = math.ceil(len(views) / _PANELS_IN_A_ROW)
    columns = math.ceil(len(views) / rows)
    aspect = 0.7 if before.ndim == 1 else float(np.clip(before.shape[0] / before.shape[1], 0.2, 1.3))
    figure = new_figure(figsize=(_PANEL_INCHES * columns, (_PANEL_INCHES * aspect + 0.3) * rows + 0.35))
    for number, (title, values) in enumerate(views.items(), start=1):
        _draw(figure.add_subplot(rows, columns, number), title, values, low, high)
    figure.suptitle(place, fontsize="medium")
    return figure


def _draw(ax: Axes, title: str, values: np.ndarray, black: float, white: float) -> None:
    ax.set_title(title)
    if values.ndim == 1:
        ax.plot(values, linewidth=1)
        return
    scaled = np.clip((values - black) / (white - black), 0, 1)
    if values.ndim == 3:
        scaled = np.dstack([np.nan_to_num(scaled), np.isfinite(scaled).all(axis=-1)])
    ax.imshow(scaled, cmap="gray", vmin=0, vmax=1)
    ax.set(xticks=[], yticks=[])


def _inset_psf(psf: np.ndarray, channel_axis: int | None, ax: Axes) -> None:
    """Draw the PSF in the corner of ``ax`` that a falling curve leaves empty. Its root shows the faint parts too."""
    values = _view(psf if channel_axis is None else psf.take(0, channel_axis), None)[0]
    inset = ax.inset_axes((0.56, 0.5, 0.42, 0.42), xticks=[], yticks=[])
    inset.set_title(f"PSF, {'×'.join(map(str, values.shape))}", fontsize="medium")
    if values.ndim == 1:
        inset.plot(values, linewidth=1)
    else:
        inset.imshow(np.sqrt(values.clip(0)), cmap="gray", vmin=0, interpolation="nearest")


def _view(array: np.ndarray, channel_axis: int | None) -> tuple[np.ndarray, str]:
    """Return the series, grey picture or RGB picture to draw, and which part of the whole it is."""
    array = array[..., None] if channel_axis is None else np.moveaxis(array, channel_axis, -1)
    said = []
    while array.ndim > 3:
        said.append(f"slice {len(array) // 2 + 1} of {len(array)}")
        array = array[len(array) // 2]
    if array.ndim == 3 and max(array.shape[:2]) > _MAX_SIDE:
        top, left = (max(size // 2 - _MAX_SIDE // 2, 0) for size in array.shape[:2])
        array = array[top : top + _MAX_SIDE, left : left + _MAX_SIDE]
        said.append(f"the central {array.shape[0]}×{array.shape[1]} pixels")
    if array.shape[-1] != 3 or array.ndim == 2:
        if array.shape[-1] > 1:
            said.append(f"channel 1 of {array.shape[-1]}")
        array = array[..., 0]
    return array, ", ".join(said)


def _range(values: np.ndarray, percent: float) -> tuple[float, float]:
    """Return limits that a few hot pixels do not set, and that always differ."""
    finite = values[np.isfinite(values)]
    if finite.size == 0:
        return 0.0, 1.0
    low, high = np.percentile(finite, [percent, 100 - percent])
    if math.isclose(low, high):  # A few stars on a flat sky.
        low, high = finite.min(), finite.max()
    return (low, high) if high > low else (low - 0.5, high + 0.5)


def _colour_range(values: np.ndarray, dtype: np.dtype) -> tuple[float, float]:
    """A photograph is shown as it is; anything deeper is stretched to be seen."""
    return (0.0, 255.0) if dtype == np.uint8 else _range(values, 0.2)
