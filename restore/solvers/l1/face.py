"""The reduced Newton step on a face, and its correction."""

import numpy as np

from ...core.types import Array
from .hessian import Hessian
from .linear import RIDGE
from .objective import Objective, Point


def face_step(
    phi: Objective,
    point: Point,
    hessian: Hessian,
    signs: Array,
    shift: Array | float = 0.0,
    tol: float = 0.0,
    damping: float = RIDGE,
) -> Array:
    """The step to the minimiser of φ's quadratic model, where the penalty is taken as linear with ``signs``.

    An unknown whose sign is 0 goes to zero. The other arguments are those of `Hessian.solve`.
    """
    free = np.flatnonzero(signs)
    step = np.where(signs == 0, -point.x, 0.0)
    gradient = point.gradient + hessian @ step if step.any() else point.gradient
    if free.size:
        shift = np.broadcast_to(shift, signs.shape)[free]
        step[free] = hessian.restricted(free).solve(-(gradient + phi.slope(signs))[free], shift, tol, damping)
    return step


def corrected_step(
    phi: Objective, point: Point, hessian: Hessian, signs: Array, damping: float = RIDGE
) -> tuple[Array, Array]:
    """`face_step`, repeated with every zero held that would leave on the wrong side. Return it and its signs."""
    while True:
        step = face_step(phi, point, hessian, signs, damping=damping)
        wrong = phi.held(point.x) & (step * signs < 0)
        if not wrong.any() or phi.work.controls.expired:
            return step, signs
        signs = np.where(wrong, 0.0, signs)
