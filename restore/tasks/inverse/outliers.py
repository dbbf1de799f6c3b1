"""The parameters of the Cauchy loss, from a few statistics of the picture, and a start for its solve.

An estimate of the risk cannot choose them: the error is mostly in small details that were taken for
outliers, and no score tells those apart. So √a and β follow power laws in how much detail the picture has beside
its noise, fitted to the best values for eight of scikit-image's photographs under simulated noise.
"""

from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ...losses.cauchy import local_median
from ...losses.observed import Observed
from ...operators.frame_scale import cosines
from ..picture import Picture
from ..request import Request
from ..sampling import sample_tiles

_SAMPLE = 1 << 18
#: √a over the scale, through a blur. The blur keeps x from following any one pixel, so the likelihood nearly serves.
_BLURRED_WIDTH = 2.0
#: For the start: its rounds, the side of its blocks, and the least coefficient that is detail, in noise scales.
_ROUNDS, _BLOCK, _THRESHOLD = 3, 8, 4.0


class Detail(NamedTuple):
    """The sizes of some differences, once a median has removed the outliers."""

    mean: float
    #: Their root mean square over their mean, which is large where a few edges stand out.
    crest: float


def _sample(picture: Picture, index: int) -> tuple[Array, Array | None, list[int]]:
    """Values, where they are valid, and the last two long axes."""
    sample = sample_tiles(picture, _SAMPLE)
    axes = [axis for axis, length in enumerate(sample.shape) if length > 1][-2:]
    return sample.plane(index), sample.valid(index), axes


def _observed_differences(values: Array, valid: Array | None, axes: list[int]) -> Array:
    """The sizes of the mixed differences along ``axes`` that involve no missing value."""
    values = values if valid is None else np.where(valid, values, np.nan)
    for axis in axes:
        values = np.diff(values, axis=axis)
    return np.abs(values[~np.isnan(values)])


def _detail(values: Array, valid: Array | None, axes: list[int], *, mixed: bool) -> Detail:
    """Of the jumps between neighbours, or of the ``mixed`` differences, which are what TV finds hard to keep."""
    median = local_median(values)
    groups = [axes] if mixed and axes else [[axis] for axis in axes]
    sizes = np.concatenate([[], *(_observed_differences(median, valid, group) for group in groups)])
    if not sizes.any():
        return Detail(0.0, 1.0)
    # A few outliers get through any median, and may be of any size. In a small picture one cluster is not so few.
    common, rare = np.quantile(sizes, [0.98, 0.9995])
    sizes = np.minimum(sizes, min(100 * common or np.inf, rare or np.inf))
    return Detail(float(sizes.mean()), float(np.sqrt(np.square(sizes / sizes.mean()).mean())))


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
        least = 0.1 * _detail(values, valid, axes, mixed=False).mean
        scales.append(max(scale, least) or 1e-3 * float(sizes.mean()) or 1.0)
    return scales


def cauchy_a(request: Request, index: int) -> float:
    """The a of Σ log(a + r²) for a plane, in a request whose scales are settled."""
    if "a" in request.known:
        return float(np.ravel(request.known["a"])[index])
    assert request.sigmas is not None
    scale = request.sigmas[index]
    if request.blur is not None:
        return (_BLURRED_WIDTH * scale) ** 2
    detail = _detail(*_sample(request.picture, index), mixed=True)
    width = 1.38 * (detail.mean / scale) ** 0.54 * detail.crest**1.32
    return (min(max(width, 1.5), 9.0) * scale) ** 2


def cauchy_beta(request: Request, index: int) -> float:
    """A term pulls by 1/√a at most, so β is a share of that. No lone outlier can stay once its rows pull harder."""
    assert request.sigmas is not None
    detail = _detail(*_sample(request.picture, index), mixed=request.blur is None)
    richness = max(detail.mean / request.sigmas[index], 0.1)
    if request.blur is None:
        share = min(max(0.33 * richness**-0.54 * detail.crest**-0.05, 0.22), 0.6)
        if len(request.picture.grid.lengths) == 1:
            share *= 1.7  # the rule is for pictures, where lines and corners hold β back
    else:
        share = max(0.11 * richness**-0.5, 0.32 * float(np.linalg.norm(request.blur.psf)))
    return 2 / float(request.picture.grid.scales.sum()) * share / cauchy_a(request, index) ** 0.5


def cauchy_start(loss: Observed, shape: tuple[int, ...], scale: float) -> Array:
    """A start that has the fine detail which a median removes, for a loss with no blur.

    The loss lets go of any pixel that starts far from its value, so detail that the start lacks is lost for good.
    Each round moves every pixel towards its value, by √a at most, and drops what a block DCT shows to be noise.
    """
    lengths = [length for length in shape if length > 1][-2:]
    if len(lengths) < 2 or min(lengths) < _BLOCK:
        return loss.start()
    x = loss.start().copy()
    # Values on a limit are salt and pepper, or were clipped, so they say little.
    steps = loss.masked((loss.y.min() < loss.y) & (loss.y < loss.y.max())) * (2 / loss.typical_curvature)
    for _ in range(_ROUNDS):
        # Half the misfit gives the slope of a loss that is twice as wide.
        x -= steps * loss.slopes((x + loss.y) / 2)
        for plane in x.reshape(-1, *lengths):
            plane -= scale * _faint_part((plane - plane[0, 0]) / scale)
    return x


def _faint_part(plane: Array) -> Array:
    """What the coefficients below the threshold add up to, averaged over shifts of the blocks.

    A block that needs few coefficients is more to be trusted, so it weighs more.
    """
    basis = cosines(_BLOCK).astype(np.float32)
    rows, columns = (-(-length // _BLOCK) + 1 for length in plane.shape)
    margins = [(_BLOCK, -length % _BLOCK + _BLOCK) for length in plane.shape]
    padded = np.pad(plane.clip(-1e30, 1e30).astype(np.float32), margins, "reflect")
    total, weights = np.zeros_like(padded), np.zeros_like(padded)
    for top in range(_BLOCK):
        left = 3 * top % _BLOCK
        box = np.s_[top : top + rows * _BLOCK, left : left + columns * _BLOCK]
        strips = basis @ padded[box].reshape(rows, _BLOCK, -1)
        blocks = (strips.reshape(-1, _BLOCK) @ basis.T).reshape(rows, _BLOCK, columns, _BLOCK)
        kept = np.abs(blocks) > _THRESHOLD
        kept[:, 0, :, 0] = True
        counts = kept.sum(axis=1, dtype=np.uint8).sum(axis=-1, dtype=np.float32)
        weight = (1 / counts).repeat(_BLOCK, axis=1)[:, None]
        blocks *= ~kept
        strips = weight * (blocks.reshape(-1, _BLOCK) @ basis).reshape(strips.shape)
        total[box] += (basis.T @ strips).reshape(rows * _BLOCK, -1)
        weights[box] += weight[:, 0].repeat(_BLOCK, axis=0)
    inside = tuple(slice(_BLOCK, _BLOCK + length) for length in plane.shape)
    return (total[inside] / weights[inside]).astype(np.float64)
