"""The user's array, read a box at a time."""

import itertools
import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import dask.array
import numpy as np

from ..core import checks
from ..core.types import Array
from ..imaging.noise.traces import BLOCK
from ..imaging.picture import Picture, channel_axis_of
from ..imaging.sampling import joining_axis, tile_shape
from .pool import Pool, task
from .sharing import NOT_SHARED, check_stores_shared
from .tiling import Box, Shape, Tiling

#: Pixels in the sample that the noise and β are chosen from. An image of up to twice as many is its own sample.
_SAMPLE = 1 << 19
#: Where most boxes are empty, a smaller sample will do after this many draws. A rule of thumb.
_MOST_DRAWS = 8
#: The golden ratio's inverse, to three digits. More would change the sample, whose checksum an unfinished run holds.
_GOLDEN = 0.618


class NothingValidError(ValueError):
    """Every pixel is missing."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Boxes of one shape, and their values as `Source.reads` gives them."""

    boxes: list[Box]
    pieces: list[Array]
    #: The axis of a plane along which they are laid side by side.
    axis: int

    def values(self) -> Array:
        return np.concatenate(self.pieces, axis=1 + self.axis)

    def on_jpeg_grid(self) -> Self:
        """With each piece trimmed to whole 8 × 8 blocks of the image, so that a JPEG's quantisation still shows."""
        sides = self.pieces[0].shape[1:]
        long = [side for side in sides if side > 1]
        if len(self.pieces) == 1 or len(long) != 2 or min(long) < 8 * BLOCK:
            return self
        lengths, boxes, pieces = [max((side // BLOCK - 1) * BLOCK, 1) for side in sides], [], []
        for box, piece in zip(self.boxes, self.pieces, strict=True):
            corner = np.array([part.start for part in box])
            skipped = -corner % BLOCK
            pieces.append(piece[:, *map(slice, skipped, skipped + lengths)])
            boxes.append(tuple(map(slice, corner + skipped, corner + skipped + lengths)))
        return replace(self, boxes=boxes, pieces=pieces)

    def of(self, channels: Array) -> Array:
        """The same sample of another array, which has its channels first."""
        return np.concatenate([channels[:, *box] for box in self.boxes], axis=1 + self.axis)

    def checksum(self) -> int:
        """The record of a run holds it, so its order is part of the format: the first axis, whatever ``axis`` is."""
        return zlib.crc32(np.concatenate(self.pieces, axis=1).data)


@dataclass(frozen=True, eq=False)
class Source:
    #: A Dask array, or anything that has a shape and a dtype and can be sliced.
    array: Any
    #: True where valid, with or without the channel axis.
    mask: Any
    channel_axis: int | None
    color: Any

    @classmethod
    def checked(cls, image: Any, channel_axis: object, color: object, mask: Any) -> Self:
        array = _sliceable(image, "image")
        axis = channel_axis_of(array.shape, channel_axis)
        source = cls(array, None if mask is None else _sliceable(mask, "mask"), axis, color)
        if source.mask is not None and source.mask.shape not in (array.shape, source.shape):
            raise ValueError(f"mask has shape {source.mask.shape}, but the image has shape {array.shape}")
        return source

    @property
    def shape(self) -> Shape:
        """The shape of one plane."""
        return self._of_plane(self.array.shape)

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.array.shape[self.channel_axis]

    @property
    def chunks(self) -> Shape:
        """The pieces that a plane is stored in; single pixels where any box is as cheap as another."""
        chunks = getattr(self.array, "chunks", None) or (1,) * len(self.array.shape)
        return self._of_plane(np.minimum([np.max(sizes) for sizes in chunks], self.array.shape).tolist())

    @property
    def dtype(self) -> np.dtype:
        """The smallest float that holds the values."""
        return (
            np.result_type(self.array.dtype, np.float32) if self.array.dtype.itemsize < 8 else np.dtype(float)
        )

    def _of_plane(self, sizes: Sequence[int]) -> Shape:
        return tuple(size for axis, size in enumerate(sizes) if axis != self.channel_axis)

    def with_channels(self, of_plane: Sequence[Any], of_channels: Any) -> tuple[Any, ...]:
        """Something for each axis of the user's array, from something for each axis of a plane."""
        axis = self.channel_axis
        return tuple(of_plane) if axis is None else (*of_plane[:axis], of_channels, *of_plane[axis:])

    def outline(self, spacing: object) -> Picture:
        """A picture of the right shape that takes no memory, for checking the other arguments against."""
        pixel = np.zeros((self.channels, *(1,) * len(self.shape)))
        picture = Picture.checked(pixel, 0, self.color, spacing, None)
        channels = np.broadcast_to(pixel, (self.channels, *self.shape))
        return replace(picture, channels=channels, channel_axis=self.channel_axis)

    def reads(self, boxes: Sequence[Box]) -> list[Any]:
        """For each box, a task that gives its values as floats, channels first, with NaN where missing."""
        masks = [None] * len(boxes) if self.mask is None else self._pieces(self.mask, boxes)
        return [
            task(_as_channels, self.channel_axis, self.dtype, values=values, mask=mask)
            for values, mask in zip(self._pieces(self.array, boxes), masks, strict=True)
        ]

    def _pieces(self, array: Any, boxes: Sequence[Box]) -> list[Any]:
        whole = len(array.shape) == len(self.array.shape)
        indices = [self.with_channels(box, slice(None)) if whole else box for box in boxes]
        if isinstance(array, dask.array.Array):
            # Slices that are optimised together share the chunks that they have in common.
            slices = dask.optimize(*(array[index].rechunk(-1) for index in indices))
            return [piece.to_delayed(optimize_graph=False).item() for piece in slices]
        if isinstance(array, np.ndarray):  # A worker is sent its own part alone.
            return [task(_read, array[index], ...) for index in indices]
        return [task(_read, array, index) for index in indices]

    def sample(self, side: int, pool: Pool) -> Sample:
        """Boxes of about ``side``² pixels from all over the valid part."""
        check_stores_shared((self.array, self.mask), pool)
        is_small = math.prod(self.shape) <= 2 * _SAMPLE
        piece = self.shape if is_small else tile_shape(self.shape, side)
        whole_pieces = tuple(length // size * size for length, size in zip(self.shape, piece, strict=True))
        tiling = Tiling(whole_pieces, piece, (0,) * len(piece))
        wanted = 1 if is_small else max(4, _SAMPLE // math.prod(piece))
        order, found = _spread_out(len(tiling)), []
        for attempt in itertools.count(1):
            boxes = [tiling.core(tile) for tile in itertools.islice(order, wanted)]
            values = pool.run("sampling", dict(enumerate(self.reads(boxes)))).values()
            if attempt == 1 and not pool.is_local and not isinstance(self.array, dask.array.Array):
                self._check_shared(boxes, values)
            found += [(box, one) for box, one in zip(boxes, values, strict=True) if not np.isnan(one).all()]
            if not boxes or len(found) >= wanted or (found and attempt >= _MOST_DRAWS):
                break
        if not found:
            raise NothingValidError("image has no valid pixel: all are NaN or masked")
        kept = found[:wanted]
        return Sample([box for box, _ in kept], [one for _, one in kept], joining_axis(self.shape, piece))

    def _check_shared(self, boxes: Sequence[Box], from_workers: Iterable[Array]) -> None:
        """The workers may find something else under the same name, such as a store without its chunks."""
        from_here = dask.compute(*self.reads(boxes), scheduler="synchronous")
        if not all(
            np.array_equal(a, b, equal_nan=True) for a, b in zip(from_here, from_workers, strict=True)
        ):
            raise OSError(NOT_SHARED)

    def filled(self, chunks: Shape) -> Any:
        """Where the array is missing, as a Dask array in its shape."""
        missing = lazy(self.array, self.with_channels(chunks, -1)).map_blocks(_is_missing, dtype=bool)
        if self.mask is None:
            return missing
        if len(self.mask.shape) == missing.ndim:
            return missing | (lazy(self.mask, missing.chunks) == 0)
        return missing | (lazy(self.mask, chunks) == 0)[self.with_channels([slice(None)] * len(chunks), None)]


def lazy(array: Any, chunks: Any) -> Any:
    """``array`` as a Dask array, neither copied nor read."""
    if isinstance(array, dask.array.Array):
        return array
    meta = np.empty((0,) * len(array.shape), array.dtype)
    return dask.array.from_array(_Uncopied(array), chunks, name=False, asarray=False, fancy=False, meta=meta)


@dataclass(frozen=True, eq=False)
class _Uncopied:
    """Dask copies whatever has a ``copy`` method, a memory map of a terabyte included."""

    array: Any
    shape = property(lambda self: self.array.shape)
    dtype = property(lambda self: self.array.dtype)
    ndim = property(lambda self: len(self.array.shape))

    def __getitem__(self, index: Any) -> Any:
        return self.array[index]


def _sliceable(value: Any, name: str) -> Any:
    if isinstance(value, str) or hasattr(value, "__fspath__"):
        raise TypeError(f"{name} must be an array, not a file name; zarr.open_array opens a Zarr store")
    if hasattr(value, "__dask_graph__") and hasattr(value, "dims"):
        value = value.data  # of xarray
    if hasattr(value, "array_keys"):
        raise TypeError(f"{name} is a Zarr group; pass one of its arrays: {sorted(value.array_keys())}")
    if not (hasattr(value, "shape") and hasattr(value, "dtype")):
        return checks.numeric_array(value, name, allow_nan=True)
    if any(math.isnan(length) for length in value.shape):
        raise ValueError(f"{name} has chunks of unknown size; call its compute_chunk_sizes() first")
    checks.numeric_array(np.zeros(np.minimum(value.shape, 1).astype(int), value.dtype), name)
    if not value.shape:
        raise ValueError(f"{name} must have at least one axis, but is a single number")
    return value


def _read(array: Any, index: Any) -> Any:
    return array[index]


def _is_missing(values: Array) -> Array:
    return np.ma.getmaskarray(values) | np.isnan(np.ma.getdata(values))


def _as_channels(channel_axis: int | None, dtype: np.dtype, values: Any, mask: Any) -> Array:
    def channels_first(array: Array) -> Array:
        return np.moveaxis(array, channel_axis, 0) if channel_axis is not None else array[None]

    values = channels_first(np.ma.filled(values.astype(dtype, copy=False), np.nan))
    if mask is not None:
        valid = checks.numeric_array(mask, "mask") != 0
        values = np.where(channels_first(valid) if valid.ndim == values.ndim else valid, values, np.nan)
    if np.isinf(values).any():
        raise ValueError("image has infinite values; set them to NaN to mark them as missing")
    return np.ascontiguousarray(values, dtype)


def _spread_out(count: int) -> Iterator[int]:
    """Each of 0 … count − 1 once, in golden-ratio steps, without listing them: there may be millions."""
    step = next(step for step in itertools.count(round(_GOLDEN * count)) if math.gcd(step, count) == 1)
    return ((count // 2 + number * step) % count for number in range(count))
