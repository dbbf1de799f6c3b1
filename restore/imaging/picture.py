"""A user's array as the planes that are solved one by one, and the way back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..core import checks
from ..core.caching import cached_property
from ..core.types import Array
from ..core.warn import warn
from ..core.workers import ALONE, Workers
from ..operators.grid import Grid, difference
from .colors import opponent, red_green_blue
from .pyramid import interpolate_missing

#: If more than this share of the pixels lack a channel, the channels are solved apart, so that all values are used.
_INCOMPLETE = 0.01


def dimensions(shape: Sequence[int]) -> int:
    """1 for a series, 2 for a picture and more for a volume. An axis of length 1 does not count."""
    return sum(length > 1 for length in shape)


def squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    """``shape`` without its axes of length 1."""
    return tuple(length for length in shape if length > 1) or (1,)


@dataclass(frozen=True, eq=False)
class Picture:
    """A plane is a channel or, for colour, one of luma and the two chromas."""

    #: A view of the user's values, channels first, in their own dtype. Missing ones hold anything.
    channels: Array
    #: In the shape of ``channels``, or None where nothing is missing.
    missing: Array | None
    channel_axis: int | None
    color: bool
    #: One distance for each axis of a plane.
    spacing: tuple[float, ...]

    @classmethod
    def checked(
        cls,
        image: Any,
        channel_axis: object,
        color: object,
        spacing: Any,
        mask: object,
    ) -> Self:
        """Build from a user's arguments."""
        values, valid = _values_and_mask(image, mask, channel_axis)
        axis = channel_axis_of(values.shape, channel_axis)
        channels = values[None] if axis is None else np.moveaxis(values, axis, 0)
        missing = np.isnan(values) if values.dtype.kind == "f" else None
        if valid is not None:
            missing = ~valid if missing is None else missing | ~valid
        if missing is not None and missing.any():
            if missing.all():
                raise ValueError("image has no valid pixel: all are NaN or masked")
            missing = missing[None] if axis is None else np.moveaxis(missing, axis, 0)
        else:
            missing = None
        difference(channels.shape[1:], spacing)  # checks the spacing
        steps = np.broadcast_to(1.0 if spacing is None else spacing, channels.ndim - 1)
        return cls(
            channels, missing, axis, _is_color(color, len(channels), missing), tuple(map(float, steps))
        )

    def __len__(self) -> int:
        return len(self.channels)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one plane."""
        return self.channels.shape[1:]

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.shape, self.spacing)

    def valid(self, index: int) -> Array | None:
        """Where a plane was observed, or None for everywhere. Luma and chroma need all three channels."""
        if self.missing is None:
            return None
        missing = self.missing.any(axis=0) if self.color else self.missing[index]
        return np.logical_not(missing) if missing.any() else None

    def plane(self, index: int, workers: Workers = ALONE) -> Array:
        """A plane in float64, with a first guess where it is missing. Do not write to it."""
        with np.errstate(invalid="ignore", over="ignore"):  # missing values hold anything
            if self.color:
                values = opponent(self.channels, index, workers)
            else:
                values = np.asarray(self.channels[index], dtype=np.float64, order="C")
        valid = self.valid(index)
        return values if valid is None else interpolate_missing(values, valid)

    def part(self, box: Sequence[slice]) -> Self:
        """The picture within ``box``, which has a slice for each axis of a plane."""
        missing = None if self.missing is None else self.missing[:, *box]
        return replace(self, channels=self.channels[:, *box], missing=missing)

    def channel(self, index: int) -> Self:
        own = slice(index, index + 1)
        missing = None if self.missing is None else self.missing[own]
        return replace(self, channels=self.channels[own], missing=missing, color=False)

    def per_plane(self, value: Any, name: str) -> tuple[float, ...]:
        """Check an argument that is one number, or one for each plane."""
        if np.ndim(value) == 0:
            return (checks.number(value, name),) * len(self)
        numbers = tuple(checks.number(item, name) for item in np.ravel(value))
        if len(numbers) != len(self):
            raise ValueError(
                f"{name} must be one number or one for each of {len(self)} channels, not {len(numbers)}"
            )
        return numbers

    def assemble(self, planes: Sequence[Array], workers: Workers = ALONE) -> Array:
        """Turn solved planes back into an array like the user's. A channel with no data is NaN."""
        planes = [plane.reshape(self.shape) for plane in planes]
        if self.channel_axis is None:
            return planes[0]
        if self.color:
            image = np.ascontiguousarray(np.moveaxis(red_green_blue(planes, workers), -1, self.channel_axis))
        else:
            image = np.stack(planes, self.channel_axis, dtype=np.float64)
        for index, channel in enumerate(np.moveaxis(image, self.channel_axis, 0)):
            if self.missing is not None and self.missing[index].all():
                channel[...] = np.nan
            if self.color and self.missing is not None:
                # Luma and chroma made no use of a pixel that lacks a channel, so what it has stays as it was.
                np.copyto(
                    channel, self.channels[index], where=self.missing.any(axis=0) & ~self.missing[index]
                )
        return image

    def as_channels(self, image: Array) -> Array:
        """A view of an array like the user's, in the shape of ``channels``."""
        return image[None] if self.channel_axis is None else np.moveaxis(image, self.channel_axis, 0)

    def filled(self) -> Array:
        """Where the input was missing, in its own shape."""
        missing = np.zeros(self.channels.shape, dtype=bool) if self.missing is None else self.missing
        return missing[0] if self.channel_axis is None else np.moveaxis(missing, 0, self.channel_axis)


def channel_axis_of(shape: tuple[int, ...], channel_axis: object) -> int | None:
    """Check ``channel_axis``, and count it from the front."""
    if channel_axis is None:
        if len(shape) == 3 and shape[-1] in (3, 4):
            warn(
                f"an array of shape {shape} with no channel_axis is treated as a volume; "
                "pass channel_axis=-1 for a colour image",
            )
        return None
    axis = checks.integer(channel_axis, "channel_axis", minimum=-len(shape))
    if axis >= len(shape):
        raise ValueError(f"channel_axis is {axis}, but the image has only {len(shape)} axes")
    if len(shape) == 1:
        raise ValueError("an image with a channel_axis needs at least one more axis")
    return axis % len(shape)


def _values_and_mask(image: Any, mask: object, channel_axis: object) -> tuple[Array, Array | None]:
    if isinstance(image, str) or hasattr(image, "__fspath__"):
        raise TypeError("image must be an array, not a file name; restore.io.read_image reads a file")
    if isinstance(image, list | tuple) and any(hasattr(item, "mask") for item in image):
        image = np.ma.stack(image)  # NumPy's own conversion would drop the masks
    valid = None
    if mask is not None:
        valid = _broadcast_mask(mask, np.shape(image), channel_axis)
        if np.asarray(image).dtype.kind == "f" and np.isinf(np.asarray(image)).any():
            image = np.ma.masked_array(image, ~valid)  # what the mask hides may be anything
    values = checks.numeric_array(image, "image", allow_nan=True)
    if values.ndim == 0:
        raise ValueError("image must have at least one axis, but is a single number")
    return values, valid


def _broadcast_mask(mask: object, shape: tuple[int, ...], channel_axis: object) -> Array:
    valid = checks.numeric_array(mask, "mask")
    if valid.dtype != bool and len(np.unique(valid[valid != 0])) > 1:
        raise ValueError(
            "mask must be true where a pixel is valid and false elsewhere, but it has other values"
        )
    if channel_axis is not None and valid.ndim == len(shape) - 1:
        axis = channel_axis_of(shape, channel_axis) or 0
        if valid.shape == shape[:axis] + shape[axis + 1 :]:
            valid = np.broadcast_to(np.expand_dims(valid, axis), shape)
    if valid.shape != shape:
        raise ValueError(f"mask has shape {valid.shape}, but the image has shape {shape}")
    return valid.astype(bool, copy=False)


def _is_color(color: object, channels: int, missing: Array | None) -> bool:
    if color is not None and not isinstance(color, bool | np.bool_):
        raise TypeError(f"color must be True, False or None, not {color!r}")
    if color and channels != 3:
        raise ValueError(f"color=True needs three channels along channel_axis, but there are {channels}")
    if channels != 3 or not (color is None or color):
        return False
    if missing is None:
        return True
    # Luma and chroma can use only the pixels that have all three channels.
    have_all, have_any = np.count_nonzero(~missing.any(axis=0)), np.count_nonzero(~missing.all(axis=0))
    if color and 2 * have_all < have_any:
        raise ValueError("color=True needs all three channels at a pixel, but most pixels lack one")
    return bool(have_all >= (1 - _INCOMPLETE) * have_any)
