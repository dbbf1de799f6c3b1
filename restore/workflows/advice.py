"""Advice for the command's summary: another option that would probably give a better picture."""

import numpy as np

from ..core.result import Result
from ..core.text import option
from ..core.types import Array
from ..tasks.models import noise_class, prior_class

#: A spike stands this many times further from its neighbours than they, or any neighbours, are from one another.
_PROMINENCE = 4.0
#: The share of spikes from which least squares suffers, and their least number, which chance does not reach.
_SPIKY, _FEWEST_SPIKES = 0.003, 5
_SAMPLE = 1 << 16


def suggestions(
    image: Array, result: Result, *, channel_axis: int | None, noise: str, prior: str, task: str = "denoise"
) -> list[str]:
    """Lines of advice on restoring ``image``, given how it came out under ``noise`` and ``prior``."""
    if not noise_class(noise, task).is_least_squares:
        return []
    share = spike_share(image, result.filled, channel_axis)
    if share >= _SPIKY:
        finding = f"the noise has heavy tails ({share:.1%} of the pixels are lone outliers)"
        return [f"{finding}: try {option('noise', 'cauchy')}"]
    if prior_class(prior, task).keeps_texture:
        return []
    from .texture_advice import suggestion

    line = suggestion(image, result, channel_axis, "auto" if task == "denoise" else "dct")
    return [line] if line else []


def spike_share(image: Array, missing: Array, channel_axis: int | None) -> float:
    """The share of pixels that stand far out from their eight neighbours, in the channel with most.

    Edges, lines, texture and stars all involve a pixel's neighbours too, and Gaussian noise never reaches so far.
    """
    channels, holes = (
        a[None] if channel_axis is None else np.moveaxis(a, channel_axis, 0) for a in (image, missing)
    )
    return max(_spike_share(*pair) for pair in zip(channels[:4], holes[:4], strict=True))


def _spike_share(plane: Array, missing: Array) -> float:
    axes = [axis for axis, length in enumerate(plane.shape) if length > 2][-2:]
    if len(axes) < 2:
        return 0.0
    rng, count = np.random.default_rng(0), min(plane.size, _SAMPLE)
    places = np.array(
        np.unravel_index(np.sort(rng.choice(plane.size, count, replace=False, shuffle=False)), plane.shape)
    )
    places = places[:, np.all([(places[a] > 0) & (places[a] < plane.shape[a] - 1) for a in axes], axis=0)]
    offsets = np.zeros((plane.ndim, 1, 9), dtype=int)
    offsets[axes, 0] = np.indices((3, 3)).reshape(2, 9) - 1
    blocks = tuple(places[..., None] + offsets)
    values = np.asarray(plane[blocks])[~missing[blocks].any(axis=1)].astype(np.float64)
    centre, around = values[:, 4], np.sort(np.delete(values, 4, axis=1), axis=1)
    steps = np.diff(around, axis=1)
    if not steps.any():
        return 0.0
    # The most extreme neighbour on each side may be an outlier itself.
    low, high = around[:, 1], around[:, -2]
    # One step of the quantisation is no outlier, be it a photon in the dark or a dot of a dither.
    spread = np.maximum(high - low, max(np.median(high - low), steps[steps > 0].min()))
    beyond = np.maximum(centre - around[:, -1], around[:, 0] - centre)
    spikes = np.count_nonzero(beyond > _PROMINENCE * spread)
    return spikes / len(values) if spikes >= _FEWEST_SPIKES else 0.0
