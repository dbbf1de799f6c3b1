"""The kernel of one grey picture: roughly from its strong edges, from coarse to fine, and then by its likelihood.

The constants were chosen on 256² crops of Set12 and of scikit-image's photographs, under simulated blur: Levin's
measured kernels, random shakes and discs, with 0.2% to 1% noise, some of them softened or with a gamma. Six of Levin's
really shaken photographs were scored beside them. Those of the likelihood were chosen on scikit-image's photographs
and every other one of the PolyU and Nam sets, with four of Levin's.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from ...core.controls import Controls
from ...core.types import Array
from ...core.warn import warn
from ...operators.blur import corner
from ..noise.level import noise_levels
from ..picture import Picture
from . import kernels
from .edges import Canvas, jumps
from .likelihood import Likelihood


class Stage(NamedTuple):
    """The rounds at one scale."""

    #: The λ of the ℓ0 penalty in each round. A lower one admits fainter edges: it is less biased, but slower to move.
    penalties: tuple[float, ...]
    #: The standard deviation of the blur that a sharp edge has, in pixels.
    edge_width: float


_COARSE = Stage((2e-3,) * 7, 0.4)
#: The coarsest scales hold few edges, and now and then mislead. So there are several starts, of which the best at half
#: the full size goes on. Each skips this many scales.
_STARTS = ((0, _COARSE), (1, _COARSE), (0, Stage((7e-4,) * 7, 0.4)))
#: Each first takes this many rounds on the likelihood, which then judges them. The ℓ0 objective is no judge: it often
#: prefers a kernel that is only a part of the true one.
_HALVED_ROUNDS = 12
_LAST_BUT_ONE = Stage(tuple(np.geomspace(2e-3, 7e-4, 5).tolist()), 0.45)
_FULL_SIZE = Stage(tuple(np.geomspace(7e-4, 1.5e-4, 7).tolist()), 0.5)
#: The penalties are for a picture whose pixels differ by this much, in root mean square, at this distance.
_CONTRAST, _CONTRAST_DISTANCE = 0.17, 16
#: Each scale is this much finer than the last. At the first, the kernel is at most this wide.
_ZOOM, _FIRST_SIZE = math.sqrt(2), 5
#: Each round goes this many times as far as the fit asks, since the edges lag behind the kernel.
_OVERRELAXATION = 1.5
#: From one scale to the next, the kernel may grow by this factor and this many pixels.
_ROOM_FACTOR, _ROOM_PIXELS = 1.3, 10

# These tell a sharp picture. They were set between the values of 18 sharp photographs and those of the blurred ones.
#: Its kernel has a standard deviation under this many pixels in every direction, or this share within 3 × 3 pixels.
_POINT_WIDTH, _POINT_CORE = 1.45, 0.64
#: Or its kernel follows a texture, and deconvolution makes it rougher than this. White noise has a roughness of 1.
_ROUGHEST = 0.7
#: A rule of thumb: under more noise than this, as a share of the contrast, no edge can be trusted.
_NOISIEST = 0.5
#: With `minor_directions` under this, the result was often 3 dB or more behind that of the true kernel.
_ONE_SIDED = 0.1


def estimate_kernel(picture: Array, seen: Array, size: int, controls: Controls) -> Array | None:
    """A kernel that fits in a square of ``size``, or None if no blur is found.

    Only the pixels that are ``seen`` are fitted, but all must be finite.
    """
    contrast = _contrast(picture - picture.mean())
    if contrast == 0 or not seen.any():
        return None
    picture = ((picture - picture.mean()) * (_CONTRAST / contrast)).astype(np.float32)
    sigma = noise_levels(Picture.checked(picture, None, None, None, seen))[0]
    if sigma > _NOISIEST * _CONTRAST:
        return None
    pyramid = _Pyramid(picture, seen, sigma, size, controls)
    coarsest = math.ceil(math.log(size / _FIRST_SIZE, _ZOOM))

    candidates, halved = [], pyramid.likelihood(2)
    for skipped, stage in _STARTS:
        first = max(coarsest - skipped, 2)
        kernel = pyramid.refined(None, first, stage)
        for level in range(first - 1, 1, -1):
            kernel = pyramid.refined(kernel, level, stage)
        candidates.append(halved.refined(kernels.reframed(kernel, math.ceil(size / 2) | 1), _HALVED_ROUNDS))
    kernel = min(candidates, key=halved.cost)
    kernel = pyramid.refined(pyramid.refined(kernel, 1, _LAST_BUT_ONE), 0, _FULL_SIZE)
    kernel = kernels.thinned(np.pad(kernel, 2))
    if _is_a_point(kernel) or pyramid.roughness(kernel) > _ROUGHEST:
        return None
    if controls.expired:
        return kernel
    best = pyramid.likelihood(0).best_near(kernel, size)
    if best is not None and pyramid.minor_directions(best) < _ONE_SIDED:
        warn(
            "nearly all the picture's edges run the same way, and an edge shows only the blur across it; "
            "so the psf may be wrong, and the result worse than the input"
        )
    return best


def _is_a_point(kernel: Array) -> bool:
    core = 9 * ndimage.uniform_filter(kernel, 3, mode="constant").max()
    return bool(np.linalg.eigvalsh(kernels.spread(kernel))[-1] < _POINT_WIDTH**2 or core > _POINT_CORE)


@dataclass(frozen=True, eq=False)
class _Pyramid:
    """The picture at each level: 0 is its full size, and each further one is smaller by `_ZOOM`."""

    picture: Array
    seen: Array
    sigma: float
    size: int
    controls: Controls

    def refined(self, coarser: Array | None, level: int, stage: Stage) -> Array:
        """The kernel at ``level``, from that of the level above, or from a dot."""
        size, sigma = self.size / _ZOOM**level, self.sigma / _ZOOM**level
        if coarser is None:
            kernel = kernels.reframed(kernels.DOT, math.ceil(size) | 1)
        else:
            room = _ROOM_FACTOR * _ZOOM * kernels.extent(coarser) + _ROOM_PIXELS
            kernel = kernels.reframed(coarser, math.ceil(min(size, room)) | 1, _ZOOM)
        canvas = self._canvas(level, len(kernel))
        for done, penalty in enumerate(stage.penalties, 1):
            if self.controls.expired:
                break
            kernel = kernels.reframed(kernel, len(kernel))
            fitted = kernels.refitted(kernel, canvas, penalty + sigma**2, stage.edge_width, sigma)
            step = 1.0 if done == len(stage.penalties) else _OVERRELAXATION
            kernel = kernels.pruned(kernel + step * (fitted - kernel))
        return kernel

    def likelihood(self, level: int) -> Likelihood:
        return Likelihood(*self._at(level), self.sigma / _ZOOM**level, self.controls)

    def roughness(self, kernel: Array) -> float:
        """The jump between neighbours over the contrast, in a linear deconvolution less the noise that it amplifies."""
        canvas = self._canvas(0, len(kernel))
        transfer = kernels.transfer(kernel, canvas.shape)
        scene = canvas.smooth_scene(transfer)
        noise = self.sigma**2 * np.mean(np.abs(canvas.inverse_filter(transfer)) ** 2 * canvas.laplacian)
        squares = np.square(jumps(scene)).sum(axis=0)[canvas.seen].mean()
        return math.sqrt(max(squares - noise, 0) / 2) / _contrast(corner(scene, self.picture.shape))

    def minor_directions(self, kernel: Array) -> float:
        """The share of the squared slopes in the weaker 6 of 12 directions, in a linear deconvolution."""
        canvas = self._canvas(0, len(kernel))
        scene = canvas.smooth_scene(kernels.transfer(kernel, canvas.shape))
        down, across = (slope[canvas.seen] for slope in np.gradient(ndimage.gaussian_filter(scene, 1.5)))
        directions = np.rint(12 * np.arctan2(down, across) / np.pi).astype(int) % 12
        sums = np.sort(np.bincount(directions, down**2 + across**2, 12))
        return float(sums[:6].sum() / sums.sum())

    def _canvas(self, level: int, kernel_size: int) -> Canvas:
        return Canvas(*self._at(level), kernel_size)

    def _at(self, level: int) -> tuple[Array, Array]:
        scale = _ZOOM**-level
        return _shrunk(self.picture, scale), _shrunk(self.seen, scale) > 0.5


def _contrast(picture: Array) -> float:
    """Uneven light would raise the standard deviation, and blur would lower the gradient. Neither moves this much."""
    peak, lag = float(np.abs(picture).max()), _CONTRAST_DISTANCE
    if peak == 0:
        return 0.0
    squares = [np.mean(np.square((view[lag:] - view[:-lag]) / peak)) for view in (picture, picture.T)]
    return peak * math.sqrt(np.mean(squares))


def _shrunk(picture: Array, scale: float) -> Array:
    rows, columns = (max(int(length * scale), 1) for length in picture.shape)
    box = (0, 0, min(columns / scale, picture.shape[1]), min(rows / scale, picture.shape[0]))
    image = Image.fromarray(picture.astype(np.float32))
    return np.asarray(image.resize((columns, rows), Image.Resampling.BICUBIC, box))
