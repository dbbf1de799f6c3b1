"""Forward differences on a grid of any dimension."""

import math
from collections.abc import Sequence

import numpy as np

from ..core import checks
from ..core.jit import kernel
from ..core.operator import Operator, Pairing
from ..core.types import EPSILON, Array, Sparse
from ..core.workers import Workers


def difference(shape: int | Sequence[int], spacing: float | Sequence[float] | None = None) -> "Grid":
    """Anisotropic forward differences, so that ‖Cx‖₁ is the total variation of an array.

    Parameters
    ----------
    shape
        The array's shape. The operator acts on the array flattened in C order.
    spacing
        The distance between samples: one number, or one for each axis. Differences are divided by it.

    Returns
    -------
    An operator with ``@``, ``.T`` and ``.tocsr()``. Its rows are ``np.diff(x, axis=a).ravel() / spacing[a]``
    for each axis in turn; nothing wraps around.
    """
    lengths = tuple(checks.integer(length, "each length in shape") for length in np.ravel(shape))
    if not lengths:
        raise ValueError("shape has no axes")
    steps = [
        checks.number(step, "spacing", positive=True)
        for step in np.ravel(1.0 if spacing is None else spacing)
    ]
    if np.ndim(spacing) == 0:  # type: ignore[arg-type]
        steps *= len(lengths)
    if len(steps) != len(lengths):
        raise ValueError(f"spacing needs one value for each of the {len(lengths)} axes, but has {len(steps)}")
    return Grid(lengths, tuple(steps))


class Grid(Operator):
    """Differences that never build their matrix unless asked. Axes of length one have no rows, and are dropped."""

    def __init__(self, lengths: tuple[int, ...], spacing: tuple[float, ...]) -> None:
        axes = [axis for axis, length in enumerate(lengths) if length > 1] or [0]
        self.lengths = tuple(lengths[axis] for axis in axes)
        self.spacing = tuple(spacing[axis] for axis in axes)
        size = math.prod(self.lengths)
        strides = [math.prod(self.lengths[axis + 1 :]) for axis in range(len(axes))]
        first_rows = np.cumsum([0, *(size - size // length for length in self.lengths)])
        #: For kernels, a row for each axis: its stride, its length and its first row in C.
        self.layout = np.array([strides, self.lengths, first_rows[:-1]], dtype=np.int64).T.copy()
        #: For kernels, 1/spacing.
        self.scales = 1 / np.array(self.spacing)
        #: The nodes that share an index along the first axis.
        self.slab = strides[0]
        self.shape = (int(first_rows[-1]), size)

    @property
    def is_difference(self) -> bool:
        return True

    def by_axis(self, rows: Array) -> list[Array]:
        """Views of a vector of rows, each in the shape of ``np.diff`` along its axis."""
        return [
            part.reshape([length - (other == axis) for other, length in enumerate(self.lengths)])
            for axis, part in enumerate(np.split(rows, self.layout[1:, 2]))
        ]

    def ends(self, axis: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
        """The indices, in an array of the grid's shape, of the tails and of the heads of an axis's rows."""
        before = (slice(None),) * axis
        return (*before, slice(-1)), (*before, slice(1, None))

    def bands(self, workers: Workers, longest: float = math.inf) -> list[tuple[int, int]]:
        """Ranges of flat indices that cut only the first axis: one for each thread, or more of about ``longest``."""
        if len(self.lengths) == 1:
            return [(0, self.shape[1])]
        rounds = 1 + int(self.shape[1] / (workers.threads * longest))
        return [
            (start * self.slab, stop * self.slab)
            for start, stop in workers.bands(self.lengths[0], self.slab, rounds)
        ]

    def matvec(self, x: Array) -> Array:
        image, rows = x.reshape(self.lengths), np.empty(self.shape[0])
        for axis, part in enumerate(self.by_axis(rows)):
            tails, heads = self.ends(axis)
            np.subtract(image[heads], image[tails], out=part)
            if self.spacing[axis] != 1:
                part /= self.spacing[axis]
        return rows

    def rmatvec(self, u: Array) -> Array:
        return self.pullback(np.ascontiguousarray(u, dtype=np.float64), 1.0, Workers())

    def pullback(
        self,
        xi: Array,
        factor: float,
        workers: Workers,
        base: Array | None = None,
        divisor: Array | None = None,
    ) -> Array:
        """base + factor·Cᵀξ/divisor in a new array, for float32 or float64 ξ."""
        out, factors = np.empty(self.shape[1]), factor * self.scales

        def fill(piece: slice) -> None:
            own = out[piece]
            _pull_back(own, xi, self.layout, factors, piece.start)
            if divisor is not None:
                own /= divisor[piece]
            if base is not None:
                own += base[piece]

        workers.over_pieces(fill, len(out))
        return out

    def magnitude(self, x: Array) -> Array:
        image, rows = np.abs(x).reshape(self.lengths), np.empty(self.shape[0])
        for axis, part in enumerate(self.by_axis(rows)):
            part[...] = (np.delete(image, 0, axis) + np.delete(image, -1, axis)) * self.scales[axis]
        return rows

    def pullback_bound(self, beta: float | Array) -> float:
        return 2 * float(np.max(beta, initial=0.0) * self.scales.sum())

    def penalty(self, x: Array, beta: float | Array) -> float:
        if np.ndim(beta):
            return super().penalty(x, beta)
        return float(beta * _total_variation(np.ascontiguousarray(x, np.float64), self.layout, self.scales))

    def pairing(self, x: Array, xi: Array, beta: float | Array, workers: Workers) -> Pairing:
        if np.ndim(beta):
            return super().pairing(x, xi, beta, workers)
        xi = np.ascontiguousarray(xi)
        return Pairing(*self.paired(x, xi, float(beta), workers), self.pullback(xi, float(beta), workers))

    def paired(self, x: Array, xi: Array, beta: float, workers: Workers) -> tuple[float, float, float]:
        """The sums of a `Pairing`."""
        x = np.ascontiguousarray(x)
        sums = workers.map(lambda band: _pair(x, xi, self.layout, self.scales, *band), self.bands(workers))
        penalty, slack, rounding = map(float, beta * np.sum(sums, axis=0))
        return penalty, slack, rounding

    def tocsr(self) -> Sparse:
        import scipy.sparse

        nodes = np.arange(self.shape[1]).reshape(self.lengths)
        tails = [np.delete(nodes, -1, axis).ravel() for axis in range(nodes.ndim)]
        counts = [len(tail) for tail in tails]
        tail, scale = np.concatenate(tails), np.repeat(self.scales, counts)
        columns = np.stack([tail, tail + np.repeat(self.layout[:, 0], counts)], axis=1).ravel()
        values = np.stack([-scale, scale], axis=1).ravel()
        return scipy.sparse.csr_array((values, columns, 2 * np.arange(self.shape[0] + 1)), shape=self.shape)


# Along one axis the nodes fall into blocks of stride × length. Within a block, the nodes that have a next
# neighbour are one run, and so are their rows in C. The kernels go through a band in pieces that fit the cache,
# and index with unsigned integers so that no test for a negative index keeps a loop from vectorising.
_PIECE = 4096


@kernel()
def _pull_back(out: Array, xi: Array, layout: Array, factors: Array, start: int) -> None:
    """``out`` is for the nodes from ``start`` on."""
    for low in range(start, start + len(out), _PIECE):
        high = min(low + _PIECE, start + len(out))
        out[low - start : high - start] = 0
        for axis in range(len(layout)):
            stride, block = layout[axis, 0], layout[axis, 0] * layout[axis, 1]
            for outer in range(low // block, (high - 1) // block + 1):
                for shift, factor in ((0, -factors[axis]), (stride, factors[axis])):
                    first = max(low, outer * block + shift)
                    count = min(high, (outer + 1) * block - stride + shift) - first
                    node = np.uint64(first - start)
                    row = np.uint64(layout[axis, 2] + first - shift - outer * stride)
                    for i in range(np.uint64(max(count, 0))):
                        out[node + i] += factor * xi[row + i]


@kernel(reorder=True)
def _total_variation(x: Array, layout: Array, scales: Array) -> float:
    total = 0.0
    for axis in range(len(layout)):
        stride, block = layout[axis, 0], layout[axis, 0] * layout[axis, 1]
        for first in range(0, len(x), block):
            tail, head, jumps = np.uint64(first), np.uint64(first + stride), 0.0
            for i in range(np.uint64(block - stride)):
                jumps += abs(x[head + i] - x[tail + i])
            total += scales[axis] * jumps
    return total


@kernel(reorder=True)
def _pair(
    x: Array, xi: Array, layout: Array, scales: Array, start: int, stop: int
) -> tuple[float, float, float]:
    penalty = slack = rounding = 0.0
    for low in range(start, stop, _PIECE):
        high = min(low + _PIECE, stop)
        for axis in range(len(layout)):
            stride, block, scale = layout[axis, 0], layout[axis, 0] * layout[axis, 1], scales[axis]
            for outer in range(low // block, (high - 1) // block + 1):
                first = max(low, outer * block)
                count = min(high, (outer + 1) * block - stride) - first
                tail, head = np.uint64(first), np.uint64(first + stride)
                row = np.uint64(layout[axis, 2] + first - outer * stride)
                for i in range(np.uint64(max(count, 0))):
                    jump = scale * (x[head + i] - x[tail + i])
                    loose = abs(jump) - xi[row + i] * jump
                    limit = 8 * EPSILON * scale * abs(x[tail + i])
                    penalty += abs(jump)
                    slack += loose
                    rounding += loose if loose < limit else limit
    return penalty, slack, rounding
