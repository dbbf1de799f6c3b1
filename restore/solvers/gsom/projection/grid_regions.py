"""The regions of a grid, from its runs: the stretches of a line whose rows are all on the face.

A picture has about a third as many runs as pixels, so most of the union–find is spared. Whether a row is on the face is
unpredictable, so no kernel branches on it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....core.jit import kernel
from ....core.types import Array
from ....core.workers import Workers
from ....operators.grid import Grid
from .regions import Regions, index_type

#: A band's temporary arrays should stay in the cache. But a seam costs as much as some slabs do, so a band may have
#: this many of them.
_LONGEST_BAND, _SLABS = 1 << 18, 64
#: What is kept of a running sum: within a run, and at the start of the next.
_GOES_ON = np.array([1.0, 0.0])


@dataclass(frozen=True, eq=False)
class _Band:
    nodes: slice
    #: The run of each node, counted from the band's first.
    runs: Array
    regions: Regions
    #: The roots of the regions that go on in another band.
    shared: Array


@dataclass(frozen=True, eq=False)
class GridRegions:
    """It offers what `Regions` does."""

    bands: list[_Band]
    #: Of the bands' shared roots, one band after another.
    across: Regions

    @classmethod
    def of(cls, grid: Grid, joined: Array, workers: Workers) -> Self:
        """``joined`` is true for each row of C that is on the face."""
        slab = grid.slab
        runs: Array = np.empty(grid.shape[1], index_type(grid.shape[1]))

        def find(span: tuple[int, int]) -> tuple[_Band, Array, Array]:
            """Also the shared root that each joined row meets, at the seams before and after the band."""
            (start, stop), own = span, runs[slice(*span)]
            parent = np.empty(len(own), own.dtype)
            tails, heads = np.empty((2, len(own) * (len(grid.lengths) - 1) + 1), own.dtype)
            count, links = _find_runs(own, parent, tails, heads, joined.view(np.uint8), grid.layout, start)
            regions = Regions(parent[:count].copy())
            regions.join(tails[:links], heads[:links])
            before = own[:slab][joined[start - slab : start]] if start else own[:0]
            after = own[-slab:][joined[stop - slab : stop]] if stop < len(runs) else own[:0]
            shared, ends = np.unique(regions.roots(np.concatenate([before, after])), return_inverse=True)
            return _Band(slice(*span), own, regions, shared), ends[: len(before)], ends[len(before) :]

        spans = grid.bands(workers, max(_LONGEST_BAND, _SLABS * slab))
        bands, befores, afters = zip(*workers.map(find, spans), strict=True)
        firsts = np.cumsum([0, *(len(band.shared) for band in bands)])
        heads, tails = (np.concatenate([*map(np.add, ends, firsts)]) for ends in (befores, afters))
        return cls(list(bands), Regions.of_edges(firsts[-1], tails, heads))

    def labels(self) -> Array:
        """For each node, the first node of its region."""
        firsts = [
            band.nodes.start + np.flatnonzero(np.r_[True, band.runs[1:] != band.runs[:-1]])
            for band in self.bands
        ]
        shared = np.concatenate([first[band.shared] for band, first in zip(self.bands, firsts, strict=True)])
        labels = []
        for band, first, part in zip(
            self.bands, firsts, self._by_band(shared[self.across.labels()]), strict=True
        ):
            first[band.shared] = part
            labels.append(first[band.regions.labels()].take(band.runs))
        return np.concatenate(labels)

    def count(self) -> int:
        return sum(band.regions.count() - len(band.shared) for band in self.bands) + self.across.count()

    def average(self, values: Array, weights: float | Array, workers: Workers) -> Array:
        """Overwrite float64 ``values`` with their regions' means, for positive weights, and return them."""

        def gather(band: _Band) -> tuple[Array, Array]:
            """The runs' means take the place of the band's first values. Return the shared roots' means and masses."""
            own, (sums, masses) = values[band.nodes], np.empty((2, len(band.regions.parent)))
            own_weights = np.array(weights[band.nodes] if np.ndim(weights) else (), np.float64)  # type: ignore[index]
            _average_runs(band.runs, own, own_weights, sums, masses)
            band.regions.gather(own[: len(masses)], masses)
            return own[band.shared], masses[band.shared]

        def spread(pair: tuple[_Band, Array]) -> None:
            band, own = pair[0], values[pair[0].nodes]
            own[band.shared] = pair[1]
            band.regions.spread(own)
            _fill_runs(band.runs, own)

        means, masses = map(np.concatenate, zip(*workers.map(gather, self.bands), strict=True))
        workers.map(spread, zip(self.bands, self._by_band(self.across.average(means, masses)), strict=True))
        return values

    def _by_band(self, shared: Array) -> list[Array]:
        return np.split(shared, np.cumsum([len(band.shared) for band in self.bands[:-1]], dtype=int))


@kernel()
def _find_runs(
    runs: Array, parent: Array, tails: Array, heads: Array, joined: Array, layout: Array, start: int
) -> tuple[np.intp, np.intp]:
    """Number the runs of the band from the node ``start`` on, and hang each under an earlier one that it touches.

    The links that are still to be made go to ``tails`` and ``heads``. Returns the numbers of runs and of links.
    """
    last, one = len(layout) - 1, np.uint64(1)
    width, count, links = layout[last, 1], np.uint64(0), np.uint64(0)
    is_new, places = np.empty(width, np.uint8), np.empty(width + 1, runs.dtype)
    for line in range(start, start + len(runs), width):
        node, along, first = np.uint64(line - start), np.uint64(layout[last, 2] + line - line // width), count
        runs[node] = count
        for i in range(np.uint64(width - 1)):
            count += one - joined[along + i]
            runs[node + i + one] = count
        count += one
        for run in range(first, count):
            parent[run] = run
        for axis in range(last):
            stride, block = layout[axis, 0], layout[axis, 0] * layout[axis, 1]
            if line % block < stride or line - stride < start:
                continue
            across = np.uint64(layout[axis, 2] + line - stride - line // block * stride)
            other, other_along = node - np.uint64(stride), along - np.uint64(stride - stride // width)
            is_new[0], found = joined[across], np.uint64(0)
            for i in range(np.uint64(width - 1)):
                # A row that closes a joined square links nothing new.
                closes = joined[across + i] & joined[along + i] & joined[other_along + i]
                is_new[i + one] = joined[across + i + one] > closes
            for i in range(np.uint64(width)):
                places[found] = i
                found += is_new[i]
            for i in range(found):
                run = runs[node + places[i]]
                own, above = parent[run], parent[runs[other + places[i]]]
                parent[run], tails[links], heads[links] = min(own, above), own, above
                links += np.uint64((own != run) & (own != above))
    return np.intp(count), np.intp(links)


@kernel(reorder=True)
def _average_runs(runs: Array, values: Array, weights: Array, sums: Array, masses: Array) -> None:
    """Put the runs' means first in ``values``. They are taken from a run's first value, so equal values stay exact."""
    starts = np.empty(len(sums), runs.dtype)
    total = mass = 0.0
    first, last, weighted = np.uint64(0), runs[0], len(weights) > 0
    for i in range(np.uint64(len(runs))):
        run, weight = runs[i], weights[i] if weighted else 1.0
        first, goes_on = max(first, i * np.uint64(run - last)), _GOES_ON[run - last]
        total, mass = total * goes_on + weight * (values[i] - values[first]), mass * goes_on + weight
        sums[run], masses[run], starts[run], last = total, mass, first, run
    for run in range(np.uint64(len(sums))):
        values[run] = values[starts[run]] + sums[run] / masses[run]


@kernel()
def _fill_runs(runs: Array, values: Array) -> None:
    """The inverse of packing the runs' means first."""
    for back in range(len(runs)):
        node = np.uint64(len(runs) - 1 - back)
        values[node] = values[runs[node]]
