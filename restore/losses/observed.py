"""Losses that sum a term for each observed pixel of a picture, which may be a blurred one: f(x) = Σ ℓᵢ((Ax)ᵢ)."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.caching import cached_property
from ..core.jit import kernel
from ..core.loss import SmoothLoss
from ..core.types import Array, Curvature
from ..core.vectors import norm
from ..operators.blur import Blur

#: The metric is at least this share of the typical curvature. A rule of thumb that sets only the speed.
LEAST_METRIC = 0.02
#: A metric whose least entry is above this share of its largest is taken as one number, which is faster.
_NEARLY_UNIFORM = 0.999


@dataclass(frozen=True, eq=False)
class Expansion:
    """A loss around one point: all that a run of proximal gradient steps near that point needs."""

    x: Array
    value: float
    gradient: Array
    #: A diagonal M ≻ 0 that bounds the curvature: one number, or one for each unknown.
    metric: float | Array
    #: The gradient at a point nearby, in a new array. It is exact to first order, and finite everywhere.
    gradient_at: Callable[[Array], Array]


class Observed(SmoothLoss):
    """A subclass supplies ℓ and its derivatives, as functions of the prediction u = Ax.

    ``y`` is flat, and holds a first guess where ``valid`` is false. ``blur`` is None for A = I.
    """

    def __init__(self, y: Array, valid: Array | None = None, blur: Blur | None = None) -> None:
        self.y, self.valid, self.blur = y, valid, blur
        self.size = y.size if blur is None else blur.shape[1]

    @abstractmethod
    def terms(self, u: Array) -> Array:
        """ℓ(u), less its value at a perfect fit."""

    @abstractmethod
    def slopes(self, u: Array) -> Array:
        """ℓ′(u)."""

    @abstractmethod
    def curvatures(self, u: Array) -> Array:
        """w(u) ≥ 0: ℓ″(u), or a model of it."""

    @abstractmethod
    def bend(self, u: Array) -> Callable[[Array], Array] | None:
        """d ↦ (ℓ′(u + d) − ℓ′(u)) / (w·d) in float32, but never above one. None where it is always one."""

    @property
    @abstractmethod
    def typical_curvature(self) -> float:
        """w at an ordinary pixel that is well fitted."""

    @property
    def has_even_curvature(self) -> bool:
        """Whether `typical_curvature` is a fair model of w wherever x has far to go."""
        return True

    def first_guess(self) -> Array:
        """An estimate in the picture's shape."""
        return self.y

    def forward(self, x: Array) -> Array:
        return x if self.blur is None else self.blur.matvec(x)

    def adjoint(self, u: Array) -> Array:
        return u if self.blur is None else self.blur.rmatvec(u)

    def masked(self, values: Array) -> Array:
        return values if self.valid is None else np.where(self.valid, values, 0.0)

    def _total(self, u: Array) -> float:
        return (self.floor or 0.0) + float(self.masked(self.terms(u)).sum())

    def value(self, x: Array) -> float:
        return self._total(self.forward(x))

    def gradient(self, x: Array) -> Array:
        return self.adjoint(self.masked(self.slopes(self.forward(x))))

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        u = self.forward(x)
        return self._total(u), self.adjoint(self.masked(self.slopes(u)))

    def hessian(self, x: Array) -> Curvature:
        blur, weights = self.blur, self._weights(x)
        if blur is None:
            return weights
        from scipy.sparse.linalg import LinearOperator

        def product(vector: Array) -> Array:
            return blur.normal(np.asarray(vector, dtype=np.float64).ravel(), weights)

        return LinearOperator((self.size, self.size), product, product, dtype=np.float64)

    def _weights(self, x: Array) -> Array | None:
        return self.masked(self.curvatures(self.forward(x)))

    @cached_property
    def _start(self) -> Array:
        start = (self.first_guess() if self.blur is None else self.blur.pad(self.first_guess())).view()
        start.flags.writeable = False
        return start

    def start(self) -> Array:
        return self._start

    def gradient_size(self) -> float:
        return self.typical_curvature * norm(self.start())

    def force(self, x: Array, value: float) -> float:
        """‖A‖‖ℓ′‖, as in Paige and Saunders's LSQR. Aᵀ averages the noise in ℓ′ away, so ∇f is far smaller."""
        return 0.0 if self.blur is None else norm(self.masked(self.slopes(self.forward(x))))

    def least_metric(self, u: Array) -> float | Array:
        """A floor under the metric, for the pixels that the data hardly see: one number, or one for each of u."""
        return LEAST_METRIC * self.typical_curvature

    def expansion_point(self, u: Array, last: Array | None) -> Array:
        """Where to model ℓ: at u, unless that has jumped towards the edge of ℓ's domain since the ``last`` model."""
        return u

    def move_to_prox(self, u: Array, target: Array, stiffness: float) -> None:
        """Move u in place, by one Newton step, towards the minimiser of Σ ℓ(u) + ½·stiffness·‖u − target‖²."""
        descent = stiffness * (target - u) - self.masked(self.slopes(u))
        u[:] = self.expansion_point(u + descent / (self.masked(self.curvatures(u)) + stiffness), u)

    def majorant(self, u: Array, weights: Array) -> float | Array:
        """A diagonal metric above AᵀWA."""
        metric, least = weights, self.least_metric(u)
        if self.blur is not None:
            metric = self.blur.majorant(weights)
            least = self.blur.pad(least) if isinstance(least, np.ndarray) else least
        metric = np.maximum(metric, least)
        return float(metric.max()) if metric.min() > _NEARLY_UNIFORM * metric.max() else metric

    def tangent(self, x: Array, last: Array | None = None) -> tuple[Array, float | Array, Array]:
        """The gradient, metric and expansion point of a model at any x. Without a blur, each step can afford one."""
        u = self.forward(x)
        held = self.expansion_point(u, last)
        slopes, weights = self.masked(self.slopes(held)), self.masked(self.curvatures(held))
        if held is not u:
            slopes += weights * (u - held)
        return self.adjoint(slopes), self.majorant(held, weights), held

    def expand(self, x: Array) -> Expansion:
        """Nearby gradients are found from the change in x. So float32 serves, however exact x becomes."""
        u = self.forward(x)
        value, gradient = self._total(u), self.adjoint(self.masked(self.slopes(u)))
        held = self.expansion_point(u, None)
        weights, bend, typical = self.masked(self.curvatures(held)), self.bend(held), self.typical_curvature
        base, metric = (gradient, self.majorant(u, weights)) if held is u else self.tangent(x)[:2]
        shares = (weights / typical).astype(np.float32)

        def gradient_at(z: Array) -> Array:
            change = self.forward(self.single(z, x))
            if bend is not None:
                change *= bend(change)
            change *= shares
            return add_scaled(base, self.adjoint(change), typical * self.unit)

        return Expansion(x, value, gradient, metric, gradient_at)

    @cached_property
    def unit(self) -> float:
        """What float32 values are multiples of, so that no choice of units makes them overflow."""
        return float(np.abs(self.start()).max()) or 1.0

    def single(self, values: Array, origin: Array) -> Array:
        """``values − origin`` in float32, in multiples of `unit`."""
        return _scaled_difference(values, origin, 1 / self.unit)


@kernel()
def _scaled_difference(values: Array, origin: Array, factor: float) -> Array:
    out = np.empty(values.size, np.float32)
    for i in range(values.size):
        out[i] = factor * (values[i] - origin[i])
    return out


@kernel()
def add_scaled(base: Array, change: Array, factor: float) -> Array:
    """base + factor·change in float64, for a float32 change."""
    out = np.empty(base.size)
    for i in range(base.size):
        out[i] = base[i] + factor * change[i]
    return out
