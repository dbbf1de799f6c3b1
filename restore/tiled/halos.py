"""Blur, the texture prior and other noise: each tile is solved once, with a halo that is then cut off.

Nothing ties the tiles together, so there is no proof for the whole. In its place, each tile's estimate of the layer
just beyond its core is compared with what its neighbour wrote there.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core.controls import Controls
from ..core.merging import merge
from ..core.result import Record, Result, Status
from ..core.types import Array
from ..imaging.margins import halo, place_in, window_around, without_false_borders
from ..imaging.repairs import Inspection, Tally
from ..imaging.request import Request
from .job import Brief, Standing, TileJob
from .pool import task
from .tiling import Tiling, along

MISMATCH = "overlap_mismatch"
#: A channel that waits its turn is held as data and as a result, with a copy of each.
_BYTES_PER_FURTHER_CHANNEL = 32
#: With a limit or a callback, a batch has this many tiles for each worker.
_BATCH = 4


class _Outcome(NamedTuple):
    """What the record of a run keeps of a solved tile."""

    status: Status
    n_iter: int
    objective: float
    optimality: float
    clipped: int
    blemishes: Tally | None = None

    def as_result(self) -> Result:
        unrecorded: dict[str, Any] = dict.fromkeys(("x", "filled", "dual", "beta"))
        return Result(
            status=self.status,
            n_iter=self.n_iter,
            objective=self.objective,
            optimality=self.optimality,
            optimality_kind="residual",
            message="",
            elapsed=0.0,
            history=(),
            **unrecorded,
        )


def bytes_per_pixel(request: Request) -> int:
    """A worker's peak, for each pixel of a tile with its halo."""
    prior = request.prior.for_shape(request.picture.shape)
    return prior.bytes_per_pixel + _BYTES_PER_FURTHER_CHANNEL * (len(request.picture) - 1)


def solve(job: TileJob, request: Request) -> Standing:
    """``request`` is the whole image's, with its background."""
    brief, tiling, controls = job.brief, job.brief.tiling, job.controls
    outcomes: dict[str, Any] = job.scratch.record.setdefault("tiles", {})
    rims = {axis: _open_rims(job, axis) for axis, count in enumerate(tiling.counts) if count > 1}

    def make(tile: int) -> Any:
        window = window_around(tiling.core(tile), halo(request), request)
        background: Any = request.observation.background
        background = background if background.ndim == 1 else background[:, *np.ix_(*window)]
        own = replace(brief, request=brief.request.observing(background=background))
        limits = Controls(controls.tol, 1 if hurry else controls.max_iter)
        return task(_solve_tile, own, tile, window, rims, job.census.mean, limits)

    def note(tile: int, outcome: _Outcome) -> None:
        if hurry and outcome.status != "converged":
            outcome = outcome._replace(status=hurry)
        outcomes[str(tile)] = outcome
        job.scratch.save_now_and_then()

    # With a limit or a callback the tiles go in batches. Once it strikes, the rest get one iteration each.
    hurry: Status | None = None
    waiting = [tile for tile in range(len(tiling)) if str(tile) not in outcomes]
    size = (
        len(waiting) if controls.callback is None and controls.time_limit is None else _BATCH * job.pool.width
    )
    while waiting:
        hurry = hurry or ("time_limit" if controls.expired else None)
        batch, waiting = (waiting, []) if hurry else (waiting[:size], waiting[size:])
        job.pool.run("solving", {tile: make(tile) for tile in batch}, note)
        job.scratch.save()
        if waiting and job.report(_standing(outcomes, controls)._replace(status="running")):
            hurry = "stopped"
    tasks = {tile: task(_mismatch, tiling, tile, rims) for tile in range(len(tiling))}
    mismatch = max(job.pool.run("comparing", tasks).values())
    standing = _standing(outcomes, controls)._replace(measured={MISMATCH: mismatch})
    job.report(standing)
    return standing


def blemishes(record: dict[str, Any]) -> list[Tally]:
    """What each solved tile of a run's ``record`` found in its core."""
    return [_Outcome(*outcome).blemishes or {} for outcome in record["tiles"].values()]


def _standing(outcomes: dict[str, Any], controls: Controls) -> Standing:
    tiles = [_Outcome(*outcomes[tile]) for tile in sorted(outcomes)]
    whole = merge([tile.as_result() for tile in tiles], controls.tol)
    record = Record(whole.n_iter, controls.elapsed, whole.objective, whole.optimality)
    return Standing(whole.status, "residual", [record], sum(tile.clipped for tile in tiles), {})


def _solve_tile(
    brief: Brief, tile: int, window: list[Array], rims: dict[int, Any], means: Array, controls: Controls
) -> _Outcome:
    tiling, core = brief.tiling, brief.tiling.core(tile)
    (stored,) = brief.data.arrays.values()
    whole = (slice(at[0], at[-1] + 1) if at[-1] - at[0] < len(at) else at for at in window)
    data = stored.oindex[0, :, *whole]
    inner = place_in(window, core)
    picture = brief.picture(without_false_borders(data, window, tiling.shape, brief.request))
    if (
        picture.missing is not None
        and (picture.missing.any(axis=0) if picture.color else picture.missing).all()
    ):
        x, outcome = np.full(data.shape, np.nan), _Outcome("converged", 1, 0.0, 0.0, 0)
    else:
        request, tally = brief.request.observing(picture=picture), None
        if brief.repair is None:
            result = request.run(controls)
        else:
            inspection = Inspection.of(request, brief.repair)
            result, tally = inspection.finish(inspection.request.run(controls)), inspection.tally(inner)
        x, outcome = (
            result.x,
            _Outcome(result.status, result.n_iter, result.objective, result.optimality, 0, tally),
        )
    for axis, array in rims.items():
        beyond = min(inner[axis].stop, len(window[axis]) - 1)
        layers = [(slice(None), *along(inner, axis, at)) for at in (inner[axis].start, beyond)]
        observed = [np.where(np.isnan(data[layer]), np.nan, x[layer]) for layer in layers]
        array[:, :, *along(core, axis, tiling.place(tile)[axis])] = np.stack(observed)
    # Deep in a hole that is wider than the window, nothing nearer is known than the mean.
    x = np.where(np.isnan(x[:, *inner]), means.reshape(-1, *(1,) * len(core)), x[:, *inner])
    return outcome._replace(clipped=brief.deliver(core, x, data[:, *inner]))


def _open_rims(job: TileJob, axis: int) -> Any:
    """For each tile, its first layer along ``axis``, and its estimate of the next tile's."""
    tiling, lead = job.brief.tiling, (2, len(job.brief.empty))
    shape = (*tiling.shape[:axis], tiling.counts[axis], *tiling.shape[axis + 1 :])
    chunks = (*tiling.tile[:axis], 1, *tiling.tile[axis + 1 :])
    return job.scratch.array(f"rims-{axis}", (*lead, *shape), (*lead, *chunks), np.float64)


def _mismatch(tiling: Tiling, tile: int, rims: dict[int, Any]) -> float:
    core, largest = tiling.core(tile), 0.0
    for axis, array in rims.items():
        if tiling.neighbour(tile, axis) is not None:
            at = tiling.place(tile)[axis]
            difference = array[1, :, *along(core, axis, at)] - array[0, :, *along(core, axis, at + 1)]
            largest = float(np.nanmax(np.abs(difference), initial=largest))
    return largest
