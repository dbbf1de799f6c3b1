"""Recognising a problem that has no minimum."""

import numpy as np

from ..core.problem import Problem
from ..core.types import EPSILON, Array, Curvature
from ..linalg import symmetric

#: The slope along a ray must be negative by this share of its terms, which is far more than their rounding.
_CLEAR_SLOPE = 1e-6
#: A ray is endless if steps along the axes would gain less than this share of what the best step along it does.
_DWARFED = 1e-12


def is_endless(problem: Problem, x: Array, gradient: Array, hessian: Curvature, direction: Array) -> bool:
    """Whether the objective falls without limit along ``direction``, as far as float64 can tell."""
    loss = problem.loss
    if loss.floor is not None or problem.has_gap or not direction.any():
        return False
    slope = float(gradient @ direction) + problem.penalty(direction)
    if not slope < -_CLEAR_SLOPE * float(np.abs(gradient) @ np.abs(direction)):
        return False
    if not loss.quadratic:
        far = (1 + np.abs(x).max() / np.abs(direction).max()) * 10.0 ** np.arange(0, 16, 3)
        start = problem.objective(x)
        return all(problem.objective(x + reach * direction) <= start + reach * slope / 2 for reach in far)
    # The best step along it gains slope²/2·curvature. That must dwarf what steps along the axes would gain.
    diagonal = symmetric.diagonal(hessian, x.size)
    rounding = 16 * EPSILON * float(diagonal @ direction**2)
    curvature = float(direction @ symmetric.times(hessian, direction)) - rounding
    ordinary_gain = float((gradient**2 / np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)).sum())
    return curvature * ordinary_gain <= _DWARFED * slope**2
