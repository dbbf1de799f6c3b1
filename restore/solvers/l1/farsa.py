"""Chen, Curtis and Robinson, "A reduced-space algorithm for minimizing ℓ1-regularized convex functions"."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar

import numpy as np

from ...core.types import Array
from .base import L1Solver
from .hessian import Hessian
from .linear import cg_steps, norm
from .objective import Objective, Point
from .search import projected_search

#: The share of its predicted decrease that a step must achieve.
_ARMIJO = 1e-2
#: After a step that was cut, the bound on the next is at least this share of ‖x‖.
_LEAST_RADIUS = 1e-3
#: CG adds this share of the first curvature to the Hessian, which may be singular.
_RIDGE = 1e-10
#: CG ends at this share of its residual, or once this share of the unknowns have changed sign.
_FORCING, _SIGN_CHANGES = 0.1, 0.1


@dataclass(frozen=True)
class FaRSA(L1Solver):
    """The fast reduced-space algorithm, for any smooth loss with ``C=None``.

    Each iteration either takes a Newton-CG step on the unknowns that are not zero, or releases zeros along
    steepest descent, whichever set is further from optimal. It uses the Hessian only in products with vectors.

    The paper's constants assume data of order one. Here its unit ISTA step is 1/curvature at the start, its bound
    on a step is relative to ‖x‖ and shrinks only after a step that was cut, and the step that releases zeros has
    the Cauchy length. Both searches are the projected one that all these methods share.
    """

    iteration_limit: ClassVar[int] = 100_000
    patience: ClassVar[int] = 500

    def _points(self, phi: Objective, point: Point) -> Iterator[Point]:
        unit, radius = phi.first_step(point), math.inf
        while True:
            zeros, others = phi.imbalances(point, unit)  # the paper's β(x) and φ(x)
            refine = norm(zeros) <= norm(others)
            index = np.flatnonzero(~phi.held(point.x) if refine else zeros)
            hessian, gradient = phi.hessian(point.x).restricted(index), phi.subgradient(point)[index]
            direction = np.zeros(point.x.size)
            if refine:
                kinks = np.where(phi.smooth, 0.0, point.x)[index]
                direction[index] = _newton_cg(hessian, gradient, kinks, unit, radius)
            else:
                curvature = float(gradient @ (hessian @ gradient))
                direction[index] = -gradient * (gradient @ gradient / curvature if curvature > 0 else unit)
            found = projected_search(phi, point, direction, phi.orthant(point), armijo=_ARMIJO)
            if not found:
                return
            new, step = found
            if refine:
                earned = radius if step == 1 and radius < math.inf else _LEAST_RADIUS * norm(point.x)
                radius = max(earned, 10 * norm(new.x - point.x))
            point = new
            yield point


def _newton_cg(hessian: Hessian, gradient: Array, x: Array, unit: float, radius: float) -> Array:
    """CG until the residual is a tenth, too many unknowns have changed sign, or the step passes ``radius``."""
    direction = np.zeros(x.size)
    steps = cg_steps(lambda v: hessian @ v + (_RIDGE / unit) * v, gradient)
    for step in islice(steps, 10 * x.size + 100):
        if math.isinf(step.length):
            return direction if direction.any() else unit * step.direction
        direction += step.length * step.direction
        if (
            norm(step.gradient) <= _FORCING * norm(gradient)
            or np.count_nonzero(x * (x + direction) < 0) >= max(1000, _SIGN_CHANGES * x.size)
            or norm(direction) >= radius
            or hessian.work.controls.expired
        ):
            break
    return direction
