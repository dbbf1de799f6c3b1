"""The orthant-based method of Byrd, Chin, Nocedal and Oztoprak, "A family of second-order methods for convex
ℓ1-regularized optimization", section 5.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from ..gsom.options import require_switch
from .base import L1Solver
from .face import corrected_step, face_step
from .objective import Objective, Point
from .search import Damping, projected_search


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
        require_switch(self.correction, "correction")

    def _points(self, phi: Objective, point: Point) -> Iterator[Point]:
        damping = Damping()
        while True:
            hessian, signs = phi.formed_hessian(point.x), phi.orthant(point)
            if self.correction:
                direction, signs = corrected_step(phi, point, hessian, signs, damping.value)
            else:
                direction = face_step(phi, point, hessian, signs, damping=damping.value)
            found = projected_search(phi, point, direction, signs)
            if not found:
                return
            point, step = found
            damping.update(step)
            yield point
