"""Factorising symmetric matrices: as a band, as a dense array or as a general sparse matrix.

A pattern is analysed once, and each set of values on it is then factorised.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TypeAlias

import numpy as np
import scipy.sparse
from numpy.linalg import LinAlgError
from scipy.linalg import lapack

from ..core.machine import free_memory
from ..core.types import Array, Sparse
from .limits import Expired, FillError
from .threads import blas_threads

Solve: TypeAlias = Callable[[Array], Array]

#: LAPACK beats a sparse factorisation while it stores at most this many times the entries of the matrix.
PADDING = 16

#: On a band, or a dense matrix smaller than this, the threads of BLAS spend far longer waiting than working.
THREADED_SIZE = 1000
#: LAPACK cannot be interrupted, so it gets no sparse matrix beyond this size, which takes it about two seconds.
_LARGEST_DENSE = 7000


class Factorizer(ABC):
    """Factorises matrices that share the pattern of one lower triangle."""

    #: The size of one factor, and the arithmetic that makes it.
    nbytes: int
    flops: float
    #: Whether an indefinite matrix has its rows exchanged wherever stability asks for it.
    pivots_freely = True

    @abstractmethod
    def factor(self, values: Array, expired: Expired = bool) -> Solve:
        """Factorise the matrix with these entries, in the CSC order of the pattern, or raise LinAlgError.

        A long factorisation asks ``expired`` now and then, and raises OutOfTime if it says so.
        """


def analyze(
    lower: Sparse, *, definite: bool, padding: int = PADDING, most_flops: float = math.inf
) -> Factorizer:
    """Pick the factorisation that suits a lower triangle in canonical CSC form, diagonal included.

    With ``definite``, a matrix that turns out not to be positive definite raises LinAlgError. A factor that would
    take more than ``most_flops`` raises FillError, as early as that can be seen.
    """
    factorizer = _suitable(lower, definite, padding, most_flops)
    if factorizer.flops > most_flops:
        raise FillError
    return factorizer


def _suitable(lower: Sparse, definite: bool, padding: int, most_flops: float) -> Factorizer:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = lower.shape[0]
    rows, columns = lower.indices, np.repeat(np.arange(size, dtype=np.int32), np.diff(lower.indptr))
    if size * size <= padding * lower.nnz and size <= _LARGEST_DENSE:
        return _Dense(size, rows, columns, definite)
    widest = padding * lower.nnz // size // (1 if definite else 3)
    if (rows - columns).max() < widest:
        return _Banded(size, rows, columns, None, definite)
    pattern = scipy.sparse.csc_array((np.ones(lower.nnz, np.int8), rows, lower.indptr), shape=lower.shape)
    order = reverse_cuthill_mckee(pattern, symmetric_mode=False)
    place = np.empty_like(order)
    place[order] = np.arange(size)
    if np.abs(place[rows] - place[columns]).max() < widest:
        return _Banded(size, place[rows], place[columns], order, definite)
    return _Supernodal(lower, definite, most_flops)


def require_memory(nbytes: float, what: str) -> None:
    """Refuse, before any of the work, something that would not fit."""
    if nbytes < 2**27:
        return
    available = free_memory()
    if nbytes > available:
        raise FillError(
            f"{what} would need {nbytes / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB is free; "
            "method=GSOM(linear_solver='cg', blocks=...) factorises small blocks in its place"
        )


def cholesky(matrix: Array) -> Solve:
    """Factorise a dense positive definite matrix, of which only the lower triangle is read. It is overwritten."""
    with _threads_for(matrix):
        factor, info = lapack.dpotrf(matrix.T, lower=False, overwrite_a=True, clean=False)
    _require_success(info)
    return lambda rhs: lapack.dpotrs(factor, rhs, lower=False)[0]


def pivoted_lu(matrix: Array) -> Solve:
    """Factorise a dense symmetric matrix that may be indefinite. It is overwritten."""
    with _threads_for(matrix):
        factor, pivots, info = lapack.dgetrf(matrix.T, overwrite_a=True)
    _require_success(info)
    return lambda rhs: lapack.dgetrs(factor, pivots, rhs)[0]


def _threads_for(matrix: Array) -> AbstractContextManager[None]:
    return blas_threads(1) if len(matrix) < THREADED_SIZE else nullcontext()


def _require_success(info: int) -> None:
    if info:
        raise LinAlgError(f"the factorisation broke down at pivot {info}")


class _Dense(Factorizer):
    def __init__(self, size: int, rows: Array, columns: Array, definite: bool) -> None:
        self._size, self._rows, self._columns, self._definite = size, rows, columns, definite
        self.nbytes, self.flops = 8 * size * size, size**3 / 3

    def factor(self, values: Array, expired: Expired = bool) -> Solve:
        matrix = np.zeros((self._size, self._size))
        matrix[self._rows, self._columns] = matrix[self._columns, self._rows] = values
        return cholesky(matrix) if self._definite else pivoted_lu(matrix)


class _Banded(Factorizer):
    """Cholesky, or LU with row exchanges, of a matrix that is a narrow band in the given order."""

    def __init__(self, size: int, rows: Array, columns: Array, order: Array | None, definite: bool) -> None:
        first, offset = np.minimum(rows, columns).astype(np.intp), np.abs(rows - columns)
        self._width = width = int(offset.max())
        self._shape = (size, width + 1 if definite else 3 * width + 1)
        self._order, self._definite = order, definite
        height = self._shape[1]
        if definite:
            self._slots = [first * height + offset]
        else:
            self._slots = [
                first * height + 2 * width + offset,
                (first + offset) * height + 2 * width - offset,
            ]
        self.nbytes, self.flops = 8 * size * height, float(size * height**2)

    @blas_threads(1)
    def factor(self, values: Array, expired: Expired = bool) -> Solve:
        band, width, order = np.zeros(self._shape), self._width, self._order
        for slots in self._slots:
            band.ravel()[slots] = values
        if self._definite:
            factor, info = lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)
        else:
            factor, pivots, info = lapack.dgbtrf(band.T, width, width, overwrite_ab=True)
        _require_success(info)

        def solve_in_order(rhs: Array) -> Array:
            if self._definite:
                return lapack.dpbtrs(factor, rhs, lower=True)[0]
            return lapack.dgbtrs(factor, width, width, rhs, pivots)[0]

        def solve(rhs: Array) -> Array:
            solution = np.empty_like(rhs)
            solution[order] = solve_in_order(rhs[order])
            return solution

        return solve_in_order if order is None else solve


class _Supernodal(Factorizer):
    """LDLᵀ in an order that keeps it sparse. It takes each pivot as it comes."""

    pivots_freely = False

    def __init__(self, lower: Sparse, definite: bool, most_flops: float) -> None:
        from .sparse.panels import Panels

        numbers = scipy.sparse.csc_array((np.arange(1, lower.nnz + 1), lower.indices, lower.indptr))
        both = numbers.tocsr().maximum(numbers.T)
        self._sources, self._definite = both.data - 1, definite
        self._panels = Panels(both, most_flops)
        self.nbytes, self.flops = 8 * self._panels.entries, self._panels.flops

    def factor(self, values: Array, expired: Expired = bool) -> Solve:
        from .sparse.factor import SparseFactor

        factor = SparseFactor(self._panels, values[self._sources].astype(np.float64, copy=False), expired)
        if self._definite and factor.pivots.min() <= 0:
            raise LinAlgError("the matrix is not positive definite")
        return factor.solve


def superlu(lower: Sparse, *, definite: bool) -> Solve:
    """The slow and sure factorisation of a sparse symmetric matrix, given by its lower triangle."""
    from scipy.sparse.linalg import splu

    matrix = (lower + scipy.sparse.tril(lower, -1).T).tocsc()
    symmetric = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    try:
        factor = splu(matrix, **(symmetric if definite else {}))
    except RuntimeError as error:
        raise LinAlgError(str(error)) from error
    if definite and not (factor.U.diagonal() > 0).all():
        raise LinAlgError("the matrix is not positive definite")
    return factor.solve
