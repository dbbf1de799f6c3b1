"""The scene's strong edges under a trial kernel: the x that minimises ‖k ∗ x − y‖² + λ‖∇x‖₀.

The method is half-quadratic splitting, as in Xu, Zheng and Jia, "Unnatural L0 sparse representation for natural image
deblurring". Everything is in float32, on a torus that is larger than the picture.
"""

import numpy as np
import scipy.fft

from ...core.jit import kernel
from ...core.types import Array
from ...operators.blur import fast_length

#: The weight that ties ∇x to its thresholded copy grows by this factor, up to this value. Faster growth rounds edges.
_GROWTH, _LAST_WEIGHT = 1.75, 10.0
#: The weight of ‖∇x‖² in a linear deconvolution.
_SMOOTHNESS = 2.5e-3
#: Unseen pixels are filled by this many steps of CG at first, and then in each round.
_FILL_STEPS = (15, 3)


class Canvas:
    """A picture in a corner of a torus. What lies beyond it, or is not ``seen``, is estimated along with the scene."""

    def __init__(self, picture: Array, seen: Array, kernel_size: int) -> None:
        # The second bound leaves room for the autocorrelation at every lag between two entries of the kernel.
        self.shape = tuple(fast_length(max(n + kernel_size - 1, 2 * kernel_size)) for n in picture.shape)
        self.values = _bridged(picture, self.shape)
        self.seen = np.pad(seen, [(0, whole - n) for whole, n in zip(self.shape, seen.shape, strict=True)])
        self.seen_jumps = np.stack([self.seen & np.roll(self.seen, -1, axis) for axis in (0, 1)])
        self.laplacian = laplacian(self.shape)
        self._is_filled = False

    def sharp_edges(self, transfer: Array, penalty: float) -> Array:
        """The spectrum of x, for the kernel with this ``transfer`` function and λ = ``penalty``."""
        power = np.abs(transfer) ** 2
        self._fill(power)
        back_projected, weight = transfer.conj() * scipy.fft.rfft2(self.values), 2 * penalty
        spectrum = back_projected * (1 / (power + weight * self.laplacian))
        while (weight := weight * _GROWTH) < _LAST_WEIGHT:
            scene = scipy.fft.irfft2(spectrum, self.shape)
            spectrum = scipy.fft.rfft2(_adjoint_of_strong_jumps(scene, np.float32(penalty / weight)))
            spectrum *= weight
            spectrum += back_projected
            spectrum *= 1 / (power + weight * self.laplacian)
        return spectrum

    def smooth_scene(self, transfer: Array) -> Array:
        """The x that minimises ‖k ∗ x − y‖² plus a small multiple of ‖∇x‖²."""
        self._fill(np.abs(transfer) ** 2)
        inverse = transfer.conj() / (np.abs(transfer) ** 2 + _SMOOTHNESS * self.laplacian)
        return scipy.fft.irfft2(inverse * scipy.fft.rfft2(self.values), self.shape)

    def _fill(self, power: Array) -> None:
        """Give unseen pixels the values that a smooth scene explains best. Others would cause ringing."""
        cost, unseen = self.laplacian / (power + _SMOOTHNESS * self.laplacian), ~self.seen

        def gradient(values: Array) -> Array:
            return unseen * scipy.fft.irfft2(cost * scipy.fft.rfft2(values), self.shape)

        residual = direction = -gradient(self.values)
        size = float(np.vdot(residual, residual))
        for _ in range(_FILL_STEPS[self._is_filled]):
            if size < 1e-12:
                break
            change = gradient(direction)
            step = size / float(np.vdot(direction, change))
            self.values += step * direction
            residual = residual - step * change
            before, size = size, float(np.vdot(residual, residual))
            direction = residual + size / before * direction
        self._is_filled = True


def jumps(values: Array) -> Array:
    """∇ on a torus: the differences down and across."""
    return np.stack([np.roll(values, -1, axis) - values for axis in (0, 1)])


def laplacian(shape: tuple[int, ...]) -> Array:
    """The spectrum of ∇ᵀ∇."""
    down, across = angles(shape)
    return 4 - 2 * np.cos(down) - 2 * np.cos(across)


def gaussian(shape: tuple[int, ...], width: float) -> Array:
    """The transfer function of a Gaussian blur whose standard deviation is ``width``."""
    down, across = angles(shape)
    return np.exp(-0.5 * width**2 * (down**2 + across**2))


def angles(shape: tuple[int, ...]) -> tuple[Array, Array]:
    down, across = scipy.fft.fftfreq(shape[0])[:, None], scipy.fft.rfftfreq(shape[1])
    return (2 * np.pi * down).astype(np.float32), (2 * np.pi * across).astype(np.float32)


def _bridged(picture: Array, shape: tuple[int, ...]) -> Array:
    """``picture``, continued by straight lines from each edge round to the opposite one."""
    for length in shape:
        share = np.linspace(0, 1, length - len(picture) + 2)[1:-1, None]
        picture = np.concatenate([picture, (1 - share) * picture[-1] + share * picture[0]]).T
    return np.ascontiguousarray(picture, np.float32)


@kernel(reorder=True)
def _adjoint_of_strong_jumps(x: Array, threshold: float) -> Array:
    """∇ᵀh, where h is ∇x with zeros wherever |∇x|² is not above ``threshold``."""
    rows, columns = x.shape
    down, across, result = np.empty_like(x), np.empty_like(x), np.empty_like(x)
    for i in range(rows):
        row, below = x[i], x[(i + 1) % rows]
        for j in range(columns - 1):
            across[i, j] = row[j + 1] - row[j]
        across[i, -1] = row[0] - row[-1]
        for j in range(columns):
            u, v = below[j] - row[j], across[i, j]
            kept = np.float32(u * u + v * v > threshold)
            down[i, j], across[i, j] = kept * u, kept * v
    for i in range(rows):
        above = down[i - 1]
        result[i, 0] = above[0] - down[i, 0] + across[i, -1] - across[i, 0]
        for j in range(columns - 1):
            result[i, j + 1] = above[j + 1] - down[i, j + 1] + across[i, j] - across[i, j + 1]
    return result
