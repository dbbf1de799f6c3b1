"""The damped Newton step through a blur, whose Hessian the FFT factorises.

The scene x has a copy v, which the penalty sees, and its blur Ax has a copy u, which the loss sees. Each copy is
the prox of its own term at a target, with the penalty parameter ρ or μ, called its stiffness.
A copy less its original is its miss, and the multiplier of their equality is its force. The step reconciles them:

    (μAᵀA + ρI) d = μAᵀ(u − Ax) + ρ(v − x),    x ← x + d,

and each target moves by twice its part of d, less its copy's miss. This is Douglas–Rachford splitting, as in Lions
and Mercier, "Splitting algorithms for the sum of two nonlinear operators". The copy u keeps borders, masks and the
kind of noise out of the system, as in Almeida and Figueiredo, "Deconvolving images with unknown boundaries using the
alternating direction method of multipliers". Plain least squares on a torus needs no u. The next target is then a
damped Newton step from v, plus βCᵀξ/ρ:

    v − (AᵀA + ρI)⁻¹(∇f(v) + βCᵀξ) + βCᵀξ/ρ.

Only the misses are transformed. They go to zero, so float32 serves at any accuracy.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft

from ....core.jit import kernel
from ....core.types import Array
from ....core.workers import Workers
from ....losses.observed import Observed
from ....operators.blur import corner

#: Over-relaxing u speeds up the pixels that no datum sees. Over-relaxing v would amplify what MinSub leaves unsolved.
_RELAXATION = 1.9


class Side:
    """x or Ax, with its copy's target. It fills a corner of the torus, and the rest of the torus is free."""

    def __init__(self, value: Array, torus: tuple[int, ...], unit: float, workers: Workers) -> None:
        self.shape, self.unit, self.workers = value.shape, unit, workers
        self.value, self.target = value.flatten(), value.flatten()
        self.stiffness = 0.0
        #: The copy less the value, on the whole torus and in multiples of ``unit``.
        self.miss: Array = np.zeros(torus, np.float32)
        line_starts = np.arange(0, self.miss.size, torus[-1]).reshape(1, *torus[:-1])
        self._line_starts = corner(line_starts, (1, *value.shape[:-1])).flatten()

    @property
    def force(self) -> Array:
        """The multiplier of copy = value. At the optimum it is a subgradient of this side's term."""
        return self.stiffness * (self.target - self.value)

    def stiffen(self, stiffness: float) -> None:
        """Change the stiffness, and keep the force."""
        if stiffness != self.stiffness:
            ratio, self.stiffness = self.stiffness / stiffness, stiffness
            self.target -= self.value
            self.target *= ratio
            self.target += self.value
            self.miss *= np.float32(ratio)

    def shift_to(self, value: Array) -> None:
        """Change the value, and keep the force."""
        self.target += value - self.value
        self.value[:] = value

    def compare(self, copy: Array, relaxation: float = 1.0) -> Array:
        """Take the miss of ``copy`` off the target, and return the misses on the whole torus."""
        self._over_lines(_compare, copy, self.value, self.target, self.miss.ravel(), relaxation, self.unit)
        return self.miss

    def move(self, step: Array, relaxation: float = 1.0) -> None:
        """Take ``step``, which is overwritten. Where the torus is free, it is also the next miss."""
        self._over_lines(_move, self.value, self.target, step.ravel(), self.unit)
        if relaxation != 1:
            _relax(step.ravel(), self.miss.ravel(), np.float32(relaxation))
        self.miss = step

    def _over_lines(self, function: Callable[..., None], *arguments: object) -> None:
        starts, width = self._line_starts, self.shape[-1]
        self.workers.over_bands(lambda a, b: function(*arguments, starts, width, a, b), len(starts), width)


class Circulant:
    """Mirrored pixels are unknowns of their own here, and only the copy v ties them to their originals."""

    def __init__(self, loss: Observed, scene: Array, workers: Workers) -> None:
        assert loss.blur is not None
        self.loss, self.blur = loss, loss.blur.unmirrored
        self.scene = Side(scene, self.blur.torus, loss.unit, workers)
        self.picture: Side | None = None
        if not (loss.quadratic and loss.valid is None and self.blur.is_periodic):
            self._fitted = self.blur.matvec(self.scene.value)
            image = self._fitted.reshape(self.blur.picture_shape)
            self.picture = Side(image, self.blur.torus, loss.unit, workers)
        #: What the forces on x add up to, where `resettle` has found that they do not cancel.
        self._imbalance: Array | None = None

    def stiffen(self, rho: float, mu: float) -> None:
        self.scene.stiffen(rho)
        if self.picture is not None:
            self.picture.stiffen(mu)

    def preload(self, subgradient: Array) -> None:
        """Start from multipliers near the optimal ones: the penalty's ``subgradient``, and the loss's slopes."""
        self.scene.target += subgradient / self.scene.stiffness
        if (picture := self.picture) is not None:
            picture.target += self.loss.masked(self.loss.slopes(picture.value)) / picture.stiffness

    def resettle(self) -> None:
        """Restore in float64 what the steps keep only to rounding: Ax, and that the forces on x cancel."""
        scene, picture = self.scene, self.picture
        scene.miss.fill(0)
        if picture is None:
            self._imbalance = self.loss.gradient(scene.value) + scene.force
        else:
            picture.miss.fill(0)
            picture.shift_to(self.blur.matvec(scene.value))
            self._imbalance = self.blur.rmatvec(picture.force) + scene.force

    def step(self, copy: Array) -> None:
        """Reconcile x with ``copy``, the penalty's prox at the scene's target, and with the loss."""
        scene, picture, blur = self.scene, self.picture, self.blur
        miss = scene.compare(copy)
        if self._imbalance is not None:
            corner(miss, scene.shape)[...] -= (
                self._imbalance.reshape(scene.shape) / scene.stiffness / scene.unit
            )
            self._imbalance = None
        step = scipy.fft.rfftn(miss)
        if picture is None:
            _damp(_pairs(step), blur.spectrum("normal", np.float32).ravel(), np.float32(scene.stiffness))
        else:
            self.loss.move_to_prox(self._fitted, picture.target, picture.stiffness)
            blurred_step = scipy.fft.rfftn(picture.compare(self._fitted, _RELAXATION))
            transfer, damping = blur.spectrum("forward", np.float32), scene.stiffness / picture.stiffness
            _reconcile(_pairs(step), _pairs(blurred_step), _pairs(transfer), np.float32(damping))
            picture.move(blur.from_spectrum(blurred_step), _RELAXATION)
        scene.move(blur.from_spectrum(step))


def _pairs(spectrum: Array) -> Array:
    """A view of the real and imaginary parts in turn. Loops over complex numbers do not vectorise."""
    return spectrum.reshape(-1).view(np.float32)


@kernel()
def _compare(
    copy: Array,
    value: Array,
    target: Array,
    miss: Array,
    relaxation: float,
    unit: float,
    starts: Array,
    width: int,
    first: int,
    stop: int,
) -> None:
    scale = 1 / unit
    for line in range(first, stop):
        packed, on_torus = np.uint64(line * width), np.uint64(starts[line])
        for i in range(np.uint64(width)):
            gap = relaxation * (copy[packed + i] - value[packed + i])
            target[packed + i] -= gap
            miss[on_torus + i] = scale * gap


@kernel()
def _move(
    value: Array, target: Array, step: Array, unit: float, starts: Array, width: int, first: int, stop: int
) -> None:
    for line in range(first, stop):
        packed, on_torus = np.uint64(line * width), np.uint64(starts[line])
        for i in range(np.uint64(width)):
            change = unit * step[on_torus + i]
            value[packed + i] += change
            target[packed + i] += change + change


@kernel()
def _relax(step: Array, last: Array, relaxation: float) -> None:
    for i in range(len(step)):
        step[i] = last[i] + relaxation * (step[i] - last[i])


@kernel()
def _damp(scene: Array, power: Array, damping: float) -> None:
    """Turn the spectrum of the miss into that of d, where there is no u."""
    for i in range(len(power)):
        share = damping / (power[i] + damping)
        scene[2 * i] *= share
        scene[2 * i + 1] *= share


@kernel(reorder=True)
def _reconcile(scene: Array, picture: Array, transfer: Array, damping: float) -> None:
    """Turn the spectra of the two misses into those of d and Ad. ``damping`` is ρ/μ."""
    for i in range(len(scene) // 2):
        re, im = 2 * i, 2 * i + 1
        a, b = transfer[re], transfer[im]
        inverse = np.float32(1) / (a * a + b * b + damping)
        real = (a * picture[re] + b * picture[im] + damping * scene[re]) * inverse
        imaginary = (a * picture[im] - b * picture[re] + damping * scene[im]) * inverse
        scene[re], scene[im] = real, imaginary
        picture[re], picture[im] = a * real - b * imaginary, a * imaginary + b * real
