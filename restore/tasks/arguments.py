"""Restoring an array that is too large for memory, tile by tile, with Dask and Zarr.

`run` settles the parameters and the tiles. `rounds` then solves TV denoising as one problem, and `halos` solves
everything else. This module imports neither library, so that a plain array never pays for them.
"""

from collections.abc import Callable
from typing import Any

from ..core.controls import Controls
from ..core.result import Result
from ..imaging.picture import Picture
from ..imaging.request import Request
from ..io.large import require_dask


def take_in(
    image: Any, channel_axis: object, color: object, spacing: object, mask: Any, out: Any
) -> tuple[Picture, Callable[[Request, Controls], Result]]:
    """Return the picture to check a request against, and what will carry that request out."""
    if out is None and not _is_chunked(image):
        return Picture.checked(image, channel_axis, color, spacing, mask), Request.carry_out
    require_dask("restoring in tiles")
    from ..tiled.run import carry_out
    from ..tiled.source import Source

    source = Source.checked(image, channel_axis, color, mask)
    return source.outline(spacing), lambda request, controls: carry_out(source, out, request, controls)


def _is_chunked(image: Any) -> bool:
    if hasattr(image, "__dask_graph__"):
        return image.__dask_graph__() is not None  # xarray has the method whatever it holds
    return type(image).__module__.partition(".")[0] == "zarr"
