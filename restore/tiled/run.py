"""One tiled run from end to end: choose the parameters on a sample, cut the tiles, solve, and report."""

import math
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.controls import Controls
from ..core.machine import free_memory
from ..core.result import Record, Result, describe
from ..core.text import option
from ..core.types import Array
from ..core.warn import warn
from ..imaging import screening
from ..imaging.margins import smoothing_strength
from ..imaging.planes import as_reported
from ..imaging.psf.intake import Repairs
from ..imaging.repairs import Deblurring
from ..imaging.repairs import report as report_blemishes
from ..imaging.request import Request
from . import halos, rounds
from .cells import Field
from .choice import plan_on, sample_for, with_known_psf
from .intake import Census, copy_in
from .job import Brief, Standing, TileJob
from .pool import Pool
from .scratch import Scratch
from .source import Sample, Source
from .target import Target, library_target, like_input
from .tiling import LARGEST, Shape, Tiling, output_chunks

#: What the interpreter and its libraries take before the first tile.
_PROGRAM_BYTES = 450e6
#: The share of the free memory that a run takes by default, and the least that a given limit leaves to the tiles.
_USABLE, _LEAST_BYTES = 0.8, 50e6


def run_in_tiles(
    source: Source, out: Any, request: Request, controls: Controls, deblurring: Deblurring | None = None
) -> Result:
    if isinstance(out, Target):
        return _run(source, out, request, controls, deblurring)
    with library_target(source, out) as (target, publish):
        return publish(_run(source, target, request, controls, deblurring))


def _run(
    source: Source, target: Target, request: Request, controls: Controls, deblurring: Deblurring | None
) -> Result:
    scratch, repairs = Scratch(target.staging, target.name), None
    settings = _settings(source, request, controls)
    if deblurring is not None and scratch.record and "repair" not in scratch.record.get("settings", {}):
        request, controls = _as_begun(request, controls, deblurring, scratch.record)
        settings = _settings(source, request, controls)
    elif deblurring is not None:
        repairs = deblurring.repairs
        settings["repair"] = repairs.wanted
    scratch.begin({**settings, **target.settings})
    with scratch.kept_on_failure():
        return _run_in(scratch, source, target, request, controls, repairs)


def _as_begun(
    request: Request, controls: Controls, deblurring: Deblurring, record: dict[str, Any]
) -> tuple[Request, Controls]:
    """A run that an earlier release began goes on without what is newer, or its tiles would not match."""
    optics, settings = request.observation.optics, record.get("settings", {})
    assert optics is not None
    differs = _checksum(optics.psf) != settings.get("psf")
    if differs and deblurring.plain_psf and _checksum(psf := deblurring.plain_psf()) == settings.get("psf"):
        warn("the unfinished run began with the psf as it was given, so it goes on without the psf's repairs")
        deblurring.repairs.made.clear()
        request, record["psf"] = request.observing(optics=optics._replace(psf=psf)), psf.tolist()
    if settings.get("tol") == deblurring.plain_tol:
        controls = replace(controls, tol=deblurring.plain_tol)
    return request, controls


def _run_in(
    scratch: Scratch,
    source: Source,
    target: Target,
    request: Request,
    controls: Controls,
    repairs: Repairs | None,
) -> Result:
    repair = None if repairs is None else repairs.wanted
    record, exact = scratch.record, rounds.takes(request)
    pixel_bytes = (rounds if exact else halos).bytes_per_pixel(request)
    usable = _usable_bytes(target.memory)
    # Room for two tiles at once, whatever the threads: the answer must not depend on them.
    room = int(min(LARGEST, math.inf if target.memory is None else usable / 2 / pixel_bytes))
    pool = Pool(
        max(1, min(controls.threads, int(usable / (room * pixel_bytes)))), target.watcher or controls.progress
    )

    request = with_known_psf(request, source, pool, record, controls)
    sample = sample_for(request, source, pool)
    checksum = sample.checksum()
    if record.setdefault("sample", checksum) != checksum:
        raise scratch.refusal("on other data")
    if "tile" not in record:
        record["unit"] = target.unit or output_chunks(source.shape, source.chunks, room)
        record |= _choose(
            source, request, controls, sample, record["unit"], room, int(usable / pixel_bytes), repair
        )
        target.staging.check_space(math.prod(source.array.shape) * _scratch_bytes(source, exact))
        scratch.save()
    tiling = Tiling(source.shape, tuple(record["tile"]), tuple(record["overlap"]))
    request = _settled(request, record)
    controls.cut_short[:] = dict.fromkeys([*controls.cut_short, *record.get("cut_short", [])])
    # A wide halo can outgrow the room, and a resumed run keeps its tiles even if it now has less.
    tile_bytes = record["window"] * pixel_bytes
    if tile_bytes > usable and pool.is_local:
        raise MemoryError(
            f"one tile with its margin needs {tile_bytes / 1e6:,.0f} MB, and there are {usable / 1e6:,.0f} MB"
        )
    pool = replace(pool, threads=max(1, min(controls.threads, int(usable / tile_bytes))))

    sink = target.open_sink(tuple(record["unit"]))
    finished = record.get("finished")
    data = None if finished else Field.open(scratch, "data", tiling, (source.channels,), source.dtype)
    census = copy_in(source, tiling, data, scratch, pool)
    if not request.noise.expects_outliers:
        _warn_of_wild_values(sample, census)
    filled = source.filled(tiling.tile)

    def present(standing: Standing) -> Result:
        return _as_result(standing, request, record, controls, like_input(sink.array, source), filled)

    def report(standing: Standing) -> bool:
        return controls.callback is not None and bool(controls.callback(present(standing)))

    if data is not None:
        pixel = replace(request.picture, channels=np.zeros((source.channels, *(1,) * len(source.shape))))
        empty = tuple(census.valid.sum(axis=0) == 0)
        brief = Brief(
            request.observing(picture=pixel, background=np.zeros(0)),
            tiling,
            data,
            sink,
            empty,
            record["limits"],
            repair,
        )
        job = TileJob(brief, census, scratch, pool, controls, report)
        record["finished"] = rounds.solve(job) if exact else halos.solve(job, request)
        scratch.save()
    scratch.drop_arrays()
    if repairs is not None:
        report_blemishes(repairs, halos.blemishes(record))
    standing = Standing(*record["finished"])
    target.missing, target.clipped, target.tiles = int(census.missing.sum()), standing.clipped, len(tiling)
    return present(standing)


def _warn_of_wild_values(sample: Sample, census: Census) -> None:
    """The tiles are solved as they are. Only the extremes of the whole image are known, and held against the sample."""
    for values, low, high in zip(sample.values(), census.low, census.high, strict=True):
        for value in screening.far_outside(values[~np.isnan(values)], (low, high)):
            warn(
                f"the value {value:.7g} lies far outside the picture's others, which can spoil the result; "
                f"if it is not data, mark it with {option('mask')}"
            )


def _scratch_bytes(source: Source, exact: bool) -> int:
    """The least that the working files take for each value: the data, and for TV also x and ξ."""
    return source.dtype.itemsize + (8 + 4 * len(source.shape) if exact else 0)


def _usable_bytes(memory: float | None) -> float:
    if memory is None:
        return _USABLE * free_memory()
    # A limit that the program alone would break is taken to be for the tiles.
    return max(memory - _PROGRAM_BYTES, min(memory, _LEAST_BYTES))


def _checksum(array: Array) -> str:
    return f"checksum {zlib.crc32(np.ascontiguousarray(array).data):08x} of shape {array.shape}"


def _settings(source: Source, request: Request, controls: Controls) -> dict[str, Any]:
    """All that the answer depends on, but for the data. The limits on a run may change when it is resumed."""
    picture, prior, noise = request.picture, request.prior, request.noise
    blur, background = request.observation.optics, request.observation.background
    return {
        "shape": source.array.shape,
        "dtype": source.array.dtype.name,
        **{name: getattr(picture, name) for name in ("channel_axis", "color", "spacing")},
        **{name: getattr(prior, name) for name in ("strength", "alpha", "nonnegative")},
        "noise": noise.name,
        "prior": prior.name,
        "beta": prior.betas,
        "sigma": noise.sigmas,
        **noise.settings(),
        "background": background if background.ndim == 1 else _checksum(background),
        "psf": None if blur is None else _checksum(blur.psf),
        "blind": blur.blind_size if blur is not None and blur.blind_size else None,
        "channel psfs": [_checksum(psf) for psf in blur.channels] if blur and blur.channels else None,
        "boundary": None if blur is None else blur.boundary,
        "method": repr(request.solver),
        "tol": controls.tol,
        "reuse": request.reused and repr(request.reused),
    }


def _choose(
    source: Source,
    request: Request,
    controls: Controls,
    sample: Sample,
    unit: Shape,
    room: int,
    most: int,
    repair: bool | None,
) -> dict[str, Any]:
    """Everything that is decided once for all tiles. A tile should fit in ``room`` pixels, and must in ``most``."""
    picture, plan = plan_on(sample, source, request, controls, bool(repair))
    exact = rounds.takes(request)
    strength = smoothing_strength(picture, plan.betas)
    margin = rounds.overlap(picture, strength) if exact else [2 * halo for halo in halos.halo(request)]
    if not exact:  # A core that is much narrower than its halo would waste nearly all the work.
        room = max(room, min(most, math.prod(np.minimum(np.multiply(margin, 2), source.shape).tolist())))
    tiling = Tiling.fitting(source.shape, unit, margin, room, shared=exact)
    window = np.minimum(np.add(tiling.tile, tiling.overlap if exact else margin), source.shape)
    return {
        "color": picture.color,
        "betas": list(plan.betas),
        "chosen": dict(plan.chosen),
        "smoothing": strength,
        "limits": plan.limits,
        "caveat": plan.caveat,
        "cut_short": list(controls.cut_short),
        "tile": tiling.tile,
        "overlap": tiling.overlap,
        "window": math.prod(window.tolist()),
    }


def _settled(request: Request, record: dict[str, Any]) -> Request:
    return request.observing(picture=replace(request.picture, color=record["color"])).adopting(
        record["chosen"]
    )


def _as_result(
    standing: Standing, request: Request, record: dict[str, Any], controls: Controls, x: Any, filled: Any
) -> Result:
    beta, chosen = as_reported(request.picture, record["betas"], {**record["chosen"], **standing.measured})
    history = tuple(Record(*entry) for entry in standing.history)
    message = describe(standing.status, history[-1].optimality, standing.kind, controls.tol)
    if halos.MISMATCH in standing.measured:
        message += (
            f" Neighbouring tiles differ by at most {standing.measured[halos.MISMATCH]:.2g} where they meet."
        )
    return Result(
        x=x,
        filled=filled,
        dual=None,
        beta=beta,
        chosen=chosen,
        psf=np.array(record["psf"]) if "psf" in record else None,
        objective=history[-1].objective,
        optimality=history[-1].optimality,
        optimality_kind=standing.kind,
        status=standing.status,
        message=f"{message} {record['caveat']}".strip(),
        n_iter=history[-1].n_iter,
        elapsed=controls.elapsed,
        history=history,
    )
