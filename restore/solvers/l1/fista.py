"""Beck and Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse problems"."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .base import L1Solver
from .objective import Objective, Point, secant_step
from .search import HALVINGS

#: A step that was too long is cut to this share of what the curvature allows. One that is under half of that grows by
#: the second ratio. Rules of thumb.
_SAFE_SHARE, _GROWTH = 0.9, 1.05
#: The first step is itself what the curvature allows, and rounding must not decide whether it is too long.
_TIE = 1 + 1e-6


@dataclass(frozen=True)
class FISTA(L1Solver):
    """Accelerated proximal gradient steps, with backtracking and no restarts: the first-order baseline.

    It takes any smooth loss with ``C=None``. An iteration costs one gradient for a quadratic loss, and two otherwise.
    """

    iteration_limit: ClassVar[int] = 100_000
    patience: ClassVar[int] = 5000  # its ripples are long

    def _points(self, phi: Objective, point: Point) -> Iterator[Point]:
        return accelerate(phi, point)


def accelerate(phi: Objective, point: Point) -> Iterator[Point]:
    step, t = phi.first_step(point), 1.0
    ahead = point
    while True:
        for _ in range(HALVINGS):
            new = phi.at(phi.shrink(ahead, step))
            allowed = secant_step(ahead, new, math.inf) if math.isfinite(new.value) else 0.0
            if step <= _TIE * allowed:
                break
            step = max(_SAFE_SHARE * allowed, step / 10)
        else:
            return
        yield new
        if np.array_equal(new.x, point.x) and np.array_equal(new.x, ahead.x):
            return
        if not phi.loss.quadratic and allowed > 2 * step:
            step *= _GROWTH  # the curvature of other losses can fall far below what it was at the start
        t, previous_t = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
        ahead = _extrapolate(phi, point, new, (previous_t - 1) / t)
        if not math.isfinite(ahead.value):
            ahead, t = new, 1.0
        point = new


def _extrapolate(phi: Objective, old: Point, new: Point, momentum: float) -> Point:
    x = new.x + momentum * (new.x - old.x)
    if not phi.loss.quadratic:
        return phi.at(x)
    gradient = new.gradient + momentum * (new.gradient - old.gradient)
    return Point(x, new.value + 0.5 * float((gradient + new.gradient) @ (x - new.x)), gradient)
