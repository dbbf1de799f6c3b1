"""An RGBA array. The file readers keep alpha apart, so an array that still has it is treated as its file would be."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.result import Result
from ..core.warn import warn
from ..imaging.picture import Picture
from ..imaging.region import checked_region


def set_aside(
    picture: Picture, region: object, color: object, *per_plane: Any
) -> tuple[Picture, Callable[[Result], Result]]:
    """The picture to restore, and the function that gives its result the alpha back."""
    rgb = _without_opaque_alpha(picture, color, per_plane)

    def with_alpha(result: Result) -> Result:
        if rgb is picture:
            return result
        part = picture if region is None else picture.part(checked_region(region, picture.shape))
        x = np.concatenate([result.x, part.channels[3][..., None]], axis=-1)
        return replace(result, x=x, filled=part.filled())

    return rgb, with_alpha


def _without_opaque_alpha(picture: Picture, color: object, per_plane: tuple[Any, ...]) -> Picture:
    """The colour picture, if a last, fourth channel is fully opaque and no argument has a value for each of the four.

    A fourth channel that is only partly opaque may be a fourth stain, so it gets a warning.
    """
    if color is not None or len(picture) != 4 or picture.channel_axis != len(picture.shape):
        return picture
    if any(np.ndim(value) and np.shape(value) != (3,) for value in per_plane):
        return picture
    fourth = picture.channels[3]
    if not fourth.strides[0]:  # the outline of a tiled picture, which holds no values
        return picture
    is_opaque = fourth == (np.iinfo(fourth.dtype).max if fourth.dtype.kind in "iu" else 1.0)
    if is_opaque.all():
        valid = None if picture.missing is None else np.moveaxis(~picture.missing[:3], 0, -1)
        return Picture.checked(np.moveaxis(picture.channels[:3], 0, -1), -1, None, picture.spacing, valid)
    if (is_opaque | (fourth == 0)).mean() > 1 / 2 and is_opaque.any():
        warn(
            "the fourth channel looks like alpha, but the four are restored apart; pass image[..., :3] to restore "
            "the colours together, or color=False if it is no alpha"
        )
    return picture
