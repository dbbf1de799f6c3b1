"""The first pass: copying the data to where tiles can read it cheaply, and learning what is in it.

It reads the user's array once, however that is chunked or computed. Bad values, a store that the workers do not
share and data that differ from an unfinished run's all show here, before anything is solved.
"""

import math
import zlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core.types import Array
from .cells import Field, Patch
from .pool import Pool, task
from .scratch import Scratch
from .source import Source
from .tiling import Box, Shape, Tiling

#: A copy in between is cheaper than decoding each of the input's chunks this many times. A rule of thumb.
_MOST_READS = 3.0
_MUST_SHARE = "the output must be in a store that this process and every worker share"


class Census(NamedTuple):
    """What the data hold. The first two have a row for each tile, and all have a column for each channel."""

    valid: Array
    missing: Array
    low: Array
    high: Array
    mean: Array


def copy_in(source: Source, tiling: Tiling, data: Field | None, scratch: Scratch, pool: Pool) -> Census:
    """Fill ``data``, or only check the source where there is none."""
    if _reads_per_chunk(source.chunks, tiling) > _MOST_READS:
        source = _rechunked(source, tiling, scratch, pool)
    checksums = scratch.record.setdefault("checksums", [None] * len(tiling))
    cores = [Patch.of(tiling, tiling.core(tile)) for tile in range(len(tiling))]
    reads = source.reads([core.box for core in cores])

    def note(tile: int, found: tuple[int, Array]) -> None:
        if checksums[tile] not in (None, found[0]):
            raise scratch.refusal("on other data")
        checksums[tile] = found[0]
        scratch.save_now_and_then()

    tasks = {
        tile: task(_copy, data, core, checksums[tile], values=reads[tile]) for tile, core in enumerate(cores)
    }
    tallies = [tally for _, tally in pool.run("reading", tasks, note).values()]
    valid, missing, low, high, total = np.stack(tallies, axis=1)
    if data is not None:
        _check_shared(data, scratch)
    scratch.drop_arrays("rechunked")
    scratch.save()
    mean = total.sum(axis=0) / np.maximum(valid.sum(axis=0), 1)
    return Census(valid, missing, np.fmin.reduce(low), np.fmax.reduce(high), mean)


def _copy(data: Field | None, core: Patch, expected: int | None, values: Array) -> tuple[int, Array]:
    checksum = zlib.crc32(values.data)
    if data is not None and expected in (None, checksum):
        try:
            data.write(core, values)
        except FileNotFoundError as error:
            raise OSError(f"a worker cannot find the output's folder; {_MUST_SHARE}") from error
    rows = values.reshape(len(values), -1)
    present = ~np.isnan(rows)
    valid = np.array([np.count_nonzero(row) for row in present])
    total = rows.sum(axis=1, dtype=np.float64, where=True if present.all() else present)
    extremes = np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1)
    return checksum, np.array([valid, rows.shape[1] - valid, *extremes, total], dtype=np.float64)


def _check_shared(data: Field, scratch: Scratch) -> None:
    """Zarr reads an absent chunk as zeros, so a worker that wrote to its own disk would go unnoticed."""
    if any(array.nchunks_initialized < array.nchunks for array in data.arrays.values()):
        raise OSError(
            f"what the workers wrote to {scratch.staging.name} cannot be seen from here; {_MUST_SHARE}"
        )


def _reads_per_chunk(chunks: Shape, tiling: Tiling) -> float:
    return math.prod(
        min(count, (chunk + side - math.gcd(chunk, side)) / side)
        for chunk, side, count in zip(chunks, tiling.tile, tiling.counts, strict=True)
    )


def _rechunked(source: Source, tiling: Tiling, scratch: Scratch, pool: Pool) -> Source:
    """Copy whole chunks, such as a stack's planes, into pieces that are no wider than a tile."""
    pieces = [
        math.ceil(chunk / math.ceil(chunk / side))
        for chunk, side in zip(source.chunks, tiling.tile, strict=True)
    ]
    box = [math.ceil(chunk / piece) * piece for chunk, piece in zip(source.chunks, pieces, strict=True)]
    for axis in reversed(range(len(box))):  # Thin chunks are read several at a time.
        several = max(1, min(tiling.tile[axis] // box[axis], 2 * math.prod(tiling.tile) // math.prod(box)))
        pieces[axis], box[axis] = several * pieces[axis], several * box[axis]
    copy = scratch.array(
        "rechunked", (source.channels, *source.shape), (source.channels, *pieces), source.dtype
    )
    reading = Tiling(source.shape, tuple(box), (0,) * len(box))
    boxes = [reading.core(number) for number in range(len(reading))]
    tasks = [
        task(_put, copy, box, values=values) for box, values in zip(boxes, source.reads(boxes), strict=True)
    ]
    pool.run("rechunking", dict(enumerate(tasks)))
    return replace(source, array=copy, mask=None, channel_axis=0)


def _put(array: Any, box: Box, values: Array) -> None:
    array[:, *box] = values
