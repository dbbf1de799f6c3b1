"""Restoring a file in tiles. Each frame is solved into a Zarr array beside the output, which is made from it."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from restore.cli.batch import Job
from restore.cli.progress import frame_label, tile_progress
from restore.core.result import Result
from restore.core.warn import warn
from restore.io.images import Image, formats, write_image
from restore.io.images.encoding import choose_encoding
from restore.io.images.flux import warn_of_lost_flux
from restore.io.images.header import Encoding, Header
from restore.io.images.image import assemble, filled_in, with_alpha_axis
from restore.io.large import ome
from restore.io.large.frames import Frame, FrameSink, frames_of
from restore.io.large.ome_writer import Reordered, describe, in_ome_order
from restore.io.large.staging import Staging
from restore.io.large.tiff import write_tiled
from restore.tiled.pool import Pool, task
from restore.tiled.source import NothingValidError
from restore.tiled.target import Target, account
from restore.tiled.tiling import Shape, Tiling, extent
from restore.workflows.excerpts import Excerpt
from restore.workflows.frames import Task, combined, nothing_valid
from restore.workflows.holes import Holes

#: The pixels that the plot and the hints are made from.
_GLIMPSE = 1 << 20
#: The share of the memory for each slab that is cut into a TIFF's tiles. Decoding and encoding hold several copies.
_SLAB_SHARE = 1 / 8
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Stored:
    """An image to restore in tiles."""

    pixels: Any
    header: Header
    #: The image as it was read, where it is held in memory and is to be written from there.
    loaded: Image | None = None
    #: Whether its output must be OME-Zarr, even if nothing is known that a bare array could not hold.
    as_ome: bool = False

    @classmethod
    def of(cls, image: Image) -> "Stored":
        pixels = image.data if image.mask is None else np.ma.array(image.data, mask=~image.mask)
        header = replace(image._header, shape=pixels.shape, axes=image.axes, alpha=None, premultiplied=False)
        return cls(pixels, header, image)

    @classmethod
    def with_alpha(cls, image: Image) -> "Stored":
        """As `of`, for a Zarr output: that is not written from the loaded image, so its alpha must go along."""
        header = image._header
        if header.alpha is None or image.alpha is None:
            return cls.of(image)
        axis, index = header.alpha
        pixels = np.insert(with_alpha_axis(image.data, header), index, image.alpha, axis)
        if image.mask is not None:
            pixels = np.ma.array(
                pixels, mask=np.insert(~with_alpha_axis(image.mask, header), index, False, axis)
            )
        return cls(pixels, replace(header, shape=pixels.shape, premultiplied=False), image)

    def for_ome_zarr(self) -> "Stored":
        """The same image with its axes in OME's order."""
        header, order = in_ome_order(self.header)
        if order == tuple(sorted(order)):
            return replace(self, header=header, as_ome=True)
        return Stored(Reordered(self.pixels, order), header, as_ome=True)

    def excerpt(self, ranges: Sequence[slice]) -> Excerpt:
        if self.loaded is None:
            return Excerpt.of(self.outline, ranges, self.pixels)
        return Excerpt.of(self.loaded, ranges)

    @property
    def outline(self) -> Image:
        """The image with all that is known of it but its values."""
        if self.loaded is not None:
            return self.loaded
        # A few pixels show what reading does to the axes: alpha leaves, and with it an axis of one grey value.
        sizes = list(zip(self.header.axes, self.header.shape, strict=True))
        image = assemble(self.header, np.ones([size if letter in "SC" else 1 for letter, size in sizes]))
        lengths = (size for letter, size in sizes if letter not in "SC")
        shape = [
            own if letter in "SC" else next(lengths)
            for letter, own in zip(image.axes, image.data.shape, strict=True)
        ]
        return replace(image, data=np.broadcast_to(image.data, shape), mask=None)


@dataclass
class Tally:
    results: list[Result]
    missing: int = 0
    clipped: int = 0
    tiles: int = 0

    def add(self, result: Result, target: Target) -> None:
        self.results.append(replace(result, x=None, filled=None))
        self.missing += target.missing
        self.clipped += target.clipped
        self.tiles += target.tiles


@dataclass(frozen=True)
class TiledRun:
    task: Task
    job: Job
    dtype: str | None
    memory: float
    quiet: bool
    #: Is shown the middle of the first frame, and its result.
    study: Callable[[Image, Result], None]
    holes: Holes

    def restore(self, images: list[Stored]) -> Tally:
        """Solve every frame and write the output. What a failure leaves beside it is for the next attempt."""
        staging, tally = Staging.beside(self.job.output), Tally([])
        with staging.claimed():
            if self._writes_zarr and formats.is_ome_name(self.job.output.name) and staging.follows_its_name():
                images = [images[0].for_ome_zarr()]
            arrays = [self._solve(staging, number, image, tally) for number, image in enumerate(images)]
            if not tally.results:
                raise nothing_valid(self.job.source)
            if self._writes_zarr:
                self._finish_store(staging, images[0], arrays[0], combined(tally.results, self.task.tol))
            else:
                tally.clipped += self._write_file(images, arrays)
                staging.discard()
        return tally

    @property
    def _writes_zarr(self) -> bool:
        return formats.is_zarr_name(self.job.output)

    def _encoding(self, image: Stored) -> Encoding:
        """Values wait in the type that they will have in the end, or for other formats in the input's."""
        dtype = np.dtype(self.dtype or image.header.dtype)
        if self._writes_zarr:
            return choose_encoding(image.outline, formats.ZARR, dtype)
        is_own = image.loaded is None and self.dtype is None
        return choose_encoding(image.outline, formats.TIFF, None if is_own else dtype)

    def _solve(self, staging: Staging, number: int, image: Stored, tally: Tally) -> Any:
        """Return the array that holds the restored image, or None if nothing in it is valid."""
        encoding = self._encoding(image)
        if self._writes_zarr:
            description = describe(image.header, encoding.dtype, as_ome=image.as_ome)
            output = _Output(
                staging, description.levels[0][0], encoding, description.options(), self.holes.fill
            )
        else:
            output = _Output(staging, f"image-{number}", encoding, {"compressors": None}, self.holes.fill)
        frames, empty = list(frames_of(image.pixels, image.header)), []
        for place, frame in enumerate(frames, start=1):
            label = frame_label(self.job.source.name, place, len(frames))
            solved = self._solve_frame(image, frame, output, f"{number}-{place}", label)
            if solved is None and image.header.alpha is not None:
                # An alpha that is all zero is an unused channel, not a wish to hide everything.
                frame = replace(frame, hides=False)
                solved = self._solve_frame(image, frame, output, f"{number}-{place}", label)
            if solved is None:
                tally.missing += math.prod(frame.shape)
                empty.append(frame)
                continue
            if not tally.results:
                self._glimpse(image, frame, output.array, solved[0])
            tally.add(*solved)
        if output.array is not None:
            for frame in empty:
                output.copy(frame)
        warn_of_lost_flux([sink.flux() for sink in output.sinks], encoding)
        return output.array

    def _solve_frame(
        self, image: Stored, frame: Frame, output: "_Output", name: str, label: str
    ) -> tuple[Result, Target] | None:
        view = replace(image.outline, data=frame, axes=frame.axes, mask=None)  # type: ignore[arg-type]
        view = replace(view, _header=view._header.of_channel(image.header.axes, frame.position))
        settings = {"axes": image.header.axes, "output type": output.encoding.dtype.name}
        settings |= self.holes.settings(image.header)
        with tile_progress(label, quiet=self.quiet) as watcher, contextlib.suppress(NothingValidError):
            target = Target(
                output.staging,
                partial(output.sink, frame, name),
                name,
                self.memory,
                watcher,
                settings,
                output.unit,
            )
            return self.task.solve(view, None, out=target), target
        return None

    def _glimpse(self, image: Stored, frame: Frame, array: Any, result: Result) -> None:
        side = math.isqrt(_GLIMPSE)
        sides = [
            {"Z": 1, "Y": side, "X": side}.get(letter, length)
            for letter, length in zip(frame.axes, frame.shape, strict=True)
        ]
        starts = [max(0, (length - side) // 2) for length, side in zip(frame.shape, sides, strict=True)]
        box = tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))
        before, after = frame[box], replace(frame, pixels=array)[box]
        if not np.isnan(before).all():
            shown = np.nan_to_num(before).astype(image.header.dtype)  # A plot takes white from the type.
            view = replace(image.outline, data=shown, axes=frame.axes, mask=None)
            self.study(view, replace(result, x=np.nan_to_num(after), filled=np.isnan(before)))

    def _finish_store(self, staging: Staging, image: Stored, finer: Any, result: Result) -> None:
        description = describe(image.header, finer.dtype, as_ome=image.as_ome)
        with tile_progress(self.job.output.name, quiet=self.quiet) as watcher:
            pool = Pool(self.task.arguments.get("threads", 2), watcher)
            for path, shape in description.levels[1:]:
                chunks = tuple(np.minimum(finer.chunks, shape).tolist())
                options = {"dtype": finer.dtype, "fill_value": finer.fill_value, **description.options()}
                level = staging.array(path, shape=shape, chunks=chunks, **options)
                boxes = Tiling(shape, chunks, (0,) * len(shape))
                pool.run(
                    f"level {path}",
                    {at: task(ome.shrink, finer, level, boxes.core(at)) for at in range(len(boxes))},
                )
                finer = level
        staging.publish(self.job.output, {**description.attributes, "restore": account(result)})

    def _write_file(self, images: list[Stored], arrays: list[Any]) -> int:
        """Return how many more values were clipped."""
        first = images[0]
        if first.loaded is None and takes_tiles(self.job.output, first.header):
            write_tiled(
                self.job.output, first.header, arrays[0], self._encoding(first), self.memory * _SLAB_SHARE
            )
            return 0
        main, *others = (
            _in_memory(image, array, self.holes.fill) for image, array in zip(images, arrays, strict=True)
        )
        return write_image(self.job.output, replace(main, others=tuple(others)), dtype=self.dtype)


def takes_tiles(output: Path, header: Header) -> bool:
    """Whether the image can be written to this file as a tiled TIFF. A tile needs rows."""
    return formats.format_named(output) is formats.TIFF and "Y" in header.axes


@dataclass
class _Output:
    """The array that an image's frames are written to. The first frame's run chooses its chunks."""

    staging: Staging
    path: str
    encoding: Encoding
    options: dict[str, Any]
    fill: bool
    array: Any = None
    unit: Shape | None = None
    sinks: list[FrameSink] = field(default_factory=list)

    def sink(self, frame: Frame, name: str, unit: Shape) -> FrameSink:
        if self.array is None:
            shape, sides, dtype = frame.header.shape, iter(unit), self.encoding.dtype
            box = tuple(slice(None) if letter in "SC" else slice(next(sides)) for letter in frame.axes)
            blank = self.encoding.nodata
            if blank is None:
                blank = np.nan if dtype.kind == "f" else 0
            options = {"chunks": frame.stored_shape(box), "dtype": dtype, "fill_value": blank, **self.options}
            self.array, self.unit = self.staging.array(self.path, shape=shape, **options), unit
        ledger = self.staging.scratch / f"flux-{name}"
        self.sinks.append(FrameSink(self.array, frame, self.encoding, ledger, self.fill))
        return self.sinks[-1]

    def copy(self, frame: Frame) -> None:
        """Write a frame with nothing valid as it was."""
        sides = iter(self.unit or ())
        unit = tuple(n if a in "SC" else next(sides) for a, n in zip(frame.axes, frame.shape, strict=True))
        boxes, sink = Tiling(frame.shape, unit, (0,) * len(unit)), FrameSink(self.array, frame, self.encoding)
        for box in map(boxes.core, range(len(boxes))):
            sink.write(box, np.zeros(extent(box)), np.ones(extent(box), bool))


def _in_memory(image: Stored, array: Any, fill: bool) -> Image:
    if image.loaded is not None:
        output = filled_in(image.loaded) if fill else image.loaded
        return image.loaded if array is None else output.with_data(array[...])
    values = array[...]
    return assemble(replace(image.header, dtype=values.dtype), values)


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Make the scheduler at ``address`` the one that tiles go to."""
    if address is None:
        yield
        return
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        if not client.nthreads():
            warn(f"the scheduler has no workers yet; waiting for `dask worker {address}`")
        yield
