"""The projection across tiles: giving a flat region one value, however many tiles it spans.

Any step that is left between its pieces weighs on the gap in proportion to its height. So each tile describes the
pieces that reach its borders, those are joined into regions, and each tile sets its pieces to their regions' means.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..core.types import Array
from ..core.workers import Workers
from ..solvers.gsom.projection.grid_regions import GridRegions
from ..solvers.gsom.projection.regions import Regions
from .blocks import Block, Rows
from .cells import Patch
from .job import TilePicture
from .tiling import Tiling, along, extent

#: Pieces are matched at no more border pixels than this in all, which bounds the memory of the join.
_MOST_PORTS = 1 << 20
#: The mass of a missing pixel. It matters only in a region that has no other.
_TRACE = 1e-9
_MOST_POOLINGS = 8


class Pieces(NamedTuple):
    """The regions of one plane of a core that were met at its ports."""

    mass: Array
    mean: Array
    #: What x is on each, or NaN where it is not flat.
    level: Array
    #: Whether x is already flat on the regions that lie wholly inside.
    is_projected: bool
    #: For each axis: the piece at each port of the first layer and of the last, and the ξ that leaves the last.
    ports: list[tuple[Array, Array, Array | None]]
    #: Pairs of pieces that touch, as a row of those that ξ says are lower and a row of the higher.
    steps: Array


class _Projection:
    """A core's own projection."""

    def __init__(self, block: Block, picture: TilePicture, index: int, x: Array, xi: Array) -> None:
        rows, workers, beta = Rows(xi, picture.shape, picture.spacing), Workers(), block.betas[index]
        self.rows, self.x, self.flat = rows, x[rows.box], rows.get()
        v = rows.add_held_rows(rows.grid.pullback(self.flat, beta, workers).reshape(rows.shape), beta)
        loss, v = picture.loss(index), v.ravel()
        self.weights: float | Array = 1.0
        if loss.weights is None:
            point = loss.y - v
        else:
            self.weights = np.where(loss.weights > 0, loss.weights, _TRACE)
            point = np.where(loss.weights > 0, loss.y - v / self.weights, self.x.ravel())
        regions = GridRegions.of(rows.grid, (np.abs(self.flat) < 1) & (beta > 0), workers)
        self.means = regions.average(point, self.weights, workers)
        self.labels = regions.labels().reshape(rows.shape)

        self.stride = _port_stride(block.brief.tiling)
        counts = block.brief.tiling.counts
        self.borders = {
            axis: [self.labels.take(end, axis).ravel() for end in (0, -1)]
            for axis in range(len(counts))
            if counts[axis] > 1
        }
        layers = [layer for pair in self.borders.values() for layer in pair]
        self.ported = np.unique(np.concatenate([layer[:: self.stride] for layer in layers]))
        self.on_border = np.zeros(self.labels.size, dtype=bool)
        self.on_border[np.concatenate(layers)] = True

    def with_levels(self, levels: Array) -> Array:
        """The projected x. A piece on the border that no port met keeps the values that it had."""
        table = np.where(self.on_border, np.nan, self.means)
        table[self.ported] = levels
        projected = table[self.labels]
        return np.where(np.isnan(projected), self.x, projected)

    def pieces(self) -> Pieces:
        count = len(self.ported)
        numbers = np.full(self.labels.size, count, np.int32)  # one more number stands for all other regions
        numbers[self.ported] = np.arange(count)
        piece = numbers[self.labels]
        weights = self.weights if isinstance(self.weights, np.ndarray) else None
        mass = np.bincount(piece.ravel(), weights, count)[:count].astype(np.float64)
        level = self.x[np.unravel_index(self.ported, self.rows.shape)]
        is_off = self.with_levels(level) != self.x
        is_uneven = np.bincount(piece[is_off], minlength=count + 1) > 0
        ports = []
        for axis, layers in self.borders.items():
            leaving = self.rows.leaving(axis)
            first, last = (numbers[layer[:: self.stride]] for layer in layers)
            ports.append((first, last, None if leaving is None else leaving.ravel()[:: self.stride].copy()))
        level[is_uneven[:count]] = np.nan
        return Pieces(
            mass, self.means[self.ported], level, not is_uneven[count], ports, self._steps(piece, count)
        )

    def _steps(self, piece: Array, count: int) -> Array:
        pairs = []
        for axis, side in enumerate(self.rows.shape):
            before, after = (along(self.rows.box, axis, part) for part in (slice(side - 1), slice(1, side)))
            touch = (piece[before] != piece[after]) & (np.maximum(piece[before], piece[after]) < count)
            tail, head = piece[before][touch].astype(np.int64), piece[after][touch].astype(np.int64)
            pairs.append(
                np.where(self.rows.xi[axis][after][touch] > 0, tail * count + head, head * count + tail)
            )
        return np.stack(np.divmod(np.unique(np.concatenate(pairs)), count))


def _port_stride(tiling: Tiling) -> int:
    pixels = math.prod(tiling.shape)
    ports = sum(pixels // side for side, count in zip(tiling.tile, tiling.counts, strict=True) if count > 1)
    return -(-ports // _MOST_PORTS) | 1  # odd, so that the ports do not line up


def survey_block(block: Block) -> list[Pieces]:
    picture, x, xi = block.read(extent(block.core))
    return [_Projection(block, picture, index, x[index], xi[index]).pieces() for index in range(len(picture))]


def level_block(block: Block, core: Patch, levels: list[Array]) -> None:
    picture, x, xi = block.read(extent(block.core))
    for index, own in enumerate(levels):
        projection = _Projection(block, picture, index, x[index], xi[index])
        projection.x[...] = projection.with_levels(own)
    block.write(core, x, xi)


def join(tiling: Tiling, surveys: Mapping[int, list[Pieces]]) -> dict[int, list[Array]]:
    """For each tile that has to change, and each plane, the values of its pieces."""
    planes = [
        _levels(tiling, [surveys[tile][index] for tile in range(len(tiling))])
        for index in range(len(surveys[0]))
    ]
    return {
        tile: levels
        for tile, *levels in zip(range(len(tiling)), *planes, strict=True)
        if not all(
            own.is_projected and np.array_equal(own.level, new)
            for own, new in zip(surveys[tile], levels, strict=True)
        )
    }


def _levels(tiling: Tiling, tiles: list[Pieces]) -> list[Array]:
    firsts = np.cumsum([0, *(len(pieces.mass) for pieces in tiles)])
    cut_axes = [axis for axis, count in enumerate(tiling.counts) if count > 1]
    links, steps = [], [pieces.steps + first for pieces, first in zip(tiles, firsts, strict=False)]
    for tile, pieces in enumerate(tiles):
        for number, (_, last, xi) in enumerate(pieces.ports):
            if xi is not None and (other := tiling.neighbour(tile, cut_axes[number])) is not None:
                ends = np.stack([last + firsts[tile], tiles[other].ports[number][0] + firsts[other]])
                links.append(ends[:, np.abs(xi) < 1])
                steps += [ends[:, xi == 1], ends[::-1, xi == -1]]
    mass, mean = (np.concatenate([getattr(pieces, name) for pieces in tiles]) for name in ("mass", "mean"))
    order = np.concatenate(steps, axis=1)
    # Until ξ has settled, two regions may come out in the wrong order. Pooling them is then far nearer the optimum.
    for _ in range(_MOST_POOLINGS):
        levels = Regions.of_edges(len(mass), *np.concatenate(links, axis=1)).average(
            mean.copy(), mass, Workers()
        )
        is_wrong = levels[order[0]] > levels[order[1]]
        if not is_wrong.any():
            break
        links.append(order[:, is_wrong])
    return np.split(levels, firsts[1:-1])
