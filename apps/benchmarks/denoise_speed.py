"""TV denoising beside prox_tv, and how its cost grows."""

import math
import os
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import data

import restore

from .harness import PROJECT, best_time, in_fresh_process, peer, picture, seconds, table, times

TITLE = "Denoising: speed"

CHAMBOLLE_SCRIPT = """
import sys
from skimage import io, restoration, util
io.imsave(sys.argv[2], util.img_as_ubyte(restoration.denoise_tv_chambolle(io.imread(sys.argv[1]), weight=0.08)))
"""


def noisy_camera(side=512):
    """The camera with noise of σ = 0.1, cut or repeated to a square of this side."""
    clean = np.tile(data.camera() / 255, (-(-side // 512),) * 2)[:side, :side]
    return clean + 0.1 * np.random.default_rng(0).standard_normal(clean.shape)


def objective(x, y, beta):
    return 0.5 * np.sum((x - y) ** 2) + beta * sum(np.abs(np.diff(x, axis=axis)).sum() for axis in (0, 1))


class ProxTV:
    """prox_tv's fastest method, given in hindsight the fewest iterations that reach an error."""

    #: Where each search begins, for a light and a strong β. It ends within 5% of the fewest, to the peer's credit.
    GUESSES = {1e-3: (16, 19), 1e-6: (84, 123), 1e-9: (450, 545)}  # noqa: RUF012

    def __init__(self, module, y, beta, optimum):
        self.module, self.y, self.beta, self.optimum, self.runs = module, y, beta, optimum, {}

    def run(self, count):
        if count not in self.runs:
            elapsed, x = best_time(
                lambda: self.module.tv1_2d(
                    self.y, self.beta, method="kolmogorov", max_iters=count, n_threads=1
                ),
                1,
            )
            self.runs[count] = elapsed, objective(x, self.y, self.beta) / self.optimum - 1
        return self.runs[count][1]

    def time_to(self, tol):
        """The iterations that are still too few, at the best time per iteration seen."""
        low = high = self.GUESSES[tol][self.beta > 0.1]
        while self.run(high) > tol:
            low, high = high, math.ceil(1.05 * high)
            if high > 3000:
                return math.inf, "–"
        while low > 1 and self.run(low) <= tol:
            low, high = int(low / 1.05), low
        return (low + 1) * min(elapsed / count for count, (elapsed, _) in self.runs.items()), low + 1


def against_prox_tv(quick):
    y, module, rows = noisy_camera(64 if quick else 512), peer("prox_tv"), []
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for beta, axes in zip((0.08, 0.5), figure.subplots(1, 2, sharey=True), strict=True):
        exact = restore.denoise(y, beta, tol=1e-10, threads=1)
        rival, ours = module and ProxTV(module, y, beta, exact.objective), []
        for tol in (1e-3, 1e-6, 1e-9):
            elapsed, result = best_time(
                lambda tol=tol, beta=beta: restore.denoise(y, beta, tol=tol, threads=1), 9
            )
            theirs, count = rival.time_to(tol) if rival else (None, "–")
            rows.append(
                [beta, f"{tol:.0e}", seconds(elapsed), seconds(theirs), count, times(theirs, elapsed)]
            )
            ours.append((elapsed, result.optimality))
        axes.loglog(*np.transpose(ours), "o-", label="restore (proven bound)")
        if rival:
            axes.loglog(
                *np.transpose([rival.runs[n] for n in sorted(rival.runs)]), "s-", label="prox_tv (true error)"
            )
        axes.set(title=f"β = {beta}", xlabel="seconds")
    figure.axes[0].set_ylabel("relative error of the objective")
    figure.axes[0].legend()
    header = ["β", "Error", "restore", "prox_tv", "Its iterations", "Speed-up"]
    return table(header, rows) + "\n\n" + picture(figure, "denoise-speed", "Error against time", quick)


def growth(quick):
    rows = []
    for side in (64, 128) if quick else (512, 2048, 4096):
        y = noisy_camera(side)
        one, two = (best_time(lambda n=n, y=y: restore.denoise(y, 0.08, threads=n), 5)[0] for n in (1, 2))
        memory = in_fresh_process(f"""
            import numpy as np, restore
            from skimage import data
            restore.denoise(np.eye(64), 0.08)
            y = np.empty(({side}, {side}))
            rng, clean = np.random.default_rng(0), np.tile(data.camera() / 255, (1, 8))[:, :{side}]
            for index, row in enumerate(y):
                row[:] = clean[index % 512] + 0.1 * rng.standard_normal({side})
            out["before"] = peak() - y.nbytes
            restore.denoise(y, 0.08)
        """)
        per_pixel = (memory["peak"] - memory["before"]) / y.size
        rows.append(
            [f"{side}²", seconds(one), f"{1e9 * one / y.size:.0f} ns", times(one, two), f"{per_pixel:.0f}"]
        )
    return table(
        ["Size", "One thread", "For each pixel", "Two threads gain", "Peak bytes a pixel, input included"],
        rows,
    )


def whole_command(quick):
    with tempfile.TemporaryDirectory() as folder:
        source, output = PROJECT / "data" / "noisy_grey.png", Path(folder) / "out.png"
        ours = ["-m", "restore", "denoise", source, "-o", output, "--force", "--quiet"]

        def clock(arguments, repeats=1 if quick else 7, **environment):
            command = [sys.executable, *map(str, arguments)]
            options = {"check": True, "capture_output": True, "env": os.environ | environment}
            return best_time(lambda: subprocess.run(command, **options), repeats)[0]

        warm, script = clock(ours), clock(["-c", textwrap.dedent(CHAMBOLLE_SCRIPT), source, output])
        rows = [
            ["`restore denoise`, choosing β and proving the answer", seconds(warm)],
            ["A script that reads, runs scikit-image's `denoise_tv_chambolle` and saves", seconds(script)],
            ["`restore --help`", seconds(clock(["-m", "restore", "--help"]))],
        ]
        if not quick:
            rows.append(
                [
                    "The first `restore denoise`, which compiles",
                    seconds(clock(ours, 1, NUMBA_CACHE_DIR=folder)),
                ]
            )
    return table(["Whole process, on the 512² sample", "Time"], rows)


def run(quick):
    return f"""The image is scikit-image's 512² `camera` in [0, 1], with simulated noise of σ = 0.1. Our time is
the whole call, with its proof. prox_tv (`tv1_2d`, `kolmogorov`) proves nothing, and is given in hindsight the fewest
iterations that reach the error.

{against_prox_tv(quick)}

The same image repeated, at β = 0.08 and the default tolerance:

{growth(quick)}

{whole_command(quick)}"""
