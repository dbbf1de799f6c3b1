"""The orthant-based method of Byrd, Chin, Nocedal and Oztoprak, "A family of second-order methods for convex
ℓ1-regularized optimization", section 5.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from ...core import checks
from ...core.types import Array
from .base import L1Solver
from .face import corrected_step, face_step
from .objective import Objective, Point
from .search import damped_descent


@dataclass(frozen=True)
class OBM(L1Solver):
    """Newton steps on the orthant face of steepest descent, for any smooth loss with ``C=None``.

    Parameters
    ----------
    correction
        Whether to solve again, holding at zero each unknown that would leave zero on the wrong side (OBM-COR).
    """

    correction: bool = True

    def __post_init__(self) -> None:
        checks.switch(self.correction, "correction")

    def _points(self, phi: Objective, point: Point) -> Iterator[Point]:
        def newton_step(point: Point, damping: float) -> tuple[Array, Array]:
            hessian, signs = phi.formed_hessian(point.x), phi.orthant(point)
            if self.correction:
                return corrected_step(phi, point, hessian, signs, damping)
            return face_step(phi, point, hessian, signs, damping=damping), signs

        return damped_descent(phi, point, newton_step)
