"""The alternating direction method of multipliers, for the splitting z = Kx.

It follows Boyd, Parikh, Chu, Peleato and Eckstein, "Distributed optimization and statistical learning via the
alternating direction method of multipliers", with over-relaxation, and balances the residuals in their relative
form, as in Wohlberg, "ADMM penalty parameter selection by residual balancing".
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ...core import checks
from ...core.jit import kernel
from ...core.problem import Iterate, Problem
from ...core.solver import Run, Solver
from ...core.types import EPSILON, Array
from ...core.vectors import norm
from ...linalg import symmetric
from ..rays import is_endless
from .admm_steps import x_step
from .splitting import Splitting

_RELAXATION = 1.8
#: Steps from one stopping test to the next.
_BATCH = 10
#: The ratio of the primal to the dual residual that ρ aims for, and how far ρ may stray before it changes.
#: The gap grows with the first power of the primal residual and the second of the dual, so they should not be equal.
_BALANCE, _BAND = 0.03, 2.0
#: ρ changes by at most this ratio at a time, and then not until the iterations have grown by the second. Like the
#: limits below, these are rules of thumb.
_LARGEST_CHANGE, _QUIET_SPELL = 10.0, 1.2
#: ρ stays within this ratio of its natural size, and while Kx is all zero it rises by only the second.
_RHO_RANGE, _RHO_RISE_AT_ZERO = 1e6, 1e2


@dataclass(frozen=True, kw_only=True)
class ADMM(Solver):
    """ADMM with a cached factorisation, or a cosine transform on a grid. One iteration is ten steps.

    Parameters
    ----------
    rho
        A fixed penalty parameter. None starts from the problem's own scale and balances the residuals.
    """

    patience: ClassVar[int] = 500

    rho: float | None = None

    def __post_init__(self) -> None:
        if self.rho is not None:
            checks.number(self.rho, "rho", positive=True)

    def iterates(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        split, x = Splitting(problem, equilibrate=self.rho is None), problem.start()
        step, natural = x_step(split, run.workers), _natural_rho(split, x)
        rho = self.rho or natural
        z, u = split.forward(x), split.first_multipliers()
        target, next_balance = rho * z - u, 1.0
        while True:
            before = x
            for index in range(_BATCH):
                x = step(x, split.backward(target), rho)
                image, previous = split.forward(x), z.copy() if index == _BATCH - 1 else z
                _update(image, z, u, target, split.lower, split.upper, rho)
            endless = problem.loss.floor is None and self._is_endless(problem, before, x)
            yield Iterate(split.point(x, z), *split.multipliers(u), verdict="unbounded" if endless else None)

            # Changes of ρ grow rarer, so that the proof of convergence for a fixed ρ applies in the end.
            if self.rho is None and len(run.history) >= next_balance:
                primal = _relative(image - z, image, z)
                dual = _relative(rho * split.backward(z - previous), split.backward(u))
                change = math.sqrt((primal + EPSILON) / (dual + EPSILON) / _BALANCE)
                change = min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
                # Where Kx = 0 at the optimum, the relative primal residual never falls, and ρ would grow for ever.
                natural = natural if problem.loss.quadratic else _natural_rho(split, x)
                highest = natural * (_RHO_RANGE if z.any() else _RHO_RISE_AT_ZERO)
                change = min(max(change, min(natural / _RHO_RANGE / rho, 1.0)), max(highest / rho, 1.0))
                if not 1 / _BAND < change < _BAND:
                    rho, next_balance = rho * change, _QUIET_SPELL * len(run.history)
                    target = rho * z - u

    @staticmethod
    def _is_endless(problem: Problem, before: Array, x: Array) -> bool:
        loss = problem.loss
        origin = loss.start() if loss.quadratic else x
        return is_endless(
            problem, x, loss.gradient(origin), loss.hessian(x) if loss.quadratic else None, x - before
        )


def _natural_rho(split: Splitting, x: Array) -> float:
    """The ρ at which the loss and ρKᵀK are equally stiff."""
    return float(symmetric.diagonal(split.problem.loss.hessian(x), x.size).mean() or 1.0) / split.stiffness


def _relative(residual: Array, *terms: Array) -> float:
    size = max(norm(term) for term in terms)
    return norm(residual) / size if size else 0.0


@kernel(reorder=True)
def _update(image: Array, z: Array, u: Array, target: Array, lower: Array, upper: Array, rho: float) -> None:
    """The steps in z and in the multipliers u, and what they leave for the next step in x: ρz − u."""
    for i in range(len(z)):
        wanted = u[i] + rho * (_RELAXATION * image[i] + (1 - _RELAXATION) * z[i])
        u[i] = min(max(wanted, lower[i]), upper[i])
        z[i] = (wanted - u[i]) / rho
        target[i] = wanted - 2 * u[i]
