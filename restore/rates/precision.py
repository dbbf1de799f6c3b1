"""The Hessian H = AᵀA + diag(d) of a fit, where A holds weighted differences: solving, and the diagonal of H⁻¹.

Most maps give a narrow band, and everything is then exact. A large map over time does not. It is solved by
conjugate gradients, and the diagonal of H⁻¹ is found patch by patch. Leaving out the differences that reach
beyond a patch and its margin can only raise a variance, so that errs towards wider intervals.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import cg

from ..core.caching import cached_property
from ..core.types import Array, Sparse
from ..linalg.band import Band, BandFactor
from .data import CountData

#: The widest band that is factorised whole. The work for each cell grows with its square.
_WIDEST_BAND = 300
#: The most entries in such a band: 80 MB.
_MOST_ENTRIES = 1e7
#: The most areas in a patch over time. Its band, margin included, is then within about the width above.
_PATCH_AREAS = 110
#: The same for a single period, where the band is that wide only around a hub.
_PATCH_AREAS_ONE_PERIOD = 300
_MARGIN_RINGS = 2
_CG_TOL = 1e-7

Areas = NDArray[np.intp]


class Precision:
    """AᵀA, to which each use adds its own diagonal. Given the `band` of its pattern, it is always factorised."""

    def __init__(self, rows: Sparse, band: Band | None = None) -> None:
        self.rows, self.matrix = rows, scipy.sparse.csr_array(rows.T @ rows)
        self.band = band or Band(abs(rows).T @ abs(rows))
        entries = self.band.width * rows.shape[1]
        self.is_narrow = band is not None or (self.band.width <= _WIDEST_BAND and entries <= _MOST_ENTRIES)

    @cached_property
    def _packed(self) -> Array:
        return self.band.pack(self.matrix)

    def factor(self, diagonal: Array) -> BandFactor:
        return BandFactor(self.band, self._packed, diagonal)

    def solver(self, diagonal: Array) -> Callable[[Array], Array]:
        """Return a function that applies H⁻¹ to the columns of a matrix."""
        if self.is_narrow:
            return self.factor(diagonal).solve
        matrix = self.matrix + scipy.sparse.diags_array(diagonal)
        jacobi = scipy.sparse.diags_array(1 / matrix.diagonal())
        return lambda rhs: np.column_stack([cg(matrix, each, rtol=_CG_TOL, M=jacobi)[0] for each in rhs.T])

    def inverse_diagonal(self, diagonal: Array, data: CountData) -> Array:
        if self.is_narrow:
            return self.factor(diagonal).inverse_diagonal()
        adjacency, pattern, found = data.network.adjacency(), abs(self.rows), np.empty(len(diagonal))
        for patch in patches(data):
            own, cells = data.cells_of(patch), data.cells_of(_with_margin(adjacency, patch))
            is_outside = np.ones(len(diagonal))
            is_outside[cells] = 0.0
            inner = Precision(self.rows[np.flatnonzero(pattern @ is_outside == 0)][:, cells])
            found[own] = inner.factor(diagonal[cells]).inverse_diagonal()[: len(own)]
        return found


def patches(data: CountData) -> list[Areas]:
    """Cut the map into compact groups of areas, by halving it again and again across its longest direction."""
    adjacency = data.network.adjacency()
    largest = _PATCH_AREAS if data.periods > 1 else _PATCH_AREAS_ONE_PERIOD

    def halve(areas: Areas) -> Iterator[Areas]:
        if len(areas) <= largest:
            yield areas
            return
        order = reverse_cuthill_mckee(adjacency[areas][:, areas], symmetric_mode=True)
        for half in np.array_split(areas[order], 2):
            yield from halve(half)

    return list(halve(np.arange(adjacency.shape[0])))


def _with_margin(adjacency: Sparse, patch: Areas) -> Areas:
    """The patch, and then its nearest areas. Beside a hub they could be the whole map, so they are limited."""
    areas = patch
    for _ in range(_MARGIN_RINGS):
        areas = np.concatenate([areas, np.setdiff1d(adjacency[areas].indices, areas)])
    return areas[: 2 * len(patch)]
