"""ADMM's step in x for a picture's loss, by FFT.

As in Almeida and Figueiredo, "Deconvolving images with unknown boundaries using the alternating direction method of
multipliers", the prediction u = Ax is split off too, so that masks, borders and the kind of noise touch only u. What
is left in x lies below the circulant μAᵀA + ρKᵀK on the blur's torus, and the step is taken in that metric. It is
computed as a change in x, so float32 transforms serve at any accuracy.
"""

import numpy as np
import scipy.fft

from ...core.types import Array
from ...losses.observed import Observed
from ...operators.blur import Blur, corner
from .splitting import Splitting

_RELAXATION = 1.8
#: Steps between exact evaluations, which clear the rounding that float32 has left.
_REFRESH = 40
#: μ, as a share of the loss's typical curvature, for a quadratic loss and for any other. Rules of thumb.
_MU_QUADRATIC, _MU_OTHER = 0.1, 0.3
#: Keeps a frequency that neither the blur nor the penalty sees from a division by zero.
_LEAST_METRIC = 1e-12


class FourierStep:
    """Takes the last x, b and ρ, and returns the next x."""

    def __init__(self, split: Splitting, loss: Observed) -> None:
        grid = split.grid
        assert grid is not None
        self.split, self.loss, self.steps, self.rho = split, loss, 0, 0.0
        self.blur = blur = loss.blur or Blur(np.ones([1] * len(grid.lengths)), grid.lengths, "periodic")
        #: Whether f's own Hessian is the circulant, so that u need not be split off.
        self.is_whole = loss.quadratic and loss.valid is None and blur.is_periodic
        # A loss that is not quadratic needs the larger μ: Cauchy's bends down by an eighth of its curvature.
        share = 1.0 if self.is_whole else _MU_QUADRATIC if loss.quadratic else _MU_OTHER
        self.mu = share * loss.typical_curvature
        frequencies = [np.arange(n) / n for n in blur.torus]
        frequencies[-1] = frequencies[-1][: blur.torus[-1] // 2 + 1]
        long_axes = [along for along, n in zip(np.ix_(*frequencies), blur.scene_shape, strict=True) if n > 1]
        #: The spectrum of KᵀK, were its differences to wrap around.
        self.stiffness = sum(
            (
                (2 * scale * np.sin(np.pi * along)) ** 2
                for along, scale in zip(long_axes, grid.scales, strict=False)
            ),
            start=float(split.problem.has_node_term),
        )
        self.u = loss.forward(split.problem.start()).copy()
        self.multiplier = loss.masked(loss.slopes(self.u))

    def __call__(self, x: Array, b: Array, rho: float) -> Array:
        blur, loss, split = self.blur, self.loss, self.split
        if rho != self.rho:
            metric = blur.spectrum("normal") + rho / self.mu * self.stiffness
            self.rho, self.inverse = rho, (1 / np.maximum(metric, _LEAST_METRIC)).astype(np.float32)
        if self.steps % _REFRESH == 0:
            self._refresh(x)
        self.steps += 1
        spectrum = self._transform(b - rho * split.backward(split.forward(x)), blur.scene_shape)
        if self.is_whole:
            spectrum -= self.gradient
        else:
            misfit = self._transform(self.mu * (self.u - self.image) - self.multiplier, blur.picture_shape)
            spectrum += misfit * blur.spectrum("adjoint", np.float32)
        spectrum *= self.inverse
        change = self._back(spectrum, blur.scene_shape)
        if self.is_whole:
            self.gradient += spectrum * blur.spectrum("normal", np.float32)
        elif loss.blur is None:
            self._fit(x + change)
        else:
            self._fit(
                self.image + self._back(spectrum * blur.spectrum("forward", np.float32), blur.picture_shape)
            )
        return x + change

    def _refresh(self, x: Array) -> None:
        if self.is_whole:
            self.gradient = self._transform(self.loss.gradient(x), self.blur.scene_shape)
        else:
            self.image = self.loss.forward(x)

    def _fit(self, image: Array) -> None:
        """The steps in u and its multiplier."""
        target = self.u + _RELAXATION * (image - self.u) + self.multiplier / self.mu
        self.loss.move_to_prox(self.u, target, self.mu)
        self.image, self.multiplier = image, self.mu * (target - self.u)

    def _transform(self, force: Array, shape: tuple[int, ...]) -> Array:
        return scipy.fft.rfftn(
            self.blur.embed((force / (self.mu * self.loss.unit)).astype(np.float32).reshape(shape))
        )

    def _back(self, spectrum: Array, shape: tuple[int, ...]) -> Array:
        values = corner(scipy.fft.irfftn(spectrum, self.blur.torus), shape)
        return np.multiply(values, self.loss.unit, dtype=np.float64).ravel()
