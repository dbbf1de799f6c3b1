"""The loss of Cauchy noise, which lets outliers go."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.types import Array
from ..operators.blur import Blur
from .observed import LEAST_METRIC, Observed

#: Residuals are held to this many √a, so that their squares fit in float32.
_LARGEST_RESIDUAL = 1e12
#: Without a blur, the metric is at least this share of the typical curvature. A rule of thumb that sets only the speed.
_LEAST_METRIC_UNBLURRED = 0.1
#: The median of a cross is trusted within this share of the contrast from that of a square. The contrast is the range
#: between these quantiles. Rules of thumb.
_PLAUSIBLE, _CONTRAST_QUANTILES = 0.7, (0.01, 0.99)


class Outliers(Observed):
    """Σ log(a + (Ax − y)²) over the valid pixels, for checked arrays in the picture's shape.

    Its curvature model 2/(a + r²) gives the tightest parabola that lies above the term everywhere.
    """

    convex = False

    def __init__(self, y: Array, a: float, valid: Array | None = None, blur: Blur | None = None) -> None:
        super().__init__(y.ravel(), None if valid is None else valid.ravel(), blur)
        self.a, self._picture_shape = a, y.shape
        self.floor = math.log(a) * (y.size if valid is None else np.count_nonzero(valid))

    @property
    def typical_curvature(self) -> float:
        return 2 / self.a

    def terms(self, u: Array) -> Array:
        return np.log1p(np.square(u - self.y) / self.a)

    def slopes(self, u: Array) -> Array:
        return (u - self.y) * self.curvatures(u)

    def curvatures(self, u: Array) -> Array:
        return 2 / (self.a + np.square(u - self.y))

    def bend(self, u: Array) -> Callable[[Array], Array]:
        before = np.clip((u - self.y) / math.sqrt(self.a), -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL).astype(
            np.float32
        )
        factor = np.float32(self.unit / math.sqrt(self.a))

        def bend(change: Array) -> Array:
            after = before + factor * change
            return np.minimum((1 - before * after) / (1 + after * after), 1)

        return bend

    def least_metric(self, u: Array) -> float:
        return (_LEAST_METRIC_UNBLURRED if self.blur is None else LEAST_METRIC) * self.typical_curvature

    def first_guess(self) -> Array:
        """The loss is not convex, and from the data itself every outlier would stay where it is."""
        return without_outliers(self.y.reshape(self._picture_shape)).ravel()


class Cauchy(Outliers):
    """The loss Σ log(a + (x − y)²): the negative log likelihood of Cauchy noise of scale √a.

    It is not convex, so a solver finds a stationary point, which depends on the start. The default start is a
    3×3 median of ``y``, which may have any shape; ``x`` is given that shape too.
    """

    def __init__(self, y: ArrayLike, a: float) -> None:
        values = np.atleast_1d(checks.real_array(y, "y")).copy()
        super().__init__(values, checks.number(a, "a", positive=True))
        self.shape = values.shape


def local_median(values: Array) -> Array:
    """The median of each 3×3 neighbourhood in the last two long axes, or of five neighbours along a series."""
    if sum(length > 1 for length in values.shape) < 2:
        # Not SciPy's median_filter, which in 1.15 corrupts the heap on a series shorter than its window.
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(values.ravel(), 2, "reflect"), 5)
        return np.median(windows, axis=1).reshape(values.shape)
    padded = _padded_planes(values, "reflect")
    # Sort each column of three. The median of nine lies among the largest least, and so on.
    above, centre, below = padded[:, :-2], padded[:, 1:-1], padded[:, 2:]
    least, most = np.minimum(np.minimum(above, centre), below), np.maximum(np.maximum(above, centre), below)
    return _middle(
        np.maximum.reduce(_across(least)),
        _middle(*_across(_middle(above, centre, below))),
        np.minimum.reduce(_across(most)),
    ).reshape(values.shape)


def without_outliers(values: Array) -> Array:
    """`local_median`, but for the median of a cross wherever that is plausible: it keeps thin lines and corners."""
    square = local_median(values)
    if sum(length > 1 for length in values.shape) < 2:
        return square
    padded = _padded_planes(values, "edge")
    (left, centre, right), above, below = _across(padded[:, 1:-1]), padded[:, :-2, 1:-1], padded[:, 2:, 1:-1]
    cross = _middle(
        centre,
        np.maximum(np.minimum(left, right), np.minimum(above, below)),
        np.minimum(np.maximum(left, right), np.maximum(above, below)),
    ).reshape(values.shape)
    dark, bright = np.quantile(square.ravel()[:: square.size // 9973 + 1], _CONTRAST_QUANTILES)
    plausible = (
        (np.abs(cross - square) < _PLAUSIBLE * (bright - dark))
        & (values.min() < cross)
        & (cross < values.max())
    )
    return np.where(plausible, cross, square)


def _padded_planes(values: Array, mode: Any) -> Array:
    planes = values.reshape(-1, *[length for length in values.shape if length > 1][-2:])
    return np.pad(planes, [(0, 0), (1, 1), (1, 1)], mode)


def _across(planes: Array) -> tuple[Array, Array, Array]:
    return planes[..., :-2], planes[..., 1:-1], planes[..., 2:]


def _middle(a: Array, b: Array, c: Array) -> Array:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
