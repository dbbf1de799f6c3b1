"""Arrays over the whole plane that overlapping tiles can read and write without sharing a chunk.

Along each axis a core is its lead, which the block before it overlaps, and the rest. A product of such parts is a
cell, a block is a whole number of cells, and a cell is one Zarr chunk. Cells of one shape share a Zarr array.

A cell has two slots. Its version counts the writes that were reported done, and picks the slot: a task reads one and
writes the other. So a task that dies half way has changed nothing, and running it again gives the same bits.
"""

import itertools
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from zarr.storage import LocalStore

from ..core.types import Array
from .scratch import Scratch
from .tiling import Box, Shape, Tiling, corner, extent, within


class Cell(NamedTuple):
    #: Its index in the table of versions: for each axis, twice the tile's place, plus one unless it is the lead.
    place: Shape
    #: Where it lies in its Zarr array, and in the block.
    stored: Box
    in_block: Box

    @property
    def kind(self) -> Shape:
        return tuple(at % 2 for at in self.place)


class Patch(NamedTuple):
    """The cells of a core or a block, with their versions at one moment."""

    box: Box
    cells: tuple[Cell, ...]
    versions: tuple[int, ...]

    @classmethod
    def of(cls, tiling: Tiling, box: Box, versions: Array | None = None) -> Self:
        axes = (_parts(part, *sizes) for part, *sizes in zip(box, tiling.tile, tiling.overlap, strict=True))
        cells = tuple(Cell(*zip(*parts, strict=True)) for parts in itertools.product(*axes))
        return cls(box, cells, tuple(0 if versions is None else int(versions[cell.place]) for cell in cells))

    def count_write(self, versions: Array) -> None:
        for cell in self.cells:
            versions[cell.place] += 1


def _parts(span: slice, side: int, overlap: int) -> Iterator[tuple[int, slice, slice]]:
    place = span.start // side
    for index, start, size in ((0, 0, overlap), (1, overlap, side - overlap), (2, side, overlap)):
        length = min(size, span.stop - span.start - start)
        if length > 0:
            first = (place + index // 2) * size
            yield 2 * place + index, slice(first, first + length), slice(start, start + length)


@dataclass(frozen=True)
class Field:
    """Values of the shape ``inner`` at each pixel. Those that were never written read as ``blank``."""

    arrays: dict[Shape, Any]
    inner: Shape
    dtype: Any
    #: None for a field that is written once, and has no versions.
    blank: float | None

    @classmethod
    def open(
        cls, scratch: Scratch, name: str, tiling: Tiling, inner: Shape, dtype: Any, blank: float | None = None
    ) -> Self:
        arrays = {}
        for kind in itertools.product(*((0, 1) if overlap else (1,) for overlap in tiling.overlap)):
            sides, lengths = [], []
            for is_rest, length, side, overlap in zip(
                kind, tiling.shape, tiling.tile, tiling.overlap, strict=True
            ):
                leads = length // side * overlap + min(length % side, overlap)
                sides.append(side - overlap if is_rest else overlap)
                lengths.append(length - leads if is_rest else leads)
            shape, chunks = (1 if blank is None else 2, *inner, *lengths), (1, *inner, *sides)
            arrays[kind] = scratch.array(f"{name}-{''.join(map(str, kind))}", shape, chunks, dtype)
        return cls(arrays, inner, dtype, blank)

    def read(self, patch: Patch) -> Array:
        values: Any = np.empty((*self.inner, *extent(patch.box)), self.dtype)
        for cell, version in zip(patch.cells, patch.versions, strict=True):
            is_blank = version == 0 and self.blank is not None
            values[..., *cell.in_block] = (
                self.blank if is_blank else _read_chunk(self.arrays[cell.kind], self._where(cell, version))
            )
        return values

    def read_box(self, tiling: Tiling, box: Box) -> Array:
        """Any box of a field that has no versions, from the cores under it."""
        values: Any = np.empty((*self.inner, *extent(box)), self.dtype)
        spans = (
            range(part.start // side, -(-part.stop // side))
            for part, side in zip(box, tiling.tile, strict=True)
        )
        for place in itertools.product(*spans):
            core = tiling.core(int(np.ravel_multi_index(place, tiling.counts)))
            shared = tuple(
                slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(box, core, strict=True)
            )
            stored: Any = self.read(Patch.of(tiling, core))
            values[..., *within(shared, box)] = stored[..., *within(shared, core)]
        return values

    def write(self, patch: Patch, values: Any) -> None:
        """Write the version after the patch's."""
        for cell, version in zip(patch.cells, patch.versions, strict=True):
            _write_chunk(
                self.arrays[cell.kind], self._where(cell, version + 1), values[None, ..., *cell.in_block]
            )

    def _where(self, cell: Cell, version: int) -> Box:
        slot = 0 if self.blank is None else version % 2
        return (slice(slot, slot + 1), *(slice(0, length) for length in self.inner), *cell.stored)


# In a folder an uncompressed chunk is a file of its values. Going to it directly saves Zarr's copies, and its two
# changes of thread for each of a block's many small cells.


def _file_of(array: Any, box: Box) -> Path | None:
    if not isinstance(array.store, LocalStore) or sys.byteorder != "little":
        return None
    place = tuple(part.start // side for part, side in zip(box, array.chunks, strict=True))
    return array.store.root / array.path / array.metadata.encode_chunk_key(place)


def _read_chunk(array: Any, box: Box) -> Array:
    file = _file_of(array, box)
    if file is None:
        return array[box][0]
    return np.fromfile(file, array.dtype).reshape(array.chunks)[corner(extent(box))][0]


def _write_chunk(array: Any, box: Box, values: Array) -> None:
    file = _file_of(array, box)
    if file is None:
        array[box] = values
        return
    chunk = np.zeros(array.chunks, array.dtype)
    chunk[corner(values.shape)] = values
    unfinished = file.with_name(f".{os.urandom(6).hex()}")
    chunk.tofile(unfinished)
    unfinished.replace(file)
