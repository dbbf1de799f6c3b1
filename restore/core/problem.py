"""The problem that every solver takes, and the iterates that it gives back."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from .loss import SmoothLoss
from .operator import Operator
from .types import Array, Sparse


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point and its multipliers. The driver keeps the best one, so never write to a yielded array."""

    x: Array
    #: ξ in [−1, 1], one for each row of C in the order of ``C.tocsr()``. It may be float32.
    xi: Array
    #: ν in `Problem.node_bounds`, one for each unknown. None stands for zeros.
    nu: Array | None = None
    #: Set by a solver that has found out that it must end here.
    verdict: Literal["cycled", "unbounded", "stalled"] | None = None
    #: f(x) and ∇f(x), where the solver has them already, to spare the stopping test the work.
    evaluation: tuple[float, Array] | None = None
    #: What the solver has spent so far, where it counts.
    n_gradients: int | None = None
    n_hessian_products: int | None = None
    #: What GSOM's parts did to reach this point, for its `Record`.
    face_size: int | None = None
    free_unknowns: int | None = None
    cg_steps: int | None = None


class Box(NamedTuple):
    """A whole penalty as max uᵀKx over lower ≤ u ≤ upper."""

    matrix: Sparse
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """min φ(x) = f(x) + Σ βᵢ|cᵢ·x| + α‖x‖₁, over x ≥ 0 if ``nonnegative``.

    The last two terms are rows of the identity whose multipliers ν lie in `node_bounds`.
    """

    loss: SmoothLoss
    C: Operator
    beta: float | Array
    alpha: float = 0.0
    nonnegative: bool = False
    #: A warm start.
    x0: Array | None = None
    xi0: Array | None = None

    def __post_init__(self) -> None:
        rows, columns = self.C.shape
        if columns != self.loss.size:
            raise ValueError(f"C has {columns} columns, but the loss has {self.loss.size} unknowns")
        if np.ndim(self.beta) and np.shape(self.beta) != (rows,):
            raise ValueError(f"beta has shape {np.shape(self.beta)}, but C has {rows} rows")
        if self.x0 is not None and self.x0.shape != (columns,):
            raise ValueError(f"x0 has {self.x0.size} values, but the loss has {columns} unknowns")

    @property
    def has_node_term(self) -> bool:
        return self.alpha > 0 or self.nonnegative

    @property
    def node_bounds(self) -> tuple[float, float]:
        return (-np.inf if self.nonnegative else -self.alpha, self.alpha)

    @property
    def has_gap(self) -> bool:
        """Whether the duality gap proves a bound on this problem's error."""
        return self.loss.has_gap(within_data_range=self.C.is_difference and not self.has_node_term)

    def start(self) -> Array:
        """A feasible first point. Do not write to it."""
        x = self.loss.start() if self.x0 is None else self.x0
        return np.maximum(x, 0.0) if self.nonnegative else x

    def node_penalty(self, x: Array) -> float:
        if self.nonnegative and x.min() < 0:
            return np.inf
        return self.alpha * float(np.abs(x).sum()) if self.alpha else 0.0

    def penalty(self, x: Array) -> float:
        return self.C.penalty(x, self.beta) + self.node_penalty(x)

    def objective(self, x: Array) -> float:
        return self.loss.value(x) + self.penalty(x)

    def box(self) -> Box:
        """The rows of C, then those of the node term, each with its bounds."""
        import scipy.sparse

        rows, columns = self.C.shape
        upper = np.broadcast_to(self.beta, rows).astype(np.float64)
        if not self.has_node_term:
            return Box(self.C.tocsr(), -upper, upper)
        low, high = self.node_bounds
        return Box(
            scipy.sparse.vstack([self.C.tocsr(), scipy.sparse.eye_array(columns)], format="csr"),
            np.concatenate([-upper, np.full(columns, low)]),
            np.concatenate([upper, np.full(columns, high)]),
        )

    def multipliers(self, u: Array) -> tuple[Array, Array | None]:
        """Turn multipliers for the rows of `box` into a feasible (ξ, ν)."""
        rows = self.C.shape[0]
        xi = np.divide(u[:rows], self.beta, out=np.zeros(rows), where=np.asarray(self.beta) > 0)
        nu = np.clip(u[rows:], *self.node_bounds) if self.has_node_term else None
        return np.clip(xi, -1.0, 1.0), nu
