"""The split z = Kx that ADMM works on."""

import numpy as np
import scipy.sparse

from ...core.problem import Problem
from ...core.types import Array
from ...operators.grid import Grid
from ...operators.laplacian import LaplacianRows


class Splitting:
    """The rows K of `Problem.box`. A grid is never built as a matrix; other rows may be scaled to unit norm."""

    def __init__(self, problem: Problem, *, equilibrate: bool) -> None:
        self.problem, (count, size) = problem, problem.C.shape
        self.grid = problem.C if isinstance(problem.C, Grid) else None
        if self.grid is not None:
            nodes = size * problem.has_node_term
            beta, (low, high) = np.broadcast_to(problem.beta, count), problem.node_bounds
            self.lower, self.upper = (
                np.append(-beta, np.full(nodes, low)),
                np.append(beta, np.full(nodes, high)),
            )
            self._norms: float | Array = 1.0
            #: The mean diagonal of KᵀK.
            self.stiffness = 2 * float((self.grid.scales**2).sum()) + problem.has_node_term or 1.0
            return
        rows, lower, upper = problem.box()
        norms = np.sqrt(rows.power(2).sum(axis=1))
        if (found := LaplacianRows.of(rows)) is not None:
            # One scale for all of L's rows keeps it symmetric, which its own factor needs.
            norms[found.rows] = np.median(norms[found.rows])
        self._norms = np.where(equilibrate & (norms > 0), norms, 1.0)
        self.rows = scipy.sparse.diags_array(1 / self._norms, shape=(len(norms),) * 2) @ rows
        self.lower, self.upper, self._columns = lower * self._norms, upper * self._norms, self.rows.T
        self.stiffness = float((self.rows.data**2).sum()) / size or 1.0

    def forward(self, x: Array) -> Array:
        if self.grid is None:
            return self.rows @ x
        return np.append(self.grid.matvec(x), x) if self.problem.has_node_term else self.grid.matvec(x)

    def backward(self, u: Array) -> Array:
        if self.grid is None:
            return self._columns @ u
        count = self.grid.shape[0]
        return (
            self.grid.rmatvec(u[:count]) + u[count:] if self.problem.has_node_term else self.grid.rmatvec(u)
        )

    def first_multipliers(self) -> Array:
        u, xi0 = np.zeros(len(self.upper)), self.problem.xi0
        if xi0 is not None:
            u[: len(xi0)] = xi0 * self.upper[: len(xi0)]
        return u

    def multipliers(self, u: Array) -> tuple[Array, Array | None]:
        return self.problem.multipliers(u / self._norms)

    def point(self, x: Array, z: Array) -> Array:
        """Where z holds a copy of x, it is the one with exact zeros."""
        if self.problem.C.is_identity and not self.problem.has_node_term:
            return z.copy()
        return np.maximum(x, 0.0) if self.problem.nonnegative else x
