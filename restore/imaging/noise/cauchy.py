"""The parameters of the Cauchy loss, from a few statistics of the picture.

An estimate of the risk cannot choose them: the error is mostly in small details that were taken for
outliers, and no score tells those apart. So √a and β follow power laws in how much detail the picture has beside
its noise. They are fitted to crops of scikit-image's pictures and to flat shapes, under simulated Cauchy noise, hot
pixels, and outliers on Gaussian noise. A fit to Cauchy noise on photographs alone loses several dB on the others.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ...losses.cauchy import Outliers, local_median
from ...operators.blur import Blur
from ..picture import Picture
from ..request import Request
from ..sampling import stand_in
from .cauchy_start import cauchy_start

_SAMPLE, _TILE_SIDE = 1 << 18, 128
#: √a over the scale, through a blur. The blur keeps x from following any one pixel, so the likelihood nearly serves.
_BLURRED_WIDTH = 2.0
#: √a over the scale for the pilot, whose detail then chooses a and β.
_PILOT_WIDTH = 3.0


class Detail(NamedTuple):
    """The sizes of some differences, once the outliers are gone."""

    mean: float
    #: Their root mean square over their mean, which is large where a few edges stand out.
    crest: float


def _sample(picture: Picture, index: int) -> tuple[Array, Array | None, list[int]]:
    """Values, where they are valid, and the last two long axes."""
    sample = stand_in(picture, _SAMPLE, _TILE_SIDE)
    axes = [axis for axis, length in enumerate(sample.shape) if length > 1][-2:]
    return sample.plane(index), sample.valid(index), axes


def _observed_differences(values: Array, valid: Array | None, axes: list[int]) -> Array:
    """The sizes of the mixed differences along ``axes`` that involve no missing value."""
    values = values if valid is None else np.where(valid, values, np.nan)
    for axis in axes:
        values = np.diff(values, axis=axis)
    return np.abs(values[~np.isnan(values)])


def _jumps(values: Array, valid: Array | None, axes: list[int]) -> Detail:
    """Between neighbours, after a median."""
    median = local_median(values)
    return _detail(np.concatenate([[], *(_observed_differences(median, valid, [axis]) for axis in axes)]))


def _fine_detail(picture: Picture, index: int, scale: float) -> Detail:
    """The mixed differences of a pilot, which are what TV finds hard to keep."""
    values, valid, axes = _sample(picture, index)
    if not axes:
        return _detail(np.zeros(0))
    loss = cauchy_loss(values, (_PILOT_WIDTH * scale) ** 2, valid)
    pilot = cauchy_start(loss, values.shape, scale).reshape(values.shape)
    return _detail(_observed_differences(pilot, valid, axes))


def _detail(sizes: Array) -> Detail:
    if not sizes.any():
        return Detail(0.0, 1.0)
    # A few outliers get through any median, and may be of any size. In a small picture one cluster is not so few.
    common, rare = np.quantile(sizes, [0.98, 0.9995])
    sizes = np.minimum(sizes, min(100 * common or np.inf, rare or np.inf))
    return Detail(float(sizes.mean()), float(np.sqrt(np.square(sizes / sizes.mean()).mean())))


def cauchy_loss(y: Array, a: float, valid: Array | None, blur: Blur | None = None) -> Outliers:
    if valid is not None and valid.any():
        # The guesses at missing values are means, which one outlier spoils.
        y = np.where(valid, y, y.clip(*np.quantile(y[valid], [0.05, 0.95])))
    return Outliers(y, a, valid, blur)


def cauchy_scales(picture: Picture) -> list[float]:
    """The scale of Cauchy noise in each plane, always above zero.

    A sum of Cauchy variables is one too, with the sum of their scales, and its median size is its scale. The mixed
    difference of a 2×2 block is such a sum, and most of the picture cancels in it.
    """
    scales = []
    for index in range(len(picture)):
        values, valid, axes = _sample(picture, index)
        sizes = _observed_differences(values, valid, axes)
        if sizes.size < 16:
            sizes = _observed_differences(values, None, axes)
        scale = float(np.median(sizes)) / 2 ** len(axes) if axes else 0.0
        # Outliers on a picture with no other noise leave the median at zero.
        least = 0.1 * _jumps(values, valid, axes).mean
        scales.append(max(scale, least) or 1e-3 * float(sizes.mean()) or 1.0)
    return scales


def with_cauchy_a(request: Request) -> Request:
    """Settle the a of Σ log(a + r²) for each plane, given the scales. The detail that it read is kept for β."""
    if "a" in request.known:
        return request
    assert request.sigmas is not None
    details, widths = [], [_BLURRED_WIDTH] * len(request.sigmas)
    if request.blur is None:
        for index, scale in enumerate(request.sigmas):
            details.append(detail := _fine_detail(request.picture, index, scale))
            widths[index] = min(max(1.48 * (detail.mean / scale) ** 0.49 * detail.crest**1.33, 1.5), 9.0)
    a = [(width * scale) ** 2 for width, scale in zip(widths, request.sigmas, strict=True)]
    return replace(request, known={**request.known, "a": a, "detail": details})


def cauchy_a(request: Request, index: int) -> float:
    """The a of a plane, in a request from `with_cauchy_a`."""
    return float(np.ravel(request.known["a"])[index])


def cauchy_beta(request: Request, index: int) -> float:
    """A term pulls by 1/√a at most, so β is a share of that. No lone outlier can stay once its rows pull harder."""
    assert request.sigmas is not None
    scale = request.sigmas[index]
    if request.blur is None:
        detail = request.known["detail"][index]
        share = min(max(0.3 * max(detail.mean / scale, 0.01) ** -0.33 * detail.crest**0.11, 0.22), 0.5)
        if len(request.picture.grid.lengths) == 1:
            share *= 1.7  # the rule is for pictures, where lines and corners hold β back
    else:
        richness = max(_jumps(*_sample(request.picture, index)).mean / scale, 0.1)
        share = max(0.11 * richness**-0.5, 0.32 * float(np.linalg.norm(request.blur.psf)))
    return 2 / float(request.picture.grid.scales.sum()) * share / cauchy_a(request, index) ** 0.5
