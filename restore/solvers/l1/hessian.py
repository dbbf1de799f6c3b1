"""One interface to every kind of Hessian: products, principal blocks and reduced Newton systems."""

import math
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ...core.controls import Controls
from ...core.types import Array, Curvature
from ...linalg import symmetric
from ...linalg.direct import analyze
from ...losses.gram import Factored, as_dense
from .linear import RIDGE, cg_steps, norm, solve_dense, unit_scale

#: The most unknowns for which a dense block is formed and factorised: 128 MB, and about a second.
DENSE_LIMIT = 4000
#: The relative residual at which CG counts as exact.
_FULL_ACCURACY = 1e-12


@dataclass
class Work:
    """What a run has spent, and its limits."""

    controls: Controls
    gradients: int = 0
    products: int = 0


class Hessian:
    """A symmetric matrix, held as an array, a sparse matrix, a `Factored` product or a bare operator."""

    def __init__(self, matrix: Curvature, work: Work) -> None:
        self.is_diagonal = len(matrix.shape) == 1
        if self.is_diagonal:
            matrix = scipy.sparse.diags_array(matrix)
        self.is_sparse = scipy.sparse.issparse(matrix)
        self.matrix = matrix.tocsr() if self.is_sparse else matrix
        #: Whether entries can be had without multiplying by vectors.
        self.has_entries = self.is_sparse or isinstance(matrix, np.ndarray | Factored)
        self.size: int = matrix.shape[0]
        self.work = work

    def __matmul__(self, vector: Array) -> Array:
        self.work.products += 1
        return self.matrix @ vector

    def restricted(self, index: Array) -> "Hessian":
        """The principal block on the sorted unknowns ``index``."""
        matrix = self.matrix
        if index.size == self.size:
            return self
        if self.is_diagonal:
            return Hessian(matrix.diagonal()[index], self.work)
        if self.is_sparse:
            return Hessian(matrix[index][:, index], self.work)
        if isinstance(matrix, np.ndarray):
            return Hessian(matrix[np.ix_(index, index)], self.work)
        block = matrix.restricted(index) if hasattr(matrix, "restricted") else _Block(matrix, index)
        return Hessian(block, self.work)

    def scale(self) -> Array:
        """The factors that give a unit diagonal, or ones where the diagonal is not known."""
        return unit_scale(self.matrix.diagonal()) if self.has_entries else np.ones(self.size)

    def scaled(self, scale: Array) -> "Hessian":
        """diag(scale) H diag(scale), as a bare operator."""
        return Hessian(
            LinearOperator(self.matrix.shape, lambda v: scale * (self.matrix @ (scale * v)), dtype=float),
            self.work,
        )

    def shifted(self, shift: float) -> "Hessian":
        """H + shift·I."""
        return _Shifted(self, shift)

    def columns(self, index: Array) -> Array:
        if isinstance(self.matrix, Factored):
            return self.matrix.columns(index)
        if self.has_entries:
            return as_dense(self.matrix[:, index])
        unknowns = np.arange(self.size)
        return np.array([self @ (unknowns == i).astype(np.float64) for i in index]).reshape(-1, self.size).T

    def toarray(self) -> Array:
        return as_dense(self.matrix) if self.has_entries else self.columns(np.arange(self.size))

    def solve(
        self, rhs: Array, shift: Array | float = 0.0, tol: float = 0.0, damping: float = RIDGE
    ) -> Array:
        """Solve (H + diag(shift))d = rhs: by CG to the relative residual ``tol``, or directly if that is 0.

        ``damping`` times the diagonal is added too. What cannot be factorised gets CG to full accuracy.
        """
        if not rhs.any():
            return np.zeros(self.size)
        if hasattr(self.matrix, "solve_shifted"):
            return self.matrix.solve_shifted(rhs, shift)
        if tol == 0 and self.has_entries and self.size <= (200 if self.is_sparse else DENSE_LIMIT):
            return solve_dense(self.toarray() + np.diag(np.broadcast_to(shift, self.size)), rhs, damping)
        if self.has_entries:
            diagonal = self.scale() ** -2
        else:
            diagonal = np.full(self.size, abs(rhs @ (self @ rhs)) / (rhs @ rhs) or 1.0)
        shift = shift + damping * diagonal
        if tol == 0 and self.is_sparse:
            lower = symmetric.lower_triangle(symmetric.shifted(self.matrix, shift))
            with suppress(np.linalg.LinAlgError):
                factorizer = analyze(lower, definite=True)
                return factorizer.factor(lower.data)(rhs)
        solution, enough = np.zeros(self.size), max(tol, _FULL_ACCURACY) * norm(rhs)
        steps = cg_steps(lambda v: self @ v + shift * v, -rhs, 1 / (diagonal + shift))
        for step in islice(steps, 10 * self.size + 100):
            if math.isinf(step.length):
                return solution if solution.any() else step.direction
            solution += step.length * step.direction
            if norm(step.gradient) <= enough or self.work.controls.expired:
                break
        return solution


class _Shifted(Hessian):
    """Enough of a Hessian for `face_step`."""

    def __init__(self, hessian: Hessian, shift: float) -> None:
        self._hessian, self._shift = hessian, shift
        self.size, self.work, self.has_entries = hessian.size, hessian.work, False

    def __matmul__(self, vector: Array) -> Array:
        return self._hessian @ vector + self._shift * vector

    def restricted(self, index: Array) -> Hessian:
        return _Shifted(self._hessian.restricted(index), self._shift)

    def solve(
        self, rhs: Array, shift: Array | float = 0.0, tol: float = 0.0, damping: float = RIDGE
    ) -> Array:
        return self._hessian.solve(rhs, shift + self._shift, tol, damping)


class _Block:
    """A principal block of a bare operator."""

    def __init__(self, operator: Curvature, index: Array) -> None:
        self._operator, self._index = operator, index
        self.shape = (index.size, index.size)

    def __matmul__(self, vector: Array) -> Array:
        whole = np.zeros(self._operator.shape[0])
        whole[self._index] = vector
        return (self._operator @ whole)[self._index]
