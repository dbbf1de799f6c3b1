"""The line searches. Each returns None when no step that float64 can hold lowers φ."""

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from ...core.types import Array
from .linear import RIDGE
from .objective import Objective, Point, secant_step

ARMIJO = 1e-4
#: Enough to bring back the Newton step of a singular Hessian.
HALVINGS = 100
#: After a step shorter than this the damping rises, to at least the second number. Rules of thumb.
_SHORT_STEP, _LEAST_DAMPING = 0.05, 1e-8
#: ξ in the decrease that a spectral step must achieve.
_SPECTRAL_DECREASE = 0.005


def first_crossing(phi: Objective, x: Array, direction: Array) -> tuple[float, Array]:
    """The step at which an unknown first reaches its kink (infinity if none does), and the point there."""
    falling = np.flatnonzero((x * direction < 0) & ~phi.smooth)
    if not falling.size:
        return math.inf, x
    steps = -x[falling] / direction[falling]
    step = float(steps.min())
    point = phi.project(x + step * direction, x)
    point[falling[steps == step]] = 0.0
    return step, point


def projected_search(
    phi: Objective, point: Point, direction: Array, signs: Array, armijo: float = ARMIJO
) -> tuple[Point, float] | None:
    """Halve t until P(x + td) lowers φ enough, where P projects on the orthant ``signs``. Return it and t.

    The step to the orthant's boundary is tried on the way, as in FaRSA: without it an unknown that belongs at
    zero only ever gets nearer.
    """
    subgradient = phi.subgradient(point)
    boundary, on_boundary = first_crossing(phi, point.x, direction)
    step = 1.0
    for _ in range(HALVINGS):
        x = on_boundary if step == boundary else phi.project(point.x + step * direction, signs)
        if np.array_equal(x, point.x):
            break
        predicted = float(subgradient @ (x - point.x))
        if predicted < 0 and phi.change(point, trial := phi.at(x)) <= armijo * predicted:
            return trial, step
        step = boundary if step / 2 < boundary < step else step / 2
    return None


def armijo_search(phi: Objective, point: Point, target: Array) -> tuple[Point, float] | None:
    """Halve t until x + t(target − x) lowers φ enough, where ``target`` minimises a model. Return it and t."""
    direction = target - point.x
    linear = Point(target, point.value + float(point.gradient @ direction), point.gradient)
    predicted, step = phi.change(point, linear), 1.0
    for _ in range(HALVINGS):
        x = target if step == 1 else point.x + step * direction
        if not predicted < 0 or np.array_equal(x, point.x):
            break
        if phi.change(point, trial := phi.at(x)) <= ARMIJO * step * predicted:
            return trial, step
        step /= 2
    return None


class Damping:
    """The share of its diagonal that is added to a Hessian (Levenberg–Marquardt).

    The papers assume a definite Hessian. This stays at rounding level while their steps are accepted, and rises
    when a singular or nearly singular face makes them far too long.
    """

    def __init__(self) -> None:
        self.value = RIDGE

    def update(self, step: float) -> None:
        if step == 1:
            self.value = max(self.value / 10, RIDGE)
        elif step < _SHORT_STEP:
            self.value = min(max(self.value / step, _LEAST_DAMPING), 1.0)


def damped_descent(
    phi: Objective, point: Point, newton_step: Callable[[Point, float], tuple[Array, Array]]
) -> Iterator[Point]:
    """Projected searches for as long as they succeed. ``newton_step(point, damping)`` gives d and its orthant."""
    damping = Damping()
    while found := projected_search(phi, point, *newton_step(point, damping.value)):
        point, step = found
        damping.update(step)
        yield point


class SpectralSteps:
    """ISTA steps of Barzilai–Borwein length, with a search that need only beat the worst of five last values.

    This is ISTA-BB-LS of Solntsev, Nocedal and Byrd, with the decrease of SpaRSA, ξ‖s‖²/2α, which has no units.
    """

    def __init__(self, phi: Objective, start: Point) -> None:
        self._phi = phi
        self.step = phi.first_step(start)
        #: The shortest length met so far, which stands for 1/L.
        self.shortest = self.step
        self._excesses = deque([0.0], maxlen=5)  # of the last values of φ over the present one

    def moved(self, old: Point, new: Point, change: float) -> None:
        """Take note of a step, of this kind or another."""
        self.step = secant_step(old, new, 2 * self.step)
        self.shortest = min(self.shortest, self.step)
        self._excesses = deque((excess - change for excess in self._excesses), maxlen=5)
        self._excesses.append(0.0)

    def take(self, point: Point, *, release: bool = True, monotone: bool = False) -> Point | None:
        """One step. Unless ``release``, the zeros stay zero."""
        phi, step = self._phi, self.step
        for _ in range(HALVINGS):
            x = phi.shrink(point, step)
            if not release:
                x[phi.held(point.x)] = 0.0
            distance = float((x - point.x) @ (x - point.x))
            if distance == 0:
                break
            change = phi.change(point, trial := phi.at(x))
            if change <= (0.0 if monotone else max(self._excesses)) - _SPECTRAL_DECREASE * distance / (
                2 * step
            ):
                self.moved(point, trial, change)
                return trial
            step /= 2
        return None
