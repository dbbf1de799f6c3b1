"""Limited-memory BFGS for a smooth f of very many unknowns, in the precision of its starting point.

SciPy's L-BFGS-B works in float64, takes no preconditioner and compares values of f, whose last digits an FFT in
float32 loses. Here a step is judged by slopes alone, as in the approximate Wolfe conditions of Hager and Zhang,
"A new conjugate gradient method with guaranteed descent and an efficient line search".
"""

from collections import deque
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import get_blas_funcs

from ..core.types import Array

#: The pairs that are remembered. On simulated stacks, ten did no better than three, and each takes two arrays.
_MEMORY = 3
#: Above this many unknowns one pair fewer is remembered, which costs a few steps and saves a tenth of the memory.
_LARGE = 20_000_000
#: A step is accepted unless the slope at its end is uphill by more than this share of the slope at its start.
_OVERSHOOT = 0.9
#: A step that is refused shrinks to no less than this share, and at most this many times.
_LEAST_CUT, _MOST_CUTS = 0.1, 20
#: With nothing remembered, no unknown moves by more than this share of the largest.
_FIRST_STEP = 0.3


class QuasiNewton:
    """``metric`` is a positive diagonal that is roughly proportional to the Hessian's."""

    def __init__(self, gradient_at: Callable[[Array], Array], x: Array, metric: Array) -> None:
        self._gradient_at, self._metric = gradient_at, metric
        self._axpy = get_blas_funcs("axpy", (x,))
        #: Each step s, the change y of the gradient over it, and sᵀy.
        self._pairs: deque[tuple[Array, Array, float]] = deque()
        self.move_to(x)

    def move_to(self, x: Array) -> None:
        """Go on from ``x``, or after a slight change of f. The curvature that was learnt is kept."""
        self.x = self.gradient = x  # frees the old arrays first
        self.gradient = self._gradient_at(x)

    def make_room(self) -> None:
        """With very many unknowns, forget the oldest pair before the caller makes arrays of its own."""
        if self.x.size > _LARGE and len(self._pairs) > 1:
            self._pairs.popleft()

    def step(self) -> bool:
        """Take one step, to a new array `x`. False if there is no way down."""
        step = self._direction()
        if len(self._pairs) == _MEMORY - (step.size > _LARGE):
            self._pairs.popleft()
        for _ in range(_MOST_CUTS):
            before = float(self.gradient @ step)
            if not before < 0:
                break
            x = self.x + step
            gradient = self._gradient_at(x)
            after = float(gradient @ step)
            if after < -_OVERSHOOT * before:
                if after > before:
                    self._pairs.append((step, gradient - self.gradient, after - before))
                self.x, self.gradient = x, gradient
                return True
            step *= max(_LEAST_CUT, before / (before - after))
        had_memory = bool(self._pairs)
        self._pairs.clear()
        return had_memory

    def _direction(self) -> Array:
        """The two-loop recursion of Nocedal, "Updating quasi-Newton matrices with limited storage"."""
        direction, shares = -self.gradient, []
        for s, y, curvature in reversed(self._pairs):
            shares.append(float(s @ direction) / curvature)
            self._axpy(y, direction, a=-shares[-1])
        direction /= self._metric
        if self._pairs:
            _, y, curvature = self._pairs[-1]
            direction *= curvature / float(y @ (y / self._metric))
        elif longest := float(np.abs(direction).max()):
            direction *= _FIRST_STEP * float(np.abs(self.x).max()) / longest
        for (s, y, curvature), share in zip(self._pairs, reversed(shares), strict=True):
            self._axpy(s, direction, a=share - float(y @ direction) / curvature)
        return direction
