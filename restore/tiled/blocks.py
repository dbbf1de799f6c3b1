"""What a worker does to one block of TV denoising: solve it, balance its holes, and sum its share of the proof.

The state is x and ξ. Each row of C is stored at its later pixel, so ``xi[a][i]`` belongs to the difference from the
pixel before i along axis a, and is zero at the image's edge. A box then has all its rows in the block if the block
goes one pixel further. With the rows that leave a box held fixed, their term v = βCᵀξ at its outer pixels only
shifts the data: ½w(x − y)² + vx is ½w(x − (y − v/w))² and a constant.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.caching import cached_property
from ..core.controls import Controls
from ..core.driver import solve
from ..core.problem import Problem
from ..core.types import Array
from ..core.workers import Workers
from ..imaging.colors import red_green_blue
from ..imaging.pyramid import with_coarse_start
from ..losses.distance import Distance
from ..operators.grid import Grid
from ..solvers.gsom.method import GSOM
from ..solvers.gsom.minsub.grid_balance import balanced
from .cells import Field, Patch
from .job import Brief, TilePicture
from .tiling import Box, Shape, along, corner, extent

#: The weight that ties a missing pixel on a box's border to its last value. A held v at a pixel with no weight
#: could have no answer, and would stop anything from passing through a hole that is wider than a tile.
_ANCHOR = 0.1
#: No block is solved to a looser tolerance than this.
_LOOSEST = 1e-2


class Rows:
    """The rows of C in and around the box of this shape at the corner of a block."""

    def __init__(self, xi: Array, shape: Shape, spacing: tuple[float, ...]) -> None:
        self.xi, self.shape, self.spacing, self.box = xi, shape, spacing, corner(shape)
        self.grid = Grid(shape, spacing)

    def _inside(self) -> list[Array]:
        return [self.xi[axis][along(self.box, axis, slice(1, side))] for axis, side in enumerate(self.shape)]

    def _split(self, flat: Array) -> list[tuple[Array, Array]]:
        inside = self._inside()
        parts = np.split(flat, np.cumsum([rows.size for rows in inside])[:-1])
        return [(rows, part.reshape(rows.shape)) for rows, part in zip(inside, parts, strict=True)]

    def get(self) -> Array:
        """The ξ inside the box, in the row order of its grid."""
        flat = np.empty(self.grid.shape[0], self.xi.dtype)
        for rows, part in self._split(flat):
            part[...] = rows
        return flat

    def put(self, flat: Array) -> None:
        for rows, part in self._split(flat):
            rows[...] = part

    def leaving(self, axis: int) -> Array | None:
        """The ξ of the rows from the box's last layer to the next; None at the image's edge."""
        side = self.shape[axis]
        if side >= self.xi.shape[1 + axis]:
            return None
        return self.xi[axis][along(self.box, axis, slice(side, side + 1))]

    def add_held_rows(self, v: Array, factor: float) -> Array:
        """Add factor·Cᵀξ, for the rows that cross the box's border, to ``v``."""
        for axis, step in enumerate(self.spacing):
            first, last = along(self.box, axis, slice(1)), along(self.box, axis, slice(-1, None))
            v[first] += np.multiply(self.xi[axis][first], factor / step, dtype=np.float64)
            if (leaving := self.leaving(axis)) is not None:
                v[last] -= np.multiply(leaving, factor / step, dtype=np.float64)
        return v


@dataclass(frozen=True, eq=False)
class Block:
    """One tile's view of the stored problem."""

    brief: Brief
    x: Field
    xi: Field
    patch: Patch
    core: Box

    @property
    def betas(self) -> tuple[float, ...]:
        assert self.brief.request.prior.betas is not None
        return self.brief.request.prior.betas

    def read(self, shape: Shape) -> tuple[TilePicture, Array, Array]:
        """The data in the box of this shape, and x and ξ in the whole block."""
        data = self.brief.data.read(self.patch)[:, *corner(shape)]
        return self.brief.picture(data), self.x.read(self.patch), self.xi.read(self.patch)

    def write(self, patch: Patch, x: Array, xi: Array) -> None:
        self.x.write(patch, x)
        self.xi.write(patch, xi)

    @cached_property
    def open_sides(self) -> list[tuple[bool, bool]]:
        """For each axis, whether the image goes on before and after the block."""
        lengths = self.brief.tiling.shape
        return [
            (part.start > 0, part.stop < length) for part, length in zip(self.patch.box, lengths, strict=True)
        ]

    @cached_property
    def window(self) -> Shape:
        """The largest box that has all its rows in the block."""
        return tuple(
            side - after for side, (_, after) in zip(extent(self.patch.box), self.open_sides, strict=True)
        )


class Effort(NamedTuple):
    """How exactly to solve a window."""

    #: For each plane, the gap to reach for each pixel; None to leave it alone. The first round has only ``tol``.
    allowances: list[float | None] | None
    tol: float
    max_iter: int


def solve_block(block: Block, effort: Effort) -> None:
    picture, x, xi = block.read(block.window)
    box, solver = corner(block.window), block.brief.request.solver
    for index, beta in enumerate(block.betas):
        allowance = None if effort.allowances is None else effort.allowances[index]
        if allowance is None and effort.allowances is not None:
            continue
        rows, last = Rows(xi[index], block.window, picture.spacing), x[index][box]
        loss = _held_loss(block, picture, index, rows, last)
        problem = Problem(loss, rows.grid, beta, xi0=rows.get())
        controls = Controls(effort.tol, effort.max_iter)
        if allowance is not None:
            size = problem.objective(last.ravel())
            controls = Controls(
                min(allowance * loss.size / size, _LOOSEST) if size else _LOOSEST, effort.max_iter
            )
        elif isinstance(solver, GSOM):
            problem = with_coarse_start(problem, controls)
        result = solve(problem, solver, controls)
        assert result.dual is not None
        last[...] = result.x.reshape(block.window)
        rows.put(result.dual)
    block.write(block.patch, x, xi)


def _held_loss(block: Block, picture: TilePicture, index: int, rows: Rows, last: Array) -> Distance:
    own = picture.loss(index)
    y = own.y.reshape(rows.shape).copy()
    if own.weights is None:
        return Distance(rows.add_held_rows(y, -block.betas[index]).ravel())
    weights = own.weights.reshape(rows.shape)
    np.copyto(y, last, where=(weights == 0) & ~np.isnan(last))
    for axis, sides in enumerate(block.open_sides):
        for is_open, layer in zip(sides, (slice(1), slice(-1, None)), strict=True):
            if is_open:
                border = weights[along(rows.box, axis, layer)]
                border[border == 0] = _ANCHOR
    y -= rows.add_held_rows(np.zeros(y.shape), block.betas[index]) / np.where(weights > 0, weights, 1)
    return Distance(y.ravel(), weights.ravel())


def balance_block(block: Block) -> None:
    """Pass on the βCᵀξ that anchors leave at missing pixels, where it would weigh on the gap in full."""
    picture, x, xi = block.read(block.window)
    for index in range(len(picture)):
        if (valid := picture.valid(index)) is not None:
            rows = Rows(xi[index], block.window, picture.spacing)
            held = rows.add_held_rows(np.zeros(rows.shape), 1.0).ravel()
            rows.put(balanced(rows.grid, rows.get(), ~valid.ravel(), Workers(), held))
    block.write(block.patch, x, xi)


class _PartOfDistance(Distance):
    """The gap holds missing values to the range of the data, which must be the whole image's."""

    def __init__(self, part: Distance, data_range: tuple[float, float]) -> None:
        super().__init__(part.y, part.weights)
        self._data_range = data_range


def prove_block(block: Block, ranges: list[tuple[float, float]]) -> tuple[Array, int]:
    """Write the core to the output. Return each plane's terms of the gap there, and how many values were clipped.

    The terms are those of `Fenchel` and then of `Pairing`, over the core's pixels and the rows that start at them.
    """
    shape, workers = extent(block.core), Workers()
    picture, x, xi = block.read(shape)
    planes, sums = np.ascontiguousarray(x[:, *corner(shape)]), np.empty((len(picture), 6))
    for index, beta in enumerate(block.betas):
        rows = Rows(xi[index], shape, picture.spacing)
        pairing = rows.grid.pairing(planes[index].ravel(), rows.get(), beta, workers)
        rows.add_held_rows(pairing.pullback.reshape(shape), beta)
        loss = _PartOfDistance(picture.loss(index), ranges[index])
        sums[index] = *loss.fenchel(planes[index].ravel(), pairing.pullback, workers), *pairing[:3]
        for axis, side in enumerate(shape):
            if (leaving := rows.leaving(axis)) is not None:
                ends = np.moveaxis(x[index][along(rows.box, axis, slice(side - 1, side + 1))], axis, 0)
                seam = Grid((2, leaving.size), (picture.spacing[axis], math.inf))  # no rows along the seam
                across = np.pad(leaving.ravel(), (0, seam.shape[0] - leaving.size))
                sums[index, 3:] += seam.pairing(ends.ravel(), across, beta, workers)[:3]
    channels = np.moveaxis(red_green_blue(planes), -1, 0) if picture.color else planes
    return sums, block.brief.deliver(block.core, channels, picture.channels)
