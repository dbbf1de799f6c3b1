"""What solvers and the stopping test may ask of f."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .types import Array, Curvature
from .workers import Workers


class Fenchel(NamedTuple):
    """The loss's share of the duality gap at a point x and at v = βCᵀξ, which the code calls the pullback."""

    value: float  #: f(x)
    gap: float  #: f(x) + f*(−v) + vᵀx, which is at least zero; summed so that nothing cancels
    rounding: float  #: how much of ``gap`` the rounding of the data alone can cause


class SmoothLoss(ABC):
    """A differentiable f on flat float64 vectors. Only ``size`` and the abstract methods are required."""

    size: int
    #: Whether the Hessian is the same everywhere.
    quadratic: bool = False
    convex: bool = True
    #: f₀, the loss at a perfect fit, where there is such a thing.
    floor: float | None = None
    #: Whether f is ½‖Ax − y‖² and `fenchel` needs a large factorisation, which the lasso's own gap does not.
    prefers_lasso_gap: bool = False

    @abstractmethod
    def value(self, x: Array) -> float:
        """f(x), or infinity outside the domain of f."""

    @abstractmethod
    def gradient(self, x: Array) -> Array:
        """∇f(x)."""

    @abstractmethod
    def hessian(self, x: Array) -> Curvature:
        """∇²f(x), or a positive semidefinite model of it."""

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Both at once, for a loss in which they share work."""
        return self.value(x), self.gradient(x)

    def start(self) -> Array:
        """The point to start from when the user gives none. Do not write to it."""
        return np.zeros(self.size)

    def gradient_size(self) -> float:
        """The norm of the terms that ∇f sums, which sets its rounding level."""
        return float(np.linalg.norm(self.gradient(self.start())))

    def gradient_scales(self) -> Array | None:
        """The size of the terms that each entry of ∇f sums, for a loss whose unknowns may differ widely in scale."""
        return None

    def gradient_rounding(self, x: Array) -> float:
        """What the rounding of a large x adds to that of ∇f(x)."""
        return 0.0

    def force(self, x: Array, value: float) -> float:
        """The size of the terms that cancel within ∇f(x), given f(x): ‖A‖‖r‖ for Aᵀr, as in LSQR's test."""
        return 0.0

    def has_gap(self, *, within_data_range: bool) -> bool:
        """Whether `fenchel` is available.

        ``within_data_range`` says that the penalty never pushes an unknown outside the range of the data.
        """
        return False

    def fenchel(self, x: Array, pullback: Array, workers: Workers) -> Fenchel:
        """The loss's share of the duality gap. Without a conjugate nothing is proved."""
        return Fenchel(self.value(x), np.inf, 0.0)
