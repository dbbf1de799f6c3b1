"""φ(x) = f(x) + Σ βᵢ|xᵢ|, with what the methods ask of it: subgradients, orthants and shrinkage."""

import math
from typing import Literal, NamedTuple, Self

import numpy as np
import scipy.sparse

from ...core.caching import cached_property
from ...core.loss import SmoothLoss
from ...core.problem import Problem
from ...core.types import Array
from ...losses.gram import Gram
from ...losses.least_squares import LeastSquares
from .hessian import DENSE_LIMIT, Hessian, Work
from .linear import norm

#: The step that measures the first curvature aims to lower f by this share. While it changes the gradient by less
#: than `_MEASURABLE` of itself, which rounding would blur, it is made longer, at most `_PROBES` times.
_PROBE, _MEASURABLE, _PROBE_GROWTH, _PROBES = 1e-3, 1e-8, 1e4, 12
#: The error of a difference of two values of f, as a share of its terms.
_ROUNDING = 1e-12


class Point(NamedTuple):
    """x with f(x) and ∇f(x)."""

    x: Array
    value: float
    gradient: Array
    verdict: Literal["cycled"] | None = None


class Objective:
    """f(x) plus a penalty whose slope in xᵢ is ``upper[i]`` above zero and ``lower[i]`` below.

    Slopes of ±β are the ℓ1 norm. A lower slope of −∞ is the constraint x ≥ 0, so every method honours it
    without knowing. An unknown whose two slopes are equal has no kink: it is smooth, and may change sign freely.
    """

    def __init__(self, loss: SmoothLoss, lower: Array, upper: Array, work: Work) -> None:
        self.loss, self.lower, self.upper, self.work = loss, lower, upper, work
        self.smooth = lower == upper
        self.nonnegative = bool(np.isinf(lower).any())

    @classmethod
    def of(cls, problem: Problem, work: Work) -> Self:
        beta = np.broadcast_to(problem.beta, problem.loss.size).astype(np.float64)
        low, high = problem.node_bounds
        return cls(problem.loss, low - beta, high + beta, work)

    def at(self, x: Array) -> Point:
        if not isinstance(self.loss, Model):  # a model's gradient is counted as the product that it is
            self.work.gradients += 1
        with np.errstate(over="ignore", invalid="ignore"):  # a trial step may be far too long
            return Point(x, *self.loss.value_and_gradient(x))

    def hessian(self, x: Array) -> Hessian:
        """∇²f(x), in the form that is cheapest to get."""
        return self._constant_hessian if self.loss.quadratic else Hessian(self.loss.hessian(x), self.work)

    def formed_hessian(self, x: Array) -> Hessian:
        """∇²f(x) for a method that will factorise many of its blocks."""
        return self._formed_constant_hessian if self.loss.quadratic else self.hessian(x)

    @cached_property
    def _constant_hessian(self) -> Hessian:
        loss = self.loss
        if isinstance(loss, Model):
            return loss.curvature
        if isinstance(loss, LeastSquares) and (
            isinstance(loss.A, np.ndarray) or scipy.sparse.issparse(loss.A)
        ):
            return Hessian(Gram(loss.A, loss.weights), self.work)
        return Hessian(loss.hessian(loss.start()), self.work)

    @cached_property
    def _formed_constant_hessian(self) -> Hessian:
        hessian = self._constant_hessian
        worth_forming = hessian.has_entries and not hessian.is_sparse and hessian.size <= DENSE_LIMIT // 2
        return Hessian(hessian.toarray(), self.work) if worth_forming else hessian

    def slope(self, signs: Array) -> Array:
        """The penalty's gradient inside the orthant ``signs``."""
        return np.where(signs < 0, self.lower, self.upper)

    def multipliers(self, point: Point) -> Array:
        """MinSub in closed form: the subgradient of the penalty that comes nearest to −∇f."""
        return np.where(point.x == 0, np.clip(-point.gradient, self.lower, self.upper), self.slope(point.x))

    def subgradient(self, point: Point) -> Array:
        """The subgradient of φ of least norm, which is zero only at a solution."""
        return point.gradient + self.multipliers(point)

    def residual(self, point: Point) -> float:
        """The norm of `subgradient`, relative to the larger of its two terms."""
        multipliers = self.multipliers(point)
        imbalance = norm(point.gradient + multipliers)
        force = max(norm(point.gradient), norm(multipliers)) if self.upper.any() else self._gradient_size
        return imbalance / max(force, imbalance) if imbalance else 0.0

    @cached_property
    def _gradient_size(self) -> float:
        return self.loss.gradient_size()

    def held(self, x: Array) -> Array:
        """The unknowns that sit on their kink. The others are free."""
        return (x == 0) & ~self.smooth

    def signs(self, x: Array) -> Array:
        """The face of x: 0 for an unknown that is `held`, and +1 for a smooth one on either side of zero."""
        return np.where(self.smooth, 1.0, np.sign(x))

    def orthant(self, point: Point) -> Array:
        """The `signs` of x, and where it is zero those of steepest descent."""
        return self.signs(np.where(point.x == 0, -self.subgradient(point), point.x))

    def project(self, x: Array, signs: Array) -> Array:
        """The nearest point of the orthant ``signs``."""
        return np.where(self.smooth | (x * signs > 0), x, 0.0)

    def shrink(self, point: Point, step: Array | float) -> Array:
        """The proximal gradient (ISTA) step."""
        moved = point.x - step * point.gradient
        return moved - np.clip(moved, step * self.lower, step * self.upper)

    def imbalances(self, point: Point, step: float) -> tuple[Array, Array]:
        """ω and ψ: the parts of the ISTA step, over −``step``, that move the zeros and the other unknowns."""
        x, gradient = point.x, point.gradient
        # The step as a clipped gradient: a difference of two points would round to zero too soon.
        whole = np.clip(x / step, gradient + self.lower, gradient + self.upper)
        held = self.held(x)
        return np.where(held, whole, 0.0), np.where(held, 0.0, whole)

    def change(self, old: Point, new: Point) -> float:
        """φ(new) − φ(old), accurate even when it is far below the rounding of φ.

        A gradient accurate to 1e-8 needs steps that change φ by 1e-16. The trapezoid rule on the two gradients
        resolves those, and it is exact for a quadratic.
        """
        if not math.isfinite(new.value) or (self.nonnegative and new.x.min() < 0):
            return math.inf
        penalty = self.upper @ (np.abs(new.x) - np.abs(old.x))
        trapezoid = 0.5 * ((old.gradient + new.gradient) @ (new.x - old.x))
        if not math.isfinite(trapezoid):
            return math.inf
        if self.loss.quadratic:
            return float(penalty + trapezoid)
        difference = new.value - old.value
        rounding = _ROUNDING * (abs(old.value) + np.abs(old.gradient) @ np.abs(old.x))
        return float(penalty + (trapezoid if abs(trapezoid - difference) <= rounding else difference))

    def first_step(self, point: Point) -> float:
        """A length for a gradient step in the problem's own units: 1/curvature along steepest descent."""
        descent = self.subgradient(point)
        reach = abs(point.value - (self.loss.floor or 0.0))
        # Without a value to go by, any length measures a quadratic's curvature, and 1 does not vary with the data.
        first = (
            1.0 if self.loss.quadratic and not reach else _PROBE * (reach or 1.0) / float(descent @ descent)
        )
        for step in first * _PROBE_GROWTH ** np.arange(_PROBES):
            probe = self.at(self.shrink(point, step))
            if not norm(probe.gradient - point.gradient) <= _MEASURABLE * norm(point.gradient):
                return secant_step(point, probe, float(step))
        return first


def secant_step(old: Point, new: Point, otherwise: float) -> float:
    """The Barzilai–Borwein length sᵀs / sᵀy, or ``otherwise`` where the step s met no curvature."""
    step = new.x - old.x
    curvature = float(step @ (new.gradient - old.gradient)) if math.isfinite(new.value) else 0.0
    return float(step @ step) / curvature if 0 < curvature < math.inf else otherwise


class Model(SmoothLoss):
    """The quadratic model of a loss about ``center``, less its value there."""

    quadratic = True

    def __init__(self, center: Array, gradient: Array, curvature: Hessian) -> None:
        self.center, self.curvature, self.size = Point(center, 0.0, gradient), curvature, center.size

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        step = x - self.center.x
        gradient = self.center.gradient + self.curvature @ step
        return 0.5 * float((gradient + self.center.gradient) @ step), gradient

    def value(self, x: Array) -> float:
        return self.value_and_gradient(x)[0]

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def hessian(self, x: Array) -> Hessian:
        return self.curvature

    def gradient_size(self) -> float:
        return norm(self.center.gradient)
