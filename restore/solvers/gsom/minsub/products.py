"""MinSub for any sparse C and a diagonal metric, by products with C alone.

It serves the graphs whose factor fills in. They have no small separators, so information crosses them in a few
products, and accelerated projected gradient sweeps converge in a few hundred. The momentum starts from rest whenever
it points uphill (O'Donoghue and Candès, "Adaptive restart for accelerated gradient schemes").
"""

import numpy as np

from ....core.jit import kernel
from ....core.problem import Problem
from ....core.types import Array
from .base import MinSub, Model
from .differences import LONG_STEP

#: The momentum after k sweeps from rest is k/(k + this).
_DAMPING = 2.0


class ProductMinSub(MinSub):
    """The sweeps work on the multipliers u of the rows K of `Problem.box`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._rows, self._lower, self._upper = problem.box()
        self._absolute = abs(self._rows)
        self._column_sums = self._absolute.sum(axis=0)
        self._structure = self._rows.indptr.astype(np.uint64), self._rows.indices.astype(np.uint32)
        self._u = np.zeros(len(self._upper))
        if problem.xi0 is not None:
            self._u[: len(problem.xi0)] = problem.beta * problem.xi0
        self._ahead, self._age = self._u.copy(), 0

    def load(self, model: Model) -> None:
        self._target, self._inverse = model.target, 1 / np.broadcast_to(model.metric, model.center.shape)
        # By Gershgorin's theorem, the row sums of |K|M⁻¹|K|ᵀ bound KM⁻¹Kᵀ.
        bound = self._absolute @ (self._inverse * self._column_sums)
        self._steps = np.divide(LONG_STEP, bound, out=np.zeros(len(bound)), where=bound > 0)

    def advance(self, steps: int) -> None:
        rows = *self._structure, self._rows.data, self._steps, self._lower, self._upper, self._u, self._ahead
        self._age = _sweep(*rows, self._target, self._inverse, self._rows.T @ self._ahead, self._age, steps)

    def multipliers(self) -> tuple[Array, Array | None]:
        return self.problem.multipliers(self._u)

    def point(self) -> Array:
        x = self._target - self._inverse * (self._rows.T @ self._u)
        if self.problem.has_node_term:
            nu, (low, high) = self._u[-len(x) :], self.problem.node_bounds
            x[(low < nu) & (nu < high)] = 0.0
        return np.maximum(x, 0.0) if self.problem.nonnegative else x

    def projected_point(self) -> Array:
        """Projecting onto the face would take the very factor that is too dear."""
        return self.point()


@kernel(reorder=True)
def _sweep(
    starts: Array,
    columns: Array,
    values: Array,
    steps: Array,
    lower: Array,
    upper: Array,
    u: Array,
    ahead: Array,
    target: Array,
    inverse: Array,
    pullback: Array,
    age: int,
    sweeps: int,
) -> int:
    """One pass over the rows for each sweep. ``ahead`` is the extrapolated u, and ``pullback`` is Kᵀ of it."""
    x = np.empty(len(target))
    for _ in range(sweeps):
        for node in range(len(x)):
            x[node], pullback[node] = target[node] - inverse[node] * pullback[node], 0.0
        momentum, slope = age / (age + _DAMPING), 0.0
        for row in range(len(u)):
            image = 0.0
            for at in range(starts[row], starts[row + 1]):
                image += values[at] * x[columns[at]]
            new = min(max(ahead[row] + steps[row] * image, lower[row]), upper[row])
            further = new + momentum * (new - u[row])
            slope += (new - ahead[row]) * (new - u[row]) / max(steps[row], 1e-300)
            u[row], ahead[row] = new, further
            for at in range(starts[row], starts[row + 1]):
                pullback[columns[at]] += values[at] * further
        age = 0 if slope < 0 else age + 1
    return age
