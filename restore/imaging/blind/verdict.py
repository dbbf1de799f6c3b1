"""Whether a kernel that was found is a blur at all, and the reasons to doubt one.

The search finds some kernel in any picture: the blur of a background, the cell of a pattern, or a tail along the main
edges. But a blur that is the same everywhere spares no part of the picture, so the sharpest part can refute it.

The constants were set between the values of blurred pictures and of sharp ones: Set12, scikit-image's pictures, the
PolyU and Nam photographs, and the patterns, print, charts and shallow focus of one seed of ``apps/sharp_pictures.py``.
"""

import numpy as np
import scipy.fft
from scipy import ndimage

from ...core.types import Array
from ...core.warn import warn
from . import kernels
from .edges import Canvas
from .likelihood import Evidence, Likelihood

#: A point has a standard deviation under this many pixels in every direction, or this share within 3 × 3 pixels.
_POINT_WIDTH, _POINT_CORE = 1.45, 0.64
#: Slopes are taken in this many directions.
_DIRECTIONS = 12
#: A step is crisp if it makes this share of its rise within two pixels. Blurred photographs reached 0.51, and blurred
#: line drawings 0.66. It refutes a kernel that allows less by this margin.
_CRISP, _CRISP_MARGIN = 0.67, 0.15
#: Or any kernel, if no direction is softer than this. Blurred photographs had one under 0.42.
_FIRM = 0.46
#: The rise is the range in a square of this side. It is at least this share of the picture's large rises, and this many
#: deviations of the noise are added.
_RISE_SIDE, _LEAST_RISE, _NOISE_IN_RISE = 15, 0.4, 4.0
#: The crispest steps are this share of the pixels, and at least this many.
_CRISPEST_SHARE, _CRISPEST_COUNT = 6e-4, 40
#: With less evidence than the first, overall or in a part, a kernel is refuted. With less than the second, doubted.
#: Sharp subjects gave a part under -4.7, and blurred pictures over -3.1, or -4.5 if they had almost no noise.
_REFUTED, _DOUBTED = Evidence(0.03, -4.6), Evidence(0.11, -2.2)
#: Above the first `_repetition` no kernel was worth having. Above the second, some were not.
_PATTERN, _PARTLY_PATTERN = 0.7, 0.5
#: The autocorrelation's central lobe ends where it falls to this.
_LOBE = 0.2
#: With `_minor_directions` under this, the result was often 3 dB or more behind that of the true kernel.
_ONE_SIDED = 0.1
#: The slopes that show a pattern or a direction are taken through a Gaussian of this width.
_SLOPE_WIDTH = 1.5


def confirmed(rough: Array, likelihood: Likelihood, size: int) -> Array | None:
    """The most likely kernel near ``rough``, with a warning if it is doubtful, or None if the picture refutes it."""
    if _is_a_point(rough) or _has_crisper_steps(likelihood, rough):
        return None
    if likelihood.controls.expired:
        return rough
    if (repetition := _repetition(likelihood, size)) > _PATTERN:
        warn("the picture is a regular pattern, from which a blur cannot be told; so none is removed")
        return None
    kernel = likelihood.best_near(rough, size)
    evidence = likelihood.evidence(rough, kernel)
    if np.less(evidence, _REFUTED).any():
        return None
    doubts = {
        "nearly all the picture's edges run the same way, and an edge shows only the blur across it": (
            _minor_directions(likelihood, kernel) < _ONE_SIDED
        ),
        "much of the picture is a regular pattern, which can pass for a blur": repetition > _PARTLY_PATTERN,
        "a part of the picture is sharper than the blur that was found allows": evidence.least
        < _DOUBTED.least,
        "the picture is nearly as likely with no blur": evidence.overall < _DOUBTED.overall,
    }
    if reasons := [reason for reason, holds in doubts.items() if holds]:
        warn(f"{'; '.join(reasons)}; so the psf may be wrong, and the result worse than the input")
    return kernel


def _is_a_point(kernel: Array) -> bool:
    core = 9 * ndimage.uniform_filter(kernel, 3, mode="constant").max()
    return bool(np.linalg.eigvalsh(kernels.spread(kernel))[-1] < _POINT_WIDTH**2 or core > _POINT_CORE)


def _has_crisper_steps(likelihood: Likelihood, kernel: Array) -> bool:
    """Whether the picture has crisp steps, and either no soft direction or a kernel that would have softened them.

    The likelihood misses this in a chessboard, which is also a grid of lines under a box.
    """
    angles = np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS
    normals = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    crispness = _crispness(likelihood, normals)
    allowed = np.array([_heaviest_band(kernel, normal) for normal in normals])
    refutes = (crispness > allowed + _CRISP_MARGIN) | (crispness.min() > _FIRM)
    return bool(refutes[crispness > _CRISP].any())


def _crispness(likelihood: Likelihood, normals: Array) -> Array:
    """Along each of ``normals``, the share of their rise that the crispest steps make within two pixels."""
    picture = likelihood.picture
    rise = ndimage.maximum_filter(picture, _RISE_SIDE) - ndimage.minimum_filter(picture, _RISE_SIDE)
    rise = np.maximum(rise, _LEAST_RISE * np.quantile(rise, 0.99)) + _NOISE_IN_RISE * likelihood.sigma
    weights = np.divide(likelihood.seen, 3 * rise, out=np.zeros_like(rise), where=rise > 0)
    # The median keeps steps, and removes the streak of a light, which is thin under any shake.
    steps = ndimage.median_filter(picture, 5)
    slopes = np.stack([(weights * ndimage.prewitt(steps, axis)).ravel() for axis in (0, 1)])
    count = max(round(_CRISPEST_SHARE * picture.size), _CRISPEST_COUNT)
    return np.array([np.partition(np.abs(normal @ slopes), -count)[-count] for normal in normals])


def _heaviest_band(kernel: Array, normal: Array) -> float:
    """The most light in a band two pixels wide across ``normal``. That is the crispness of a step under ``kernel``."""
    places = np.nonzero(kernel)
    offsets = normal @ places
    middles = np.arange(offsets.min(), offsets.max() + 0.5, 0.5)[:, None]
    return float((np.clip(1.5 - np.abs(offsets - middles), 0, 1) @ kernel[places]).max())


def _repetition(likelihood: Likelihood, size: int) -> float:
    """The highest autocorrelation of the slopes, beyond its central lobe and within ``size`` pixels."""
    slopes = likelihood.seen * _slopes(likelihood.picture)
    shape = [scipy.fft.next_fast_len(length + size, True) for length in likelihood.picture.shape]
    power = (np.abs(scipy.fft.rfft2(slopes, shape)) ** 2).sum(axis=0)
    echoes = kernels.around_origin(scipy.fft.irfft2(power, shape), 2 * size + 1)
    lobes = ndimage.label(echoes > _LOBE * echoes[size, size])[0]
    beyond = echoes[lobes != lobes[size, size]]
    return float(beyond.max() / echoes[size, size]) if beyond.size else 0.0


def _minor_directions(likelihood: Likelihood, kernel: Array) -> float:
    """The share of the squared slopes in the weaker half of the directions, in a linear deconvolution."""
    canvas = Canvas(likelihood.picture, likelihood.seen, len(kernel))
    down, across = _slopes(canvas.smooth_scene(kernels.transfer(kernel, canvas.shape)))[:, canvas.seen]
    directions = np.rint(_DIRECTIONS * np.arctan2(down, across) / np.pi).astype(int) % _DIRECTIONS
    sums = np.sort(np.bincount(directions, down**2 + across**2, _DIRECTIONS))
    return float(sums[: _DIRECTIONS // 2].sum() / sums.sum())


def _slopes(picture: Array) -> Array:
    return np.stack(np.gradient(ndimage.gaussian_filter(picture, _SLOPE_WIDTH)))
