"""iPiano: Ochs, Chen, Brox and Pock, "iPiano: inertial proximal algorithm for nonconvex optimization".

Each step is x⁺ = prox(x − s∇f(x) + θ(x − x⁻)), for the prox of s times the penalty and s = 1.99(1 − θ)/L. The
Lipschitz constant L is found by their lazy backtracking. The prox is a MinSub, solved by GSOM's own kernels.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core import checks
from ...core.problem import Iterate, Problem
from ...core.solver import Run, Solver
from ...core.types import EPSILON, Array
from ...core.vectors import dot
from ...losses.observed import Observed
from ..gsom.minsub.base import MinSub, Model
from ..gsom.minsub.sweeper import Sweeper
from ..gsom.schedule import difference_minsub
from ..gsom.steps.majorant_metric import expander

#: Steps from one stopping test to the next.
_BATCH = 20
#: What L is multiplied by after a step that is accepted, and after one that is not.
_SHRINK, _GROW = 0.9, 2.0
#: The default inertia through a blur, and otherwise. Rules of thumb.
_INERTIA_BLURRED, _INERTIA = 0.9, 0.5
#: The paper's step is just under its bound of 2(1 − inertia)/L.
_ALMOST_TWO = 1.99
#: L stays above this share of its first value, and backtracking gives up at the second multiple of that floor.
_LEAST_SHARE, _HOPELESS = 1e-9, 1e40
#: Below this share of f, a difference of its values is mostly rounding.
_ROUNDING = 1e3 * EPSILON


@dataclass(frozen=True, kw_only=True)
class IPiano(Solver):
    """iPiano, with backtracking and a warm-started inner prox. One iteration is twenty steps.

    Parameters
    ----------
    inertia
        θ, from 0 up to but not including 1. None is 0.9 through a blur and 0.5 otherwise.
    """

    patience: ClassVar[int] = 200

    inertia: float | None = None

    def __post_init__(self) -> None:
        if self.inertia is not None and checks.number(self.inertia, "inertia") >= 1:
            raise ValueError(f"inertia must be less than 1, but is {self.inertia:g}")

    def iterates(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        loss, differences = problem.loss, problem.C.is_difference
        blurred = isinstance(loss, Observed) and loss.blur is not None
        inertia = (_INERTIA_BLURRED if blurred else _INERTIA) if self.inertia is None else self.inertia
        minsub = difference_minsub(problem, run) if differences else _DualAscent(problem)
        prox, expand = Sweeper(minsub, run, projection=differences), expander(loss)[0]
        here = expand(problem.start())
        x, before, value, gradient = here.x, here.x, here.value, here.gradient
        lipschitz = float(np.max(here.metric))
        least = _LEAST_SHARE * lipschitz
        while True:
            for _ in range(_BATCH):
                center = x + inertia * (x - before)
                while True:
                    new = prox.solve(Model(center, gradient, lipschitz / (_ALMOST_TWO * (1 - inertia))))
                    move = new - x
                    if loss.quadratic:  # the same test, from the cheaper gradient
                        new_gradient = here.gradient_at(new)
                        excess = dot(new_gradient - gradient, move) / 2
                    else:
                        new_value, new_gradient = loss.value_and_gradient(new)
                        excess = new_value - value - dot(gradient, move)
                        if abs(excess) < _ROUNDING * abs(value):
                            excess = dot(new_gradient - gradient, move) / 2
                    if excess <= lipschitz / 2 * dot(move, move) or lipschitz > _HOPELESS * least:
                        break
                    lipschitz *= _GROW
                before, x, gradient = x, new, new_gradient
                value, lipschitz = value if loss.quadratic else new_value, max(_SHRINK * lipschitz, least)
                if run.controls.expired:
                    break
            prox.pace(x)
            if loss.quadratic:
                here = expand(x)
                value, gradient = here.value, here.gradient
            yield Iterate(x, *minsub.multipliers(), evaluation=(value, gradient))


class _DualAscent(MinSub):
    """The prox for any sparse C: accelerated projected gradient on its multipliers, in a scalar metric."""

    def __init__(self, problem: Problem) -> None:
        self.problem, (self.rows, self.lower, self.upper) = problem, problem.box()
        reach = abs(self.rows) @ abs(self.rows).sum(axis=0)
        self.steps, self.u = 1 / np.where(reach > 0, reach, 1.0), np.zeros(len(self.upper))

    def load(self, model: Model) -> None:
        self.metric, self.target = model.metric, model.target

    def advance(self, steps: int) -> None:
        ahead = self.u
        for age in range(1 if self.problem.C.is_identity and not self.problem.has_node_term else 2 * steps):
            ascent = self.rows @ (self.metric * self.target - self.rows.T @ ahead)
            last, self.u = self.u, np.clip(ahead + self.steps * ascent, self.lower, self.upper)
            ahead = self.u + age / (age + 3) * (self.u - last)

    def multipliers(self) -> tuple[Array, Array | None]:
        return self.problem.multipliers(self.u)

    def point(self) -> Array:
        point = self.target - self.rows.T @ self.u / self.metric
        return np.maximum(point, 0.0) if self.problem.nonnegative else point

    projected_point = point
