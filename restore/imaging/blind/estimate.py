"""The kernel of one grey picture: roughly from its strong edges, from coarse to fine, and then by its likelihood.

The constants were chosen on 256² crops of Set12 and of scikit-image's photographs, under simulated blur: Levin's
measured kernels, random shakes and discs, with 0.2% to 1% noise, some of them softened or with a gamma. Six of Levin's
really shaken photographs were scored beside them. Those of the likelihood were chosen on scikit-image's photographs
and every other one of the PolyU and Nam sets, with four of Levin's; so were the starts.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from PIL import Image

from ...core.controls import Controls
from ...core.types import Array
from ..noise.level import noise_levels
from ..picture import Picture
from . import kernels
from .edges import Canvas
from .likelihood import Likelihood
from .verdict import confirmed


class Stage(NamedTuple):
    """The rounds at one scale."""

    #: The λ of the ℓ0 penalty in each round. A lower one admits fainter edges: it is less biased, but slower to move.
    penalties: tuple[float, ...]
    #: The standard deviation of the blur that a sharp edge has, in pixels.
    edge_width: float
    #: The rounds on the likelihood that follow. They find faint parts of the kernel, which strong edges miss.
    likely_rounds: int = 0


#: The coarsest scales hold few edges, and now and then mislead. So there are several starts, of which the best at half
#: the full size goes on. Each skips this many scales.
_STARTS = (
    (0, Stage((2e-3,) * 7, 0.4, likely_rounds=6)),
    (0, Stage((6e-3,) * 7, 0.4)),
    (1, Stage((2e-3,) * 7, 0.4)),
    (0, Stage((7e-4,) * 7, 0.4)),
)
#: Each first takes this many rounds on the likelihood, which then judges them. The ℓ0 objective is no judge: it often
#: prefers a kernel that is only a part of the true one.
_HALVED_ROUNDS = 10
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

#: A rule of thumb: under more noise than this, as a share of the contrast, no edge can be trusted.
_NOISIEST = 0.5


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
    kernel = halved.best_of(candidates)
    kernel = pyramid.refined(pyramid.refined(kernel, 1, _LAST_BUT_ONE), 0, _FULL_SIZE)
    return confirmed(kernels.thinned(np.pad(kernel, 2)), pyramid.likelihood(0), size)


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
        canvas = Canvas(*self._at(level), len(kernel))
        for done, penalty in enumerate(stage.penalties, 1):
            if self.controls.expired:
                break
            kernel = kernels.reframed(kernel, len(kernel))
            fitted = kernels.refitted(kernel, canvas, penalty + sigma**2, stage.edge_width, sigma)
            step = 1.0 if done == len(stage.penalties) else _OVERRELAXATION
            kernel = kernels.pruned(kernel + step * (fitted - kernel))
        if stage.likely_rounds and level > 2:
            return self.likelihood(level).refined(kernel, stage.likely_rounds)
        return kernel

    def likelihood(self, level: int) -> Likelihood:
        return Likelihood(*self._at(level), self.sigma / _ZOOM**level, self.controls)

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
