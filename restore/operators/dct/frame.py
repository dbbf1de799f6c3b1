"""The weighted, undecimated DCT frame at several scales: C = W·D.

There are about 33 rows for each pixel, so the weights are held as the rule that makes them (`Weighting`) until a
frame is small enough to store them. `BandedFrame` never does.
"""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np

from ...core.operator import Operator, Pairing
from ...core.types import EPSILON, Array, Sparse
from ...core.vectors import dot
from ...core.workers import ALONE, Workers
from . import sweeps as frame_sweeps
from .scale import Scale, add_refined, coarsen

Box: TypeAlias = tuple[slice, ...]
Value = TypeVar("Value")

#: With this many bands for each, threads take whole bands, which leaves none of the work to one of them alone.
#: With fewer they share each band, and so its memory.
_BANDS_PER_THREAD = 5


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
        scales = [
            replace(scale, lengths=tuple(n // f for n, f in zip(pilot.shape, scale.factors, strict=True)))
            for scale in self.scales
        ]
        heights, knees = (None if whole is None else whole[box] for whole in (self.height_map, self.knee_map))
        return replace(self, scales=scales, pilot=pilot, height_map=heights, knee_map=knees)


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
        for level, (scale, rows) in enumerate(zip(self.scales, self.by_scale(self.weights), strict=True)):
            scale.analyse(pilots[level], rows, workers)
            maps = np.ones((2, *scale.lengths), np.float32)
            centres = tuple(
                slice(f // 2, n * f, f) for n, f in zip(scale.lengths, scale.factors, strict=True)
            )
            for own, whole in zip(maps, (weighting.height_map, weighting.knee_map), strict=True):
                if whole is not None:
                    own[...] = whole[centres]
            numbers = (array[level].astype(np.float32) for array in (weighting.heights, weighting.knees))
            frame_sweeps.weigh(rows, *numbers, maps.reshape(2, len(rows), -1))

    def by_scale(self, rows: Array) -> list[Array]:
        """Views of a flat array of rows, in each scale's layout."""
        ends = itertools.accumulate((math.prod(scale.layout) for scale in self.scales), initial=0)
        pairs = zip(itertools.pairwise(ends), self.scales, strict=True)
        return [rows[start:stop].reshape(scale.layout) for (start, stop), scale in pairs]

    def pyramid(self, x: Array) -> list[Array]:
        levels = [x.reshape(self.lengths)]
        for scale in self.scales[1:]:
            levels.append(coarsen(levels[-1], scale.lengths))
        return levels

    def sweep(
        self, kernel: Any, levels: list[Array], rows: Array, workers: Workers
    ) -> tuple[Array, list[Any]]:
        """Run `frame_sweeps.ascend` or `pair` on every scale. Return the whole pullback, and the kernel's values."""
        parts = zip(self.scales, levels, self.by_scale(self.weights), self.by_scale(rows), strict=True)
        done = [scale.sweep(kernel, x, [weights, own], workers) for scale, x, weights, own in parts]
        for (coarse, _), (fine, _) in itertools.pairwise(reversed(done)):
            add_refined(fine, coarse)
        return done[0][0], [value for _, values in done for value in values]

    def keep_only(self, core: Box) -> None:
        """Drop the rows of the patches that are centred outside ``core``."""
        for scale, rows in zip(self.scales, self.by_scale(self.weights), strict=True):
            patches = np.moveaxis(rows.reshape(*scale.lengths[:-1], -1, scale.lengths[-1]), -2, -1)
            for axis, (span, factor) in enumerate(zip(core, scale.factors, strict=True)):
                lines = patches.swapaxes(0, axis)
                lines[: span.start // factor] = lines[span.stop // factor :] = 0

    def pair(self, x: Array, xi: Array, workers: Workers) -> tuple[float, Array]:
        """‖Cx‖₁ and Cᵀξ, in float64."""
        pullback, penalties = self.sweep(frame_sweeps.pair, self.pyramid(x), xi, workers)
        return sum(penalties), pullback

    def pairing(self, x: Array, xi: Array, beta: float | Array, workers: Workers) -> Pairing:
        centred = x - x[0]
        penalty, pullback = self.pair(centred, xi, workers)
        return _pairing(x, centred, penalty, pullback.ravel(), float(beta))

    def matvec(self, x: Array) -> Array:
        rows = np.empty(self.shape[0])
        for scale, level, part in zip(self.scales, self.pyramid(x), self.by_scale(rows), strict=True):
            scale.analyse(level, part, Workers())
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

    def over_bands(
        self, function: Callable[[Band, DCTFrame, Workers], Value], halo: int, workers: Workers
    ) -> list[tuple[Band, Value]]:
        """Call ``function`` with each of `bands`, its frame and the threads that are left to it."""
        bands = self.bands(halo)
        among, within = (
            (workers, ALONE) if len(bands) >= _BANDS_PER_THREAD * workers.threads else (ALONE, workers)
        )
        return among.map(
            lambda band: (band, function(band, DCTFrame(self.weighting.within(band.outer), within), within)),
            bands,
        )

    def norm(self, x: Array, workers: Workers) -> float:
        def own_rows(band: Band, frame: DCTFrame, workers: Workers) -> float:
            frame.keep_only(band.inner)
            return frame.norm(x.reshape(self.lengths)[band.outer].ravel(), workers)

        return sum(norm for _, norm in self.over_bands(own_rows, 2, workers))

    def pairing(self, x: Array, xi: Array, beta: float | Array, workers: Workers) -> Pairing:
        return _pairing(x, x - x[0], self.norm(x, workers), xi.copy(), float(beta))

    def matvec(self, x: Array) -> Array:
        return DCTFrame(self.weighting, Workers()).matvec(x)

    def rmatvec(self, u: Array) -> Array:
        return DCTFrame(self.weighting, Workers()).rmatvec(u)

    def tocsr(self) -> Sparse:
        return DCTFrame(self.weighting, Workers()).tocsr()


def _pairing(x: Array, centred: Array, penalty: float, pullback: Array, beta: float) -> Pairing:
    """ξᵀCx is xᵀ(Cᵀξ), and C ignores a constant."""
    slack = max(penalty - dot(centred, pullback), 0.0)
    # The weights of a pixel's filters sum to about 32, and each filter sums terms of about the size of x.
    rounding = min(slack, 128 * EPSILON * x.size * max(x.max(), -x.min()))
    pullback *= beta
    return Pairing(beta * penalty, beta * slack, beta * rounding, pullback)
