"""TV denoising as one problem: overlapping tiles exchange ξ in rounds, until the whole image's gap meets ``tol``.

A round solves each unsettled block with the ξ around it held fixed, one colour of tiles after another. That is block
coordinate ascent on the dual of the whole problem. Then the flat regions are joined across tiles, and each core's
terms of the gap are summed from the stored data, x and ξ, trusting nothing else.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..core.loss import Fenchel
from ..core.operator import Pairing
from ..core.result import Record, Status
from ..core.stopping import Certificate, gap_certificate
from ..core.types import Array
from ..imaging.colors import OPPONENT_COLORS
from ..imaging.noise.camera import CameraNoise
from ..imaging.picture import Picture, dimensions
from ..imaging.priors.tv.prior import TVPrior
from ..imaging.request import Request
from ..solvers.gsom.method import GSOM
from . import coarse, joining
from .blocks import Block, Effort, balance_block, prove_block, solve_block
from .cells import Field, Patch
from .job import Standing, TileJob
from .pool import task
from .tiling import extent
from .weighing import with_noise_allowed_for

#: From this `smoothing_strength` on, regions are wide enough to need a coarse start and joining from the first.
_STRONG = 2.0
_MOST_ROUNDS = 1000
#: The run has stalled when the gap sets no record for this many rounds.
_PATIENCE = 40
#: Batches of sweeps for one visit to a block. Beyond them, news from its neighbours helps more.
_MOST_BATCHES = 16
#: The least ``tol`` for which ξ is stored in float32: with no pixel missing, and with some.
_SINGLE_PRECISION_TOL = (1e-9, 1e-6)
#: A round that leaves this share of the gap is slow, and halves each tile's allowance, down to this share of its
#: part of ``tol``. Rules of thumb.
_SLOW, _STRICTEST = 0.7, 0.02


def takes(request: Request) -> bool:
    return isinstance(request.noise, CameraNoise) and isinstance(request.prior, TVPrior)


def bytes_per_pixel(request: Request) -> int:
    """A worker's peak, for each pixel of a block."""
    axes = len(request.picture.shape)
    return 60 + 24 * axes + (24 + 4 * axes) * (len(request.picture) - 1)


def overlap(sample: Picture, strength: float) -> list[int]:
    """Wide enough that ordinary smoothing needs one round. A volume pays for it on three axes, so it gets less."""
    width = (32 if len(sample.grid.lengths) < 3 else 24) * max(strength, 1.0)
    return [max(4, round(min(width * min(sample.spacing) / step, 1e6))) for step in sample.spacing]


def solve(job: TileJob) -> Standing:
    rounds = _Rounds(with_noise_allowed_for(job))
    while True:
        standing = rounds.advance()
        stop_asked = job.report(standing)
        if standing.status != "running":
            return standing
        if (ending := _ending(job, standing.history, stop_asked)) is not None:
            return standing._replace(status=ending)


def _ending(job: TileJob, history: list[Record], stop_asked: bool) -> Status | None:
    if stop_asked:
        return "stopped"
    if len(history) >= (job.controls.max_iter or _MOST_ROUNDS):
        return "max_iter"
    if job.controls.expired:
        return "time_limit"
    best = min(history, key=lambda record: record.optimality)
    return "stalled" if len(history) - best.n_iter >= _PATIENCE else None


class _Rounds:
    """The coordinator. All that a later process needs to go on, to the same bits, is in ``state``."""

    def __init__(self, job: TileJob) -> None:
        self.job, self.tiling, self.tol = job, job.brief.tiling, job.controls.tol
        tiling, planes, self.tiles = self.tiling, len(job.brief.empty), range(len(self.tiling))
        self.is_strong = job.scratch.record["smoothing"] > _STRONG
        # Rounding ξ to float32 enters the gap squared, but in full at a missing pixel.
        is_rough = self.tol >= _SINGLE_PRECISION_TOL[bool(job.census.missing.any())]
        self.x = Field.open(job.scratch, "x", tiling, (planes,), np.float64, blank=np.nan)
        self.xi = Field.open(
            job.scratch, "xi", tiling, (planes, len(tiling.shape)), "f4" if is_rough else "f8", 0
        )
        self.state: dict[str, Any] = job.scratch.record.setdefault(
            "rounds",
            {
                "versions": np.zeros(np.multiply(tiling.counts, 2), int),
                "history": [],
                "unsettled": list(self.tiles),
                "allowances": None,
                "strictness": 0.5,
                "done": {},  # for each step of the current round, the tiles that have had it
            },
        )
        self.versions = self.state["versions"] = np.asarray(self.state["versions"])
        self._remembered: dict[tuple[str, int], tuple[tuple[int, ...], Any]] = {}

    def advance(self) -> Standing:
        """Carry out a round, or what is left of one."""
        state, census, colors = self.state, self.job.census, self.tiling.colors()
        is_first, unsettled = not state["history"], set(state["unsettled"])
        if is_first and len(self.tiling) > 1 and (self.is_strong or census.missing.any()):
            self._seed()
        # The rest of tol is left for the seams, of which a volume has far more.
        own_tol = self.tol / (2 if dimensions(self.tiling.shape) < 3 else 4)
        for number, color in enumerate(colors, start=1):
            effort = Effort(state["allowances"], own_tol, 1 if self.job.controls.expired else _MOST_BATCHES)
            chosen = [tile for tile in color if tile in unsettled]
            self._change_blocks(f"solving {number}/{len(colors)}", chosen, solve_block, effort)
        for number, color in enumerate(colors if len(self.tiling) > 1 else [], start=1):
            holed = [
                tile
                for tile in color
                if tile in unsettled and census.missing[list(self.tiling.around(tile, 1))].any()
            ]
            self._change_blocks(f"balancing {number}/{len(colors)}", holed, balance_block)
        # Light smoothing often needs no join at all. And only GSOM's ξ is exactly ±1 off the face.
        can_join = len(self.tiling) > 1 and isinstance(self.job.brief.request.solver, GSOM)
        may_do_without = is_first and not self.is_strong and "joining" not in state["done"]
        if can_join and not (may_do_without and all(one.meets(self.tol) for one in self._prove()[0])):
            self._join()
        return self._conclude(*self._prove())

    def _block(self, tile: int) -> Block:
        return Block(self.job.brief, self.x, self.xi, self._whole_block(tile), self.tiling.core(tile))

    def _whole_block(self, tile: int) -> Patch:
        return Patch.of(self.tiling, self.tiling.block(tile), self.versions)

    def _core(self, tile: int) -> Patch:
        return Patch.of(self.tiling, self.tiling.core(tile), self.versions)

    def _label(self, step: str) -> str:
        history = self.state["history"]
        gap = f" (gap {Record(*history[-1]).optimality:.1e})" if history else ""
        return f"round {len(history) + 1}{gap}, {step}"

    def _change_blocks(
        self, step: str, tiles: Iterable[int], function: Callable[..., None], *arguments: Any
    ) -> None:
        self._change(
            step, tiles, lambda tile: task(function, self._block(tile), *arguments), self._whole_block
        )

    def _change(
        self, step: str, tiles: Iterable[int], make: Callable[[int], Any], written: Callable[[int], Patch]
    ) -> None:
        """Run the task ``make(tile)``, which writes ``written(tile)``, on the tiles that have not had this step."""
        done, scratch = self.state["done"].setdefault(step, []), self.job.scratch

        def commit(tile: int, _: object) -> None:
            written(tile).count_write(self.versions)
            done.append(tile)
            scratch.save_now_and_then()

        tasks = {tile: make(tile) for tile in sorted(set(tiles) - set(done))}
        self.job.pool.run(self._label(step), tasks, commit)
        if tasks:
            scratch.save()  # The next step overwrites the slots that the last record names.

    def _inspect(self, step: str, function: Callable[..., Any], *arguments: Any) -> dict[int, Any]:
        """``function`` of every block. One that has not changed since it was last asked is not read again."""
        blocks = {tile: self._block(tile) for tile in self.tiles}
        tasks = {
            tile: task(function, block, *arguments)
            for tile, block in blocks.items()
            if self._remembered.get((step, tile), [None])[0] != block.patch.versions
        }
        for tile, value in self.job.pool.run(self._label(step), tasks).items():
            self._remembered[step, tile] = blocks[tile].patch.versions, value
        return {tile: self._remembered[step, tile][1] for tile in self.tiles}

    def _seed(self) -> None:
        if len(self.state["done"].get("starting", ())) == len(self.tiles):
            return
        brief, bins = self.job.brief, coarse.bin_shape(self.tiling)
        tasks = {tile: task(coarse.bin_core, brief, self._core(tile), bins) for tile in self.tiles}
        sums = self.job.pool.run(self._label("binning"), tasks)
        if not (self.is_strong or coarse.has_holes(sums.values())):
            return
        x, xi = coarse.solve_coarse(brief, sums, bins, self.job.controls)

        def seed(tile: int) -> Any:
            block = self._block(tile)
            return task(
                coarse.seed_core, block, self._core(tile), bins, *coarse.under(block.core, bins, x, xi)
            )

        self._change("starting", self.tiles, seed, self._core)

    def _join(self) -> None:
        levels = joining.join(self.tiling, self._inspect("surveying", joining.survey_block))

        def level(tile: int) -> Any:
            return task(joining.level_block, self._block(tile), self._core(tile), levels[tile])

        self._change("joining", levels, level, self._core)

    def _prove(self) -> tuple[list[Certificate], Array, int]:
        """Write the output. Return each plane's certificate, each tile's terms of it, and the values clipped."""
        proofs = self._inspect("proving", prove_block, self._plane_ranges()).values()
        sums = np.array([terms for terms, _ in proofs])
        return [_certificate(terms) for terms in sums.sum(axis=0)], sums, sum(count for _, count in proofs)

    def _conclude(self, certificates: list[Certificate], sums: Array, clipped: int) -> Standing:
        history = [Record(*entry) for entry in self.state["history"]]
        objective = sum(one.objective for one in certificates)
        optimality = max(one.optimality for one in certificates)
        history.append(Record(len(history) + 1, self.job.controls.elapsed, objective, optimality))
        converged = all(one.meets(self.tol) for one in certificates)
        if not converged:
            self._plan_next(history, certificates, sums)
        return Standing("converged" if converged else "running", "gap", history, clipped, {})

    def _plan_next(self, history: list[Record], certificates: list[Certificate], sums: Array) -> None:
        """A tile is settled while its gap is within its share of ``tol``. Slow progress makes the share stricter."""
        tiling, strictness = self.tiling, self.state["strictness"]
        if len(history) > 1 and history[-1].optimality > _SLOW * history[-2].optimality:
            strictness = max(strictness / 2, _STRICTEST)
        per_pixel = strictness * self.tol / math.prod(tiling.shape)
        shares = [math.inf if one.meets(self.tol) else per_pixel * one.objective for one in certificates]
        sizes = [math.prod(extent(tiling.core(tile))) for tile in self.tiles]
        _, gap, _, _, slack, _ = np.moveaxis(sums, -1, 0)
        is_over = (gap + slack > np.outer(sizes, shares)).any(axis=1)
        # The fault may lie on a tile's first layer, which only the blocks before it can move.
        unsettled = {other for tile in np.flatnonzero(is_over).tolist() for other in tiling.around(tile, -1)}
        allowances = [None if share == math.inf else share / 2 for share in shares]
        self.state |= {"history": history, "unsettled": sorted(unsettled), "allowances": allowances}
        self.state |= {"strictness": strictness, "done": {}}
        self.job.scratch.save()

    def _plane_ranges(self) -> list[tuple[float, float]]:
        """Bounds on each plane's data. Wider ones than need be still give a true gap."""
        low, high = np.nan_to_num(self.job.census.low), np.nan_to_num(self.job.census.high)
        if self.job.brief.request.picture.color:
            ends = OPPONENT_COLORS * low, OPPONENT_COLORS * high
            low, high = np.minimum(*ends).sum(axis=1), np.maximum(*ends).sum(axis=1)
        return list(zip(low.tolist(), high.tolist(), strict=True))


def _certificate(terms: Array) -> Certificate:
    value, gap, rounding, penalty, slack, slack_rounding = terms.tolist()
    return gap_certificate(
        Fenchel(value, gap, rounding), Pairing(penalty, slack, slack_rounding, np.empty(0)), 0.0
    )
