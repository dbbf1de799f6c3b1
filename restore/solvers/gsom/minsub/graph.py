"""MinSub for the differences on any graph, by accelerated projected gradient sweeps."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ....core.jit import kernel
from ....core.problem import Problem
from ....core.types import Array
from ....core.workers import Workers
from ..projection.regions import Regions
from .differences import SweepingMinSub


class GraphMinSub(SweepingMinSub):
    """The sweeps work on each edge's flow βᵢ|cᵢ|ξᵢ, with the nodes renumbered so that neighbours are near in memory."""

    def __init__(self, problem: Problem, workers: Workers, tol: float) -> None:
        super().__init__(problem, workers, tol)
        matrix, size = problem.C.tocsr(), problem.C.shape[1]
        beta = np.broadcast_to(problem.beta, matrix.shape[0])
        rows = np.flatnonzero((np.diff(matrix.indptr) > 0) & (beta > 0))
        first = matrix.indptr[rows]
        tails, heads = matrix.indices[first], matrix.indices[first + 1]
        links = scipy.sparse.csr_array((np.ones(len(rows), dtype=bool), (tails, heads)), shape=(size, size))
        self._order = reverse_cuthill_mckee(links, symmetric_mode=False)
        place = np.empty(size, dtype=np.uint32)
        place[self._order] = np.arange(size)
        # Edges go by blocks of nodes, and are shuffled within each: two in a row on one node would wait on memory.
        by_place = np.argsort(place[tails] // 256 * 8 + rows % 8)
        self._rows, self._ends = rows[by_place], (tails[by_place], heads[by_place])
        self._tails, self._heads = place[self._ends[0]], place[self._ends[1]]
        self._force = beta[self._rows] * matrix.data[first[by_place]]
        self._bound = np.abs(self._force)
        self._degree = np.bincount(self._tails, minlength=size) + np.bincount(self._heads, minlength=size)
        self._flow = np.zeros(len(rows)) if problem.xi0 is None else self._force * problem.xi0[self._rows]
        self._ahead = self._flow.copy()

    def refine(self) -> bool:
        if self.step == 1:
            return False
        self.step = 1.0
        self._load()
        return True

    def _load(self) -> None:
        self._target = self.target[self._order]
        self._inverse = 1 / np.broadcast_to(self.metric, self.target.shape)[self._order]
        # By Gershgorin's theorem, each edge may take the step 1/(dᵢ/Mᵢ + dⱼ/Mⱼ).
        crowding = self._degree * self._inverse
        self._steps = self.step / (crowding[self._tails] + crowding[self._heads])

    def _advance(self, steps: int) -> None:
        momenta = self._next_momenta(steps)
        edges = self._tails, self._heads, self._steps, self._bound, self._flow, self._ahead
        _sweep(*edges, self._target, self._inverse, *map(float, self.problem.node_bounds), momenta)

    def _export(self) -> Array:
        xi = np.zeros(self.problem.C.shape[0])
        xi[self._rows] = self._flow / self._force
        return xi

    def regions(self) -> Regions:
        joined = np.flatnonzero(np.abs(self._flow) < self._bound)
        return Regions.of_edges(len(self._order), self._ends[0][joined], self._ends[1][joined])


@kernel(reorder=True)
def _sweep(
    tails: Array,
    heads: Array,
    steps: Array,
    bound: Array,
    flow: Array,
    ahead: Array,
    target: Array,
    inverse: Array,
    low: float,
    high: float,
    momenta: Array,
) -> None:
    """One pass over the edges for each momentum. ``ahead`` is the extrapolated flow, and ``outflow`` its divergence."""
    x, outflow = np.empty(len(target)), np.zeros(len(target))
    for edge in range(len(tails)):
        outflow[tails[edge]] += ahead[edge]
        outflow[heads[edge]] -= ahead[edge]
    for momentum in momenta:
        for node in range(len(x)):
            free = target[node] - inverse[node] * outflow[node]
            x[node] = free - min(max(free, low * inverse[node]), high * inverse[node])
            outflow[node] = 0.0
        for edge in range(len(tails)):
            tail, head = tails[edge], heads[edge]
            new = min(max(ahead[edge] + steps[edge] * (x[tail] - x[head]), -bound[edge]), bound[edge])
            further = new + momentum * (new - flow[edge])
            flow[edge], ahead[edge] = new, further
            outflow[tail] += further
            outflow[head] -= further
