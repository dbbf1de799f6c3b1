"""What a part of a picture needs around it to come out as it does in the whole: a tile, or a user's region."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..core.types import Array
from .picture import Picture, dimensions
from .request import Request

Shape: TypeAlias = tuple[int, ...]

#: How far deblurring carries the effect of a border, in radii of the PSF: in a plane, and in a volume.
_BLUR_REACH = (4, 2)
#: The PSF's radius leaves out this share of its weight: for the halo, and to tell which pixels see a false border.
_NEGLIGIBLE, _NONE = 1e-3, 1e-9


def halo(request: Request) -> Shape:
    is_volume = dimensions(request.picture.shape) > 2
    prior = request.prior.for_shape(request.picture.shape)
    radii = _radii(request, _NEGLIGIBLE, power=2 if prior.is_compact else 1)
    return tuple(prior.halo(request.picture.shape) + _BLUR_REACH[is_volume] * radius for radius in radii)


def _radii(request: Request, negligible: float, power: int = 1) -> Shape:
    """Along each axis, the distance from the PSF's centre beyond which the sum of |psf|^power is ``negligible``."""
    if request.observation.optics is None:
        return (0,) * len(request.picture.shape)
    weight, radii = np.abs(request.observation.optics.psf) ** power, []
    for axis, length in enumerate(weight.shape):
        profile = np.moveaxis(weight, axis, 0).reshape(length, -1).sum(axis=1)
        by_distance = np.bincount(np.abs(np.arange(length) - length // 2), profile)
        radii.append(int(np.count_nonzero(np.cumsum(by_distance[::-1]) > negligible * weight.sum())) - 1)
    return tuple(radii)


def smoothing_strength(sample: Picture, betas: Sequence[float]) -> float:
    """The largest β/spacing over the mean jump between neighbours. Regions grow about in proportion to it."""
    strengths = []
    for index, beta in enumerate(betas):
        plane, valid = sample.plane(index), sample.valid(index)
        jumps = np.abs(np.diff((plane if valid is None else plane[valid]).ravel()))
        strengths.append(beta / min(sample.spacing) / jumps.mean() if jumps.any() else 0.0)
    return float(max(strengths))


def window_around(box: Sequence[slice], margins: Sequence[int], request: Request) -> list[Array]:
    """The pixels to read along each axis, in order. A periodic blur also sees the image's far side."""
    wraps = request.observation.optics is not None and request.observation.optics.boundary == "periodic"
    spans = (
        (np.arange(part.start - reach, part.stop + reach), length)
        for part, reach, length in zip(box, margins, request.picture.shape, strict=True)
    )
    return [np.unique(span % length if wraps else span.clip(0, length - 1)) for span, length in spans]


def place_in(window: Sequence[Array], box: Sequence[slice]) -> tuple[slice, ...]:
    """Where a box of the picture lies in what was read for it."""
    return tuple(
        slice(*np.searchsorted(at, (part.start, part.stop)).tolist())
        for at, part in zip(window, box, strict=True)
    )


def without_false_borders(data: Array, window: list[Array], shape: Shape, request: Request) -> Array:
    """Leave out the pixels that the blur would explain by mirroring or wrapping where the image only goes on."""
    if request.observation.optics is None or request.observation.optics.boundary == "unknown":
        return data
    data = data.astype(np.result_type(data, np.float32))
    for axis, (at, length, radius) in enumerate(zip(window, shape, _radii(request, _NONE), strict=True)):
        seen = at[:, None] + np.arange(-radius, radius + 1)
        seen = (
            seen % length if request.observation.optics.boundary == "periodic" else seen.clip(0, length - 1)
        )
        np.moveaxis(data, axis + 1, 0)[~np.isin(seen, at).all(axis=1)] = np.nan
    return data
