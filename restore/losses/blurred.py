"""Least squares through a blur."""

import numpy as np

from ..core.caching import cached_property
from ..core.types import Array
from ..operators.blur import Blur
from .observed import Expansion, Observed, add_scaled


class BlurredDistance(Observed):
    """½ Σ (Ax − y)² over the valid pixels."""

    quadratic = True
    floor = 0.0
    typical_curvature = 1.0
    blur: Blur

    def terms(self, u: Array) -> Array:
        return 0.5 * np.square(u - self.y)

    def slopes(self, u: Array) -> Array:
        return u - self.y

    def curvatures(self, u: Array) -> Array:
        return np.ones(u.size)

    def bend(self, u: Array) -> None:
        return None

    def force(self, x: Array, value: float) -> float:
        return (2 * value) ** 0.5

    def move_to_prox(self, u: Array, target: Array, stiffness: float) -> None:
        np.subtract(self.y, target, out=u)
        u *= 1 / (1 + stiffness)
        if self.valid is not None:
            u *= self.valid
        u += target

    def _weights(self, x: Array) -> Array | None:
        return self.valid

    @cached_property
    def _metric(self) -> float | Array:
        return self.majorant(self.y, self.masked(self.curvatures(self.y)))

    def expand(self, x: Array) -> Expansion:
        value, gradient = self.value_and_gradient(x)

        def gradient_at(z: Array) -> Array:
            return add_scaled(gradient, self.blur.normal(self.single(z, x), self.valid), self.unit)

        return Expansion(x, value, gradient, self._metric, gradient_at)
