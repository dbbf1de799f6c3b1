"""What both ways of solving in tiles are given, and what they give back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ..core.controls import Controls
from ..core.result import Record, Status
from ..core.types import Array
from ..imaging.noise.noisy_picture import distance_to
from ..imaging.picture import Picture
from ..imaging.request import Request
from ..losses.distance import Distance
from .cells import Field
from .intake import Census
from .pool import Pool
from .scratch import Scratch
from .target import Sink
from .tiling import Box, Tiling


@dataclass(frozen=True, eq=False)
class TilePicture(Picture):
    noise_maps: Array | None = None

    def loss(self, index: int) -> Distance:
        weights = None if self.noise_maps is None else 1 / self.noise_maps[index].astype("float32")
        return distance_to(self.plane(index), self.valid(index), weights)


@dataclass(frozen=True, eq=False)
class Brief:
    """What every task is sent."""

    #: With every parameter settled. Its picture is one pixel, and says only how the channels are treated.
    request: Request
    tiling: Tiling
    data: Field
    sink: Sink
    #: For each channel, whether it has no valid pixel anywhere.
    empty: tuple[bool, ...]

    #: What the answer is held between: a `Plan.limits`.
    limits: tuple[float, float] | None = None
    #: Whether a blurred tile's blemishes are left out, or only counted. With None they are not sought.
    repair: bool | None = None

    def picture(self, data: Array) -> "TilePicture":
        """From what ``data`` holds: the channels and, if the noise is uneven, each plane's noise map."""
        channels, maps = np.split(data, [len(self.empty)])
        picture = as_picture(self.request.picture, channels)
        return TilePicture(
            channels, picture.missing, 0, picture.color, picture.spacing, maps if len(maps) else None
        )

    def deliver(self, core: Box, restored: Array, data: Array) -> int:
        """Write a core's ``restored`` channels to the output. Return how many values were clipped."""
        if self.limits is not None:
            restored = restored.clip(*self.limits)
        if any(self.empty):
            restored = restored.copy()
            restored[list(self.empty)] = np.nan
        axis = self.request.picture.channel_axis
        if axis is None:
            return self.sink.write(core, restored[0], np.isnan(data[0]))
        box = (*core[:axis], slice(None), *core[axis:])
        missing = np.isnan(data)
        if self.request.picture.color and missing.any():  # as `Picture.assemble` does
            restored = np.where(missing.any(axis=0) & ~missing, data, restored)
        return self.sink.write(box, np.moveaxis(restored, 0, axis), np.moveaxis(missing, 0, axis))


def as_picture(like: Picture, channels: Array) -> Picture:
    """The picture of ``channels``, which are NaN where missing, and which it assembles channels first."""
    missing = np.isnan(channels)
    return replace(like, channels=channels, missing=missing if missing.any() else None, channel_axis=0)


class Standing(NamedTuple):
    """How far a run has got. It is JSON, so that a finished frame can be reported by a later process."""

    status: Status
    kind: Literal["gap", "residual"]
    history: list[Record]
    clipped: int
    measured: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class TileJob:
    brief: Brief
    census: Census
    scratch: Scratch
    pool: Pool
    controls: Controls
    #: Shows the user's callback a standing, and says whether it asked to stop.
    report: Callable[[Standing], bool]
