"""The two forms in which the system of a weak Hessian is factorised.

For B ⪰ 0, a sparse K and weights w ≥ 0, the system is

    B d + Kᵀe = r,    K d − e/w = s.

Eliminating e gives the normal equations (B + KᵀWK) d = r + KᵀWs, which are small and definite. Large weights
drown B in their rounding, and one dense row of K fills them. The augmented form has neither fault.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.sparse
from numpy.linalg import LinAlgError

from ..core.jit import kernel
from ..core.types import Array, Curvature, Sparse
from . import symmetric
from .cg import LinearSolver, conjugate_gradients
from .direct import THREADED_SIZE, Solve, analyze, cholesky, require_memory, superlu
from .limits import FillError

#: Takes r, s and the norm that CG may leave of the first equation's residual, and returns d and e.
#: A norm of zero leaves that to the form.
PairSolve: TypeAlias = Callable[[Array, Array, float], tuple[Array, Array]]

#: How many times stiffer than B a row may be in the normal equations. Refinement makes up the rest.
STIFFEST = 1e12
#: The share of the right-hand side that CG may leave, where the caller names none.
_CG_TOL = 1e-6
#: The shares by which a diagonal is raised, in turn, until the matrix has a Cholesky factor.
_LIFTS = (0.0, 1e-15, 1e-13, 1e-10, 1e-6, 1e-2)
#: SuperLU is not tried on a factor that takes more arithmetic than this.
_SUPERLU_FLOPS = 2e10
#: In the augmented form, a weight of zero is replaced by this share of B's stiffness, so that it has an inverse.
_SOFTEST = 1e-30
#: An entry of a Hessian's diagonal below this share of the mean counts as none.
_NO_CURVATURE = 1e-9


class Form(ABC):
    """A form for one K and one B, of which only the diagonal may change."""

    #: The solves that are worth adding to each factor: some, where it costs far more than they do.
    spare_solves = 0
    #: Whether the work lies in large dense products, which alone gain from the threads of BLAS.
    is_threaded = False

    @abstractmethod
    def factor(self, diagonal: Array, weights: Array, compliance: Array) -> PairSolve:
        """Factorise for this diagonal of B. ``compliance`` estimates kᵢᵀB⁻¹kᵢ for each row."""


class NormalEquations(Form):
    """With Block-Jacobi, or a B that offers products only, the factor is a preconditioner for CG."""

    def __init__(self, hessian: Curvature, rows: Sparse, solver: LinearSolver) -> None:
        rows = rows if rows.has_sorted_indices else rows.sorted_indices()
        self._hessian, self._rows, self._columns, self._solver = hessian, rows, rows.T.tocsr(), solver
        self._iterative = solver.blocks is not None or symmetric.is_matrix_free(hessian)
        size = rows.shape[1]
        self._own_diagonal = symmetric.diagonal(hessian, size)
        products = float((np.diff(rows.indptr).astype(np.float64) ** 2).sum())
        is_array = isinstance(hessian, np.ndarray) and hessian.ndim == 2
        self._is_dense = solver.blocks is None and (is_array or products > 4 * size**2)
        self.is_threaded = size >= THREADED_SIZE and (self._is_dense or symmetric.is_matrix_free(hessian))
        if self._is_dense and size**3 / 3 > solver.most_flops(rows.nnz):
            raise FillError
        if self._is_dense:
            self.spare_solves = 2 if size > 300 and not self._iterative else 0
            require_memory(24 * size**2, f"factorising a dense matrix of {size} unknowns")
            self._dense_rows = rows.toarray() if 50 * products > rows.shape[0] * size**2 else None
            return
        require_memory(24 * min(products, size**2), f"the weak Hessian of {size} unknowns")
        off_diagonal = _off_diagonal(hessian, size)
        pattern = _ones(self._columns) @ _ones(rows) + _ones(off_diagonal) + scipy.sparse.eye_array(size)
        self._lower = lower = symmetric.lower_triangle(pattern)
        self._base = np.zeros(lower.nnz)
        if off_diagonal.nnz:
            self._base = off_diagonal[lower.indices, np.repeat(np.arange(size), np.diff(lower.indptr))]
        self._structure = [
            index.astype(np.uint32)
            for matrix in (lower, self._columns, rows)
            for index in (matrix.indptr, matrix.indices)
        ]
        self._factorizer = solver.analyze(lower)
        is_dear = self._factorizer.flops > 8 * self._factorizer.nbytes
        self.spare_solves = 2 if is_dear and not self._iterative else 0
        require_memory(2 * self._factorizer.nbytes, f"factorising the weak Hessian of {size} unknowns")

    def factor(self, diagonal: Array, weights: Array, compliance: Array) -> PairSolve:
        weights = weights / (1 + weights * compliance / STIFFEST)
        inverse = self._factor_lifted(diagonal, weights)
        change = diagonal - self._own_diagonal

        def product(d: Array) -> Array:
            return (
                symmetric.times(self._hessian, d) + change * d + self._columns @ (weights * (self._rows @ d))
            )

        def solve(r: Array, s: Array, tolerance: float) -> tuple[Array, Array]:
            rhs = r + self._columns @ (weights * s)
            if self._iterative:
                tolerance = tolerance or _CG_TOL * float(np.linalg.norm(rhs))
                d, iterations = conjugate_gradients(product, rhs, inverse, tolerance, self._solver.limit)
                self._solver.tally.cg_iterations.append(iterations)
            else:
                d = inverse(rhs)
            return d, weights * (self._rows @ d - s)

        return solve

    def _factor_lifted(self, diagonal: Array, weights: Array) -> Solve:
        """Where rounding has cost the matrix its definiteness, lift its diagonal by as little as will do."""
        attempt = self._factor_dense if self._is_dense else self._factor_sparse
        for lift in _LIFTS:
            try:
                return attempt(diagonal, weights, 1 + lift)
            except LinAlgError:
                continue
        raise LinAlgError("the weak Hessian is not positive definite")

    def _factor_sparse(self, diagonal: Array, weights: Array, lift: float) -> Solve:
        values, first = self._base.copy(), self._lower.indptr[:-1]
        _add_weighted_gram(values, *self._structure, self._rows.data, weights)
        values[first] = (values[first] + diagonal) * lift
        return self._factorizer.factor(values, self._solver.expired)

    def _factor_dense(self, diagonal: Array, weights: Array, lift: float) -> Solve:
        if self._dense_rows is None:
            matrix = (self._columns @ scipy.sparse.diags_array(weights) @ self._rows).toarray(order="C")
        else:
            scaled = np.sqrt(weights)[:, None] * self._dense_rows
            matrix = scaled.T @ scaled
        total = (matrix.diagonal() + diagonal) * lift
        if not (symmetric.is_diagonal(self._hessian) or symmetric.is_matrix_free(self._hessian)):
            matrix += self._hessian.toarray() if scipy.sparse.issparse(self._hessian) else self._hessian
        np.fill_diagonal(matrix, total)
        return cholesky(matrix)


class Augmented(Form):
    """[[B, Kᵀ], [K, −W⁻¹]], scaled to entries of order one. ``careful`` pivots for stability at any cost."""

    def __init__(self, hessian: Curvature, rows: Sparse, solver: LinearSolver, *, careful: bool) -> None:
        count, size = rows.shape
        eye = scipy.sparse.eye_array
        blocks = [[_off_diagonal(hessian, size) + eye(size), None], [rows, eye(count)]]
        self._lower = symmetric.lower_triangle(scipy.sparse.block_array(blocks))
        self._factorizer = analyze(
            self._lower, definite=False, most_flops=solver.most_flops(2 * self._lower.nnz)
        )
        self._careful, self._expired = careful, solver.expired
        if careful and (self._factorizer.pivots_freely or self._factorizer.flops > _SUPERLU_FLOPS):
            raise ValueError("SuperLU would gain nothing here, or take too long")
        require_memory(2 * self._factorizer.nbytes, f"factorising the weak Hessian of {size} unknowns")

    def factor(self, diagonal: Array, weights: Array, compliance: Array) -> PairSolve:
        lower, size = self._lower.copy(), diagonal.size
        weights = np.maximum(weights, _SOFTEST / compliance)
        scale = np.concatenate([floored(diagonal), compliance + 1 / weights]) ** -0.5
        lower.data[lower.indptr[:-1]] = np.concatenate([diagonal, -1 / weights])
        lower.data *= scale[lower.indices] * np.repeat(scale, np.diff(lower.indptr))
        inverse = (
            superlu(lower, definite=False)
            if self._careful
            else self._factorizer.factor(lower.data, self._expired)
        )

        def solve(r: Array, s: Array, tolerance: float) -> tuple[Array, Array]:
            solution = scale * inverse(scale * np.concatenate([r, s]))
            return solution[:size], solution[size:]

        return solve


def floored(diagonal: Array) -> Array:
    """A Hessian's diagonal as a scale for each unknown: the mean stands in where there is next to none."""
    typical = diagonal.mean() or 1.0
    return np.where(diagonal > _NO_CURVATURE * typical, diagonal, typical)


def _ones(matrix: Sparse) -> Sparse:
    return type(matrix)((np.ones(matrix.nnz, np.float32), matrix.indices, matrix.indptr), shape=matrix.shape)


def _off_diagonal(hessian: Curvature, size: int) -> Sparse:
    if symmetric.is_diagonal(hessian) or symmetric.is_matrix_free(hessian):
        return scipy.sparse.csr_array((size, size))
    return scipy.sparse.csr_array(scipy.sparse.tril(hessian, -1))


@kernel()
def _add_weighted_gram(
    values: Array,
    starts: Array,
    below: Array,
    column_starts: Array,
    column_rows: Array,
    row_starts: Array,
    row_columns: Array,
    row_values: Array,
    weights: Array,
) -> None:
    """Add the lower triangle of KᵀWK to ``values``, column by column, on a pattern that holds it.

    K's rows are sorted, so a cursor in each stands at the present column, and only what follows it is needed.
    """
    column, cursor = np.zeros(len(starts) - 1), row_starts.copy()
    for j in range(len(column)):
        for p in range(column_starts[j], column_starts[j + 1]):
            i = column_rows[p]
            factor = weights[i] * row_values[cursor[i]]
            for q in range(cursor[i], row_starts[i + 1]):
                column[row_columns[q]] += factor * row_values[q]
            cursor[i] += 1
        for p in range(starts[j], starts[j + 1]):
            values[p] += column[below[p]]
            column[below[p]] = 0.0
