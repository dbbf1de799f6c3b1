"""Restoring only a region of a picture, with the parameters that are chosen on the whole."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.controls import Controls
from ..core.result import Result
from ..core.types import Array
from .margins import halo, place_in, smoothing_strength, window_around, without_false_borders
from .picture import Picture, dimensions
from .planes import as_reported, restore_planes
from .request import Request

CAVEAT = "That is of the region with a margin, solved apart from the rest."
#: The DCT prior's patches and scales lie on a lattice. A window of a plane starts on it, and so has the whole's.
_LATTICE = 16
#: The most that strong smoothing widens a picture's margin. The chroma of a camera's JPEG would ask for the whole
#: picture. On four real ones this leaves a mean error of 0.01 levels at strength 1, and of 0.1 at strength 4.
_WIDEST = 2.0


def checked_region(region: object, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """A slice with a start and a stop for each axis of a plane. As in NumPy, what lies outside is dropped."""
    parts = tuple(region) if isinstance(region, tuple | list) else (region,)
    if len(parts) != len(shape) or not all(isinstance(part, slice) for part in parts):
        raise ValueError(
            f"region must have a slice for each of the image's {len(shape)} axes other than the channels', "
            f"as np.s_[{', '.join([':100'] * len(shape))}] has, not {region!r}"
        )
    spans = [range(length)[part] for part, length in zip(parts, shape, strict=True)]
    if any(span.step != 1 for span in spans):
        raise ValueError("region cannot skip pixels: give its slices no step")
    if not all(spans):
        raise ValueError(f"region {region!r} holds no pixel of an image of shape {shape}")
    return tuple(slice(span.start, span.stop) for span in spans)


@dataclass(frozen=True, eq=False)
class RegionRequest(Request):
    """It observes the whole picture, and its result is of the region alone."""

    region: tuple[slice, ...] = ()

    def wanted(self, channels: Array) -> Array:
        return channels[:, *self.region]

    def run(self, controls: Controls) -> Result:
        if self.reused is not None:
            return self.run_on(self._read, self.reused, None, controls)
        plan = self.plan(controls)
        chosen, caveat = plan.chosen, plan.caveat
        del plan  # It holds arrays of the whole picture's size.
        return self.run_on(self._read, chosen, caveat, controls)

    def _read(self, window: list[Array]) -> Array:
        picture = self.picture
        values = _taken(picture.channels, window)
        return (
            values if picture.missing is None else np.where(_taken(picture.missing, window), np.nan, values)
        )

    def run_on(
        self,
        read: Callable[[list[Array]], Array],
        chosen: Mapping[str, Any],
        caveat: str | None,
        controls: Controls,
    ) -> Result:
        """Solve under what was ``chosen``. ``read`` gives a window's channels, with NaN where they are missing."""
        settled = self.adopting(chosen)
        own = read([np.arange(part.start, part.stop) for part in self.region])
        core = self._picture(own)
        if core.missing is not None and core.missing.all():
            raise ValueError("region has no valid pixel: all are NaN or masked")
        window = self._window(settled, core)
        background = self.observation.background
        part = settled.observing(
            picture=self._picture(without_false_borders(read(window), window, self.picture.shape, self)),
            background=background if background.ndim == 1 else _taken(background, window),
        )
        plan, inner = part.plan(controls), list(place_in(window, self.region))
        if core.channel_axis is not None:
            inner.insert(core.channel_axis, slice(None))
        beta, reported = as_reported(core, plan.betas, chosen)

        def cropped(result: Result) -> Result:
            x = result.x[*inner].copy()
            return replace(result, x=x, filled=core.filled(), dual=None, beta=beta, chosen=reported)

        plan = replace(plan, caveat=f"{CAVEAT} {plan.caveat if caveat is None else caveat}".strip())
        return cropped(restore_planes(part.picture, plan, controls.presenting(cropped)))

    def _picture(self, channels: Array) -> Picture:
        missing = np.isnan(channels)
        return replace(self.picture, channels=channels, missing=missing if missing.any() else None)

    def _window(self, settled: Request, core: Picture) -> list[Array]:
        margins, betas = halo(settled), settled.prior.betas
        if betas and settled.noise.is_least_squares and self.observation.optics is None:
            widening = max(smoothing_strength(core, betas), 1.0)  # Strong smoothing joins distant pixels.
            if dimensions(self.picture.shape) > 1:
                widening = min(widening, _WIDEST)
            margins = tuple(
                math.ceil(min(margin * widening, length))
                for margin, length in zip(margins, self.picture.shape, strict=True)
            )
        step = _LATTICE if dimensions(self.picture.shape) < 3 else 1
        box = [
            slice(part.start - (part.start - margin) % step, part.stop)
            for part, margin in zip(self.region, margins, strict=True)
        ]
        return window_around(box, margins, self)


def _taken(channels: Array, window: list[Array]) -> Array:
    """Slicing first keeps the cost to that of the window."""
    part = channels[:, *(slice(at[0], at[-1] + 1) for at in window)]
    for axis, at in enumerate(window, start=1):
        part = part if len(at) == part.shape[axis] else part.take(at - at[0], axis)
    return part
