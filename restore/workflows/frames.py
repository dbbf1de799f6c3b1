"""An image is restored frame by frame: each time point, channel and page is a problem of its own."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import restore
from restore.core.merging import merge
from restore.imaging.blind import argument as blind
from restore.io.images import Image
from restore.io.images.axes import APART, frame_positions
from restore.io.images.formats import RAW
from restore.io.images.image import filled_in
from restore.tasks.models import default_tol

if TYPE_CHECKING:
    from restore.core.result import Result
    from restore.tiled.target import Target


@dataclass(frozen=True)
class Task:
    """A function of the library, with the user's arguments."""

    name: str
    arguments: Mapping[str, Any]
    wants_volume: bool = False  # A stack whose axis is unnamed is then taken to be Z.
    for_frame: Callable[[Image], Mapping[str, Any]] | None = None  # The arguments that differ between frames.

    @property
    def tol(self) -> float:
        """What the solve will aim at, for the progress bar."""
        usual = blind.default_tol(self.arguments.get("psf"), default_tol(self.arguments["prior"], self.name))
        return self.arguments.get("tol", usual)

    def solve(
        self,
        frame: Image,
        callback: Callable[[Result], Any] | None,
        out: Target | None = None,
        region: tuple[slice, ...] | None = None,
    ) -> Result:
        """Solve one frame: whole, in tiles to `out`, or only a `region` of it."""
        if self.name == "denoise" and frame._header.format == RAW.name:
            from restore.workflows.sensor import denoise_raw

            in_tiles = out is not None or not isinstance(frame.data, np.ndarray)
            if (
                result := denoise_raw(frame, self.arguments, callback, region, in_tiles=in_tiles)
            ) is not None:
                return result
        own = {"spacing": frame.spacing, **(self.for_frame(frame) if self.for_frame else {})}
        return getattr(restore, self.name)(
            frame.data,
            channel_axis=frame.channel_axis,
            color=None if frame.color else False,
            mask=frame.mask,
            callback=callback,
            out=out,
            region=region,
            **own,
            **self.arguments,
        )


def nothing_valid(path: Path) -> ValueError:
    return ValueError(f"{path} has no valid pixels: every one is nodata, NaN or masked")


def frame_count(image: Image) -> int:
    return math.prod(
        size for letter, size in zip(image.axes, image.data.shape, strict=True) if letter in APART
    )


def restore_frames(image: Image, solve: Callable[[Image], Result | None], *, fill: bool = False) -> Image:
    """Return `image` with each frame replaced by its solution, or left as it is where `solve` gives None.

    A missing pixel keeps its value unless `fill` is set, and a transparent one always does.
    """
    restored, output = None, filled_in(image) if fill else image
    for index in frame_indices(image):
        frame = frame_at(image, index)
        result = solve(frame)
        if result is None:
            continue
        values = result.x
        if output.mask is not None:
            values = np.where(output.mask[index], values, frame.data)
        if frame.data.shape == image.data.shape:
            return replace(output, data=values)
        if restored is None:
            restored = image.data.astype(float)
        restored[index] = values
    return image if restored is None else replace(output, data=restored)


def frame_indices(image: Image) -> Iterator[tuple[Any, ...]]:
    apart = [axis for axis, letter in enumerate(image.axes) if letter in APART]
    for position in frame_positions(image.data.shape, apart):
        yield tuple(slice(None) if at is None else at for at in position)


def frame_at(image: Image, index: tuple[Any, ...]) -> Image:
    axes = "".join(letter for letter in image.axes if letter not in APART)
    mask = None if image.mask is None or image.mask[index].all() else image.mask[index]
    frame = replace(image, data=image.data[index], axes=axes, mask=mask, alpha=None, others=())
    return replace(frame, _header=image._header.of_channel(image.axes, index))


def combined(results: Sequence[Result], tol: float) -> Result:
    """Return one account of a file's frames, with what each frame chose."""

    def each(values: list[Any]) -> Any:
        return values[0] if all(np.array_equal(value, values[0]) for value in values[1:]) else values

    names = dict.fromkeys(name for result in results for name in result.chosen)
    whole = merge(results, tol)
    # A frame knows the tol that it aimed at, which for some pictures is looser than the usual one.
    worst = (one for one in results if (one.status, one.optimality) == (whole.status, whole.optimality))
    return replace(
        whole,
        message=next(worst, whole).message,
        beta=each([result.beta for result in results]),
        chosen={name: each([result.chosen.get(name) for result in results]) for name in names},
        elapsed=sum(result.elapsed for result in results),  # each frame has its own clock
    )
