"""Solntsev, Nocedal and Byrd, "An algorithm for quadratic ℓ1-regularized optimization with a flexible
active-set strategy".
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.problem import Problem
from .base import L1Solver, require_quadratic
from .linear import CGStep, cg_steps, norm
from .objective import Objective, Point
from .search import SpectralSteps, first_crossing

#: A step that leaves the orthant is cut back unless it lowers φ by this share of what an ISTA step would.
_SUFFICIENT = 1e-4


@dataclass(frozen=True)
class IICG(L1Solver):
    """Interleaved ISTA and conjugate gradients, for a quadratic loss with ``C=None``.

    After every product it chooses between a CG step on the unknowns that are not zero and an ISTA step that may
    release the others. It never forms the Hessian, which may be singular.

    Parameters
    ----------
    variant
        1 always takes the full ISTA step. 2 keeps the zeros fixed in it, unless releasing them promises more.
    """

    variant: int = 2

    iteration_limit: ClassVar[int] = 100_000
    patience: ClassVar[int] = 2000

    def __post_init__(self) -> None:
        if isinstance(self.variant, bool) or self.variant not in (1, 2):
            raise ValueError(f"variant must be 1 or 2, not {self.variant!r}")

    def check(self, problem: Problem) -> None:
        super().check(problem)
        require_quadratic(self, problem, "farsa")

    def _points(self, phi: Objective, point: Point) -> Iterator[Point]:
        return interleave(phi, point, self.variant)


def interleave(phi: Objective, point: Point, variant: int = 2) -> Iterator[Point]:
    """Algorithms iiCG-1 and iiCG-2. The largest curvature met so far stands for L."""
    hessian, ista = phi.hessian(point.x), SpectralSteps(phi, point)

    def balanced(point: Point) -> bool:
        """The gradient balance condition, ‖ω‖ ≤ ‖ψ‖."""
        zeros, others = phi.imbalances(point, ista.shortest)
        return norm(zeros) <= norm(others)

    while new := ista.take(point, release=variant == 1 or not balanced(point)):
        yield (point := new)
        if not balanced(point):
            continue
        signs = phi.signs(point.x)
        inside = True
        for step in cg_steps(hessian.__matmul__, point.gradient + phi.slope(signs), np.abs(signs)):
            if math.isinf(step.length) and not inside:
                break
            cut = math.isinf(step.length)
            if not cut:
                new = _along(point, step, step.length)
                was_inside, inside = inside, np.array_equal(phi.project(new.x, signs), new.x)
                change = phi.change(point, new)
                cut = not inside and change > -_SUFFICIENT * ista.shortest * norm(phi.subgradient(point)) ** 2
                if cut and not was_inside:
                    break
            if cut:
                length, x = first_crossing(phi, point.x, step.direction)
                if math.isinf(length):
                    break
                new = _along(point, step, length)._replace(x=x)
                change = phi.change(point, new)
            if not change < 0:
                break  # only rounding is left on this face
            ista.moved(point, new, change)
            # CG updates the gradient by recurrence, and the stopping test must see a true one.
            point = phi.at(new.x) if phi.residual(new) <= phi.work.controls.tol else new
            yield point
            if cut or not balanced(point):
                break


def _along(point: Point, step: CGStep, length: float) -> Point:
    gradient = point.gradient + length * step.product
    value = point.value + 0.5 * length * float((point.gradient + gradient) @ step.direction)
    return Point(point.x + length * step.direction, value, gradient)
