"""The pilot of a noisy picture, from groups of similar patches."""

from dataclasses import dataclass

import numpy as np

from ....core.jit import kernel
from ....core.types import Array
from ....core.workers import Workers
from . import patch_groups
from .mirroring import mirrored
from .patch_groups import MEMBERS, SIDE, STRIDE

#: How far from a patch its likenesses are sought.
_RADIUS = 15
#: The radius, rounded up to whole strides.
_REACH = 16
#: The mirrored margin. References begin half a patch outside, so that every pixel lies in four.
_MARGIN = _REACH + STRIDE
#: Rows of references for a thread at a time. Every other such band touches different pixels.
_BAND = 12
#: Noise picks its own likenesses unless it is softened by this share of each neighbour.
_SOFTENING = 0.1
#: A group keeps the coefficients that stand this many deviations above its noise.
THRESHOLD = 2.9
_WINDOW = np.kaiser(SIDE, 2).astype(np.float32)


def can_match(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and min(shape) >= SIDE


@dataclass(frozen=True, eq=False)
class Matching:
    """The groups of a guide, which serve any plane of the same picture. Planes are float32, of order one."""

    shape: tuple[int, ...]
    #: The corners of each reference's group in the padded picture, as (row, column, member).
    groups: Array

    @classmethod
    def of(cls, guide: Array, workers: Workers) -> "Matching":
        padded = _pad(guide, workers)
        soften(padded, _SOFTENING)
        rows, columns = ((length - 2 * _REACH) // STRIDE - 1 for length in padded.shape)
        groups, width = np.empty((rows, columns, MEMBERS), np.int64), padded.shape[1]
        shifts = np.argwhere(np.ones((2 * _RADIUS + 1,) * 2)) - _RADIUS
        distances = np.square(shifts).sum(axis=1)
        shifts = shifts[np.argsort(distances, kind="stable")[: np.count_nonzero(distances <= _RADIUS**2)]]

        def match(row: int) -> None:
            strip = padded[STRIDE * row : STRIDE * (row + _BAND + 1) + 2 * _REACH]
            phases = np.ascontiguousarray(strip.reshape(len(strip), -1, STRIDE).transpose(2, 0, 1))
            patch_groups.match(phases, _REACH, shifts, width, groups[row : row + _BAND])
            groups[row : row + _BAND] += STRIDE * row * width

        workers.map(match, range(0, rows, _BAND))
        return cls(guide.shape, groups)

    def filter(self, plane: Array, limits: Array, noise: Array | None, workers: Workers) -> Array:
        """Keep what stands out in each group: a coefficient above its frequency's ``limits`` times ``noise``."""
        padded = _pad(plane, workers)
        scales = np.ones(self.groups.shape[:2], np.float32)
        if noise is not None:
            pairs = zip(scales.shape, self.shape, strict=True)
            centres = (mirrored(STRIDE * np.arange(count), length) for count, length in pairs)
            scales[...] = np.square(noise[np.ix_(*centres)])
        sums, window = np.zeros((2, padded.size), np.float32), np.outer(_WINDOW, _WINDOW).ravel()
        squares = np.square(limits, dtype=np.float32).ravel()

        def threshold(row: int) -> None:
            groups = self.groups[row : row + _BAND].reshape(-1, MEMBERS)
            own = scales[row : row + _BAND].ravel()
            patch_groups.threshold(padded.ravel(), padded.shape[1], groups, squares, own, window, sums)

        for parity in range(2):
            workers.map(threshold, range(parity * _BAND, len(self.groups), 2 * _BAND))
        total, trust = sums.reshape(2, *padded.shape)
        filtered = np.empty(self.shape, np.float32)
        workers.over_bands(
            lambda start, stop: _divide(total, trust, _WINDOW, start, filtered[start:stop]), *self.shape
        )
        return filtered


@kernel()
def soften(plane: Array, share: float) -> None:
    """Give each pixel of a float32 plane this share of each of its neighbours, along one axis and then the other."""
    (height, width), part = plane.shape, np.float32(share)
    above, mixed = plane[0].copy(), np.empty(width, np.float32)
    for row in range(height):
        line, below = plane[row], plane[min(row + 1, height - 1)]
        downwards = part if 0 < row < height - 1 else np.float32(0)
        for i in range(width):
            mixed[i] = line[i] + downwards * (above[i] + below[i] - (line[i] + line[i]))
            above[i] = line[i]
        line[0], line[-1] = mixed[0], mixed[-1]
        for i in range(width - 2):
            line[i + 1] = mixed[i + 1] + part * (mixed[i] + mixed[i + 2] - (mixed[i + 1] + mixed[i + 1]))


@kernel(reorder=True)
def _divide(total: Array, trust: Array, window: Array, top: int, filtered: Array) -> None:
    """Fill the picture's rows from ``top`` on. Each patch's ``trust`` is spread from its corner to its pixels."""
    spread = np.empty(trust.shape[1], np.float32)
    for row in range(len(filtered)):
        line = _MARGIN + top + row
        for i in range(len(spread)):
            weight = np.float32(0)
            for down in range(SIDE):
                weight += window[down] * trust[np.uint64(line - down), i]
            spread[i] = weight
        for i in range(filtered.shape[1]):
            weight = np.float32(0)
            for right in range(SIDE):
                weight += window[right] * spread[np.uint64(_MARGIN + i - right)]
            filtered[row, i] = total[line, _MARGIN + i] / weight


def _pad(plane: Array, workers: Workers) -> Array:
    padded = np.empty([length + 2 * _MARGIN + -length % STRIDE for length in plane.shape], np.float32)
    rows, width = mirrored(np.arange(len(padded)) - _MARGIN, len(plane)), plane.shape[1]
    margins = np.r_[:_MARGIN, _MARGIN + width : padded.shape[1]]

    def fill(own: slice) -> None:
        padded[own, _MARGIN : _MARGIN + width] = plane[rows[own]]
        padded[own, margins] = padded[own, _MARGIN + mirrored(margins - _MARGIN, width)]

    workers.over_rows(fill, padded.shape, least=32)
    return padded
