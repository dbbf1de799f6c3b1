"""The projection onto the face of a Laplacian, which needs only a factor on the graph's own edges.

On the face, (Lx)ᵢ = 0 at every node but the knots: x is the harmonic extension of its values there. Keeping those
values and solving for the rest is an oblique projection. By the maximum principle it enlarges no error, and on the
face the objective's error is the square of that of x. The orthogonal projection would factorise L², at four times
the cost.
"""

import numpy as np

from ....core.types import Array
from ....linalg.cg import conjugate_gradients
from ....linalg.limits import Expired
from ....linalg.sparse.factor import SparseFactor
from ..laplacian import OrderedLaplacian

#: The most steps of CG for the rows that are flat at a node that is zero, and the share of their error to leave.
_MOST_STEPS, _LEFT = 20, 1e-9


def harmonic_projection(
    graph: OrderedLaplacian, x: Array, knots: Array, zeros: Array, expired: Expired
) -> Array:
    """A point near x with Lx = 0 off the ``knots``, and x = 0 at the ``zeros``. All are in the order of ``graph``."""
    L, held = graph.matrix, knots | zeros
    # A connected part with no knot is constant, and one of its nodes holds the level.
    held[graph.last_of_part[np.bincount(graph.parts, held) == 0]] = True
    free = ~held
    values = L.data * (np.repeat(free, np.diff(L.indptr)) & free[L.indices])
    values[graph.diagonal[held]] = 1.0
    factor = SparseFactor(graph.panels, values, expired)

    def extended(point: Array) -> Array:
        correction = np.append(free * (L @ point), 0.0)
        factor.solve_in_order(correction)
        return point - correction[:-1]

    x = extended(np.where(zeros, 0.0, x))
    # A zero that is no knot asks two things of one node. The least change at the knots gives it the second.
    pinned, movable = zeros & ~knots, knots & ~zeros
    if not pinned.any() or not (misses := pinned * (L @ x)).any():
        return x

    def change(forces: Array) -> Array:
        return extended(movable * (L @ extended(forces)))

    forces, _ = conjugate_gradients(
        lambda forces: pinned * (L @ change(forces)),
        misses,
        np.copy,
        _LEFT * float(np.linalg.norm(misses)),
        _MOST_STEPS,
    )
    return x - change(forces)
