"""Measurements with spikes: Cauchy's loss, and a start from which it lets them go."""

from dataclasses import dataclass

import numpy as np

from ..core.loss import SmoothLoss
from ..core.operator import Operator
from ..core.types import EPSILON, Array
from .likelihood import Mask, Measurements, padded
from .noise import noise_level, observed_network
from .signal import Signal

#: √a in units of σ. With it, a mean of Gaussian values keeps 95% of the efficiency of least squares.
CAUCHY_WIDTH = 2.385
#: The start leaves out values this many σ from the median around them. A rule of thumb.
_SPIKE = 4.0
#: Along a series, that median reaches this many points to either side, and so withstands as many spikes in a row.
_REACH = 3


def spikes(signal: Signal) -> Mask:
    """The values that lie far from the median of themselves and their observed neighbours."""
    y, nodes = signal.values[signal.observed], np.arange(signal.observed.sum())
    if signal.is_series:
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(y, _REACH, "reflect"), 2 * _REACH + 1)
        median = np.median(windows, axis=1)
    else:
        left, right = observed_network(signal).edges.T
        owners, around = np.concatenate([nodes, left, right]), y[np.concatenate([nodes, right, left])]
        around, sizes = around[np.lexsort((around, owners))], np.bincount(owners)
        starts = np.cumsum(sizes) - sizes
        median = y.clip(around[starts + (sizes - 1) // 2], around[starts + sizes // 2])
    found = np.zeros(len(signal.values), dtype=bool)
    sizes = np.abs(y - median) * np.sqrt(signal.weights[signal.observed])
    # On a steep slope without noise, every value can differ from its median.
    found[signal.observed] = sizes > _SPIKE * max(noise_level(signal), float(np.median(sizes)))
    return found


@dataclass(frozen=True, eq=False)
class SpikyMeasurements(Measurements):
    """f(x) = ½ Σ a·log(1 + w(x − y)²/a). For small residuals it is that of `Measurements`, so β means the same."""

    a: float
    #: The unknowns of a fit without the spikes. The loss is not convex, and from the data they would stay.
    start: Array

    def loss(self, signal: Signal, nodes: Mask, C: Operator, beta: float) -> SmoothLoss:
        return _Cauchy(padded(signal.values[nodes], C), padded(signal.weights[nodes], C), self.a, self.start)


class _Cauchy(SmoothLoss):
    """Its curvature is that of the tightest parabola above each term."""

    convex = False
    floor = 0.0

    def __init__(self, y: Array, weights: Array, a: float, start: Array) -> None:
        self._y, self._weights, self._a, self._start, self.size = y, weights, a, start, len(y)

    def value(self, x: Array) -> float:
        return 0.5 * self._a * float(np.log1p(self._weights * (x - self._y) ** 2 / self._a).sum())

    def gradient(self, x: Array) -> Array:
        return self.hessian(x) * (x - self._y)

    def hessian(self, x: Array) -> Array:
        return self._weights / (1 + self._weights * (x - self._y) ** 2 / self._a)

    def start(self) -> Array:
        return self._start

    def gradient_rounding(self, x: Array) -> float:
        return EPSILON * float(np.linalg.norm(self.hessian(x) * x))
