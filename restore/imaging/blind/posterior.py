"""What a picture says of its scene under a trial kernel, and so how likely that kernel is.

The picture is y = k ∗ s ∗ x plus white noise. The three differences d of each 2 × 2 block of x (down, across and
crosswise) are Gaussian. Their covariance is that of the blocks around, so it knows where the edges are and which way
they run. s gives the scene its own smooth spectrum: a soft lens, or a grain. Otherwise k would take those in.

x is integrated out, as in Levin, Weiss, Durand and Freeman, "Efficient marginal likelihood optimization in blind
deconvolution". Their posterior is diagonal in the pixels, and so blind to the frequencies that k removes. Here the blur
is handled by FFT and the prior pixel by pixel, and each tells the other d ≈ r, with one precision γ for each kind of
difference. That is the scheme of Rangan, Schniter and Fletcher, "Vector approximate message passing".

The constants were chosen on the blurs that `estimate` describes.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from ...core.types import Array
from ...operators.blur import corner
from .edges import Canvas, angles, gaussian
from .kernels import transfer

#: Each pixel has three differences, so their prior's covariance is three times that of the scene.
_REDUNDANCY = 3.0
#: The share of a block's variance that has no direction, and the least variance.
_ISOTROPY, _LEAST_VARIANCE = 0.02, 1e-5
#: No model is exact, so this deviation is added to the noise's, in quadrature.
_MODEL_ERROR = 0.004
#: s starts as a Gaussian of this width. The terms of log s have this prior precision for each pixel, and take
#: this share of a Newton step, but no more than this.
_SOFTNESS, _SPECTRUM_PRECISION, _SPECTRUM_STEP, _LONGEST_STEP = 0.5, 100.0, 0.5, 0.1
#: The exchanges of messages before the first model and each later one, and the share of a new one that is taken.
_EXCHANGES, _DAMPING = (6, 2), 0.8
#: The prior knows nothing of smooth shading, so a frequency whose square is this, in radians, counts half.
_SHADING = 0.02
#: A frequency counts less where its residual has this many times the expected power: a pattern, or a long edge.
_SURPRISE = 2.0
#: The variance of x counts in full up to this many times what the messages say.
_MOST_SPREAD = 1.3


class Quadratic(NamedTuple):
    """A model of minus the log-likelihood in k: the spectra of its slope and of its Hessian."""

    slope: Array
    curvature: Array


class Posterior:
    """``sparsity`` is at least 1. Above that, faint differences shrink further, which favours crisp edges."""

    def __init__(
        self, picture: Array, seen: Array, sigma: float, kernel: Array, sparsity: float = 1.0
    ) -> None:
        self.canvas = canvas = Canvas(picture, seen, len(kernel))
        self._noise, self._inflation = sigma**2 + _MODEL_ERROR**2, _REDUNDANCY / sparsity
        self._picture_shape = picture.shape
        # Near the border the scene is mostly a guess.
        trust = np.square(np.maximum(2 * ndimage.uniform_filter(np.float32(canvas.seen), len(kernel)) - 1, 0))
        self._trust = canvas.seen * (trust if trust[canvas.seen].any() else np.float32(1))
        #: The number of pixels that have a say.
        self.count = float(self._trust.sum())
        down, across = (np.sin(angle / 2) ** 2 for angle in angles(canvas.shape))
        self._gains = 4 * np.stack([down * (1 - across), across * (1 - down), down * across])
        self._detail = canvas.laplacian / (canvas.laplacian + _SHADING)
        self._spectrum = _SceneSpectrum(canvas.shape)

        #: The mean of each difference, its variance, and the covariance of the first two.
        self._mean = _differences(canvas.smooth_scene(transfer(kernel, canvas.shape) * self._spectrum.values))
        self._variance, self._covariance = np.zeros_like(self._mean), np.zeros_like(self._mean[0])
        #: The prior's message: r, γ, and the spectrum of Σ γDᵀr.
        self._guess = np.zeros_like(self._mean)
        self._precision = 1 / (_REDUNDANCY * self._average(self._mean**2) + _LEAST_VARIANCE)
        self._pull = np.zeros(self._gains.shape[1:], np.complex64)
        self._is_new = True

    def model(self, kernel: Array) -> Quadratic:
        """Move the posterior and s towards those under ``kernel``, and take the likelihood's Fisher scoring model."""
        canvas, softness = self.canvas, self._spectrum.values
        blur = transfer(kernel, canvas.shape) * softness
        power, back_projected = np.abs(blur) ** 2, blur.conj() * scipy.fft.rfft2(canvas.values)
        for _ in range(_EXCHANGES[not self._is_new]):
            self._exchange(*self._scene(back_projected, power))
        scene, spread = self._scene(back_projected, power)
        fit = scipy.fft.irfft2(blur * scene, canvas.shape)
        residual = canvas.values - fit
        canvas.values = np.where(canvas.seen, canvas.values, fit)
        self._last = residual, power, spread

        # By Fisher's identity the slope is that of E‖y − k ∗ s ∗ x‖², with terms from x's mean and its variance.
        misfit = scipy.fft.rfft2(self._trust * residual)
        expected = self._noise * np.vdot(self._trust, self._trust) * np.maximum(1 - power * spread, 1e-6)
        misfit /= np.maximum(np.abs(misfit) ** 2 / (_SURPRISE * expected), 1)
        of_mean = -self._detail * scene.conj() * misfit / self._noise
        of_variance = self._detail * self.count * blur * spread
        # Scaling k up and x down changes nothing, so along k the two should cancel.
        copies = self._spectrum.copies
        balance = -np.vdot(copies * blur, of_mean).real / np.vdot(copies * blur, of_variance).real
        slope = of_mean + float(np.clip(balance, 0, _MOST_SPREAD)) * of_variance
        stiffness = np.maximum((self._precision * self._gains).sum(axis=0), 1e-6)
        curvature = (
            self._detail * spread * (np.abs(self._pull) ** 2 / stiffness + self.count * power * spread)
        )
        self._spectrum.step((slope * blur.conj()).real, curvature * power)
        return Quadratic(slope * softness, curvature * softness**2)

    def cost(self) -> float:
        """The sum of `costs`, for each pixel that has a say."""
        return float(self.costs().sum() / self.count)

    def costs(self) -> Array:
        """Each pixel's share of twice the Bethe free energy, less a constant, under the kernel of the last `model`."""
        residual, power, spread = self._last
        variance, (variances, covariance) = self._variance, self._moments()
        uncertainty = (variance[0] * variance[1] - self._covariance**2) * variance[2]
        in_space = (
            residual**2 / self._noise
            + np.log(self._average(variance).prod() / uncertainty)
            + np.log((variances[0] * variances[1] - covariance**2) * variances[2]) / _REDUNDANCY
        )
        in_frequency = self._spectrum.copies * (power * spread - np.log(spread))
        return self._trust * (in_space + in_frequency.sum() / in_space.size)

    def _scene(self, back_projected: Array, power: Array) -> tuple[Array, Array]:
        """The spectra of x's mean, and of its variance over the noise's."""
        spread = 1 / (power + self._noise * (self._precision * self._gains).sum(axis=0))
        return (back_projected + self._noise * self._pull) * spread, spread

    def _exchange(self, scene: Array, spread: Array) -> None:
        # The blur's message is what it knows beyond what it was told: d ≈ told, with this variance.
        variance = self._noise * (self._gains * spread).mean(axis=(1, 2), keepdims=True)
        echo = self._precision * variance
        told = (_differences(scipy.fft.irfft2(scene, self.canvas.shape)) - echo * self._guess) / (1 - echo)
        doubt = variance / (1 - echo)

        totals, shared = self._moments()
        totals += doubt
        determinant = totals[0] * totals[1] - shared**2
        inverse = np.stack([totals[1] / determinant, totals[0] / determinant, 1 / totals[2]])
        shared /= determinant
        kept = 1 - doubt * inverse
        self._mean, self._variance, self._covariance = kept * told, kept * doubt, doubt[0] * doubt[1] * shared
        self._mean[:2] += doubt[:2] * shared * told[1::-1]

        echo, step = self._average(kept).clip(1e-4, 1 - 1e-4), 1.0 if self._is_new else _DAMPING
        self._guess += step * ((self._mean - echo * told) / (1 - echo) - self._guess)
        self._precision = self._precision ** (1 - step) * ((1 - echo) / (doubt * echo)) ** step
        self._pull = scipy.fft.rfft2(_adjoint_of_differences(self._precision * self._guess))
        self._is_new = False

    def _moments(self) -> tuple[Array, Array]:
        """The prior's variances, and its covariance of the first two differences."""
        squares = _pooled(self._mean**2 + self._variance)
        even = self._inflation * _ISOTROPY * squares.mean(axis=0) + _LEAST_VARIANCE
        share = self._inflation * (1 - _ISOTROPY)
        return share * squares + even, share * _pooled(self._mean[0] * self._mean[1] + self._covariance)

    def _average(self, values: Array) -> Array:
        return corner(values, (len(values), *self._picture_shape)).mean(axis=(1, 2), keepdims=True)


class _SceneSpectrum:
    """s. Its logarithm is a sum of three smooth terms in the frequency's size, and four in its direction."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        down, across = angles(shape)
        square = down**2 + across**2
        turn = (down + 1j * across) ** 2 / (square + 0.02)
        radial = -square / 2, np.log(square + 0.02) / 4, 1 / (1 + 10 * square)
        # The first term is a constant, which is fitted but not applied: the prior's variances take it.
        terms = [np.ones_like(square), *radial, turn.real, turn.imag, (turn**2).real, (turn**2).imag]
        self._terms, self._weights = np.reshape(terms, (len(terms), -1)), np.zeros(len(terms), np.float32)
        self._prior = np.diag([1e-3] + [_SPECTRUM_PRECISION] * (len(terms) - 1)) * np.prod(shape)
        self.values = self._first = gaussian(shape, _SOFTNESS)
        #: How many frequencies each column of a real transform stands for.
        self.copies = np.where(across > 0, np.float32(2), np.float32(1))

    def step(self, slope: Array, curvature: Array) -> None:
        """Both arguments are with respect to log s."""
        hessian = (self._terms * (self.copies * curvature).ravel()) @ self._terms.T + self._prior
        step = np.linalg.solve(
            hessian, self._terms @ (self.copies * slope).ravel() + self._prior @ self._weights
        )
        self._weights[1:] -= np.clip(_SPECTRUM_STEP * step[1:], -_LONGEST_STEP, _LONGEST_STEP)
        self.values = self._first * np.exp(self._weights @ self._terms).reshape(slope.shape)


def _differences(x: Array) -> Array:
    """D, on a torus."""
    below = np.roll(x, -1, 0)
    fall, level = (below - x) / 2, (below + x) / 2
    next_fall = np.roll(fall, -1, 1)
    return np.stack([next_fall + fall, np.roll(level, -1, 1) - level, next_fall - fall])


def _adjoint_of_differences(d: Array) -> Array:
    fall, level = np.roll(d[0] + d[2], 1, 1) + d[0] - d[2], np.roll(d[1], 1, 1) - d[1]
    return (np.roll(level + fall, 1, 0) + level - fall) / 2


def _pooled(values: Array) -> Array:
    """The mean over 3 × 3 blocks."""
    for axis in (-1, -2):
        values = values + np.roll(values, 1, axis) + np.roll(values, -1, axis)
    return values / 9
