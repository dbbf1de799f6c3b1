"""Repairing ξ on a grid so that its divergence Cᵀξ is zero at every missing pixel.

At a missing pixel the gap grows in proportion to (Cᵀξ)ⱼ, and at an observed one only with its square. The sweeps
leave a tiny divergence at every pixel of a hole, and the sum hides how good the point is. So each is passed along a
spanning forest of rows that are far from their bounds, until it cancels or reaches an observed pixel.
"""

import numpy as np

from ....core.jit import kernel
from ....core.types import Array
from ....core.workers import Workers
from ....operators.grid import Grid

#: The forest grows through the rows with |ξ| under each of these in turn.
_LIMITS = np.array([0.5, 0.9, 0.99, 1.0])


def balanced(grid: Grid, xi: Array, missing: Array, workers: Workers, held: Array | None = None) -> Array:
    """A copy of ``xi``, still within its bounds, whose divergence is as small as it can be at the ``missing`` pixels.

    ``held`` is a further divergence at each pixel, from the rows that lie outside a tile.
    """
    xi, holes = xi.copy(), np.flatnonzero(missing)
    order, links = _forest(xi, ~missing, holes, grid.layout, _LIMITS)
    _pass_on(xi, grid.pullback(xi, 1.0, workers, base=held), order, links, grid.layout, grid.scales)
    return xi


@kernel(inline=True)
def _neighbour(node: int, link: int, layout: Array) -> tuple[int, int]:
    """The node and the row along ``link``, which is 2·axis backwards or 2·axis + 1 forwards; -1 off the grid."""
    stride, length, first_row = layout[link // 2, 0], layout[link // 2, 1], layout[link // 2, 2]
    outer = node // (stride * length)
    within, row = node - outer * stride * length, first_row + node - outer * stride
    if link % 2:
        return (node + stride, row) if within < stride * (length - 1) else (-1, -1)
    return (node - stride, row - stride) if within >= stride else (-1, -1)


@kernel()
def _forest(xi: Array, reached: Array, holes: Array, layout: Array, limits: Array) -> tuple[Array, Array]:
    """Grow a forest from the observed pixels, breadth first. Return its nodes in order, with each one's link back."""
    order, links = np.empty_like(holes), np.full(len(holes), -1, np.int8)
    count = done = 0
    for stage in range(len(limits) + 1):
        enclosed = stage == len(
            limits
        )  # what is left lies wholly in a hole, and its divergences can only cancel
        limit = 1.0 if enclosed else limits[stage]
        for seed in holes:
            for link in range(0 if reached[seed] else 2 * len(layout)):
                other, row = _neighbour(seed, link, layout)
                if enclosed or (other >= 0 and reached[other] and abs(xi[row]) < limit):
                    order[count], links[count], reached[seed] = seed, -1 if enclosed else link, True
                    count += 1
                    break
            while done < count and (enclosed or seed == holes[-1]):
                for link in range(2 * len(layout)):
                    other, row = _neighbour(order[done], link, layout)
                    if other >= 0 and not reached[other] and abs(xi[row]) < limit:
                        order[count], links[count], reached[other] = other, link ^ 1, True
                        count += 1
                done += 1
    return order, links


@kernel()
def _pass_on(xi: Array, divergence: Array, order: Array, links: Array, layout: Array, scales: Array) -> None:
    for place in range(len(order) - 1, -1, -1):
        node, link = order[place], links[place]
        if link >= 0:
            other, row = _neighbour(node, link, layout)
            coefficient, before = -scales[link // 2] if link % 2 else scales[link // 2], float(xi[row])
            xi[row] = min(max(before - divergence[node] / coefficient, -1.0), 1.0)
            divergence[other] -= coefficient * (xi[row] - before)
