"""GSOM for C = I, where MinSub has a closed form and the Newton step involves only the unknowns that move.

An iteration takes the subgradient of least norm, and makes a working set of the unknowns that are not zero and
of the zeros that are furthest from optimal. It minimises the quadratic model of f plus the penalty on that set,
which is MinSub looking ahead in the metric of the Hessian, and searches along the step.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.problem import Iterate, Problem
from ...core.solver import Run
from ...core.types import Array
from ...linalg import symmetric
from ...losses.gram import Factored
from .base import as_iterates
from .dense import minimise_dense
from .hessian import DENSE_LIMIT, Hessian
from .linear import norm, unit_scale
from .objective import Model, Objective, Point
from .products import minimise_by_products
from .search import armijo_search

#: The zeros that may join the first working set.
FIRST_ROOM = 128
#: The products that one model gets when it is too large to form.
MOST_PRODUCTS = 1000
#: The factor by which to reduce the error on a working set that is known to be incomplete.
PARTIAL = 0.1
#: The bounds on the share of its residual that CG may leave, and the share of ``tol`` that it need never go below.
_LOOSEST, _TIGHTEST, _OF_TOL = 0.1, 1e-14, 0.01


def iterates(problem: Problem, run: Run) -> Iterator[Iterate]:
    working_sizes: list[int] = []
    for iterate in as_iterates(partial(_points, working_sizes), problem, run):
        if working_sizes:
            zeros = iterate.x.size - int(np.count_nonzero(iterate.x))
            iterate = replace(iterate, face_size=zeros, free_unknowns=working_sizes[-1])
        yield iterate


def _points(working_sizes: list[int], phi: Objective, point: Point) -> Iterator[Point]:
    models, room = _Models(phi), FIRST_ROOM
    while True:
        hessian, subgradient = phi.hessian(point.x), phi.subgradient(point)
        index, left_out = _working_set(phi, point, hessian, room)
        working_sizes.append(index.size)
        target = point.x.copy()
        target[index] = models.minimise(
            point, hessian, index, _accuracy(phi, point, left_out) * norm(subgradient[index])
        )
        found = armijo_search(phi, point, target)
        if not found:
            return
        point = found[0]
        support = int(np.count_nonzero(point.x))
        if left_out and 4 * support > room:  # the room was put to use, and more is wanted
            room *= 2
        room = max(room, support)
        yield point


def _working_set(phi: Objective, point: Point, hessian: Hessian, room: int) -> tuple[Array, bool]:
    """The unknowns that may move, with at most ``room`` zeros; and whether a zero that should move is left out."""
    moving, subgradient = ~phi.held(point.x), phi.subgradient(point)
    if hasattr(hessian.matrix, "leaders"):  # a Hessian that knows which zeros would do the same job
        leaders = hessian.matrix.leaders(np.where(moving, 0.0, np.abs(subgradient)))
        return np.flatnonzero(moving | leaders), True
    if hessian.is_diagonal or not hessian.has_entries:  # these get no cheaper on fewer unknowns
        return np.arange(moving.size), False
    zeros = np.flatnonzero(~moving)
    waiting = int(np.count_nonzero(subgradient[zeros]))
    if zeros.size > room:
        # Zeros that are nearly released come too: the step is likely to release them.
        room = min(room, 2 * waiting + 10)
        gradient = point.gradient[zeros]
        slack = np.minimum(gradient + phi.upper[zeros], -gradient - phi.lower[zeros])
        zeros = zeros[np.argpartition(slack, room)[:room]]
    moving[zeros] = True
    return np.flatnonzero(moving), waiting > room


def _accuracy(phi: Objective, point: Point, left_out: bool) -> float:
    """The factor by which the model's subgradient should fall: no more than the next iterate can show."""
    residual = phi.residual(point)
    model_error = 0.0 if phi.loss.quadratic else residual
    useful = PARTIAL if left_out else model_error
    return min(_LOOSEST, max(useful, _OF_TOL * phi.work.controls.tol / residual, _TIGHTEST))


class _Models:
    """Minimises each model: by products with the Hessian, until those have cost as much as forming it would."""

    def __init__(self, phi: Objective) -> None:
        self._phi = phi
        self._products_failed = False
        #: The last block that was formed of a constant Hessian, and its unknowns.
        self._block, self._index = np.empty((0, 0)), np.empty(0, dtype=np.intp)

    def minimise(self, point: Point, hessian: Hessian, index: Array, enough: float) -> Array:
        phi = self._phi
        hessian = hessian.restricted(index)
        loss = Model(point.x[index], point.gradient[index], hessian)
        model, start = Objective(loss, phi.lower[index], phi.upper[index], phi.work), loss.center
        if hessian.is_diagonal:
            return model.shrink(start, unit_scale(hessian.matrix.diagonal()) ** 2)
        budget = _forming_cost(hessian)
        if math.isinf(budget) or (budget > 50 and not self._products_failed):
            x, reached = minimise_by_products(model, start, enough, min(budget, MOST_PRODUCTS))
            if reached or math.isinf(budget) or phi.work.controls.expired:
                return x
            self._products_failed = True
            if phi.loss.quadratic or hessian.has_entries:  # the formed model will be the same one
                start = model.at(x)
        return minimise_dense(model, start, self._form(hessian, index), enough)

    def _form(self, hessian: Hessian, index: Array) -> Array:
        known = np.isin(index, self._index)
        if isinstance(hessian.matrix, np.ndarray) or known.mean() < 0.5:
            block = hessian.toarray()
        else:
            kept, new = np.flatnonzero(known), np.flatnonzero(~known)
            before = np.searchsorted(self._index, index).clip(max=self._index.size - 1)
            block = self._block[np.ix_(before, before)]
            if kept.size < index.size:
                block[:, new] = columns = hessian.columns(new)
                block[new] = columns.T
        if self._phi.loss.quadratic:
            self._block, self._index = block, index
        elif not hessian.has_entries:  # differences of a gradient need be neither symmetric nor definite
            block = symmetric.convexified((block + block.T) / 2)
            block = np.diag(block) if block.ndim == 1 else block
        return block


def _forming_cost(hessian: Hessian) -> float:
    """Roughly how many steps of iiCG take as long as forming and factorising ``hessian`` a few times."""
    size, matrix = hessian.size, hessian.matrix
    if size > DENSE_LIMIT:
        return math.inf
    if not hessian.has_entries:
        return size
    if isinstance(matrix, np.ndarray) or (isinstance(matrix, Factored) and matrix.is_dense):
        return size / 30
    product = matrix.product_cost if isinstance(matrix, Factored) else matrix.nnz
    # Rules of thumb, in multiplications: dense ones run some 30 times as fast as sparse, and a call costs 2e5.
    return (size**3 / 30 + 20 * size**2 + size * product / 50) / (product + 100 * size + 2e5)
