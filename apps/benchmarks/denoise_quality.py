"""The automatic β beside the best one, and colour beside scikit-image."""

from functools import partial

import numpy as np
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import restore

from .harness import best_time, psnr, set12, table
from .hindsight import at_its_best

TITLE = "Denoising: the automatic β"


def with_noise(clean, sigma, seed):
    return clean + sigma / 255 * np.random.default_rng(seed).standard_normal(clean.shape)


def grey_case(clean, sigma, seed):
    y = with_noise(clean, sigma, seed)
    automatic, result = best_time(lambda: restore.denoise(y, threads=1), 3)
    given = best_time(lambda: restore.denoise(y, result.beta, threads=1), 3)[0]
    best = psnr(clean, at_its_best(lambda beta: restore.denoise(y, beta).x, clean, result.beta).x)
    return psnr(clean, result.x), best - psnr(clean, result.x), automatic / given


def grey(images):
    rows = []
    for sigma in (15, 25, 50):
        reached, lost, cost = np.transpose(
            [grey_case(clean, sigma, seed) for seed, clean in enumerate(images)]
        )
        rows.append(
            [
                sigma,
                *(f"{v:.2f} dB" for v in (reached.mean(), lost.mean(), lost.max())),
                f"{cost.mean():.1f} (at most {cost.max():.1f})",
            ]
        )
    unchanged = [psnr(clean, restore.denoise(clean).x + 1e-9) for clean in images]
    header = ["σ of 255", "PSNR", "Below the best β", "On the worst image", "Time, in solves"]
    return (
        f"{table(header, rows)}\n\nWith no noise added, the output's PSNR against the input is "
        f"{np.median(unchanged):.0f} dB at the median, and {min(unchanged):.0f} dB at the lowest."
    )


def colour(side):
    rows = []
    for seed, name in enumerate(
        ["astronaut", "chelsea", "coffee", "rocket", "immunohistochemistry", "hubble_deep_field"]
    ):
        clean = getattr(data, name)()[:side, :side] / 255
        y = with_noise(clean, 25, seed)
        chambolle = partial(denoise_tv_chambolle, y, channel_axis=-1)
        theirs = psnr(clean, at_its_best(chambolle, clean, 0.07).x)
        ours = psnr(clean, restore.denoise(y, channel_axis=-1).x)
        rows.append([name, ours, theirs, ours - theirs])
    rows.append(["Mean", *np.mean([row[1:] for row in rows], axis=0)])
    header = ["Photograph", "restore", "`denoise_tv_chambolle` at its best weight", "Gain"]
    return table(header, [[name, *(f"{value:.2f} dB" for value in values)] for name, *values in rows])


def run(quick):
    images = [data.camera()[100:164, 200:264] / 255] if quick else set12()
    return f"""Set12 with simulated white noise, and σ not given.
The constants were chosen on scikit-image's grey images.

{grey(images) if images else "Set12 is absent."}

Colour, at σ = 25 of 255:

{colour(48 if quick else 512)}"""
