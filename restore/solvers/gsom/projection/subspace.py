"""The face of any sparse C, and the projection onto it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....core.types import Array, Sparse
from ....linalg.weak_hessian import WeakHessian
from .regions import Regions


@dataclass(frozen=True, eq=False)
class Face:
    """The subspace K_S x = 0, for the rows S of K that are marked ``flat``."""

    rows: Sparse
    flat: Array

    def settle(
        self, system: WeakHessian, x: Array, u: Array, imbalance: Callable[[Array, Array], Array]
    ) -> tuple[Array, Array]:
        """Move x onto the face, and the multipliers u of its rows, until ``imbalance(x, u)`` vanishes.

        The imbalance must be linear: Bx + Kᵀu plus a constant, for the B that ``system`` holds. Each pass solves
        with the regularised K_SᵀK_S + εB, which dependent rows cannot make singular, and all share one factor.
        """
        system.factor(np.where(self.flat, system.stiffest / system.compliance, 0.0))
        for _ in range(3):
            dx, du = system.solve(-imbalance(x, u), -(self.rows @ x), (0.0, 0.0), insist=False)
            x, u = x + dx, u + np.where(self.flat, du, 0.0)
        return self.snapped(x), u

    def project(self, system: WeakHessian, x: Array) -> Array:
        """The nearest point of the face, where ``system`` holds B = I."""
        return self.settle(system, x, np.zeros(len(self.flat)), lambda z, u: z - x + self.rows.T @ u)[0]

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
