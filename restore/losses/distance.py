"""The weighted squared distance to the data: least squares with A = I, the loss of denoising."""

import numpy as np

from ..core.caching import cached_property
from ..core.jit import kernel
from ..core.loss import Fenchel, SmoothLoss
from ..core.types import EPSILON, Array
from ..core.vectors import extremes
from ..core.workers import Workers


class Distance(SmoothLoss):
    """½ Σ wᵢ (xᵢ − yᵢ)² for checked, flat arrays. ``weights`` is None where all are 1, and may be float32.

    Where a weight is zero the value is missing, and yᵢ is only the first guess at it.
    """

    quadratic = True
    floor = 0.0

    def __init__(self, y: Array, weights: Array | None = None) -> None:
        self.y, self.weights = y.view(), weights
        self.y.flags.writeable = False
        self.size = y.size

    @cached_property
    def has_missing(self) -> bool:
        return self.weights is not None and self.weights.size > 0 and not self.weights.min()

    def observed(self, values: Array) -> Array:
        """Those of ``values``, one for each unknown, whose datum is not missing."""
        return values[self.hessian(self.y) > 0] if self.has_missing else values

    def value(self, x: Array) -> float:
        return 0.5 * float(((x - self.y) * self.gradient(x)).sum())

    def gradient(self, x: Array) -> Array:
        return x - self.y if self.weights is None else self.weights * (x - self.y)

    def hessian(self, x: Array) -> Array:
        return np.ones(self.size) if self.weights is None else self.weights.astype(np.float64, copy=False)

    def start(self) -> Array:
        return self.y

    def gradient_size(self) -> float:
        return float(np.linalg.norm(self.hessian(self.y) * self.y))

    def gradient_scales(self) -> Array | None:
        return None if self.weights is None else self.weights * np.abs(self.y).max()

    def has_gap(self, *, within_data_range: bool) -> bool:
        return within_data_range or not self.has_missing

    @cached_property
    def _data_range(self) -> tuple[float, float]:
        observed = self.observed(self.y) if self.has_missing else np.empty(0)
        return extremes(observed) if observed.size else (0.0, 0.0)

    def fenchel(self, x: Array, pullback: Array, workers: Workers) -> Fenchel:
        """Σ ½ (w(x − y) + v)² / w. A missing value has no conjugate, so it is held to the data's range."""

        def sums(piece: slice) -> tuple[float, float, float]:
            arrays = x[piece], self.y[piece], pullback[piece]
            if self.weights is None:
                return _fenchel(*arrays)
            return _weighted_fenchel(*arrays, self.weights[piece].astype(np.float64), *self._data_range)

        value, gap, size = np.sum(workers.over_pieces(sums, self.size), axis=0)
        return Fenchel(0.5 * float(value), 0.5 * float(gap), 8 * EPSILON**2 * float(size))


@kernel(reorder=True)
def _fenchel(x: Array, y: Array, v: Array) -> tuple[float, float, float]:
    value = gap = size = 0.0
    for i in range(x.size):
        residual = x[i] - y[i]
        value += residual * residual
        gap += (residual + v[i]) * (residual + v[i])
        size += y[i] * y[i]
    return value, gap, size


@kernel(reorder=True)
def _weighted_fenchel(
    x: Array, y: Array, v: Array, w: Array, low: float, high: float
) -> tuple[float, float, float]:
    value = gap = size = 0.0
    for i in range(x.size):
        residual = x[i] - y[i]
        force = w[i] * residual + v[i]
        value += w[i] * residual * residual
        gap += force * force / w[i] if w[i] > 0 else 2 * v[i] * (x[i] - (low if v[i] > 0 else high))
        size += w[i] * y[i] * y[i]
    return value, gap, size
