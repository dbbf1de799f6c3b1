"""Fitting a kernel to a guess at the scene's edges, and tidying it. A kernel is an odd square in float32.

The constants here were chosen on the simulated blurs that `estimate` describes.
"""

from functools import lru_cache

import numpy as np
import scipy.fft
from scipy import ndimage

from ...core.types import Array
from .edges import Canvas, gaussian, jumps, laplacian

#: A place whose squared residual is this many times the mean counts half as much as one that fits exactly.
_HALF_WEIGHT = 1.0
#: The residual's spectrum is taken to be |K|² + floor + factor·σ²|∇|²: blurred texture, a misfit, and noise.
_RESIDUAL_FLOOR, _RESIDUAL_NOISE = 0.5, 750.0
#: The weight of ‖k‖² for each pixel that is seen.
_RIDGE = 3.6e-5
#: Where the kernel is faint, entries are shrunk by this share of its peak. At the second share of it, by half as much.
_SHRINKAGE, _FAINT = 0.5, 0.006
#: Entries below this share of the peak are dropped, and so are connected parts with less than this share of the sum.
_LEAST_ENTRY, _LEAST_PART = 0.01, 0.02
#: The widths of Gaussian blur that `thinned` tries to take out, and the relative misfit at which it stops.
_THINNINGS, _THINNING_MISFIT = (0.3, 0.4, 0.5, 0.6, 0.7), 0.05
_FISTA_STEPS = 40

DOT = np.ones((1, 1), np.float32)


def refitted(kernel: Array, canvas: Canvas, penalty: float, edge_width: float, sigma: float) -> Array:
    """One round: find the edges x under ``kernel``, then the k ≥ 0 for which k ∗ ∇x is nearest to ∇y.

    The edges are steps, and real ones are not: they are blurred by a Gaussian of ``edge_width``, which k would
    otherwise take in. The least squares are weighted in space, against texture and whatever else edges do not explain,
    and in frequency, to whiten the residual. ``sigma`` is the noise's standard deviation.
    """
    shape, size, count = canvas.shape, len(kernel), int(np.count_nonzero(canvas.seen))
    softness = gaussian(shape, edge_width)
    blur = transfer(kernel, shape) * softness
    spectrum = canvas.sharp_edges(blur, penalty)
    edges = jumps(scipy.fft.irfft2(spectrum, shape))
    strength = np.square(edges).sum(axis=0)
    residual = canvas.seen_jumps * jumps(canvas.values - scipy.fft.irfft2(blur * spectrum, shape))
    misfit = ndimage.uniform_filter(np.square(residual).sum(axis=0), size // 2 | 1, mode="wrap")
    if not (strength.any() and misfit[canvas.seen].any()):
        return kernel
    in_space = 1 / (misfit + _HALF_WEIGHT * misfit[canvas.seen].mean())
    in_space *= strength.sum() / np.vdot(in_space, strength)
    in_frequency = _RESIDUAL_FLOOR / (
        np.abs(blur) ** 2 + _RESIDUAL_FLOOR + _RESIDUAL_NOISE * sigma**2 * canvas.laplacian
    )

    # The slope is exact. The curvature is that of a fit with no border, which makes it a convolution.
    cross = (scipy.fft.rfft2(in_space * edges).conj() * scipy.fft.rfft2(residual)).sum(axis=0)
    slope = -around_origin(scipy.fft.irfft2(cross * softness * in_frequency, shape), size)
    power = (np.abs(scipy.fft.rfft2(np.sqrt(in_space) * edges)) ** 2).sum(axis=0)
    gram = around_origin(scipy.fft.irfft2(power * softness**2 * in_frequency, shape), 2 * size - 1)

    # Noise in x would make the kernel speckled, and a prior of independent edges would put a haze around it.
    roughness = count * (sigma**2 * laplacian(torus(kernel)) + _RIDGE)
    level = ndimage.gaussian_filter(kernel, 1.0)
    shrinkage = _SHRINKAGE * level.max() * _FAINT / (level / level.max() + _FAINT)
    slope += filtered(kernel, roughness) + gram[size - 1, size - 1] * shrinkage
    fitted = nonnegative_minimum(transfer(gram, torus(kernel)).real + roughness, slope, kernel)
    return fitted / fitted.sum() if fitted.any() else kernel


def thinned(kernel: Array) -> Array:
    """``kernel`` without the widest Gaussian blur that can be taken out of it while it stays nonnegative.

    A soft scene under a thin kernel gives the same picture as a crisp scene under a thick one. A shake is a thin curve.
    """
    best = kernel
    for width in _THINNINGS:
        blur = gaussian(torus(kernel), width)
        thin = nonnegative_minimum(blur**2, filtered(kernel, blur * (blur - 1)), kernel)
        if np.linalg.norm(filtered(thin, blur) - kernel) > _THINNING_MISFIT * np.linalg.norm(kernel):
            break
        best = thin
    return pruned(best, _LEAST_ENTRY / 2, 0.0)


def pruned(kernel: Array, least_entry: float = _LEAST_ENTRY, least_part: float = _LEAST_PART) -> Array:
    """``kernel`` without its faint entries and stray parts, summing to one."""
    kernel = np.where(kernel > least_entry * kernel.max(), kernel, 0)
    labels = ndimage.label(kernel, np.ones((3, 3)))[0]
    sums = np.bincount(labels.ravel(), kernel.ravel())
    kernel = kernel * (sums >= min(least_part * sums.sum(), sums.max()))[labels]
    return kernel / kernel.sum()


def extent(kernel: Array) -> int:
    """The longer side of the box around the entries that are not zero."""
    return int(np.ptp(np.nonzero(kernel), axis=1).max()) + 1


def spread(kernel: Array) -> Array:
    """The covariance of the places of its light."""
    return np.cov(np.indices(kernel.shape).reshape(2, -1), aweights=kernel.ravel(), ddof=0)


def reframed(kernel: Array, size: int, zoom: float = 1.0) -> Array:
    """``kernel`` enlarged by ``zoom``, with that box in the middle of a square of ``size``, so that it can grow."""
    middle = np.array([(at.min() + at.max()) / 2 for at in np.nonzero(kernel)])
    middle = np.floor(middle) if zoom == 1 else middle
    places = (np.indices((size, size)) - size // 2) / zoom + middle[:, None, None]
    kernel = ndimage.map_coordinates(kernel, places, order=1, mode="grid-constant")
    return kernel / kernel.sum()


def centred(kernel: Array) -> Array:
    """The smallest array with the centre of mass in its middle pixel, so that the picture stays in place."""
    kernel = np.pad(kernel.astype(np.float64), len(kernel))
    box = []
    for centre, at in zip(
        np.rint(ndimage.center_of_mass(kernel)).astype(int), np.nonzero(kernel), strict=True
    ):
        reach = np.abs(at - centre).max()
        box.append(slice(centre - reach, centre + reach + 1))
    return kernel[*box] / kernel.sum()


def transfer(kernel: Array, shape: tuple[int, ...]) -> Array:
    """The transfer function of ``kernel`` on a torus of ``shape``."""
    padded = np.pad(kernel, [(0, length - len(kernel)) for length in shape])
    return scipy.fft.rfft2(np.roll(padded, -(len(kernel) // 2), (0, 1)))


def nonnegative_minimum(curvature: Array, slope: Array, start: Array) -> Array:
    """FISTA on the quadratic that has ``slope`` at ``start``, and whose Hessian has the spectrum ``curvature``."""
    step, current, ahead = 1 / float(curvature.max()), start, start
    for count in range(_FISTA_STEPS):
        previous = current
        current = np.maximum(ahead - step * (slope + filtered(ahead - start, curvature)), 0)
        ahead = current + count / (count + 3) * (current - previous)
    return current


def torus(kernel: Array) -> tuple[int, int]:
    side = scipy.fft.next_fast_len(2 * len(kernel) - 1, True)
    return side, side


def filtered(kernel: Array, spectrum: Array) -> Array:
    """``kernel`` through the filter that has ``spectrum`` on its `torus`. At this size matrices beat the FFT."""
    down, back_down, across, back_across = _fourier_matrices(len(kernel), len(spectrum))
    halfway = back_down @ (
        spectrum * (down @ (kernel.astype(np.float32, copy=False) @ across).view(np.complex64))
    )
    return halfway.astype(np.complex64, copy=False).view(np.float32) @ back_across


@lru_cache(4)
def _fourier_matrices(size: int, side: int) -> tuple[Array, Array, Array, Array]:
    """The transforms from ``size`` entries to ``side`` frequencies and back. Those across take pairs of reals."""
    down = scipy.fft.fft(np.eye(size, dtype=np.float32), side, axis=0)
    across = scipy.fft.rfft(np.eye(size, dtype=np.float32), side).view(np.float32)
    back_across = scipy.fft.irfft(np.eye(across.shape[1], dtype=np.float32).view(np.complex64), side)
    return down, down.conj().T / side, across, back_across[:, :size].copy()


def around_origin(values: Array, size: int) -> Array:
    lags = np.arange(size) - size // 2
    return values[np.ix_(lags, lags)]
