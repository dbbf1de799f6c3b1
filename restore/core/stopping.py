"""The one stopping test.

With v = βCᵀξ + ν, the error of the objective at x is at most the duality gap

    [f(x) + f*(−v) + vᵀx] + [β‖Cx‖₁ − βξᵀCx + α‖x‖₁ − νᵀx],

where both brackets are at least zero. Where f has no usable conjugate, the first bracket is replaced by the
stationarity ‖∇f(x) + v‖, and the result is a residual and no proof. Each is divided by the size of its
terms, so no change of units changes the test. It takes nothing on trust from the solver but x, ξ and ν.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from .caching import cached_property
from .loss import Fenchel
from .operator import Pairing
from .problem import Iterate, Problem
from .types import EPSILON, Array
from .vectors import norm
from .workers import Workers

#: Unknowns count as badly scaled where the terms of the gradient's entries differ by this ratio.
_BADLY_SCALED = 1e4
#: Below this share of the gradient's terms, β is so small that their rounding alone is a lasso gap near 1e-8.
_LEAST_LASSO_BETA = 1e-7


class Certificate(NamedTuple):
    objective: float
    optimality: float
    #: What would be left of ``optimality`` without the part that rounding can explain.
    beyond_rounding: float

    def meets(self, tol: float) -> bool:
        """Whether ``tol`` is met, or would be if float64 were fine enough to express it."""
        return self.optimality <= tol or self.beyond_rounding <= min(tol, self.optimality / 2)


def _ratio(amount: float, size: float) -> float:
    if not (math.isfinite(amount) and math.isfinite(size)):
        return math.inf
    if amount <= 0:
        return 0.0
    return amount / size if size > 0 else math.inf


def gap_certificate(fenchel: Fenchel, pairing: Pairing, floor: float | None) -> Certificate:
    """The relative duality gap from its two shares, which may be sums over tiles."""
    objective = fenchel.value + pairing.penalty
    size = abs(objective) if floor is None else objective - floor
    unexplained = max(fenchel.gap - fenchel.rounding, 0.0) + max(pairing.slack - pairing.rounding, 0.0)
    if size <= fenchel.rounding + 2 * pairing.rounding and unexplained == 0:
        return Certificate(objective, 0.0, 0.0)  # a perfect fit leaves only rounding to divide by
    gap = fenchel.gap + pairing.slack
    return Certificate(objective, _ratio(gap, size), _ratio(unexplained - 4 * EPSILON * size, size))


@dataclass(frozen=True)
class StoppingTest:
    problem: Problem
    workers: Workers

    @cached_property
    def kind(self) -> Literal["gap", "residual"]:
        return "gap" if self._is_lasso or self.problem.has_gap else "residual"

    def __call__(self, iterate: Iterate) -> Certificate:
        if self._is_lasso:
            return self._lasso_gap(iterate)
        pairing = self._pairing(iterate)
        if self.kind == "residual":
            return self._residual(iterate, pairing)
        loss = self.problem.loss
        return gap_certificate(loss.fenchel(iterate.x, pairing.pullback, self.workers), pairing, loss.floor)

    def _pairing(self, iterate: Iterate) -> Pairing:
        problem, x = self.problem, iterate.x
        penalty, slack, rounding, pullback = problem.C.pairing(x, iterate.xi, problem.beta, self.workers)
        if problem.has_node_term:
            node_penalty = problem.node_penalty(x)
            nu = np.zeros_like(x) if iterate.nu is None else iterate.nu
            penalty += node_penalty
            slack += float((problem.alpha * np.abs(x) - nu * x).sum())
            pullback += nu
        return Pairing(penalty, slack, rounding, pullback)

    def _lasso_gap(self, iterate: Iterate) -> Certificate:
        """The gap of ½‖Ax − y‖² + β‖x‖₁ at the dual point s(Ax − y), where s ≤ 1 makes |s∇f| ≤ β."""
        x, beta = iterate.x, self.problem.beta
        value, gradient = iterate.evaluation or self.problem.loss.value_and_gradient(x)
        penalties = beta * np.abs(x)
        objective = value + float(penalties.sum())

        def gap(gradient: Array) -> float:
            shrink = 1 / max(1.0, float(np.max(np.abs(gradient) / beta)))
            return (1 - shrink) ** 2 * value + float((penalties + shrink * gradient * x).sum())

        error = 64 * EPSILON * self._gradient_size / math.sqrt(x.size)
        unexplained = gap(gradient - np.clip(gradient + beta * iterate.xi, -error, error))
        return Certificate(
            objective,
            _ratio(gap(gradient), objective),
            _ratio(unexplained - 4 * EPSILON * objective, objective),
        )

    @cached_property
    def _is_lasso(self) -> bool:
        """Whether `_lasso_gap` serves. It divides the gradient's rounding by β, so β must not be tiny."""
        problem = self.problem
        if not (problem.loss.prefers_lasso_gap and problem.C.is_identity) or problem.has_node_term:
            return False
        return bool(
            np.min(problem.beta) > _LEAST_LASSO_BETA * self._gradient_size / math.sqrt(problem.loss.size)
        )

    def _residual(self, iterate: Iterate, pairing: Pairing) -> Certificate:
        loss = self.problem.loss
        value, gradient = iterate.evaluation or loss.value_and_gradient(iterate.x)
        objective = value + pairing.penalty

        force = self._gradient_size
        if self._penalised:
            force = max(norm(gradient), norm(pairing.pullback), loss.force(iterate.x, value))
        imbalance = norm(gradient + pairing.pullback)
        gradient_rounding = 64 * EPSILON * self._gradient_size + loss.gradient_rounding(iterate.x)
        size = pairing.penalty + abs(value - self._reference_value)
        unexplained = max(
            _ratio(imbalance - gradient_rounding, force), _ratio(pairing.slack - pairing.rounding, size)
        )
        optimality = max(_ratio(imbalance, force), _ratio(pairing.slack, size))
        if force <= gradient_rounding and unexplained == 0:
            optimality = 0.0
        if self._equation_scales is not None:
            entrywise = _ratio(
                norm((gradient + pairing.pullback) / self._equation_scales), gradient.size**0.5
            )
            optimality, unexplained = max(optimality, entrywise), max(unexplained, entrywise - 64 * EPSILON)
        return Certificate(objective, optimality, unexplained)

    @cached_property
    def _equation_scales(self) -> Array | None:
        """The size of the terms in each entry of ∇f + v, where these differ so much that a norm sees only the largest.

        Each entry is then also held to its own size, as in the componentwise backward error of Oettli and Prager.
        """
        problem, scales = self.problem, self.problem.loss.gradient_scales()
        if (
            scales is None
            or not scales.any()
            or scales.max() < _BADLY_SCALED * (least := scales[scales > 0].min())
        ):
            return None
        return np.maximum(scales, least) + problem.C.pullback_bound(problem.beta) + problem.alpha

    @cached_property
    def _penalised(self) -> bool:
        """Without a penalty the gradient itself goes to zero, and cannot serve as its own yardstick."""
        return self.problem.alpha > 0 or (self.problem.C.shape[0] > 0 and bool(np.any(self.problem.beta)))

    @cached_property
    def _gradient_size(self) -> float:
        return self.problem.loss.gradient_size()

    @cached_property
    def _reference_value(self) -> float:
        """A level of f that moves with any constant added to it."""
        loss = self.problem.loss
        return loss.value(loss.start()) if loss.floor is None else loss.floor
