"""The semismooth Newton framework of Byrd, Chin, Nocedal and Oztoprak, "A family of second-order methods for
convex ℓ1-regularized optimization", section 2.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core import checks
from ...core.types import Array
from .base import L1Solver
from .face import face_step
from .objective import Objective, Point
from .search import Damping, SpectralSteps, projected_search


@dataclass(frozen=True)
class SSN(L1Solver):
    """Newton's method on F(x) = clip(x, τ(∇f − β), τ(∇f + β)) = 0, for any smooth loss with ``C=None``.

    That iteration converges only from nearby. Where its step does not lower the objective, an ISTA step and a
    projected Newton step on the face that it finds are taken instead.

    Parameters
    ----------
    tau
        τ > 0, in units of x per unit of gradient. A small τ gives the faces of an orthant-based method, and a
        large one those of the block active-set method. None is a step length, 1/curvature: second-order ISTA.
    delta
        δ in [0, 1], for an unknown exactly on a kink of F: 0 sends it to zero and 1 leaves it free.
    """

    tau: float | None = None
    delta: float = 0.0

    def __post_init__(self) -> None:
        if self.tau is not None:
            checks.number(self.tau, "tau", positive=True)
        if checks.number(self.delta, "delta") > 1:
            raise ValueError(f"delta must be between 0 and 1, but is {self.delta:g}")

    def _points(self, phi: Objective, point: Point) -> Iterator[Point]:
        ista, damping = SpectralSteps(phi, point), Damping()
        while True:
            new = phi.at(self._newton_point(phi, point, self.tau or ista.shortest, damping.value))
            if phi.change(point, new) < 0:
                damping.update(1.0)
            elif safe := ista.take(point, monotone=True):
                signs = phi.signs(safe.x)
                direction = face_step(phi, safe, phi.formed_hessian(safe.x), signs, damping=damping.value)
                new, step = projected_search(phi, safe, direction, signs) or (safe, 1.0)
                damping.update(step)
            else:
                return
            yield (point := new)

    def _newton_point(self, phi: Objective, point: Point, tau: float, damping: float) -> Array:
        """Equations (2.9). On a kink the row is δτ∇²fᵢ + (1 − δ)eᵢ: that of F's generalised Jacobian."""
        x = point.x
        above, below = x - tau * (point.gradient + phi.upper), tau * (point.gradient + phi.lower) - x
        on_kink = ((above == 0) | (below == 0)) & ~phi.smooth
        signs = np.where(above >= 0, 1.0, np.where(below >= 0, -1.0, 0.0))
        shift = np.zeros(x.size)
        if self.delta == 0:
            signs[on_kink] = 0.0
        else:
            shift[on_kink] = (1 - self.delta) / (self.delta * tau)
            # Dividing the row by δτ scales its right side too.
            gradient = np.where(on_kink, x / (self.delta * tau) - phi.slope(signs), point.gradient)
            point = point._replace(gradient=gradient)
        x = x + face_step(phi, point, phi.formed_hessian(x), signs, shift, damping=damping)
        return np.maximum(x, 0.0) if phi.nonnegative else x
