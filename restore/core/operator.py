"""What solvers and the stopping test may ask of C."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .types import EPSILON, Array, Sparse
from .workers import Workers


class Pairing(NamedTuple):
    """The penalty's share of the stopping test at a point x and multipliers ξ."""

    penalty: float  #: Σ βᵢ |cᵢ·x|
    slack: float  #: Σ βᵢ (|cᵢ·x| − ξᵢ cᵢ·x), the complementarity
    rounding: float  #: how much of ``slack`` the rounding of x alone can cause
    pullback: Array  #: Cᵀ(βξ), in a new array


class Operator(ABC):
    """A linear map on flat vectors that keeps its structure. It supports ``@``, ``.T`` and ``.tocsr()``."""

    shape: tuple[int, int]
    dtype = np.dtype(np.float64)
    is_identity = False
    __array_ufunc__ = None  # so that ``array @ operator`` reaches __rmatmul__

    @property
    def is_difference(self) -> bool:
        """Whether every row is a multiple of xᵢ − xⱼ."""
        return False

    @abstractmethod
    def matvec(self, x: Array) -> Array:
        """Cx for one flat vector."""

    @abstractmethod
    def rmatvec(self, u: Array) -> Array:
        """Cᵀu for one flat vector."""

    @abstractmethod
    def tocsr(self) -> Sparse:
        """The matrix itself."""

    def magnitude(self, x: Array) -> Array:
        """|C| |x|: the size of the terms that each row of Cx sums."""
        return abs(self.tocsr()) @ np.abs(x)

    def pullback_bound(self, beta: float | Array) -> float | Array:
        """A bound on each entry of Cᵀ(βξ), for any ξ in [−1, 1]."""
        return abs(self.tocsr()).T @ np.broadcast_to(beta, self.shape[0])

    def penalty(self, x: Array, beta: float | Array) -> float:
        """Σ βᵢ|cᵢ·x|."""
        return float((beta * np.abs(self.matvec(x))).sum())

    def pairing(self, x: Array, xi: Array, beta: float | Array, workers: Workers) -> Pairing:
        """The penalty's share of the stopping test. An operator with structure fuses it into one pass."""
        rows = beta * self.matvec(x)
        size = np.abs(rows)
        slack = size - xi * rows
        rounding = np.minimum(slack, 4 * EPSILON * beta * self.magnitude(x))
        pullback = self.rmatvec(beta * xi.astype(np.float64, copy=False))
        return Pairing(float(size.sum()), float(slack.sum()), float(rounding.sum()), pullback)

    @property
    def T(self) -> "Operator":
        """The adjoint."""
        return _Adjoint(self)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Operator):
            return self.tocsr() @ other.tocsr()
        if hasattr(other, "tocsr"):
            return self.tocsr() @ other
        columns = np.asarray(other).astype(np.float64, casting="same_kind", copy=False)
        if columns.ndim not in (1, 2) or len(columns) != self.shape[1]:
            raise ValueError(
                f"an operator of shape {self.shape} cannot multiply an array of shape {columns.shape}; "
                "flatten an image with .ravel()"
            )
        if columns.ndim == 1:
            return self.matvec(columns)
        return np.stack([self.matvec(column) for column in columns.T], axis=1)

    def __rmatmul__(self, other: Any) -> Any:
        return (self.T @ (other if hasattr(other, "T") else np.asarray(other)).T).T

    def __repr__(self) -> str:
        return f"<{type(self).__name__.lstrip('_')} operator, {self.shape[0]} × {self.shape[1]}>"


class _Adjoint(Operator):
    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self.shape = operator.shape[::-1]

    def matvec(self, x: Array) -> Array:
        return self._operator.rmatvec(x)

    def rmatvec(self, u: Array) -> Array:
        return self._operator.matvec(u)

    def tocsr(self) -> Sparse:
        return self._operator.tocsr().T.tocsr()

    @property
    def T(self) -> Operator:
        return self._operator
