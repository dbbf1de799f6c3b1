"""The DCT prior's time beside non-local means."""

from functools import partial

import numpy as np
from skimage import data
from skimage.restoration import denoise_nl_means

import restore

from .harness import best_time, seconds, table, times

TITLE = "The DCT prior: time"


def run(quick):
    side, repeats, rows = 128 if quick else 512, 1 if quick else 5, []
    for name, clean, axis in (("Grey", data.camera(), None), ("Colour", data.astronaut(), -1)):
        clean = clean[:side, :side]
        y = clean + 25 * np.random.default_rng(0).standard_normal(clean.shape)
        ours = partial(restore.denoise, y, prior="dct", channel_axis=axis, threads=1)
        theirs = partial(denoise_nl_means, y, h=14, sigma=25, channel_axis=axis, fast_mode=True)
        ours()
        own = best_time(ours, repeats)[0]
        others = [best_time(partial(theirs, *sizes), repeats)[0] for sizes in ((), (5, 6))]
        rows.append([name, seconds(own), *(f"{seconds(other)} ({times(other, own)})" for other in others)])
    return "\n\n".join(
        [
            f"The whole automatic call at {side}² with simulated noise of σ = 25, on one thread, beside "
            "scikit-image's fast non-local means.",
            table(
                ["", "restore, `dct`", "Non-local means, default sizes", "With 5² patches in a 13² window"],
                rows,
            ),
        ]
    )
