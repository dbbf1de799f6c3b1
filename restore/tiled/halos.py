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
from ..imaging.picture import dimensions
from ..imaging.request import Request
from .job import Brief, Standing, TileJob
from .pool import task
from .tiling import Shape, Tiling, along, extent

MISMATCH = "overlap_mismatch"
#: How far deblurring carries the effect of a border, in radii of the PSF: in a plane, and in a volume.
_BLUR_REACH = (4, 2)
#: The PSF's radius leaves out this share of its weight: for the halo, and to tell which pixels see a false border.
_NEGLIGIBLE, _NONE = 1e-3, 1e-9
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


def halo(request: Request) -> Shape:
    is_volume = dimensions(request.picture.shape) > 2
    prior = request.prior.for_shape(request.picture.shape)
    radii = _radii(request, _NEGLIGIBLE, power=2 if prior.is_compact else 1)
    return tuple(prior.halo(request.picture.shape) + _BLUR_REACH[is_volume] * radius for radius in radii)


def _radii(request: Request, negligible: float, power: int = 1) -> Shape:
    """Along each axis, the distance from the PSF's centre beyond which the sum of |psf|^power is ``negligible``."""
    if request.observation.optics is None:
        return (0,) * len(request.picture.shape)
    weight, radii = np.abs(request.observation.optics.psf) ** power, []
    for axis, length in enumerate(weight.shape):
        profile = np.moveaxis(weight, axis, 0).reshape(length, -1).sum(axis=1)
        by_distance = np.bincount(np.abs(np.arange(length) - length // 2), profile)
        radii.append(int(np.count_nonzero(np.cumsum(by_distance[::-1]) > negligible * weight.sum())) - 1)
    return tuple(radii)


def solve(job: TileJob, request: Request) -> Standing:
    """``request`` is the whole image's, with its background."""
    brief, tiling, controls = job.brief, job.brief.tiling, job.controls
    outcomes: dict[str, Any] = job.scratch.record.setdefault("tiles", {})
    rims = {axis: _open_rims(job, axis) for axis, count in enumerate(tiling.counts) if count > 1}

    def make(tile: int) -> Any:
        window = _window(tiling, tile, request)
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


def _standing(outcomes: dict[str, Any], controls: Controls) -> Standing:
    tiles = [_Outcome(*outcomes[tile]) for tile in sorted(outcomes)]
    whole = merge([tile.as_result() for tile in tiles], controls.tol)
    record = Record(whole.n_iter, controls.elapsed, whole.objective, whole.optimality)
    return Standing(whole.status, "residual", [record], sum(tile.clipped for tile in tiles), {})


def _window(tiling: Tiling, tile: int, request: Request) -> list[Array]:
    """The pixels to read along each axis, in order. A periodic blur also sees the image's far side."""
    wraps = request.observation.optics is not None and request.observation.optics.boundary == "periodic"
    spans = (
        (np.arange(part.start - reach, part.stop + reach), length)
        for part, reach, length in zip(tiling.core(tile), halo(request), tiling.shape, strict=True)
    )
    return [np.unique(span % length if wraps else span.clip(0, length - 1)) for span, length in spans]


def _solve_tile(
    brief: Brief, tile: int, window: list[Array], rims: dict[int, Any], means: Array, controls: Controls
) -> _Outcome:
    tiling, core = brief.tiling, brief.tiling.core(tile)
    (stored,) = brief.data.arrays.values()
    whole = (slice(at[0], at[-1] + 1) if at[-1] - at[0] < len(at) else at for at in window)
    data = stored.oindex[0, :, *whole]
    starts = [int(np.searchsorted(at, part.start)) for at, part in zip(window, core, strict=True)]
    inner = tuple(slice(start, start + side) for start, side in zip(starts, extent(core), strict=True))
    picture = brief.picture(_without_false_borders(data, window, tiling.shape, brief.request))
    if (
        picture.missing is not None
        and (picture.missing.any(axis=0) if picture.color else picture.missing).all()
    ):
        x, outcome = np.full(data.shape, np.nan), _Outcome("converged", 1, 0.0, 0.0, 0)
    else:
        result = brief.request.observing(picture=picture).run(controls)
        x, outcome = result.x, _Outcome(result.status, result.n_iter, result.objective, result.optimality, 0)
    for axis, array in rims.items():
        beyond = min(inner[axis].stop, len(window[axis]) - 1)
        layers = [(slice(None), *along(inner, axis, at)) for at in (inner[axis].start, beyond)]
        observed = [np.where(np.isnan(data[layer]), np.nan, x[layer]) for layer in layers]
        array[:, :, *along(core, axis, tiling.place(tile)[axis])] = np.stack(observed)
    # Deep in a hole that is wider than the window, nothing nearer is known than the mean.
    x = np.where(np.isnan(x[:, *inner]), means.reshape(-1, *(1,) * len(core)), x[:, *inner])
    return outcome._replace(clipped=brief.deliver(core, x, data[:, *inner]))


def _without_false_borders(data: Array, window: list[Array], shape: Shape, request: Request) -> Array:
    """Leave out the pixels that the blur would explain by mirroring or wrapping where the image only goes on."""
    if request.observation.optics is None or request.observation.optics.boundary == "unknown":
        return data
    data = data.copy()
    for axis, (at, length, radius) in enumerate(zip(window, shape, _radii(request, _NONE), strict=True)):
        seen = at[:, None] + np.arange(-radius, radius + 1)
        seen = (
            seen % length if request.observation.optics.boundary == "periodic" else seen.clip(0, length - 1)
        )
        np.moveaxis(data, axis + 1, 0)[~np.isin(seen, at).all(axis=1)] = np.nan
    return data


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
