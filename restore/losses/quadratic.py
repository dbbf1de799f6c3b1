"""Quadratic losses, and the duality gap that a definite Hessian gives them."""

from typing import Any

import numpy as np
import scipy.sparse

from ..core import checks
from ..core.caching import cached_property
from ..core.loss import Fenchel, SmoothLoss
from ..core.types import EPSILON, Array, Curvature
from ..core.workers import Workers
from ..linalg import symmetric
from ..linalg.direct import Solve
from .linear_map import linear_map, probed_row_norms

#: The most that the rounding of a large x may excuse, as a share of the gradient's terms.
_MOST_ROUNDING = 1e-11
#: The relative asymmetry that still counts as rounding: of an operator's products, and of a matrix's entries.
_PRODUCT_ASYMMETRY, _ENTRY_ASYMMETRY = 1e-8, 1e-10


class ConstantHessian(SmoothLoss):
    """A loss whose Hessian H is the same everywhere.

    Where H is definite, f(x) + f*(−v) + vᵀx = ½ rᵀH⁻¹r with r = ∇f(x) + v, in which nothing cancels.
    """

    quadratic = True

    @cached_property
    def _inverse(self) -> Solve | None:
        return symmetric.inverse_if_definite(self.hessian(self.start()))

    def has_gap(self, *, within_data_range: bool) -> bool:
        return self._inverse is not None

    def fenchel(self, x: Array, pullback: Array, workers: Workers) -> Fenchel:
        assert self._inverse is not None
        value, gradient = self.value_and_gradient(x)
        force = gradient + pullback
        return Fenchel(value, 0.5 * float(force @ self._inverse(force)), self._rounding)

    @cached_property
    def _rounding(self) -> float:
        """The gap that is left by errors of a few units in the last place of the gradient's terms."""
        assert self._inverse is not None
        relative = np.random.default_rng(0).choice([-8 * EPSILON, 8 * EPSILON], self.size)
        error = relative * self._gradient_terms()
        return float(error @ self._inverse(error))

    def gradient_rounding(self, x: Array) -> float:
        """What the rounding of a large x adds to that of the gradient. It is capped, lest a diverging x excuse all."""
        diagonal, cap = self._rounding_terms
        return min(4 * EPSILON * float(np.linalg.norm(diagonal * x)), cap)

    @cached_property
    def _rounding_terms(self) -> tuple[Array, float]:
        return self._diagonal(), _MOST_ROUNDING * self.gradient_size()

    def _diagonal(self) -> Array:
        return symmetric.diagonal(self.hessian(self.start()), self.size)

    def _gradient_terms(self) -> Array:
        return self.gradient(self.start())


class Quadratic(ConstantHessian):
    """The loss ½ xᵀQx + qᵀx.

    Parameters
    ----------
    Q
        A symmetric matrix: an array, a SciPy sparse matrix or a LinearOperator. Where it is a positive
        definite array or sparse matrix, the result carries a proof. It may be singular.
    q
        One number for each row of ``Q``.
    """

    def __init__(self, Q: Any, q: Any) -> None:
        Q, self.q = linear_map(Q, "Q"), checks.real_array(q, "q").copy()
        self.size = Q.shape[0]
        if Q.shape[1] != self.size:
            raise ValueError(f"Q must be square, but its shape is {Q.shape}")
        if self.q.shape != (self.size,):
            raise ValueError(f"q has shape {self.q.shape}, but Q has shape {Q.shape}")
        self.Q = symmetric.compact(_symmetrised(Q))

    def with_linear_term(self, q: Array) -> "Quadratic":
        is_diagonal = symmetric.is_diagonal(self.Q)
        return Quadratic(scipy.sparse.diags_array(self.Q) if is_diagonal else self.Q, q)

    def gradient_scales(self) -> Array:
        if symmetric.is_matrix_free(self.Q):
            sizes = probed_row_norms(lambda signs: self.Q @ signs, self.size)
        else:
            sizes = np.sqrt(np.abs(self._diagonal()))
        return sizes * np.max(np.abs(self.q[sizes > 0]) / sizes[sizes > 0], initial=0.0)

    @cached_property
    def convex(self) -> bool:
        return self._inverse is not None or not symmetric.is_indefinite(self.Q)

    def value(self, x: Array) -> float:
        return self.value_and_gradient(x)[0]

    def gradient(self, x: Array) -> Array:
        return symmetric.times(self.Q, x) + self.q

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        gradient = self.gradient(x)
        return 0.5 * float(x @ (gradient + self.q)), gradient

    def hessian(self, x: Array) -> Curvature:
        return self.Q


def _symmetrised(Q: Any) -> Any:
    """Remove an asymmetry that is only rounding, and refuse any other."""
    if symmetric.is_matrix_free(Q):
        left, right = np.random.default_rng(0).standard_normal((2, Q.shape[0]))
        image = checks.real_array(Q @ right, "Q @ x")
        if abs(left @ image - right @ (Q @ left)) > _PRODUCT_ASYMMETRY * np.linalg.norm(
            image
        ) * np.linalg.norm(left):
            raise ValueError("Q must be symmetric, but uᵀQv differs from vᵀQu")
        return Q
    asymmetry = abs(Q - Q.T).max()
    if asymmetry > _ENTRY_ASYMMETRY * abs(Q).max():
        raise ValueError(f"Q must be symmetric, but differs from its transpose by up to {asymmetry:.3g}")
    return (Q + Q.T) / 2
