"""MinSub for the differences on any graph, by accelerated projected gradient sweeps."""

import numpy as np

from ....core.jit import kernel
from ....core.lanes import LANES, gathered, larger, load, prefetch, repeated, smaller, store
from ....core.problem import Problem
from ....core.types import Array
from ....core.vectors import aligned_zeros
from ....core.workers import Workers
from ....linalg.limits import Expired
from ....operators.matrix import Matrix
from ..projection.regions import Regions
from . import graph_cuts
from .differences import SweepingMinSub
from .graph_layout import AHEAD, GraphLayout

#: The sweeps that share one pass through memory. Each follows the last at the distance that an edge can span.
_WAVES = 8
#: What the sweeps leave in a value, in units of float32's rounding. Measured on triangulations.
_SINGLE_ERROR = 10 * float(np.finfo(np.float32).eps)
#: float32 serves only where the bounds and the metric are this near to 1, in the kernel's units.
_SINGLE_RANGE = 1e12
#: The edges that are joined into regions at a time. What they need of the forest stays in the cache meanwhile.
_PIECE = 4096


class GraphMinSub(SweepingMinSub):
    """The sweeps work on each edge's flow βᵢ|cᵢ|ξᵢ, in units of a typical bound, and in float32 while that will do.

    An edge's two ends each keep the flow, with opposite signs. They take the same steps, so they agree to the last bit.
    """

    def __init__(self, problem: Problem, workers: Workers, tol: float) -> None:
        super().__init__(problem, workers, tol)
        matrix = problem.C.csr if isinstance(problem.C, Matrix) else problem.C.tocsr()
        # Each row has two entries or none.
        pairs, beta = matrix.indices.reshape(-1, 2), np.broadcast_to(problem.beta, matrix.shape[0])
        values = matrix.data[::2]
        self._rows: Array | slice = slice(None)
        if len(pairs) < matrix.shape[0] or not np.all(problem.beta):
            rows = np.flatnonzero(np.diff(matrix.indptr))
            is_used = beta[rows] > 0
            pairs, values, self._rows = pairs[is_used], values[is_used], rows[is_used]
        self._ends = pairs[:, 0].astype(np.uint32), pairs[:, 1].astype(np.uint32)
        self._layout = GraphLayout(problem.C.shape[1], *self._ends)
        self._force = beta[self._rows] * values
        self._unit = float(np.median(np.abs(_sample(self._force)))) if len(pairs) else 1.0
        self._force /= self._unit
        # A gap of a quadratic sees the square of an error, and any other test the error itself.
        self._allowed_error = tol**0.5 if problem.loss.quadratic and problem.has_gap else tol
        self._dtype: type | None = None

    def _allocate(self, dtype: type) -> None:
        xi = self.problem.xi0 if self._dtype is None else self.xi
        layout, self._dtype, self.age = self._layout, dtype, 0
        self._bound = layout.on_slots(np.abs(self._force), dtype)
        self._flow, self._ahead, self._steps = aligned_zeros((3, len(self._bound)), dtype)
        if xi is not None:
            self._flow[:] = self._ahead[:] = layout.on_slots(
                self._force * xi[self._rows], dtype, at_head=-1.0
            )
        self._target, self._inverse, *self._points = aligned_zeros((4, len(layout.degrees)), dtype)
        self._inverse[:] = 1

    def refine(self) -> bool:
        if self._dtype is np.float64 and self.step == 1:
            return False
        if self._dtype is not np.float64:
            self._allocate(np.float64)
        self.step = 1.0
        self._load()
        return True

    def _load(self) -> None:
        metric, layout = np.broadcast_to(self.metric, self.target.shape), self._layout
        # Differences ignore a constant, and float32 resolves them best around zero.
        level = 0.0 if self.problem.has_node_term else float(np.median(_sample(self.target)))
        typical = float(np.median(_sample(metric)))
        target, inverse = (self.target - level) * (typical / self._unit), typical / metric
        if self._dtype is not np.float64:
            dtype = np.float32 if self._suits_float32(target, inverse) else np.float64
            if dtype is not self._dtype:
                self._allocate(dtype)
        self._target[layout.place], self._inverse[layout.place] = target, inverse
        # By Gershgorin's theorem, each edge may take the step 1/(dᵢ/Mᵢ + dⱼ/Mⱼ).
        crowding = (np.maximum(layout.degrees, 1) * self._inverse / self.step).astype(self._inverse.dtype)
        _set_steps(layout.starts, layout.neighbours, crowding, self._steps)

    def _suits_float32(self, target: Array, inverse: Array) -> bool:
        """Whether the largest value's rounding is harmless beside a bound, and beside the data's spread."""
        scales = [inverse] if self._dtype is not None else [inverse, np.abs(self._force)]
        if not all(
            each.size and each.min() > 1 / _SINGLE_RANGE and each.max() < _SINGLE_RANGE for each in scales
        ):
            return False
        largest = float(np.abs(target).max())
        return largest > 1 / _SINGLE_RANGE and _SINGLE_ERROR * largest < self._allowed_error * min(
            largest, 1.0
        )

    def _advance(self, steps: int) -> None:
        layout, dtype = self._layout, self._bound.dtype
        edges = layout.starts, layout.neighbours, self._steps, self._bound, self._flow, self._ahead
        with np.errstate(over="ignore"):
            limits = (np.array(self.problem.node_bounds) / self._unit).astype(dtype)
        momenta = self._next_momenta(steps).astype(dtype)
        _sweep(*edges, self._target, self._inverse, limits, *self._points, momenta, layout.reach)

    def dual_error(self) -> float:
        """A guess at how far the dual is from its optimum, as a share of its value. It costs less than a sweep.

        Accelerated sweeps move the flow like a damped mass, whose kinetic energy is about its potential one.
        """
        value = _dual_value(self._target, self._points[0], self._inverse)
        return float(_kinetic_energy(self._flow, self._ahead, self._steps) / value) if value > 0 else 0.0

    def make_exact(self, visits_per_node: int, expired: Expired) -> None:
        """Finish a model with no node term by minimum cuts. Any further sweeps start from rest."""
        arrays = self._bound, self._flow, self._target, self._inverse
        graph_cuts.make_exact(self._layout, *arrays, visits_per_node * len(self._target), expired)
        self._ahead[:], self._xi, self.age = self._flow, None, 0

    def _export(self) -> Array:
        shares = _shares(self._flow, self._layout.slots[0], self._force)
        if isinstance(self._rows, slice):
            return shares
        xi = np.zeros(self.problem.C.shape[0])
        xi[self._rows] = shares
        return xi

    def regions(self) -> Regions:
        size, xi = self.problem.C.shape[1], self.xi[self._rows]
        regions, joined = Regions(np.arange(size, dtype=np.uint32)), np.empty((2, _PIECE), np.uint32)
        for first in range(0, len(xi), _PIECE):
            piece = slice(first, first + _PIECE)
            count = _list_flat(xi[piece], self._ends[0][piece], self._ends[1][piece], regions.parent, *joined)
            regions.join(*joined[:, :count])
        return regions


def _sample(values: Array) -> Array:
    return values[:: max(1, len(values) // 255)]


@kernel()
def _shares(flow: Array, slots: Array, force: Array) -> Array:
    """ξ. The force is rounded as the bounds were, so that a flow at its bound gives exactly ±1."""
    xi = np.empty(len(slots))
    for edge in range(len(slots)):
        prefetch(flow, np.int64(slots[min(edge + 2 * AHEAD, len(slots) - 1)]))
        xi[edge] = flow[slots[edge]] / flow.dtype.type(force[edge])
    return xi


@kernel()
def _list_flat(
    xi: Array, tails: Array, heads: Array, parent: Array, flat_tails: Array, flat_heads: Array
) -> int:
    count = 0
    for edge in range(len(xi)):
        prefetch(parent, np.int64(tails[edge]))
        prefetch(parent, np.int64(heads[edge]))
        flat_tails[np.uint64(count)], flat_heads[np.uint64(count)] = tails[edge], heads[edge]
        count += abs(xi[edge]) < 1
    return count


@kernel(reorder=True)
def _kinetic_energy(flow: Array, ahead: Array, steps: Array) -> float:
    """Each edge has two slots."""
    energy = 0.0
    for at in range(len(flow)):
        energy += (ahead[at] - flow[at]) * (ahead[at] - flow[at]) / steps[at]
    return energy / 4


@kernel(reorder=True)
def _dual_value(target: Array, x: Array, inverse: Array) -> float:
    value = 0.0
    for at in range(len(x)):
        value += (target[at] - x[at]) * (target[at] + x[at]) / inverse[at]
    return value / 2


@kernel()
def _set_steps(starts: Array, neighbours: Array, crowding: Array, steps: Array) -> None:
    for part in range(len(starts) - 1):
        own = load(crowding, part * LANES)
        for at in range(starts[part], starts[part + 1], LANES):
            store(steps, at, own / own / (own + gathered(crowding, neighbours, at)))


@kernel()
def _sweep(
    starts: Array,
    neighbours: Array,
    steps: Array,
    bound: Array,
    flow: Array,
    ahead: Array,
    target: Array,
    inverse: Array,
    limits: Array,
    even: Array,
    odd: Array,
    momenta: Array,
    reach: int,
) -> None:
    """One sweep for each momentum. ``ahead`` is the extrapolated flow, and ``even`` and ``odd`` hold its x in turn."""
    parts, low, high = len(starts) - 1, repeated(limits[0]), repeated(limits[1])
    zero = repeated(target.dtype.type(0))
    for first in range(-1, len(momenta), _WAVES):  # Sweep −1 only finds x.
        waves = min(_WAVES, len(momenta) - first)
        for front in range(0, parts + reach * waves, reach):
            for sweep in range(first, first + waves):
                x, following = (odd, even) if sweep & 1 else (even, odd)
                momentum, begin = repeated(momenta[max(sweep, 0)]), front - (sweep - first) * reach
                for part in range(max(begin, 0), min(begin + reach, parts)):
                    own, outflow = load(x, part * LANES), zero
                    for at in range(starts[part], starts[part + 1], LANES):
                        further = load(ahead, at)
                        if sweep >= 0:
                            most = load(bound, at)
                            pushed = further + load(steps, at) * (own - gathered(x, neighbours, at))
                            new = smaller(larger(pushed, zero - most), most)
                            further = new + momentum * (new - load(flow, at))
                            store(flow, at, new)
                            store(ahead, at, further)
                        outflow = outflow + further
                    softness = load(inverse, part * LANES)
                    free = load(target, part * LANES) - softness * outflow
                    store(
                        following, part * LANES, free - smaller(larger(free, low * softness), high * softness)
                    )
