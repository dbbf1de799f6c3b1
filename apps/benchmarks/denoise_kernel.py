"""What the grid kernel costs, and what each of its ideas is worth."""

from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np

import restore
from restore.core.jit import kernel
from restore.core.lanes import LANES, load, store
from restore.core.problem import Problem
from restore.core.workers import ALONE
from restore.imaging import pyramid
from restore.imaging.priors.auto.refit import wiener_refit
from restore.imaging.priors.dct import passes
from restore.imaging.priors.dct.matching import Matching
from restore.losses.distance import Distance
from restore.operators.dct import sweeps
from restore.operators.dct.frame import DCTFrame
from restore.operators.dct.packed import PackedFrame
from restore.solvers.gsom.minsub import grid, pacing, plane, settling, square_state
from restore.solvers.gsom.minsub.base import Model

from .denoise_speed import noisy_camera
from .harness import best_time, seconds, table, times

TITLE = "Denoising: the kernels"

WITHOUT = {
    "Nothing": nullcontext,
    "The sweeps by squares": lambda: patch.object(plane, "fits", lambda _: False),
    "Their over-relaxation": lambda: patch.object(square_state, "_RELAXATIONS", (1, 1)),
    "float32": lambda: patch.object(grid, "_SINGLE_PRECISION_RANGE", (0, 0)),
    "Several sweeps for each pass through memory": lambda: patch.object(square_state, "DEPTH", 1),
    "The coarse start": lambda: patch.object(pyramid, "_STRONG_SMOOTHING", np.inf),
    "Dropping settled tiles": lambda: patch.object(settling, "_RESTLESS", (-1, -1)),
    "That, and the forecast of the gap": lambda: patch.object(
        settling.SettlingPacing, "advance", pacing.Pacing.advance
    ),
}


@kernel()
def multiply_and_add(values, count):
    """Twelve independent chains, which keep every unit busy."""
    k = load(values, 0)
    a, b, c, d = load(values, 1), load(values, 2), load(values, 3), load(values, 4)
    e, f, g, h = load(values, 5), load(values, 6), load(values, 7), load(values, 8)
    p, q, r, s = load(values, 9), load(values, 10), load(values, 11), load(values, 12)
    for _ in range(count):
        a, b, c, d, e, f = a * k + k, b * k + k, c * k + k, d * k + k, e * k + k, f * k + k
        g, h, p, q, r, s = g * k + k, h * k + k, p * k + k, q * k + k, r * k + k, s * k + k
    store(values, 0, a + b + c + d + e + f + g + h + p + q + r + s)


def peaks(size):
    """Seconds for a float32 operation, which may be a fused multiplication and addition, and for a byte of memory."""
    source, copy = np.ones((2, size))
    arithmetic = best_time(lambda: multiply_and_add(np.zeros(2 * LANES, np.float32), 100_000), 20)[0]
    return arithmetic / (100_000 * 12 * LANES), best_time(lambda: np.copyto(copy, source))[0] / (
        2 * copy.nbytes
    )


def loaded(kind, y, weights=None):
    minsub = kind(
        Problem(Distance(y.ravel(), weights), restore.operators.difference(y.shape), 0.08), ALONE, 1e-6
    )
    minsub.load(Model(y.ravel(), None, 1.0 if weights is None else weights))
    minsub.advance(32)
    return minsub


def kernels(side):
    """Each one's name, work, pixels, and the operations and the bytes of memory that a pixel takes by its design."""
    y, band = noisy_camera(side), np.float32(10 * noisy_camera(min(side, 472)))
    weights, wide = 1 + np.abs(y.ravel()) / 10, np.float32(10 * y[: max(side // 8, 64)])
    squares, weighted, plain = (
        loaded(plane.PlaneMinSub, y),
        loaded(plane.PlaneMinSub, y, weights),
        loaded(grid.GridMinSub, y),
    )
    yield "A sweep by squares", lambda: squares.advance(32), 32 * y.size, 24, 36 / 16
    yield "The same with weights", lambda: weighted.advance(32), 32 * y.size, 29, 40 / 16
    yield "A plain sweep, as in a volume", lambda: plain.advance(32), 32 * y.size, 17, 44 / 16
    x, xi = plain.point(), plain.xi
    yield "Finding the regions", plain.regions, y.size, 0, 20
    regions = plain.regions()
    yield "Their means", lambda: regions.average(x, 1.0, ALONE), y.size, 0, 52
    yield "The penalty's share of the gap", lambda: plain.grid.pairing(x, xi, 0.08, ALONE), y.size, 0, 32
    weighting = passes.weighting(passes.Recipe(0.4, 0.5, 0.4), band)
    frame, packed, steps = DCTFrame(weighting, ALONE), PackedFrame(weighting), np.ones((4, 5, 5), np.float32)
    u = np.zeros_like(frame.weights)
    yield (
        "A sweep of the DCT frame",
        lambda: frame.sweep(sweeps.ascend, frame.pyramid(band), u, ALONE, steps),
        band.size,
        440,
        400,
    )
    yield "The same in a packed band", lambda: packed.ascend(steps), band.size, 480, 270
    yield "Matching patches", lambda: Matching.of(wide, ALONE), wide.size, 3100, 12
    groups = Matching.of(wide, ALONE)
    yield (
        "Shrinking their groups",
        lambda: groups.filter(wide, np.full((8, 8), 3.0), None, ALONE),
        wide.size,
        2400,
        28,
    )
    yield "The refit", lambda: wiener_refit(wide, wide, np.ones((48, 48)), None, ALONE), wide.size, 1550, 24


def distances(side):
    (operation, byte), rows = peaks(4 * side * side), []
    for name, work, pixels, operations, traffic in kernels(side):
        spent, bounds = (
            best_time(work, 4)[0] / pixels,
            {"arithmetic": operations * operation, "memory": traffic * byte},
        )
        limit = max(bounds, key=bounds.get)
        rows.append(
            [
                name,
                f"{1e9 * spent:.3g} ns",
                operations or "–",
                f"{traffic:.3g}",
                limit,
                times(spent, bounds[limit]),
            ]
        )
    header = [
        "Kernel",
        "For each pixel",
        "Operations",
        "Bytes of memory",
        "The nearer limit",
        "Time over the limit's",
    ]
    return f"""One core does {1e-9 / operation:.0f} billion float32 multiplications with an addition a second, and
copies at {1e-9 / byte:.0f} GB/s. The picture is {side} pixels wide. Operations and bytes are counted from each kernel's
design, for a pixel. A kernel can beat its limit: a band of the frame partly stays in the cache, and additions may have
units of their own. Finding the regions and their means waits on chains
of dependent loads, and so is far from either limit.

{table(header, rows)}"""


def ideas(cases):
    columns = []
    for side, beta in cases:
        y, column = noisy_camera(side), np.full(len(WITHOUT), np.inf)
        for _ in range(4):  # in turn, so that compiling and fresh memory fall on none of them alone
            for index, switch in enumerate(WITHOUT.values()):
                with switch():
                    spent = best_time(partial(restore.denoise, y, beta, tol=1e-6, threads=1), 1)[0]
                column[index] = min(column[index], spent)
        columns.append([seconds(column[0]), *(times(slower, column[0]) for slower in column[1:])])
    header = ["Time to 1e-6 without", *(f"{side}², β = {beta}" for side, beta in cases)]
    return table(header, list(zip(WITHOUT, *columns, strict=True)))


def hole_times(side):
    y, (down, right) = noisy_camera(side), np.indices((side, side))
    turned = (down - side / 2 + 1j * (right - side / 2)) * np.exp(0.35j)
    masks = {
        "None": None,
        "A scratch, 4 pixels wide": abs(down - 0.7 * right - side / 12) > 2,
        "30% at random": np.random.default_rng(0).random(y.shape) > 0.3,
        "A square, an eighth of the side": np.maximum(abs(down - 0.4 * side), abs(right - side / 2))
        > side / 16,
        "A disc, 0.4 of the side": np.hypot(down - 0.45 * side, right - side / 2) > side / 5,
        "The left 30%": right > 0.3 * side,
        "The corners of a rotated scene, 40%": np.maximum(abs(turned.real), abs(turned.imag)) < 0.39 * side,
    }
    spent = [
        best_time(lambda mask=mask: restore.denoise(y, 0.08, mask=mask, threads=1), 3)[0]
        for mask in masks.values()
    ]
    return {name: f"{seconds(own)}, {times(own, spent[0])}" for name, own in zip(masks, spent, strict=True)}


def holes(sides):
    columns = [hole_times(side) for side in sides]
    header = ["Missing: the time to 1e-5 at β = 0.08, and over none", *(f"{side}²" for side in sides)]
    return table(header, [[name, *(column[name] for column in columns)] for name in columns[0]])


def run(quick):
    cases = [(64, 0.08), (64, 3)] if quick else [(512, 0.08), (512, 0.5), (512, 3), (2048, 0.08)]
    return "\n\n".join(
        [distances(64 if quick else 3072), ideas(cases), holes([64] if quick else [512, 2048, 4096])]
    )
