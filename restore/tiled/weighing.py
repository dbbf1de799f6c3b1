"""Allowing for a camera's noise in TV denoising: clipped values, and noise that depends on the brightness.

The automatic β comes with both. They make each pixel's value and weight depend on its neighbours, so they are worked
out once and stored, and every block then sees the same problem.
"""

from dataclasses import replace

import numpy as np

from ..core.types import Array
from ..imaging.noise.camera import CameraNoise
from .cells import Field, Patch
from .job import Brief, TileJob
from .pool import task
from .tiling import within

#: Pixels over which the correction of clipping and the noise map look, with some to spare.
_REACH = 8


def with_noise_allowed_for(job: TileJob) -> TileJob:
    """``job`` with the data that the in-memory solve would use."""
    brief, tiling, channels = job.brief, job.brief.tiling, len(job.brief.empty)
    if not {"noise_profile", "clipped_at"} & set(brief.request.noise.report()):
        return job
    weighed = Field.open(job.scratch, "weighed", tiling, (2 * channels,), brief.data.dtype)
    tasks = {tile: task(_weigh, brief, tile, weighed) for tile in range(len(tiling))}
    lows, highs = np.stack(list(job.pool.run("weighing", tasks).values()), axis=1)
    census = job.census._replace(low=np.fmin.reduce(lows), high=np.fmax.reduce(highs))
    return replace(job, brief=replace(brief, data=weighed), census=census)


def _weigh(brief: Brief, tile: int, weighed: Field) -> Array:
    """Store a core's channels and then each plane's noise map. Return the channels' least and greatest values."""
    tiling, core = brief.tiling, brief.tiling.core(tile)
    box = tuple(
        slice(max(part.start - _REACH, 0), min(part.stop + _REACH, length))
        for part, length in zip(core, tiling.shape, strict=True)
    )
    assert isinstance(brief.request.noise, CameraNoise)
    noisy = brief.request.noise.applied_to(brief.picture(brief.data.read_box(tiling, box)))
    maps = [noisy.noise_map(index) for index in range(len(noisy.picture))]
    maps = [np.ones(noisy.picture.shape, np.float32) if one is None else one for one in maps]
    values = np.concatenate([noisy.channels(), maps])[:, *within(core, box)]
    weighed.write(Patch.of(tiling, core), values)
    channels = values[: len(maps)].reshape(len(maps), -1)
    return np.array([np.fmin.reduce(channels, axis=1), np.fmax.reduce(channels, axis=1)], np.float64)
