"""The compiled kernel of MinSub on a grid: accelerated projected gradient on ξ.

One sweep has two halves, with z the extrapolated ξ and m the inverse metric:

    nodes:  x ← m · shrink(load − Cᵀz)
    edges:  ξ⁺ ← clip(z + τ·Cx, −1, 1),   z ← ξ⁺ + θ(ξ⁺ − ξ)

The grid is one flat array, in which a neighbour along an axis is a stride away, so every loop is long and
vectorises in any dimension. The rows that would wrap around are computed with the others and then set to zero.

Sweeps run as a wavefront: each follows the one before it at a distance of ``lag``, the largest stride, so the data
pass through the cache once for several sweeps. For threads, each band first does all that needs nothing from its
neighbours, a range that narrows by ``lag`` a sweep, and then the wedges left at the seams are filled in. The
arithmetic is that of plain sweeps, whatever the number of threads.

In a volume a lag is a whole slice, and several of those overflow the cache. There the wavefront runs down one strip
of the slices at a time, and each sweep also trails the one before it by a line within its slice.
"""

import numpy as np

from ....core.jit import kernel
from ....core.types import Array

#: Elements handled at a time, so that one half of a sweep finds the other's output in the first-level cache.
CHUNK = 1024


@kernel(reorder=True)
def sweep(
    state: Array,
    places: Array,
    layout: Array,
    numbers: Array,
    momenta: Array,
    weighted: bool,
    span: Array,
    fronts: Array,
    trail: Array,
) -> None:
    """Run one sweep for each of ``momenta`` on a band or a wedge.

    ``state`` holds every array, and ``places`` where each begins: the load, x, m, then z and ξ for each axis.
    ``numbers`` holds the two bounds of the node term, then for each axis the scale of its rows and its step.
    ``span`` holds the start and the stop of the first sweep's nodes, how far each moves with every sweep, and the
    start and the stop of its edges. ``fronts`` holds, in order, the start of a slice and the place of a chunk in it.
    ``trail`` holds the size of the grid and of a slice, and how far a sweep trails across slices and within one.
    """
    axes, one = len(layout), state.dtype.type(1)
    for front in range(len(fronts)):
        for level in range(len(momenta)):
            first, stop = span[0] + level * span[2], span[1] + level * span[3]
            low, high = _chunk(fronts[front, 0], fronts[front, 1], trail, level, first, stop)
            if low < high:
                count, last = np.uint64(high - low), axes - 1
                load, x, m = (
                    np.uint64(places[0] + low),
                    np.uint64(places[1] + low),
                    np.uint64(places[2] + low),
                )
                z, z_back = np.uint64(places[3] + low), np.uint64(places[3] + low - layout[0, 0])
                w, w_back = np.uint64(places[3 + 2 * last] + low), np.uint64(places[3 + 2 * last] + low - 1)
                scale, other_scale = numbers[2], numbers[2 + 2 * last] if last else one - one
                for i in range(count):
                    state[x + i] = state[load + i] + (
                        scale * (state[z + i] - state[z_back + i])
                        + other_scale * (state[w + i] - state[w_back + i])
                    )
                for axis in range(1, last):
                    z, scale = np.uint64(places[3 + 2 * axis] + low), numbers[2 + 2 * axis]
                    z_back = z - np.uint64(layout[axis, 0])
                    for i in range(count):
                        state[x + i] += scale * (state[z + i] - state[z_back + i])
                if weighted:
                    floor, ceiling = numbers[0], numbers[1]
                    for i in range(count):
                        force = state[x + i]
                        held = floor if force < floor else force
                        state[x + i] = state[m + i] * (force - (ceiling if held > ceiling else held))

            first, stop = span[4] + level * span[2], span[5] + level * span[3]
            low, high = _chunk(fronts[front, 0], fronts[front, 1], trail, level + 1, first, stop)
            for axis in range(axes if low < high else 0):
                stride, block = layout[axis, 0], layout[axis, 0] * layout[axis, 1]
                count, ahead = np.uint64(high - low), np.uint64(stride)
                x, m = np.uint64(places[1] + low), np.uint64(places[2] + low)
                z, xi = np.uint64(places[3 + 2 * axis] + low), np.uint64(places[4 + 2 * axis] + low)
                step, momentum = numbers[3 + 2 * axis], momenta[level]
                if weighted:
                    for i in range(count):
                        jump = (state[x + ahead + i] - state[x + i]) / (state[m + ahead + i] + state[m + i])
                        _move(state, z + i, xi + i, (step + step) * jump, momentum, one)
                else:
                    for i in range(count):
                        _move(
                            state, z + i, xi + i, step * (state[x + ahead + i] - state[x + i]), momentum, one
                        )
                for end in range((low // block + 1) * block, high + stride, block):
                    for node in range(max(end - stride, low), min(end, high)):
                        state[z + np.uint64(node - low)] = state[xi + np.uint64(node - low)] = 0


@kernel(inline=True)
def _chunk(base: int, place: int, trail: Array, behind: int, first: int, stop: int) -> tuple[int, int]:
    """The range that lies ``behind`` sweeps behind a front, cut to its slice, its span and the grid."""
    base, place = base - behind * trail[2], place - behind * trail[3]
    return max(base + max(place, 0), first, 0), min(base + min(place + CHUNK, trail[1]), stop, trail[0])


@kernel(reorder=True, inline=True)
def _move(state: Array, z: int, xi: int, ascent: float, momentum: float, one: float) -> None:
    new = state[z] + ascent
    new = -one if new < -one else new
    new = one if new > one else new
    state[z] = new + momentum * (new - state[xi])
    state[xi] = new
