"""Weighted least squares through a matrix or a linear operator."""

from typing import Any

import numpy as np
import scipy.sparse

from ..core import checks
from ..core.caching import cached_property
from ..core.types import Array, Curvature
from ..linalg import symmetric
from .distance import Distance
from .linear_map import linear_map, probed_row_norms
from .quadratic import ConstantHessian

#: AᵀWA is formed if it has no more entries than this, or than A. Otherwise it offers products only.
LARGEST_GRAM = 25_000_000
#: How far a LinearOperator's adjoint may be off, relatively. It leaves room for one that works in float32.
_ADJOINT_ERROR = 1e-4


class LeastSquares(ConstantHessian):
    """The loss ½ Σ wᵢ (Ax − y)ᵢ².

    Parameters
    ----------
    y
        The data, of any shape. It is read in C order.
    A
        An array, a SciPy sparse matrix or a LinearOperator, with one row for each value of ``y``. None is
        the identity, and ``x`` then has the shape of ``y``.
    weights
        One number, or one for each value of ``y``; none may be negative. A value of weight zero is missing,
        and only such a value may be NaN.
    """

    floor = 0.0

    def __init__(self, y: Any, A: Any = None, weights: Any = None) -> None:
        y = checks.real_array(y, "y", allow_nan=True)
        self.weights = None if weights is None else _checked_weights(weights, y.shape)
        self.y = _with_first_guesses(y.ravel(), self.weights)
        self.A = None if A is None else linear_map(A, "A")
        if self.A is not None and self.A.shape[0] != y.size:
            raise ValueError(f"A has {self.A.shape[0]} rows, but y has {y.size} values")
        self.size = y.size if self.A is None else self.A.shape[1]
        self.shape = y.shape if self.A is None else (self.size,)
        # Forming and factorising AᵀA only for the stopping test would take longer than solving a large lasso.
        self.prefers_lasso_gap = self.A is not None and y.size >= self.size > 256
        #: The loss as a function of Ax. Where A is None, solvers are given this.
        self.distance = Distance(self.y, self.weights)
        if symmetric.is_matrix_free(self.A):
            self._check_products()

    def _check_products(self) -> None:
        x = np.random.default_rng(0).standard_normal(self.size)
        image = checks.real_array(self._forward(x), "A @ x")
        try:
            back = checks.real_array(self._adjoint(image), "A.T @ y")
        except NotImplementedError as error:
            raise TypeError("A is a LinearOperator without rmatvec, which the gradient needs") from error
        if abs(image @ image - x @ back) > _ADJOINT_ERROR * (image @ image):
            raise ValueError("the rmatvec of A is not the adjoint of its matvec")

    def _forward(self, x: Array) -> Array:
        return x if self.A is None else self.A @ x

    def _adjoint(self, residual: Array) -> Array:
        return residual if self.A is None else self._transpose @ residual

    @cached_property
    def _transpose(self) -> Any:
        assert self.A is not None
        return self.A.T

    def value(self, x: Array) -> float:
        return self.distance.value(self._forward(x))

    def gradient(self, x: Array) -> Array:
        return self._adjoint(self.distance.gradient(self._forward(x)))

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, residual = self.distance.value_and_gradient(self._forward(x))
        return value, self._adjoint(residual)

    def hessian(self, x: Array) -> Curvature:
        return self._gram

    @cached_property
    def _gram(self) -> Curvature:
        A, weights = self.A, self.distance.hessian(self.y)
        if A is None:
            return weights
        if isinstance(A, np.ndarray) and self.size**2 <= max(LARGEST_GRAM, A.size):
            scaled = A if self.weights is None else np.sqrt(weights)[:, None] * A
            return symmetric.compact(scaled.T @ scaled)
        if scipy.sparse.issparse(A):
            entries = min((np.diff(A.indptr).astype(np.float64) ** 2).sum(), self.size**2)
            if entries <= max(LARGEST_GRAM, 8 * A.nnz):
                return symmetric.compact((A.T @ scipy.sparse.diags_array(weights) @ A).tocsr())
        from scipy.sparse.linalg import LinearOperator

        def product(vector: Array) -> Array:
            return self._adjoint(weights * self._forward(vector.ravel()))

        return LinearOperator((self.size, self.size), product, product, dtype=np.float64)

    def start(self) -> Array:
        return self.distance.start() if self.A is None else np.zeros(self.size)

    def gradient_size(self) -> float:
        return float(np.linalg.norm(self._gradient_terms()))

    def gradient_scales(self) -> Array:
        """‖Aⱼ‖·‖y‖ for each column, in the norm of the weights."""
        weights = self.distance.hessian(self.y)
        if symmetric.is_matrix_free(self.A):
            norms = probed_row_norms(lambda vector: self._adjoint(np.sqrt(weights) * vector), self.y.size)
        else:
            norms = np.sqrt(self._diagonal())
        return norms * np.linalg.norm(np.sqrt(weights) * self.y)

    def _diagonal(self) -> Array:
        """Without forming AᵀWA."""
        if self.A is None or symmetric.is_matrix_free(self.A):
            return super()._diagonal()
        return self._column_squares(self.distance.hessian(self.y))

    def _column_squares(self, factors: Array) -> Array:
        """Σᵢ factorsᵢ Aᵢⱼ² for each column j."""
        if isinstance(self.A, np.ndarray):
            return np.einsum("ij,ij,i->j", self.A, self.A, factors)
        return self._transpose.power(2) @ factors

    def _gradient_terms(self) -> Array:
        weighted = self.distance.hessian(self.y) * self.y
        if self.A is None or symmetric.is_matrix_free(self.A):
            return self._adjoint(weighted)
        return np.sqrt(self._column_squares(weighted**2)) + np.abs(self._adjoint(weighted))

    def has_gap(self, *, within_data_range: bool) -> bool:
        tall = self.y.size >= self.size
        return tall and super().has_gap(within_data_range=within_data_range)


def _checked_weights(weights: Any, shape: tuple[int, ...]) -> Array:
    weights, size = checks.nonnegative_array(weights, "weights"), int(np.prod(shape))
    if weights.shape not in ((), shape, (size,)):
        raise ValueError(f"weights has shape {weights.shape}, but y has shape {shape}")
    if not weights.any():
        raise ValueError("weights are all zero, which leaves no data to fit")
    return np.broadcast_to(weights.ravel(), size).copy()


def _with_first_guesses(y: Array, weights: Array | None) -> Array:
    """A copy of y in which the mean stands for each missing value, so that its marker has no effect."""
    observed = np.ones(y.size, dtype=bool) if weights is None else weights > 0
    if unexplained := np.count_nonzero(np.isnan(y) & observed):
        raise ValueError(
            f"y has NaN values ({unexplained} of {y.size}); give a missing value the weight zero"
        )
    return np.where(observed, y, y[observed].mean())
