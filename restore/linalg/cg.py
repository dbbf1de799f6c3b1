"""Conjugate gradients, and the overlapping Block-Jacobi preconditioner."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse

from ..core.types import Array, Sparse
from ..core.workers import Workers
from .direct import Factorizer, Solve, analyze
from .symmetric import lower_triangle


def conjugate_gradients(
    product: Solve, rhs: Array, precondition: Solve, tolerance: float, limit: int
) -> tuple[Array, int]:
    """Solve from zero until the residual's norm is within ``tolerance``; return x and the iterations taken.

    SciPy's ``cg`` divides by whatever curvature it meets. This one stops at the first that is not positive,
    so that its answer is a descent direction also for a singular or a differenced Hessian.
    """
    x, residual = np.zeros_like(rhs), rhs.copy()
    direction, previous = np.zeros_like(rhs), np.inf
    for iteration in range(limit):
        if iteration and np.linalg.norm(residual) <= tolerance:
            return x, iteration
        preconditioned = precondition(residual)
        energy = float(residual @ preconditioned)
        direction = preconditioned + (energy / previous) * direction
        image = product(direction)
        curvature = direction @ image
        if not (curvature > 0 and energy > 0):
            return (x if iteration else preconditioned), iteration
        x += (energy / curvature) * direction
        residual -= (energy / curvature) * image
        previous = energy
    return x, limit


@dataclass
class Tally:
    """What the linear systems of one run have cost."""

    cg_iterations: list[int] = field(default_factory=list)
    largest_factor: int = 0
    all_factors: int = 0


@dataclass(frozen=True)
class LinearSolver:
    """How to solve the systems of one run: directly, or where ``blocks`` is set by CG with Block-Jacobi."""

    workers: Workers
    blocks: int | None = None
    overlap: int = 0
    #: The most iterations of one run of CG.
    limit: int = 500
    tally: Tally = field(default_factory=Tally)

    def analyze(self, lower: Sparse) -> Factorizer:
        """What factorises a definite matrix on this pattern, or the preconditioner that stands in for it."""
        if self.blocks is None:
            whole = analyze(lower, definite=True, threads=self.workers.threads)
            self.tally.largest_factor = self.tally.all_factors = whole.nbytes
            return whole
        jacobi = BlockJacobi(lower, self.blocks, self.overlap, self.workers)
        self.tally.largest_factor, self.tally.all_factors = jacobi.largest, jacobi.nbytes
        return jacobi


class BlockJacobi(Factorizer):
    """Σ RᵢᵀAᵢ⁻¹Rᵢ, where Rᵢ picks the unknowns of block i and Aᵢ = RᵢARᵢᵀ.

    This additive form is symmetric, as CG requires. Each block is grown by ``overlap`` rings of neighbours.
    """

    def __init__(self, lower: Sparse, blocks: int, overlap: int, workers: Workers) -> None:
        self._workers = workers
        slots = scipy.sparse.csc_array((np.arange(1.0, lower.nnz + 1), lower.indices, lower.indptr))
        graph = (slots + slots.T).tocsr()
        self._blocks = []
        for core in _partition(graph, np.arange(lower.shape[0]), blocks):
            members = _grown(graph, core, overlap)
            part = lower_triangle(slots[:, members][members])
            factorizer = analyze(part, definite=True, padding=4)  # blocks are there to save memory
            self._blocks.append((members, part.data.astype(np.intp) - 1, factorizer))
        sizes = [factorizer.nbytes for _, _, factorizer in self._blocks]
        self.largest, self.nbytes = max(sizes), sum(sizes)
        self.flops = sum(factorizer.flops for _, _, factorizer in self._blocks)

    def factor(self, values: Array) -> Solve:
        parts = self._workers.map(lambda block: (block[0], block[2].factor(values[block[1]])), self._blocks)

        def precondition(residual: Array) -> Array:
            total = np.zeros_like(residual)
            pieces = self._workers.map(lambda part: part[1](residual[part[0]]), parts)
            for (members, _), piece in zip(parts, pieces, strict=True):
                total[members] += piece
            return total

        return precondition


def _partition(graph: Sparse, nodes: Array, parts: int) -> list[Array]:
    """Cut ``nodes`` into compact parts of equal size, by halving a breadth-first order again and again."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    parts = min(parts, len(nodes))
    if parts == 1:
        return [nodes]
    ordered = nodes[reverse_cuthill_mckee(graph[nodes][:, nodes], symmetric_mode=True)]
    first = parts // 2
    cut = len(nodes) * first // parts
    return _partition(graph, ordered[:cut], first) + _partition(graph, ordered[cut:], parts - first)


def _grown(graph: Sparse, core: Array, rings: int) -> Array:
    inside = np.zeros(graph.shape[0], dtype=bool)
    inside[core] = True
    for _ in range(rings):
        inside |= graph @ inside > 0
    return np.flatnonzero(inside)
