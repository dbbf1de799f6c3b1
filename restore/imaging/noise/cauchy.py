"""Heavy-tailed noise: f(x) = Σ log(a + r²), for the residuals r = Ax − y.

An estimate of the risk cannot choose a and β: the error is mostly in small details that were taken for
outliers, and no score tells those apart. So √a and β follow power laws in how much detail the picture has beside
its noise. They are fitted to crops of scikit-image's pictures and to flat shapes, under simulated Cauchy noise, hot
pixels, and outliers on Gaussian noise. A fit to Cauchy noise on photographs alone loses several dB on the others.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...core.text import option
from ...core.types import Array
from ...losses.cauchy import Outliers, local_median
from ...operators.blur import Blur
from ..observation import Observation
from ..picture import Picture
from ..power_law import PowerLaw
from ..sampling import stand_in
from .base import Noise
from .cauchy_start import cauchy_start

_SAMPLE, _TILE_SIDE = 1 << 18, 128
#: √a over the scale, through a blur. The blur keeps x from following any one pixel, so the likelihood nearly serves.
_BLURRED_WIDTH = 2.0
#: √a over the scale for the pilot, whose detail then chooses a and β.
_PILOT_WIDTH = 3.0
#: √a over the scale with no blur, from the pilot's mean detail over the scale, and its crest factor.
_WIDTH = PowerLaw(factor=1.48, exponents=(0.49, 1.33), limits=(1.5, 9.0))
#: A difference counts as at most 100 times the first of these quantiles, and at most the second. A rule of thumb.
_COMMON, _RARE = 0.98, 0.9995
#: The guesses at missing values are held between these quantiles of the data.
_ORDINARY = (0.05, 0.95)
#: The least scale as a share of the mean jump between neighbours and, failing that, of the mean mixed difference.
_LEAST_OF_JUMPS, _LEAST_OF_DIFFERENCES = 0.1, 1e-3


class Detail(NamedTuple):
    """The sizes of some differences, once the outliers are gone."""

    mean: float
    #: Their root mean square over their mean, which is large where a few edges stand out.
    crest: float


@dataclass(frozen=True)
class CauchyNoise(Noise):
    """Its ``sigmas`` are the scales of the noise."""

    name = "cauchy"
    expects_outliers = True

    #: For each plane. None until it is given or fitted.
    a: tuple[float, ...] | None = None
    is_a_given: bool = False
    #: What chose ``a`` where there is no blur. It also chooses TV's β.
    details: tuple[Detail, ...] = ()

    def check(self, observation: Observation) -> None:
        if self.sigmas is not None and not all(self.sigmas):
            raise ValueError("sigma, the scale of Cauchy noise, must be positive")
        if self.a is not None and not all(self.a):
            raise ValueError(f"{option('cauchy_a')} must be positive")

    def estimate_sigmas(self, observation: Observation) -> list[float]:
        return cauchy_scales(observation.picture)

    def fit(self, observation: Observation) -> Self:
        noise = super().fit(observation)
        if noise.a is not None:
            return noise
        scales = noise.sigmas or ()
        if observation.optics is not None:
            return replace(noise, a=tuple((_BLURRED_WIDTH * scale) ** 2 for scale in scales))
        details = [_fine_detail(observation.picture, index, scale) for index, scale in enumerate(scales)]
        a = [
            (_WIDTH(detail.mean / scale, detail.crest) * scale) ** 2
            for detail, scale in zip(details, scales, strict=True)
        ]
        return replace(noise, a=tuple(a), details=tuple(details))

    def detail(self, observation: Observation, plane: int) -> Detail:
        """What `fit` measured. Where ``a`` was given it had no need to, and this does."""
        assert self.sigmas is not None
        if self.details:
            return self.details[plane]
        return _fine_detail(observation.picture, plane, self.sigmas[plane])

    def loss(self, observation: Observation, plane: int) -> Outliers:
        assert self.a is not None
        picture = observation.picture
        return cauchy_loss(picture.plane(plane), self.a[plane], picture.valid(plane), observation.blur())

    def start(self, loss: Outliers, shape: tuple[int, ...], plane: int) -> Array | None:
        scale = self.level(loss, plane)
        return cauchy_start(loss, shape, scale) if loss.blur is None and scale else None

    def report(self) -> dict[str, Any]:
        return super().report() | ({} if self.is_a_given else {"a": list(self.a or ())})

    def settings(self) -> dict[str, Any]:
        return {"cauchy_a": self.a}

    def adopt(self, chosen: Mapping[str, Any]) -> Self:
        return replace(super().adopt(chosen), a=self.a if self.is_a_given else tuple(chosen["a"]))


def mean_jump(picture: Picture, index: int) -> float:
    """The mean difference between neighbours, once the outliers are gone."""
    return _jumps(*_sample(picture, index)).mean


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
    common, rare = np.quantile(sizes, [_COMMON, _RARE])
    sizes = np.minimum(sizes, min(100 * common or np.inf, rare or np.inf))
    return Detail(float(sizes.mean()), float(np.sqrt(np.square(sizes / sizes.mean()).mean())))


def cauchy_loss(y: Array, a: float, valid: Array | None, blur: Blur | None = None) -> Outliers:
    if valid is not None and valid.any():
        # The guesses at missing values are means, which one outlier spoils.
        y = np.where(valid, y, y.clip(*np.quantile(y[valid], _ORDINARY)))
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
        least = _LEAST_OF_JUMPS * _jumps(values, valid, axes).mean
        scales.append(max(scale, least) or _LEAST_OF_DIFFERENCES * float(sizes.mean()) or 1.0)
    return scales
