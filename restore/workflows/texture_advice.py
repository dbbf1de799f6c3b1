"""Whether a picture that TV has restored would come out visibly better under another prior."""

import numpy as np

from ..core.result import Result
from ..core.text import option
from ..core.types import Array
from ..operators.dct.scale import cosine_variances, cosines

_SIDE, _PATCHES = 8, 2048
#: A patch is textured where this many of its coefficients stand out from the noise, by this many deviations.
_FEWEST_COEFFICIENTS, _DEVIATIONS = 3, 3.0
#: However correlated the noise, each frequency is taken to have this share of its variance.
_LEAST_SHARE = 0.1
#: The share of textured patches from which the advice is given.
_TEXTURED = 0.06
#: Noise below this share of the picture's range cannot be seen, and neither prior changes much.
_VISIBLE_NOISE = 0.008


def suggestion(image: Array, result: Result, channel_axis: int | None, better: str = "auto") -> str | None:
    """A line of advice for a ``result`` of the TV prior under Gaussian noise, or None."""
    channels, holes = (
        a[None] if channel_axis is None else np.moveaxis(a, channel_axis, 0) for a in (image, result.filled)
    )
    if "sigma" not in result.chosen or channels.ndim != 3 or min(channels.shape[1:]) < 4 * _SIDE:
        return None
    down, right = np.indices((_SIDE, _SIDE))
    rows = _random_starts(channels.shape[1], seed=0) + down
    columns = _random_starts(channels.shape[2], seed=1) + right
    planes = slice(3 if len(channels) == 3 else 1)  # luma, or the first channel
    patches = channels[planes, rows, columns][:, ~holes[planes, rows, columns].any(axis=(0, 2, 3))]
    patches = patches.sum(axis=0, dtype=np.float64) / np.sqrt(len(patches))
    sigma = float(np.ravel(result.chosen["sigma"])[0])
    if not patches.size or sigma < _VISIBLE_NOISE * np.ptp(patches):
        return None
    basis = cosines(_SIDE)
    correlation = float(np.ravel(result.chosen.get("noise_correlation", 0.0))[0])
    along = cosine_variances(_SIDE, correlation)
    limits = _DEVIATIONS * sigma * np.sqrt(np.outer(along, along).clip(_LEAST_SHARE))
    limits[0, 0] = np.inf
    strong = np.abs(basis @ patches @ basis.T) > limits
    # An upright or level edge, which TV keeps perfectly, stays in the first row or column.
    share = np.mean((strong.sum(axis=(1, 2)) >= _FEWEST_COEFFICIENTS) & strong[:, 1:, 1:].any(axis=(1, 2)))
    if share >= _TEXTURED:
        finding = f"{share:.0%} of the picture has texture or fine detail, which TV flattens"
    elif correlation or "noise_profile" in result.chosen:
        # On every real photograph and micrograph that was measured, TV's steps cost 0.3 dB or more.
        finding = "the noise is a camera's, and TV leaves steps in smooth scenes"
    else:
        return None
    return f"{finding}: try {option('prior', better)}"


def _random_starts(length: int, seed: int) -> Array:
    """Where each patch begins along an axis."""
    return np.random.default_rng(seed).integers(length - _SIDE + 1, size=(_PATCHES, 1, 1))
