"""Newton-CBAS of Byrd, Chin, Nocedal and Oztoprak, "A family of second-order methods for convex ℓ1-regularized
optimization", section 6.1.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from ...core import checks
from ...core.types import Array
from .bas import block_steps
from .base import L1Solver
from .bfgs import BFGS
from .hessian import Hessian
from .linear import norm
from .objective import Model, Objective, Point
from .search import armijo_search

#: The block steps that one model gets before it is damped more.
MODEL_STEPS = 20
#: What is added to the Hessian's diagonal, in units of the first curvature: at the start, at least after a failure,
#: and at most. Rules of thumb.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-6, 1e-8, 1e12
#: A model counts as solved at this share of φ's subgradient.
_FORCING = 1e-2


@dataclass(frozen=True)
class NewtonCBAS(L1Solver):
    """Proximal Newton steps whose models corrected BAS minimises, for any smooth loss with ``C=None``.

    A model that BAS does not finish quickly, such as a singular one, is damped until it does.

    Parameters
    ----------
    hessian
        ``"exact"`` for the loss's own Hessian, or ``"bfgs"`` for a limited-memory model made from gradients.
    """

    hessian: Literal["exact", "bfgs"] = "exact"

    def __post_init__(self) -> None:
        checks.choice(self.hessian, "hessian", ("exact", "bfgs"))

    def _points(self, phi: Objective, point: Point) -> Iterator[Point]:
        bfgs = BFGS(phi, point) if self.hessian == "bfgs" else None
        curvature, damping = 1 / phi.first_step(point), _FIRST_DAMPING
        while True:
            hessian = bfgs.at(point) if bfgs else phi.formed_hessian(point.x)
            while (target := _minimiser(phi, point, hessian.shifted(damping * curvature))) is None:
                damping = max(30 * damping, _LEAST_DAMPING)
                if damping > _MOST_DAMPING or phi.work.controls.expired:
                    return
            found = armijo_search(phi, point, target)
            if not found:
                return
            point, step = found
            damping = damping / 5 if step == 1 else damping / step
            yield point


def _minimiser(phi: Objective, point: Point, hessian: Hessian) -> Array | None:
    """The minimiser of the model (6.1), or None if BAS does not find it soon."""
    loss = Model(point.x, point.gradient, hessian)
    model = Objective(loss, phi.lower, phi.upper, phi.work)
    enough = _FORCING * norm(phi.subgradient(point))
    for new in islice(block_steps(model, loss.center, "corrected"), MODEL_STEPS):
        if norm(model.subgradient(new)) <= enough and model.change(loss.center, new) < 0:
            return new.x
        if new.verdict or phi.work.controls.expired:
            break
    return None
