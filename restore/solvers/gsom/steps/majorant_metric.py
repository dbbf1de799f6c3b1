"""A metric above the Hessian of any loss, from products with it alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ....core.loss import SmoothLoss
from ....core.types import Array, Curvature
from ....linalg import symmetric
from ....losses.observed import Expansion, Observed
from ..minsub.base import Model

#: The power method approaches an eigenvalue from below, hence a margin.
_PRODUCTS, _MARGIN = 20, 1.15
#: An eigenvalue this many times the next is worth treating apart.
_STANDS_OUT = 20.0
#: Solves for one step at most, and the error in the spike's t that may be left, as a share of c‖x − z‖.
_ROUNDS, _LEFT = 10, 0.03
#: A diagonal metric is at least this share of its mean.
_LEAST_SHARE = 0.1
#: A second eigenvalue below this share of the first is only rounding, and the power method ends at this change.
_RANK_ONE, _SETTLED = 1e-8, 1e-12


@dataclass
class Spike:
    """The part κvvᵀ of a metric cI + κvvᵀ.

    A matrix of positive entries has one eigenvalue far above the rest, which would set the length of every step.
    Its gradient is tv for the one number t = κvᵀ(x − z). So the step is the diagonal one for the gradient
    g + tv, at the root of an increasing function of t.
    See Becker and Fadili, "A quasi-Newton proximal splitting method".
    """

    height: float
    direction: Array
    #: The share of v that the face lets through, which gives the function's slope. It carries over between steps.
    mobility: float = 1.0
    #: The whole gradient along v, vᵀg + t, at the last root.
    balance: float = 0.0

    def step(self, model: Model, solve: Callable[[Model], Array]) -> Array:
        assert model.gradient is not None
        v, along = self.direction, float(self.direction @ model.gradient)
        force, last = self.balance - along, None
        for _ in range(_ROUNDS):
            point = solve(replace(model, gradient=model.gradient + force * v))
            move = point - model.center
            shift = float(v @ move)
            error = force - self.height * shift
            if abs(error) <= _LEFT * model.metric * math.sqrt(move @ move):
                break
            if last is not None and force != last[0]:
                measured = model.metric * (last[1] - shift) / (force - last[0])
                self.mobility = min(max(measured, self.mobility / 2), 1.0)
            last = force, shift
            force -= error / (1 + self.height * self.mobility / model.metric)
        self.balance = force + along
        return point


def expander(loss: SmoothLoss) -> tuple[Callable[[Array], Expansion], Spike | None]:
    """What expands any loss around a point, and the spike that must be added to the expansions' metric."""
    if isinstance(loss, Observed):
        return loss.expand, None
    fixed, spike = None, None
    if loss.quadratic:
        fixed, spike = _with_spike(loss.hessian(loss.start()), loss.size)

    def expand(x: Array) -> Expansion:
        metric = _metric_above(loss.hessian(x), x.size) if fixed is None else fixed
        return Expansion(x, *loss.value_and_gradient(x), metric, loss.gradient)

    return expand, spike


def _metric_above(hessian: Curvature, size: int) -> float | Array:
    if symmetric.is_diagonal(hessian):
        return np.maximum(np.abs(hessian), _LEAST_SHARE * (float(np.abs(hessian).mean()) or 1.0))
    return _MARGIN * _largest(lambda vector: hessian @ vector, size)[0] or 1.0


def _with_spike(hessian: Curvature, size: int) -> tuple[float | Array, Spike | None]:
    if symmetric.is_diagonal(hessian):
        return _metric_above(hessian, size), None
    first, v = _largest(lambda vector: hessian @ vector, size)
    second, _ = _largest(lambda vector: hessian @ vector - first * (v @ vector) * v, size)
    if first > _STANDS_OUT * second > _RANK_ONE * first:
        return _MARGIN * second, Spike(first, v)
    return _MARGIN * first or 1.0, None


def _largest(product: Callable[[Array], Array], size: int) -> tuple[float, Array]:
    """The largest eigenvalue and its vector, by the power method."""
    vector, value = np.random.default_rng(0).standard_normal(size), 0.0
    for _ in range(_PRODUCTS):
        image, last = product(vector), value
        value = math.sqrt(image @ image)
        vector = image / (value or 1.0)
        if abs(value - last) <= _SETTLED * value:
            break
    return value, vector
