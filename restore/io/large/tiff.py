"""TIFF in pieces: reading boxes through tifffile's Zarr interface, and writing tiles from an array on disk."""

import functools
import itertools
import math
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import zarr

from ..atomic import atomic_write
from ..images import tiff_writer
from ..images.header import Encoding, Header, Part
from ..images.sidecars import write_sidecars
from ..images.tiff_decoders import ONE_FILE, PAGES_ONLY

_TILE = (512, 512)


@dataclass(frozen=True)
class TiffPixels:
    """The first image of a TIFF. It is only a name, so each process opens the file for itself, once."""

    path: Path
    modified: int  # So that a file that has changed is not served from the cache of `_opened`.
    shape: tuple[int, ...]
    nodata: float | None

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(_opened(self).chunks)

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        try:
            return _opened(self)[box]
        except (OSError, MemoryError):
            raise
        except Exception as error:  # Decoders fail on damaged bytes with every exception there is.
            raise ValueError(f"{self.path} is a damaged or truncated TIFF file: {error}") from error


@functools.lru_cache(maxsize=2)  # An image and its mask.
def _opened(pixels: TiffPixels) -> Any:
    for flags in (ONE_FILE, PAGES_ONLY):
        with tifffile.TiffFile(pixels.path, **flags) as tiff:
            array = zarr.open_array(tiff.series[0].aszarr(level=0, fillvalue=pixels.nodata), mode="r")
        weakref.finalize(array, tiff.close)  # Reading opens the file again.
        if array.shape == pixels.shape:
            return array
    return None


def tiff_pixels(path: Path, header: Header) -> TiffPixels | None:
    """The file's pixels, or None where what is stored is not yet what is to be restored."""
    layout = header.native
    converted = layout.inverted or layout.has_mask or layout.photometric == tifffile.PHOTOMETRIC.CIELAB
    converted = converted or layout.needs_help or "mask" in header.sidecars
    if converted or header.premultiplied or header.orientation != 1:
        return None
    pixels = TiffPixels(path.resolve(), path.stat().st_mtime_ns, header.shape, header.nodata)
    array = _opened(pixels)
    return pixels if array is not None and array.dtype.name == header.dtype.name else None


def write_tiled(path: Path, header: Header, array: Any, encoding: Encoding, memory: float) -> None:
    """Write ``array`` as a tiled BigTIFF with the header's metadata, holding about ``memory`` bytes at a time."""
    part = Part(header, np.broadcast_to(np.zeros((), array.dtype), array.shape), encoding)
    if header.format != "TIFF":
        part = part._replace(header=replace(header, native=None))
    layout = part.header.native or tiff_writer.lay_out(part)[1]
    height, width = layout.tile or _TILE
    layout = replace(layout, big=True, tile=(height, width))
    tiles = _tiles(array, layout, memory)

    class Streaming(tifffile.TiffWriter):  # type: ignore[misc]
        """Is handed stand-ins of the right shape, and writes the array's next tiles in their place."""

        def write(self, piece: Any, **options: Any) -> Any:  # type: ignore[override]
            rows, columns = layout.page_shape[:2] if layout.interleaved else layout.page_shape[-2:]
            planes = piece.size // (rows * columns * (layout.page_shape[2] if layout.interleaved else 1))
            count = planes * -(-rows // height) * -(-columns // width)
            own = itertools.islice(tiles, count)
            return super().write(
                own, shape=piece.shape, dtype=piece.dtype, buffersize=int(memory) // 4, **options
            )

    # tifffile cannot pack tiles to fewer bits than their type has.
    part = part._replace(header=replace(part.header, native=layout), encoding=replace(encoding, bits=None))
    with atomic_write(path) as output, output.open() as stream:
        tiff_writer.write(stream, path.name, [part], Streaming)
        write_sidecars(output, header.sidecars)


def _tiles(array: Any, layout: tiff_writer.TiffLayout, memory: float) -> Iterator[np.ndarray]:
    """The tiles in the file's order. They are cut from slabs that are as thick as a chunk, if that fits."""
    height, width = layout.tile or _TILE
    rows_axis = array.ndim - 2 - layout.interleaved
    sizes = [math.prod(array.shape[axis + 1 :]) * array.dtype.itemsize for axis in range(array.ndim)]
    axis = next((axis for axis in range(rows_axis) if sizes[axis] <= memory), rows_axis)
    step = max(1, min(array.chunks[axis], int(memory // sizes[axis])))
    step = -(-step // height) * height if axis == rows_axis else step
    for outer in np.ndindex(*array.shape[:axis]):
        for start in range(0, array.shape[axis], step):
            slab = array[*outer, start : start + step]
            for plane in slab.reshape(-1, *slab.shape[rows_axis - axis :]):
                for top, left in itertools.product(
                    range(0, len(plane), height), range(0, plane.shape[1], width)
                ):
                    yield plane[top : top + height, left : left + width].copy()
