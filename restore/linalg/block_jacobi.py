"""The overlapping Block-Jacobi preconditioner."""

import numpy as np
import scipy.sparse

from ..core.types import Array, Sparse
from ..core.workers import Workers
from .direct import Factorizer, Solve, analyze
from .limits import Expired
from .symmetric import lower_triangle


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
        #: The unknowns of each block.
        self.members = [members for members, _, _ in self._blocks]
        sizes = [factorizer.nbytes for _, _, factorizer in self._blocks]
        self.largest, self.nbytes = max(sizes), sum(sizes)
        self.flops = sum(factorizer.flops for _, _, factorizer in self._blocks)

    def factor(self, values: Array, expired: Expired = bool) -> Solve:
        parts = self._workers.map(
            lambda block: (block[0], block[2].factor(values[block[1]], expired)), self._blocks
        )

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
