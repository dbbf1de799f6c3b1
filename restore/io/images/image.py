"""An image in memory, with everything that its file said about it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from restore.io.images.axes import SPATIAL, swaps_axes, turn_upright
from restore.io.images.header import Header

#: A nodata marker beyond this stands for the end of the floats' range. Such a marker is often written as text with
#: six digits, as -3.40282e+38, so it matches values within this relative distance.
_VAST, _MARKER_ROUNDING = 1e30, 1e-5
#: Steps that differ by less than this share are equal: files store them as fractions or in single precision.
_EQUAL_STEPS = 1e-6


@dataclass(frozen=True, eq=False)
class Image:
    """What `read_image` returns and `write_image` takes.

    Attributes:
        data: The values, upright, in the file's units and without alpha.
        axes: A letter for each axis of `data`: Z, Y, X, T (time), C (channels), S (RGB colour), I (pages).
        mask: True where a value is valid, in the shape of `data`; None if all are. Nodata, NaN, infinity
            and fully transparent pixels are not valid.
        alpha: The opacity, or None.
        others: The further images of a file that holds several, such as pages of another size.
    """

    data: np.ndarray = field(repr=False)
    axes: str
    mask: np.ndarray | None = field(repr=False)
    alpha: np.ndarray | None = field(repr=False)
    _header: Header = field(repr=False)
    others: tuple[Image, ...] = ()

    @property
    def channel_axis(self) -> int | None:
        """The axis of the colours or channels, as `restore.denoise` takes it."""
        return next((self.axes.index(letter) for letter in "SC" if letter in self.axes), None)

    @property
    def color(self) -> bool:
        """Whether the channels are red, green and blue."""
        return "S" in self.axes

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The step along each of Z, Y and X in `axes`, in steps of X; None if they are equal or unknown."""
        known = self._header.spacing
        stored_as = {"Y": "X", "X": "Y"} if swaps_axes(self._header.orientation) else {}
        step = {letter: known.get(stored_as.get(letter, letter), known.get("X", 1.0)) for letter in SPATIAL}
        spacing = tuple(step[letter] / step["X"] for letter in self.axes if letter in SPATIAL)
        return None if np.allclose(spacing, 1.0, rtol=_EQUAL_STEPS, atol=0) else spacing

    @property
    def pixel_size(self) -> tuple[float, ...] | None:
        """The step along each of Z, Y and X in `axes`, in µm; None unless the file gives them all."""
        header, letters = self._header, [letter for letter in self.axes if letter in SPATIAL]
        stored_as = {"Y": "X", "X": "Y"} if swaps_axes(header.orientation) else {}
        if not (header.calibrated and set(letters) <= set(header.spacing)):
            return None
        return tuple(header.spacing[stored_as.get(letter, letter)] for letter in letters)

    @property
    def scene(self) -> str | None:
        """Its name in a microscope's own file."""
        return self._header.scene

    @property
    def channel_names(self) -> tuple[str, ...]:
        """One for each channel, or none if the file names none."""
        return self._header.channel_names

    @property
    def optics(self) -> tuple[Mapping[str, float], ...]:
        """For each channel, what the file says of `na`, `index`, `wavelength` and `excitation`, as a PSF takes them."""
        return self._header.optics

    @property
    def notes(self) -> tuple[str, ...]:
        """What was widened, assumed or left out in reading."""
        return self._header.notes

    def with_data(self, data: ArrayLike) -> Image:
        """Return this image with new values. Those that are not valid stay as they were."""
        values = np.asarray(data)
        if values.shape != self.data.shape:
            raise ValueError(f"the new data has shape {values.shape}, but the image has {self.data.shape}")
        if values.dtype.kind not in "uif":
            raise TypeError(f"an image holds real numbers, not {values.dtype}")
        return replace(self, data=values if self.mask is None else np.where(self.mask, values, self.data))


def assemble(header: Header, stored: np.ndarray) -> Image:
    """Turn what a format's loader returned into an Image."""
    axes, alpha = header.axes, None
    data = turn_upright(np.asarray(stored).astype(header.dtype, copy=False), axes, header.orientation)
    invalid = is_missing(data, *header.markers)
    if hasattr(stored, "mask"):  # Not np.ma.is_masked, whose import a plain run would pay for.
        invalid |= turn_upright(np.ma.getmaskarray(stored), axes, header.orientation)
    if header.alpha is not None:
        axis, index = header.alpha
        opacity = data.take([index], axis)
        data, invalid = np.delete(data, index, axis), np.delete(invalid, index, axis)
        if opacity.any():  # An alpha that is all zero is an unused channel, not a wish to hide everything.
            invalid |= opacity == 0
        if header.premultiplied:
            data = data / coverage(opacity, header)
        alpha = opacity.squeeze(axis)
        if data.shape[axis] == 1:
            data, invalid, axes = data.squeeze(axis), invalid.squeeze(axis), axes[:axis] + axes[axis + 1 :]
    return Image(data, axes, ~invalid if invalid.any() else None, alpha, header)


def filled_in(image: Image) -> Image:
    """Return `image` with its holes counted as valid, so that restored values are written there.

    Transparent pixels stay as they are, and so does a frame or a channel that has nothing to fill them from.
    """
    if image.mask is None:
        return image
    header, space = image._header, tuple(axis for axis, letter in enumerate(image.axes) if letter in SPATIAL)
    valid = np.broadcast_to(image.mask.any(axis=space, keepdims=True), image.mask.shape)
    if header.alpha is not None and image.alpha is not None and image.alpha.any():
        shown = image.alpha != 0
        valid = valid & (shown if shown.ndim == valid.ndim else np.expand_dims(shown, header.alpha[0]))
    sidecars = {kind: content for kind, content in header.sidecars.items() if kind != "mask"}
    return replace(image, mask=None if valid.all() else valid, _header=replace(header, sidecars=sidecars))


def with_alpha_axis(array: np.ndarray, header: Header) -> np.ndarray:
    """Give the data or the mask of a grey image back the axis that left with its alpha."""
    if header.alpha is None or array.ndim == len(header.axes):
        return array
    return np.expand_dims(array, header.alpha[0])


def coverage(opacity: np.ndarray, header: Header) -> np.ndarray:
    """Return what premultiplied colours were multiplied by; 1 where nothing of them is left."""
    return np.where(opacity > 0, opacity / header.full_scale, 1.0)


def is_missing(values: np.ndarray, *markers: float | None) -> np.ndarray:
    floats = values.dtype.kind == "f"
    missing = ~np.isfinite(values) if floats else np.zeros(values.shape, dtype=bool)
    for nodata in markers:
        if nodata is not None and floats and abs(nodata) > _VAST:
            edge = nodata * (1 - _MARKER_ROUNDING)
            missing |= (values <= edge) if nodata < 0 else (values >= edge)
        elif nodata is not None:
            missing |= values == nodata
    return missing
