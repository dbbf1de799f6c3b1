"""The weighted, undecimated DCT frame at several scales: C = W·D.

There are about 33 rows for each pixel, so the weights are held as the rule that makes them (`Weighting`) until a
frame is small enough to store them. `BandedFrame` never does.
"""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from ...core.operator import Operator, Pairing
from ...core.types import EPSILON, Array, Sparse
from ...core.vectors import dot
from ...core.workers import Workers
from . import sweeps as frame_sweeps
from .scale import Scale, add_refined, pyramid, scale_of

Box: TypeAlias = tuple[slice, ...]

#: Weights that are not stored are made this many at a time, which the second-level cache holds.
_PIECE = 1 << 17


@dataclass(frozen=True, eq=False)
class Weighting:
    """w = height / (1 + (c / knee)²), where c is the same coefficient of ``pilot``.

    So a coefficient that the pilot shows to be detail is spared, and one that it shows to be noise is not.
    """

    scales: Sequence[Scale]
    #: For each scale, one number for each filter, in the shape (rows of a patch, 5). A zero height drops a filter.
    heights: Sequence[Array]
    knees: Sequence[Array]
    #: float32, in the picture's shape.
    pilot: Array
    #: What multiplies the heights and the knees at each pixel, where the noise varies. None is 1.
    height_map: Array | None = None
    knee_map: Array | None = None

    def within(self, box: Box) -> Self:
        """The same rule on a part of the picture, which starts at a multiple of the coarsest scale's factors."""
        pilot = self.pilot[box]
        scales = [scale_of(pilot.shape, scale.factors) for scale in self.scales]
        heights, knees = (None if whole is None else whole[box] for whole in (self.height_map, self.knee_map))
        return replace(self, scales=scales, pilot=pilot, height_map=heights, knee_map=knees)

    def weigher(self, level: int, pilot: Array, core: Box | None = None) -> Callable[[slice, Array], None]:
        """What writes the weights of some lines of a scale into an array, given the pilot at that scale.

        Patches that are centred outside ``core`` get none.
        """
        scale = self.scales[level]
        maps = np.zeros((2, *scale.lengths), np.float32)
        centres = tuple(slice(f // 2, n * f, f) for n, f in zip(scale.lengths, scale.factors, strict=True))
        for own, whole, box in zip(
            maps, (self.height_map, self.knee_map), (scale.part(core) if core else (), ()), strict=True
        ):
            own[box] = 1 if whole is None else whole[centres][box]
        heights, knees = (numbers[level].astype(np.float32) for numbers in (self.heights, self.knees))
        height_map, knee_map = maps.reshape(2, scale.layout[0], -1)
        weigh = scale.on_lines(frame_sweeps.weigh, pilot)
        return lambda lines, out: weigh(lines, heights, knees, height_map[lines], knee_map[lines], out)

    def in_pieces(self, core: Box | None = None) -> Iterator[tuple[int, slice, Array]]:
        """Yield a scale's number, a few of its lines, and their weights, which last until the next are made."""
        for level, pilot in enumerate(pyramid(self.pilot, self.scales)):
            scale, weigh = self.scales[level], self.weigher(level, pilot, core)
            count, *others = scale.layout
            first, last, _ = (scale.part(core)[0] if core and pilot.ndim == 2 else slice(None)).indices(count)
            room = np.empty((max(_PIECE // math.prod(others), 1), *others), np.float32)
            for start in range(first, last, len(room)):
                lines, weights = slice(start, min(start + len(room), last)), room[: last - start]
                weigh(lines, weights)
                yield level, lines, weights

    def norm(self, x: Array, core: Box) -> float:
        """‖Cx‖₁ over the patches that are centred in ``core``."""
        levels = zip(self.scales, pyramid(x - x.flat[0], self.scales), strict=True)
        penalties = [scale.on_lines(frame_sweeps.penalty, level) for scale, level in levels]
        return sum(penalties[level](lines, weights) for level, lines, weights in self.in_pieces(core))


class AnyFrame(Operator):
    """What a `DCTFrame` and a `BandedFrame` share. Both take one positive β."""

    def __init__(self, weighting: Weighting) -> None:
        self.weighting, self.scales, self.lengths = weighting, weighting.scales, weighting.pilot.shape
        self.shape = sum(math.prod(scale.layout) for scale in self.scales), math.prod(self.lengths)

    @abstractmethod
    def norm(self, x: Array, workers: Workers) -> float:
        """‖Cx‖₁ without forming Cx."""


class DCTFrame(AnyFrame):
    """A frame that stores its weights."""

    def __init__(self, weighting: Weighting, workers: Workers) -> None:
        super().__init__(weighting)
        self.weights = np.empty(self.shape[0], np.float32)
        pilots = self.pyramid(weighting.pilot)

        def fill(level: int, rows: Array) -> None:
            weigh = weighting.weigher(level, pilots[level])
            self.scales[level].over_blocks(lambda lines: weigh(lines, rows[lines]), workers)

        for level, rows in enumerate(self.by_scale(self.weights)):
            fill(level, rows)

    def by_scale(self, rows: Array) -> list[Array]:
        """Views of a flat array of rows, in each scale's layout."""
        ends = itertools.accumulate((math.prod(scale.layout) for scale in self.scales), initial=0)
        pairs = zip(itertools.pairwise(ends), self.scales, strict=True)
        return [rows[start:stop].reshape(scale.layout) for (start, stop), scale in pairs]

    def pyramid(self, x: Array) -> list[Array]:
        return pyramid(x, self.scales)

    def sweep(
        self, kernel: Any, levels: list[Array], rows: Array, workers: Workers, *numbers: Sequence[Array]
    ) -> tuple[Array, list[Any]]:
        """Run `frame_sweeps.ascend` or `pair` on every scale. Return the whole pullback, and the kernel's values.

        Each of ``numbers`` has an array for each scale.
        """
        parts = zip(
            self.scales, levels, self.by_scale(self.weights), self.by_scale(rows), *numbers, strict=True
        )
        done = [
            scale.sweep(kernel, x, rest, [weights, own], workers) for scale, x, weights, own, *rest in parts
        ]
        for (coarse, _), (fine, _) in itertools.pairwise(reversed(done)):
            add_refined(fine, coarse)
        return done[0][0], [value for _, values in done for value in values]

    def keep_only(self, core: Box) -> None:
        """Drop the rows of the patches that are centred outside ``core``."""
        for scale, rows in zip(self.scales, self.by_scale(self.weights), strict=True):
            patches = np.moveaxis(rows.reshape(*scale.lengths[:-1], -1, scale.lengths[-1]), -2, -1)
            for axis, span in enumerate(scale.part(core)):
                lines = patches.swapaxes(0, axis)
                lines[: span.start] = lines[span.stop :] = 0

    def pair(self, x: Array, xi: Array, workers: Workers) -> tuple[float, Array]:
        """‖Cx‖₁ and Cᵀξ, in float64."""
        pullback, penalties = self.sweep(frame_sweeps.pair, self.pyramid(x), xi, workers)
        return sum(penalties), pullback

    def pairing(self, x: Array, xi: Array, beta: float | Array, workers: Workers) -> Pairing:
        penalty, pullback = self.pair(x - x[0], xi, workers)
        return _pairing(x, penalty, pullback.ravel(), float(beta), workers)

    def matvec(self, x: Array) -> Array:
        rows = np.empty(self.shape[0])
        for scale, level, part in zip(self.scales, self.pyramid(x), self.by_scale(rows), strict=True):
            scale.analyse(level, part)
        rows *= self.weights
        return rows

    def rmatvec(self, u: Array) -> Array:
        return self.pair(np.zeros(self.lengths), np.ascontiguousarray(u), Workers())[1].ravel()

    def norm(self, x: Array, workers: Workers) -> float:
        return self.pair(x - x[0], self.weights, workers)[0]

    def tocsr(self) -> Sparse:
        import scipy.sparse

        matrix = scipy.sparse.vstack([scale.tocsr(self.lengths) for scale in self.scales], format="csr")
        return scipy.sparse.diags_array(self.weights.astype(np.float64)) @ matrix


@dataclass(frozen=True)
class Band:
    """A part of the picture with a halo around it."""

    outer: Box
    #: The part itself: in the picture, and in ``outer``.
    core: Box
    inner: Box

    def rim(self, values: Array) -> list[tuple[Box, Array]]:
        """Copies of what lies in the halo, of ``values`` on ``outer``, each with its box in the picture."""
        pieces = []
        for axis, span in enumerate(self.inner):
            for side in (slice(0, span.start), slice(span.stop, values.shape[axis])):
                box = (*self.inner[:axis], side, *(slice(0, length) for length in values.shape[axis + 1 :]))
                pairs = zip(box, self.outer, strict=True)
                moved = tuple(slice(own.start + at.start, own.stop + at.start) for own, at in pairs)
                pieces.append((moved, values[box].copy()))
        return pieces


def split(lengths: tuple[int, ...], size: float, units: Sequence[int], halos: Sequence[int]) -> list[Band]:
    """Parts of at most about ``size`` pixels, cut at multiples of ``units``. Square ones keep the halos small."""
    counts = np.ones(len(lengths), int)
    while np.prod(lengths / counts) > size:
        counts[np.argmax(lengths / counts)] += 1
    along_axes = []
    for length, count, unit, halo in zip(lengths, counts.tolist(), units, halos, strict=True):
        cuts = [*sorted({length * part // count // unit * unit for part in range(count)}), length]
        spans = [(max(start - halo, 0), start, stop) for start, stop in itertools.pairwise(cuts)]
        along_axes.append(
            [
                (slice(at, stop + halo), slice(start, stop), slice(start - at, stop - at))
                for at, start, stop in spans
            ]
        )
    return [Band(*zip(*parts, strict=True)) for parts in itertools.product(*along_axes)]


class BandedFrame(AnyFrame):
    """A frame that is worked on a band at a time, so that its memory does not grow with the number of filters.

    No ξ is ever whole. Its place in an iterate is taken by Cᵀξ, summed from the bands' own rows, which is all that
    the stopping test needs of it. Only `BandedMinSub` makes such iterates.
    """

    def __init__(self, weighting: Weighting, band_rows: int) -> None:
        super().__init__(weighting)
        self.band_size = band_rows * self.shape[1] // self.shape[0]

    def bands(self, halo: int) -> list[Band]:
        """``halo`` counts samples of the coarsest scale. With 2, a band's own rows are exactly the frame's."""
        units = self.scales[-1].factors
        return split(self.lengths, self.band_size, units, [halo * unit for unit in units])

    def norm(self, x: Array, workers: Workers) -> float:
        def own_rows(band: Band) -> float:
            return self.weighting.within(band.outer).norm(x.reshape(self.lengths)[band.outer], band.inner)

        return sum(workers.map(own_rows, self.bands(2)))

    def pairing(self, x: Array, xi: Array, beta: float | Array, workers: Workers) -> Pairing:
        return _pairing(x, self.norm(x, workers), xi, float(beta), workers)

    def matvec(self, x: Array) -> Array:
        return DCTFrame(self.weighting, Workers()).matvec(x)

    def rmatvec(self, u: Array) -> Array:
        return DCTFrame(self.weighting, Workers()).rmatvec(u)

    def tocsr(self) -> Sparse:
        return DCTFrame(self.weighting, Workers()).tocsr()


def _pairing(x: Array, penalty: float, pullback: Array, beta: float, workers: Workers) -> Pairing:
    """ξᵀCx is xᵀ(Cᵀξ), and C ignores a constant."""
    scaled = np.empty_like(pullback)

    def sums(piece: slice) -> tuple[float, float]:
        np.multiply(pullback[piece], beta, out=scaled[piece])
        return dot(x[piece] - x[0], pullback[piece]), np.abs(x[piece]).max()

    products, sizes = np.transpose(workers.over_pieces(sums, x.size))
    slack = max(penalty - float(products.sum()), 0.0)
    # The weights of a pixel's filters sum to about 32, and each filter sums terms of about the size of x.
    rounding = min(slack, 128 * EPSILON * x.size * float(sizes.max()))
    return Pairing(beta * penalty, beta * slack, beta * rounding, scaled)
