"""The face of any sparse C, and the projection onto it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....core.caching import cached_property
from ....core.problem import Problem
from ....core.types import Array, Sparse
from ....linalg.cg import LinearSolver
from ....linalg.weak_hessian import WeakHessian
from .regions import Regions

#: A projection that leaves less than this share of the point has left only rounding.
_VANISHED = 1e-10


@dataclass(frozen=True, eq=False)
class Face:
    """The subspace K_S x = 0, for the rows S of K that are marked ``flat``."""

    rows: Sparse
    flat: Array

    def factor(self, system: WeakHessian) -> None:
        """Factorise the regularised K_SᵀK_S + εB, which dependent rows cannot make singular."""
        system.factor(np.where(self.flat, system.stiffest / system.compliance, 0.0))

    def settle(
        self, system: WeakHessian, x: Array, u: Array, imbalance: Callable[[Array, Array], Array]
    ) -> tuple[Array, Array]:
        """Move x onto the face, and the multipliers u of its rows, until ``imbalance(x, u)`` vanishes.

        The imbalance must be linear: Bx + Kᵀu plus a constant, for the B that ``system`` holds. Call `factor` first.
        Each pass removes most of the error that the regularisation left in the last.
        """
        for _ in range(3):
            dx, du = system.solve(-imbalance(x, u), -(self.rows @ x), (0.0, 0.0), insist=False)
            x, u = x + dx, u + np.where(self.flat, du, 0.0)
        return self.snapped(x), u

    def snapped(self, x: Array) -> Array:
        """Make exact what float64 can: a flat row xᵢ − xⱼ gives equal values, and a flat row xᵢ a zero."""
        labels, is_zero = self.regions()
        means = np.bincount(labels, x - x[labels], x.size)[labels] / np.bincount(labels)[labels] + x[labels]
        return np.where(is_zero, 0.0, means)

    def regions(self) -> tuple[Array, Array]:
        """For each unknown: the first that flat differences tie it to, and whether a flat row fixes it at zero."""
        rows, size = self.rows, self.rows.shape[1]
        first, entries = rows.indptr[:-1], np.diff(rows.indptr)
        pairs = first[self.flat & (entries == 2)]
        pairs = pairs[rows.data[pairs] == -rows.data[pairs + 1]]
        labels = np.arange(size)
        if pairs.size:
            labels = Regions.of_edges(size, rows.indices[pairs], rows.indices[pairs + 1]).labels()
        is_zero = np.zeros(size, dtype=bool)
        is_zero[labels[rows.indices[first[self.flat & (entries == 1)]]]] = True
        return labels, is_zero[labels]


class Projector:
    """The nearest point of any face of one problem: (Prj). The rows are those of `Problem.box`."""

    def __init__(self, problem: Problem, solver: LinearSolver) -> None:
        self.rows, self.lower, self.upper = problem.box()
        #: The rows that bear on the objective.
        self.used = (self.upper > self.lower) & (abs(self.rows).sum(axis=1) > 0)
        #: Whether a face is a set of regions, on which the projection is a mean and needs no linear system.
        self.has_regions = problem.C.is_difference or problem.C.is_identity
        self._solver = solver
        self._factored: Array | None = None

    def inside(self, u: Array) -> Array:
        """The rows whose multiplier is strictly between its bounds."""
        return self.used & (self.lower < u) & (u < self.upper)

    def turned(self, x: Array, u: Array) -> Array:
        """(13): the rows whose sign at x contradicts their multiplier's."""
        return self.used & (np.where(u == self.upper, 1.0, -1.0) * (self.rows @ x) < 0)

    def project(self, x: Array, flat: Array) -> Array:
        if self.has_regions:
            return Face(self.rows, flat).snapped(x)
        system = self._system
        face = Face(system.rows, flat[self.used])
        if self._factored is None or not np.array_equal(face.flat, self._factored):
            self._factored = None  # in case the factorisation fails
            face.factor(system)
            self._factored = face.flat
        point = face.settle(system, x, np.zeros(len(face.flat)), lambda z, u: z - x + face.rows.T @ u)[0]
        # Where the face is the origin, what is left is rounding, and its signs must not be taken for real.
        return point if np.abs(point).max() > _VANISHED * np.abs(x).max() else np.zeros_like(x)

    @cached_property
    def _system(self) -> WeakHessian:
        system = WeakHessian(self.rows[self.used], self._solver)
        system.load(1.0, 0.0)
        return system
