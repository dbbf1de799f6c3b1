"""The limited-memory BFGS model of a Hessian."""

from collections import deque

import numpy as np

from ...core.types import Array
from .hessian import Hessian, Work
from .linear import norm
from .objective import Objective, Point

#: A pair whose s and y have a smaller cosine than this is skipped, to keep the model positive definite.
_LEAST_COSINE = 1e-10


class LowRank:
    """θI + U diag(signs) Uᵀ."""

    def __init__(self, theta: float, vectors: Array, signs: Array) -> None:
        self._theta, self._vectors, self._signs = theta, vectors, signs
        self.shape = (len(vectors), len(vectors))

    def __matmul__(self, vector: Array) -> Array:
        return self._theta * vector + self._vectors @ (self._signs * (vector @ self._vectors))

    def restricted(self, index: Array) -> "LowRank":
        return LowRank(self._theta, self._vectors[index], self._signs)

    def solve_shifted(self, rhs: Array, shift: Array | float) -> Array:
        """By the Woodbury identity."""
        inverse = 1 / np.broadcast_to(self._theta + shift, rhs.shape)
        scaled = inverse[:, None] * self._vectors
        capacitance = np.diag(self._signs) + self._vectors.T @ scaled
        try:
            return inverse * rhs - scaled @ np.linalg.solve(capacitance, rhs @ scaled)
        except np.linalg.LinAlgError:  # On badly scaled problems the pairs can cancel exactly.
            return inverse * rhs


class BFGS:
    """B ← B − BssᵀB/sᵀBs + yyᵀ/yᵀs over the last ``memory`` steps s and changes of gradient y."""

    def __init__(self, phi: Objective, start: Point, memory: int = 20) -> None:
        self._phi, self._last = phi, start
        self._theta = 1 / phi.first_step(start)
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=memory)

    def at(self, point: Point) -> Hessian:
        """The model, after the step from the last point that it was asked for."""
        s, y = point.x - self._last.x, point.gradient - self._last.gradient
        self._last = point
        if s @ y > _LEAST_COSINE * norm(s) * norm(y):
            self._pairs.append((s, y))
            moved = y[s != 0]  # the curvature of unknowns that stay at zero would only shorten the steps
            self._theta = float(moved @ moved / (s @ y))
        vectors = np.zeros((s.size, 2 * len(self._pairs)), order="F")
        signs = np.tile([-1.0, 1.0], len(self._pairs))
        model = LowRank(self._theta, vectors, signs)
        for k, (s, y) in enumerate(self._pairs):
            image = model @ s  # the later columns are still zero
            if s @ image > 0:
                vectors[:, 2 * k], vectors[:, 2 * k + 1] = image / np.sqrt(s @ image), y / np.sqrt(s @ y)
        # Its products cost no evaluation of the loss, so they are kept out of the run's count.
        return Hessian(model, Work(self._phi.work.controls))
