"""The face of a Laplacian, which needs only a factor on the graph's own edges.

On the face, (Lx)ᵢ = 0 at every node but the knots: x = Ez is the harmonic extension of its values z there. Keeping z
and solving for the rest is an oblique projection. By the maximum principle it enlarges no error, and on the face the
objective's error is the square of that of x.

A node that is zero and no knot is *pinned*: two things are asked of it. Each such node is a constraint Gz = 0.
"""

import numpy as np

from ....core.types import Array
from ....linalg.limits import Expired
from ....linalg.sparse.factor import SparseFactor
from ..laplacian import OrderedLaplacian

#: Each pinned node costs a solve. With more than this many, their rows are left nearly flat.
_MOST_PINNED = 40


class HarmonicFace:
    """Lx = 0 off the ``knots``, and x = 0 at the ``zeros``. All vectors are in the order of ``graph``."""

    def __init__(self, graph: OrderedLaplacian, knots: Array, zeros: Array, expired: Expired) -> None:
        self._L = L = graph.matrix
        held = knots | zeros
        # A connected part with no knot is constant, and one of its nodes holds the level.
        held[graph.last_of_part[np.bincount(graph.parts, held) == 0]] = True
        self._free, self._movable = ~held, np.flatnonzero(held & ~zeros)
        values = L.data * (np.repeat(self._free, np.diff(L.indptr)) & self._free[L.indices])
        values[graph.diagonal[held]] = 1.0
        self._factor = SparseFactor(graph.panels, values, expired)
        self._zeros, self._at_movable = zeros, L[self._movable]
        # Among zeros alone, a row is flat whatever z is.
        pinned = np.flatnonzero(zeros & ~knots & (L @ ~zeros < 0))
        self._pinned = pinned if len(pinned) <= _MOST_PINNED else pinned[:0]
        rows = [self._at_movable @ self._extended(node, 1.0) for node in self._pinned]
        self._constraints = np.reshape(rows, (len(rows), len(self._movable)))

    def _inverse(self, forces: Array) -> Array:
        """The point that is zero at the held nodes, and whose Lx is ``forces`` at the free ones."""
        point = np.zeros(len(forces) + 1)
        np.multiply(forces, self._free, out=point[:-1])
        self._factor.solve_in_order(point)
        return point[:-1]

    def _extended(self, nodes: Array, values: float | Array) -> Array:
        """The harmonic extension of ``values`` at some held nodes, and of zeros at the others."""
        point = np.zeros(len(self._free))
        point[nodes] = values
        return point - self._inverse(self._L @ point)

    def projections(self, x: Array) -> list[Array]:
        """The point with x's values at the knots, and the one with the nearest values that flatten the pinned rows.

        The second is far off where a node is pinned by mistake.
        """
        x = np.where(self._zeros, 0.0, x)
        x -= self._inverse(self._L @ x)
        if not self._constraints.size:
            return [x]
        change = np.linalg.lstsq(self._constraints, (self._L @ x)[self._pinned])[0]
        return [x, x - self._extended(self._movable, change)]
