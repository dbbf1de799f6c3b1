"""One scale of the DCT frame: the DCT of the patch around every sample, with the picture mirrored at its edges."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from ...core.caching import cached_property
from ...core.types import Array, Sparse
from ...core.workers import Workers
from . import sweeps as frame_sweeps
from .sweeps import SIDE

#: Threads take blocks of about this many samples. The blocks do not depend on the threads, so neither do the sums.
_BLOCK = 1 << 15


def cosines(length: int) -> Array:
    """The orthonormal DCT-II, one frequency a row."""
    index = np.arange(length)
    rows = np.cos(np.pi * np.outer(index, index + 0.5) / length)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def cosine_variances(length: int, correlation: float | Array, factor: int = 1) -> Array:
    """The variance in each cosine, stretched by ``factor``, of noise whose covariance at lag h is correlation^(h²)."""
    filters = np.repeat(cosines(length), factor, axis=1) / math.sqrt(factor)
    places = np.arange(length * factor)
    covariance = np.power.outer(correlation, np.subtract.outer(places, places) ** 2)
    return (filters @ covariance * filters).sum(axis=-1)


@dataclass(frozen=True)
class Scale:
    """D: block sums over ``factors``, then the filters, each divided by the root of their number so that DᵀD = I.

    Coefficients have the layout of `frame_sweeps`. The patch's mean is among them; the frame gives it no weight.
    """

    lengths: tuple[int, ...]
    #: How many of the picture's samples make one of this scale's, along each axis.
    factors: tuple[int, ...]

    @cached_property
    def patch(self) -> tuple[int, ...]:
        """5 along a series, 5 × 5 in a picture, and 3 slices of that in a volume."""
        last_three = (3, SIDE, SIDE)[-len(self.lengths) :]
        return (1,) * (len(self.lengths) - len(last_three)) + last_three

    @cached_property
    def layout(self) -> tuple[int, int, int, int]:
        return math.prod(self.lengths[:-1]), math.prod(self.patch[:-1]), SIDE, self.lengths[-1]

    @cached_property
    def frequencies(self) -> Array:
        """Each filter's, in half waves across the patch."""
        return np.sqrt(np.square(np.indices(self.patch)).sum(axis=0)).reshape(self.layout[1:3])

    @cached_property
    def _filters(self) -> list[Array]:
        return [cosines(side) / math.sqrt(side) for side in self.patch]

    @cached_property
    def _padded(self) -> tuple[int, ...]:
        return tuple(length + side - 1 for length, side in zip(self.lengths, self.patch, strict=True))

    @cached_property
    def _sources(self) -> list[Array]:
        """For each axis, the sample that each padded one copies."""
        pairs = zip(self.lengths, self.patch, strict=True)
        return [np.pad(np.arange(length), side // 2, "symmetric") for length, side in pairs]

    @cached_property
    def _geometry(self) -> tuple[Array, Array, Array]:
        """The ``starts``, ``offsets`` and ``across`` of `frame_sweeps`."""
        corners = np.arange(0, math.prod(self._padded), self._padded[-1]).reshape(self._padded[:-1])
        starts, offsets = (corners[tuple(map(slice, box[:-1]))].ravel() for box in (self.lengths, self.patch))
        return starts, offsets, reduce(np.kron, self._filters[:-1], np.ones((1, 1)))

    @cached_property
    def _blocks(self) -> list[slice]:
        """Runs of lines, thick enough that every other one touches different samples."""
        lines = self.layout[0]
        size = max(SIDE, _BLOCK // math.prod(self.lengths[1:])) * math.prod(self.lengths[1:-1])
        return [slice(start, start + size) for start in range(0, lines, size)]

    def part(self, box: tuple[slice, ...]) -> tuple[slice, ...]:
        """This scale's samples in a box of the picture's."""
        pairs = zip(box, self.factors, strict=True)
        return tuple(slice(span.start // factor, span.stop // factor) for span, factor in pairs)

    def variances(self, correlation: float) -> Array:
        """`cosine_variances` for each filter."""
        pairs = zip(self.patch, self.factors, strict=True)
        along_axes = [cosine_variances(side, correlation, factor) for side, factor in pairs]
        return reduce(np.kron, along_axes).reshape(-1, SIDE)

    def on_lines(self, kernel: Any, x: Array) -> Callable[..., Any]:
        """A kernel of `frame_sweeps` that reads x, as a function of a slice of the lines and its other arguments."""
        padded, (starts, offsets, across) = self._pad(x).ravel(), self._geometry
        across, along = across.astype(x.dtype), self._filters[-1].astype(x.dtype)
        return lambda lines, *others: kernel(padded, starts[lines], offsets, across, along, *others)

    def over_blocks(self, function: Callable[[slice], Any], workers: Workers) -> list[Any]:
        """Call ``function`` on slices of the lines, and never at once on two that touch the same samples."""
        return workers.map(function, self._blocks[::2]) + workers.map(function, self._blocks[1::2])

    def analyse(self, x: Array, out: Array) -> None:
        """``out`` ← Dx, for an x of this scale's lengths and ``out``'s dtype."""
        self.on_lines(frame_sweeps.analyse, x)(slice(None), out)

    def sweep(
        self, kernel: Any, x: Array, numbers: list[Array], rows: list[Array], workers: Workers
    ) -> tuple[Array, list[Any]]:
        """Run a kernel that reads x, ``numbers`` and ``rows``. Return its part of Cᵀξ, and its value on each block."""
        run, pullback = self.on_lines(kernel, x), np.zeros(self._padded, x.dtype)
        values = self.over_blocks(
            lambda lines: run(lines, pullback.ravel(), *numbers, *(array[lines] for array in rows)), workers
        )
        return self._fold(pullback), values

    @cached_property
    def _margins(self) -> list[tuple[tuple[Any, ...], tuple[Any, ...]]]:
        """The index of each padded slab, and of the one that it copies."""
        return [
            ((*[slice(None)] * axis, place), (*[slice(None)] * axis, int(sources[place]) + side // 2))
            for axis, (sources, side) in enumerate(zip(self._sources, self.patch, strict=True))
            for place in (*range(side // 2), *range(-(side // 2), 0))
        ]

    @cached_property
    def _inside(self) -> tuple[slice, ...]:
        return tuple(
            slice(side // 2, side // 2 + n) for n, side in zip(self.lengths, self.patch, strict=True)
        )

    def _pad(self, x: Array) -> Array:
        padded = np.empty(self._padded, x.dtype)
        padded[self._inside] = x
        for place, source in self._margins:
            padded[place] = padded[source]
        return padded

    def _fold(self, padded: Array) -> Array:
        for place, source in self._margins:
            padded[source] += padded[place]
        return np.ascontiguousarray(padded[self._inside])

    def tocsr(self, shape: tuple[int, ...]) -> Sparse:
        """D for a picture of ``shape``, built axis by axis without the kernels."""
        import scipy.sparse

        along_axes = []
        for full, length, factor, filters, sources in zip(
            shape, self.lengths, self.factors, self._filters, self._sources, strict=True
        ):
            sums = scipy.sparse.kron(
                scipy.sparse.eye_array(length), np.full((1, factor), factor**-0.5), "csr"
            )
            sums.resize((length, full))
            taps = [sums[sources[shift : shift + length]] for shift in range(len(filters))]
            rows = [sum(weight * tap for weight, tap in zip(row, taps, strict=True)) for row in filters]
            along_axes.append(scipy.sparse.vstack(rows))
        matrix = reduce(lambda a, b: scipy.sparse.kron(a, b, "csr"), along_axes).tocsr()
        # The rows come as (frequency, place) for each axis in turn.
        order = np.arange(matrix.shape[0]).reshape(np.stack([self.patch, self.lengths], axis=1).ravel())
        last = order.ndim - 1
        return matrix[order.transpose(*range(1, last, 2), *range(0, last, 2), last).ravel()]


@lru_cache(128)
def scale_of(shape: tuple[int, ...], factors: tuple[int, ...]) -> Scale:
    """For a band of this shape. Bands have few shapes, and a scale's geometry costs as much as a sweep."""
    return Scale(tuple(length // factor for length, factor in zip(shape, factors, strict=True)), factors)


def scales_of(shape: tuple[int, ...], count: int) -> list[Scale]:
    """The finest scale and up to ``count`` − 1 more, each halving the axes that are long enough."""
    scales = [Scale(shape, (1,) * len(shape))]
    while len(scales) < count and max(scales[-1].lengths) >= 2 * SIDE:
        steps = [2 if length >= 2 * SIDE else 1 for length in scales[-1].lengths]
        factors = tuple(factor * step for factor, step in zip(scales[-1].factors, steps, strict=True))
        scales.append(Scale(tuple(n // factor for n, factor in zip(shape, factors, strict=True)), factors))
    return scales


def is_dyadic_plane(scales: Sequence[Scale]) -> bool:
    """Whether it is a plane, no narrower than a patch, whose every scale halves both axes."""
    return min(scales[0].lengths) >= SIDE and scales[-1].factors == (2 ** (len(scales) - 1),) * 2


@lru_cache(64)
def _pairs(fine: tuple[int, ...], coarse: tuple[int, ...]) -> tuple[Array, Array, float]:
    """The lines of a fine array that are in a coarse one, the line that each is in, and the weight of a sample."""
    steps = [1 + (long != short) for long, short in zip(fine, coarse, strict=True)]
    places = [np.arange(step * length) for step, length in zip(steps[:-1], coarse, strict=False)]
    lines = np.arange(math.prod(fine[:-1])).reshape(fine[:-1])[np.ix_(*places)]
    targets = np.arange(math.prod(coarse[:-1])).reshape(coarse[:-1])
    targets = targets[np.ix_(*(own // step for own, step in zip(places, steps, strict=False)))]
    return np.ravel(lines), np.ravel(targets), math.prod(steps) ** -0.5


def coarsen(x: Array, lengths: tuple[int, ...]) -> Array:
    """Orthonormal sums of pairs along each axis that is longer than in ``lengths``. An odd last sample is left out."""
    lines, targets, weight = _pairs(x.shape, lengths)
    coarse, fine = np.zeros(lengths, x.dtype), np.require(x, requirements=["C", "W"]).reshape(-1, x.shape[-1])
    frame_sweeps.coarsen(fine, lines, targets, x.dtype.type(weight), coarse.reshape(-1, lengths[-1]))
    return coarse


def pyramid(x: Array, scales: Sequence[Scale]) -> list[Array]:
    """x at each of the scales."""
    levels = [x.reshape(scales[0].lengths)]
    for scale in scales[1:]:
        levels.append(coarsen(levels[-1], scale.lengths))
    return levels


def add_refined(fine: Array, coarse: Array) -> None:
    """Add the adjoint of `coarsen` to ``fine``. Both are contiguous."""
    lines, targets, weight = _pairs(fine.shape, coarse.shape)
    flat_fine, flat_coarse = (one.reshape(-1, one.shape[-1]) for one in (fine, coarse))
    frame_sweeps.refine(flat_fine, lines, targets, fine.dtype.type(weight), flat_coarse)
