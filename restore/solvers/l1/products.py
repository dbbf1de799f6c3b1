"""Minimising a quadratic model plus the penalty, by products with its Hessian alone."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...core.types import Array
from .fista import accelerate
from .iicg import interleave
from .linear import norm
from .objective import Model, Objective, Point

#: iiCG hands over after this many steps that changed the face, and FISTA after this many in a row that kept it.
CHANGES, SETTLED = 15, 40
#: FISTA's steps between two looks at its progress, which cost as much as a sparse product.
STRIDE = 5


def minimise_by_products(model: Objective, start: Point, enough: float, budget: float) -> tuple[Array, bool]:
    """The best point within ``budget`` products, and whether the norm of its subgradient is at most ``enough``."""
    hessian, work = model.hessian(start.x), model.work
    scale = hessian.scale()
    loss = Model(start.x / scale, scale * start.gradient, hessian.scaled(scale))
    scaled = Objective(loss, scale * model.lower, scale * model.upper, work)
    best, limit = loss.center, work.products + budget
    for point in _alternate(scaled, best):
        if (point.x - loss.center.x) @ (point.gradient - loss.center.gradient) < 0:
            # A loss that is not convex can have a model with no minimum. Its descent so far must do.
            return scale * (point if best is loss.center else best).x, True
        if scaled.change(best, point) < 0:
            best = point
            if norm(scaled.subgradient(best) / scale) <= enough:
                return scale * best.x, True
        if work.products >= limit or work.controls.expired:
            break
    return scale * best.x, False


def _alternate(phi: Objective, point: Point) -> Iterator[Point]:
    """CG is the fastest on a settled face, but every change of face restarts it. Momentum survives those."""
    while phi.subgradient(point).any():
        changes = 0
        for new in interleave(phi, point):
            changes += not _same_face(point, new)
            yield (point := new)
            if changes == CHANGES:
                break
        if changes < CHANGES or not phi.subgradient(point).any():
            return
        settled = 0
        for new in islice(accelerate(phi, point), STRIDE - 1, None, STRIDE):
            settled = settled + STRIDE if _same_face(point, new) else 0
            yield (point := new)
            if settled >= SETTLED:
                break


def _same_face(old: Point, new: Point) -> bool:
    return np.array_equal(np.sign(old.x), np.sign(new.x))
