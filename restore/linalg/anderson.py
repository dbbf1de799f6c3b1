"""Anderson's acceleration of a fixed-point iteration s ← T(s).

With the residuals rₖ = T(sₖ) − sₖ, it finds the γ that minimises ‖rₖ − Σ γⱼ(rⱼ₊₁ − rⱼ)‖ over the last few steps, and
goes to T(sₖ) − Σ γⱼ(T(sⱼ₊₁) − T(sⱼ)). See Walker and Ni, "Anderson acceleration for fixed-point iterations".
"""

import numpy as np

from ..core.jit import kernel
from ..core.types import Array

#: The differences that are kept. On meshes, grids and roads, nine saved 2% of the steps of five, and three cost 3%.
_MEMORY = 4
#: The share by which the diagonal of the Gram matrix is raised. The differences have seven digits.
_RIDGE = 1e-5


class Anderson:
    """It changes ``state``, a flat float64 array, in place. Its scale must be near 1: differences are float32."""

    def __init__(self, state: Array) -> None:
        self._state, self._last = state, np.empty((2, len(state)))
        self._differences = np.zeros((2, _MEMORY + 1, len(state)), dtype=np.float32)
        self._gram = np.zeros((_MEMORY, _MEMORY))
        self.restart()

    def restart(self) -> None:
        """Forget the past, because T has changed. The next step starts from the present state."""
        self._last[:], self._steps = self._state, 0

    def extrapolate(self) -> None:
        """Call this whenever the state has become T of what it was."""
        _extrapolate(self._state, *self._last, *self._differences, self._gram, self._steps)
        self._steps += 1


@kernel(reorder=True)
def _extrapolate(
    state: Array, start: Array, image: Array, residuals: Array, images: Array, gram: Array, steps: int
) -> None:
    """The last row of ``residuals`` is the latest residual itself, and the others are a ring of differences."""
    slot, count, latest = max(steps - 1, 0) % _MEMORY, min(steps, _MEMORY), residuals[_MEMORY]
    new_residual, new_image = residuals[slot], images[slot]
    for i in range(len(state)):
        residual = np.float32(state[i] - start[i])
        new_residual[i], latest[i] = residual - latest[i], residual
        new_image[i], image[i] = state[i] - image[i], state[i]
    system = np.zeros((count, count + 1))
    for j in range(count):
        old, with_new, with_latest = residuals[j], np.float32(0), np.float32(0)
        for i in range(len(state)):
            with_new, with_latest = with_new + old[i] * new_residual[i], with_latest + old[i] * latest[i]
        gram[j, slot], gram[slot, j], system[j, count] = with_new, with_new, with_latest
    for j in range(count):
        for k in range(count):
            system[j, k] = gram[j, k] * (1 + _RIDGE * (j == k))
    for j in range(count):  # Gauss–Jordan. A difference of zero gets no weight.
        inverse = 1 / system[j, j] if system[j, j] > 0 else 0.0
        for column in range(count + 1):
            system[j, column] *= inverse
        for k in range(count):
            factor = system[k, j] * (k != j)
            for column in range(count + 1):
                system[k, column] -= factor * system[j, column]
    for j in range(count):
        old, weight = images[j], system[j, count]
        for i in range(len(state)):
            state[i] -= weight * old[i]
    for i in range(len(state)):
        start[i] = state[i]
