"""What a user's own loss must offer, and the adapter that gives it to the solvers."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
import scipy.sparse

from ..core import checks
from ..core.loss import SmoothLoss
from ..core.types import EPSILON, Array, Curvature
from ..linalg import symmetric
from .least_squares import LeastSquares
from .linear_map import linear_map


@runtime_checkable
class Loss(Protocol):
    """A differentiable f. Any object with these two methods is one: it need not inherit from this class.

    Each method is given a flat float64 array. Two more members are optional:

    ``hessian(x)``
        ∇²f(x) or a model of it: a 1-D array for a diagonal, a 2-D array, a SciPy sparse matrix or a
        LinearOperator. Without it, differences of the gradient stand in.
    ``size``
        The number of unknowns. It is needed only where neither ``C`` nor ``x0`` tells it.
    """

    def value(self, x: Array) -> float:
        """f(x), or infinity outside the domain of f."""

    def gradient(self, x: Array) -> Array:
        """∇f(x)."""


def as_loss(loss: object, size: int | None = None, x0: Array | None = None) -> SmoothLoss:
    """Turn what a user passed into a loss for the solvers. ``size`` serves where the loss does not know its own."""
    if isinstance(loss, LeastSquares) and loss.A is None:
        return loss.distance
    if isinstance(loss, SmoothLoss):
        return loss
    if isinstance(loss, type) or not isinstance(loss, Loss):
        raise TypeError(
            "loss must be an object such as restore.losses.LeastSquares(y), with the methods value(x) and "
            f"gradient(x), not {'the class ' + loss.__name__ if isinstance(loss, type) else type(loss).__name__}"
        )
    size = getattr(loss, "size", size)
    if size is None:
        raise ValueError("the number of unknowns is not known: give the loss a size, or pass C or x0")
    return _UsersLoss(loss, checks.integer(size, "loss.size"), x0)


class _UsersLoss(SmoothLoss):
    """Hands out copies, and checks what comes back, so that a slip in the user's code gets a plain message."""

    def __init__(self, loss: Any, size: int, x0: Array | None) -> None:
        self._loss, self.size = loss, size
        self._start = np.zeros(size) if x0 is None else x0
        if self._start.size != size:
            raise ValueError(f"x0 has {self._start.size} values, but the loss has {size} unknowns")
        if not np.isfinite(self.value(self._start)):
            raise ValueError("the loss is not finite at the starting point; pass an x0 inside its domain")
        checks.real_array(self.gradient(self._start), "loss.gradient(x0)")

    def start(self) -> Array:
        return self._start

    def value(self, x: Array) -> float:
        with np.errstate(all="ignore"):  # a line search tries points outside the domain
            value = self._loss.value(x.copy())
        if np.size(value) != 1 or value is None:
            raise TypeError(f"loss.value(x) must return one number, not {type(value).__name__}")
        value = float(np.asarray(value).item())
        return np.inf if np.isnan(value) else value

    def gradient(self, x: Array) -> Array:
        gradient = np.array(self._loss.gradient(x.copy()), dtype=np.float64)
        if gradient.size != self.size:
            raise ValueError(
                f"loss.gradient(x) has shape {gradient.shape}, but there are {self.size} unknowns"
            )
        return gradient.ravel()

    def gradient_size(self) -> float:
        """A start at the minimum of f has no gradient, but its terms are still there."""
        terms = symmetric.times(self.hessian(self._start), self._start) if self._start.any() else 0.0
        return super().gradient_size() + float(np.linalg.norm(terms))

    def hessian(self, x: Array) -> Curvature:
        if not hasattr(self._loss, "hessian"):
            return self._differenced_hessian(x.copy())
        hessian, name = self._loss.hessian(x.copy()), "loss.hessian(x)"
        is_matrix = scipy.sparse.issparse(hessian) or hasattr(hessian, "matvec") or np.ndim(hessian) > 1
        hessian = linear_map(hessian, name) if is_matrix else checks.real_array(hessian, name)
        if hessian.shape not in ((), (self.size,), (self.size, self.size)):
            raise ValueError(f"{name} has shape {hessian.shape}, but there are {self.size} unknowns")
        return symmetric.convexified(hessian if is_matrix else np.broadcast_to(hessian, self.size))

    def _differenced_hessian(self, x: Array) -> Curvature:
        from scipy.sparse.linalg import LinearOperator

        gradient, reach = self.gradient(x), EPSILON**0.5 * (np.abs(x).max() or 1.0)

        def product(vector: Array) -> Array:
            step = reach / (np.abs(vector).max() or 1.0)
            return (self.gradient(x + step * vector.ravel()) - gradient) / step

        return LinearOperator((self.size, self.size), product, product, dtype=np.float64)
