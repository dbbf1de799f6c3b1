"""The pilot of a noisy picture, from groups of similar patches."""

from dataclasses import dataclass

import numpy as np

from ....core.caching import cached_property
from ....core.types import Array
from ....core.workers import Workers
from . import patch_groups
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
        padded = _pad(guide)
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

    @cached_property
    def _inside(self) -> tuple[slice, ...]:
        return tuple(slice(_MARGIN, _MARGIN + length) for length in self.shape)

    def filter(self, plane: Array, limits: Array, noise: Array | None, workers: Workers) -> Array:
        """Keep what stands out in each group: a coefficient above its frequency's ``limits`` times ``noise``."""
        padded = _pad(plane)
        scales = np.ones(self.groups.shape[:2], np.float32)
        if noise is not None:
            scales[...] = np.square(_pad(noise)[_MARGIN:-_REACH:STRIDE, _MARGIN:-_REACH:STRIDE])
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

        def divide(rows: slice) -> None:
            own = trust[rows.start : rows.stop + _MARGIN]
            for length in filtered[
                rows
            ].shape:  # from each patch's corner to its pixels, and to the picture's own size
                own = np.transpose(
                    sum(tap * own[_MARGIN - at : _MARGIN - at + length] for at, tap in enumerate(_WINDOW))
                )
            filtered[rows] = total[self._inside][rows] / own

        workers.over_rows(divide, self.shape)
        return filtered


def soften(plane: Array, share: float) -> None:
    """Give each pixel this share of each of its neighbours, along one axis and then the other."""
    for lines in (plane, plane.T):
        lines[1:-1] += share * (lines[2:] + lines[:-2] - 2 * lines[1:-1])


def _pad(plane: Array) -> Array:
    return np.pad(plane, [(_MARGIN, _MARGIN + -length % STRIDE) for length in plane.shape], "symmetric")
