"""What the grid kernel costs, and what each of its ideas is worth."""

from contextlib import nullcontext
from unittest.mock import patch

import numpy as np

import restore
from restore.core.problem import Problem
from restore.core.workers import Workers
from restore.imaging import pyramid
from restore.losses.distance import Distance
from restore.solvers.gsom.minsub import differences, grid, grid_state
from restore.solvers.gsom.minsub.base import Model

from .denoise_speed import noisy_camera
from .harness import best_time, seconds, table, times

TITLE = "Denoising: the kernel"

#: A plain sweep reads the load and writes x, and reads and writes z and ξ on two axes, in float32.
BYTES_A_SWEEP = 4 * (2 + 8)
WITHOUT = {
    "Nothing": nullcontext,
    "float32": lambda: patch.object(grid, "_SINGLE_PRECISION_RANGE", (0, 0)),
    "Several sweeps for each pass through memory": lambda: patch.object(grid_state, "DEPTH", 1),
    "The step of 1.3/L": lambda: patch.object(differences, "_LONG_STEP", 1.0),
    "The coarse start": lambda: patch.object(pyramid, "_STRONG_SMOOTHING", np.inf),
}


def loaded(y, beta):
    minsub = grid.GridMinSub(
        Problem(Distance(y.ravel()), restore.operators.difference(y.shape), beta), Workers(), 1e-6
    )
    minsub.load(Model(y.ravel(), None, 1.0))
    minsub.advance(1)
    return minsub


def bandwidth(sides):
    rows = []
    for side in sides:
        minsub, source = loaded(noisy_camera(side), 0.08), np.ones(side * side * BYTES_A_SWEEP // 16)
        copy = source.copy()
        sweep = best_time(lambda minsub=minsub: minsub.advance(32))[0] / 32
        move = best_time(lambda copy=copy, source=source: np.copyto(copy, source))[0]
        rows.append(
            [
                f"{side}²",
                *(f"{1e9 * t / side**2:.2f} ns" for t in (sweep, move)),
                f"{2e-9 * copy.nbytes / move:.0f} GB/s",
            ]
        )
    return table(
        ["Size", "A sweep, for each pixel", f"Copying a plain sweep's {BYTES_A_SWEEP} bytes", "Bandwidth"],
        rows,
    )


def ideas(cases):
    columns = []
    for side, beta in cases:
        y, column = noisy_camera(side), []
        for switch in WITHOUT.values():
            with switch():
                restore.denoise(y[:64, :64], beta)
                column.append(
                    best_time(lambda y=y, beta=beta: restore.denoise(y, beta, tol=1e-6, threads=1), 3)[0]
                )
        columns.append([seconds(column[0]), *(times(slower, column[0]) for slower in column[1:])])
    header = ["Time to 1e-6 without", *(f"{side}², β = {beta}" for side, beta in cases)]
    return table(header, list(zip(WITHOUT, *columns, strict=True)))


def settled_share(side, beta):
    """The share of sweeps that an oracle would save by freezing each band of 32 rows once its x is final."""
    y = noisy_camera(side)
    exact, minsub, errors = restore.denoise(y, beta, tol=1e-10), loaded(y, beta), []
    allowed = 1e-6 * exact.objective
    while not errors or errors[-1].sum() > allowed / 4:  # the projection's error is larger than this part
        minsub.advance(16)
        errors.append(0.5 * np.square(minsub.point() - exact.x.ravel()).reshape(side // 32, -1).sum(axis=1))
    return np.mean(np.array(errors) <= allowed / 4 / (side // 32))


def run(quick):
    cases = [(64, 0.08), (64, 3)] if quick else [(512, 0.08), (512, 0.5), (512, 3), (4096, 0.08)]
    saved = " and ".join(f"{settled_share(cases[0][0], beta):.0%} at β = {beta}" for beta in (0.08, 0.5))
    return f"""{bandwidth((64,) if quick else (512, 4096))}

{ideas(cases)}

Settled regions are not dropped within an image. An oracle that froze each band of 32 rows as soon as it was within its
share of the error would save {saved} of the sweeps, before the cost of finding out."""
