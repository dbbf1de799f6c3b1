"""Real photographs and micrographs, against the mean of many shots of the same scene."""

import time
from collections import defaultdict

import numpy as np
from PIL import Image

import restore

from .harness import ABSENT, outside_data, peer, psnr, seconds, table, times

TITLE = "Real noise"

SETS = {"nam": "DSLRs at high ISO", "polyu": "Camera JPEGs", "w2s": "Widefield", "fmd": "Confocal"}
#: The settings that each peer is searched over, as noise levels out of 255.
LEVELS = 2 * 1.4 ** np.arange(12)
#: The side of the crops on which that search runs.
SIDE = 160

METHOD = """Mean PSNR in dB against the mean of 50 to 500 shots. `restore` is given nothing but the picture. Each peer
has the one noise level, in brackets, that is best for the set: it was searched in steps of 1.4 on crops, with the
truth in hand. Times are CPU seconds on one thread for each megapixel; a busy machine can double them.
The sets are from Nam et al. (2016), Xu et al.
(2018), Zhou et al. (2020) and Zhang et al. (2019). `w2s` is scored after the best gain and offset, and the VST+BM3D
results that are published with it score 32.51 dB."""
BM3D = """`bm3d` is too slow to run on every picture, so this table is of the middle 160² of every third one. Its level
is the best for those very crops. `auto` is scored on the same pixels of its whole results."""
HALVES = """The gain on the noisy picture: over the even-numbered pictures / over the odd-numbered ones / on the worst.
The constants of `auto` were fitted on the even-numbered ones. All were looked at while the noise estimate was
designed, so neither half is a clean test."""


def pairs(name):
    folder = outside_data(f"real/{name}")
    return [
        tuple(np.asarray(Image.open(one)) for one in (path, str(path).replace("_noisy", "_mean")))
        for path in (sorted(folder.glob("*_noisy.*")) if folder else [])
    ]


def score(name, truth, x):
    """Each file of w2s was stretched on its own, so it is scored after the best gain and offset."""
    x, truth = np.asarray(x, float), truth.astype(float)
    return psnr(truth, np.polyval(np.polyfit(x.ravel(), truth.ravel(), 1), x) if name == "w2s" else x, 255)


def axis(y):
    return -1 if y.ndim == 3 else None


def peers():
    """Each takes a picture and a level."""
    from skimage.restoration import denoise_nl_means, denoise_tv_chambolle

    bm3d, cv2 = peer("bm3d"), peer("cv2")

    def by_bm3d(y, level):
        profile = bm3d.BM3DProfile()
        profile.num_threads = 1
        return 255 * (bm3d.bm3d_rgb if y.ndim == 3 else bm3d.bm3d)(y / 255, level / 255, profile)

    def by_opencv(y, level):
        cv2.setNumThreads(1)
        if y.ndim == 2:
            return cv2.fastNlMeansDenoising(y, None, level)
        return cv2.fastNlMeansDenoisingColored(y[..., ::-1].copy(), None, level, 2 * level)[..., ::-1]

    return {
        "`bm3d`": bm3d and by_bm3d,
        "OpenCV's non-local means": cv2 and by_opencv,
        "scikit-image's non-local means": lambda y, level: denoise_nl_means(
            y.astype("f4"), 5, 6, level, channel_axis=axis(y)
        ),
        "scikit-image's TV": lambda y, level: denoise_tv_chambolle(
            y.astype("f4"), level, channel_axis=axis(y)
        ),
    }


def middles(pictures):
    """The middle of every third picture."""
    starts = [max(len(one) - SIDE, 0) // 2 for one in pictures]
    crops = [
        np.ascontiguousarray(one[at:, at:][:SIDE, :SIDE]) for one, at in zip(pictures, starts, strict=True)
    ]
    return crops[:: 3 if len(crops) > 3 else 1]


def scores(name, truths, results):
    return np.array([score(name, truth, x) for truth, x in zip(truths, results, strict=True)])


def timed(function, pictures, *arguments):
    """The results, and the CPU seconds for each megapixel."""
    start, results = time.process_time(), [function(y, *arguments) for y in pictures]
    return results, (time.process_time() - start) / sum(y.shape[0] * y.shape[1] / 1e6 for y in pictures)


def best_level(name, noisy, truths, function):
    """Climb to the one level that is best on the `middles`. Return it, their mean score, and the time."""
    found = {}

    def at(step):
        if step not in found and 0 <= step < len(LEVELS):
            results, spent = timed(function, middles(noisy), LEVELS[step])
            found[step] = scores(name, middles(truths), results).mean(), spent
        return found.get(step, [-np.inf])[0]

    step = 7
    while (better := max((step, step - 1, step + 1), key=at)) != step:
        step = better
    return LEVELS[step], *found[step]


def simulated():
    from skimage import data

    truth = data.camera()[100:164, 200:264]
    return [(np.random.default_rng(0).normal(truth, 15).clip(0, 255).astype(np.uint8), truth)]


def ours(y, prior):
    return restore.denoise(y, prior=prior, channel_axis=axis(y), threads=1).x


def run(quick):
    sets = {} if quick else {name: cases for name in SETS if (cases := pairs(name))}
    note = (
        ""
        if sets
        else "The real sets are absent or were skipped, so this is one picture with simulated noise. "
    )
    sets = sets or {"simulated": simulated()}
    whole, crops, gains, others = defaultdict(list), defaultdict(list), defaultdict(list), peers()
    bm3d = others.pop("`bm3d`")
    for name, cases in sets.items():
        noisy, truths = zip(*cases, strict=True)
        before = scores(name, truths, noisy)
        whole["The noisy picture"].append(f"{before.mean():.2f}")
        for prior in ("tv", "dct", "auto"):
            ours(middles(noisy)[0], prior)  # compiles
            results, spent = timed(ours, noisy, prior)
            gain = scores(name, truths, results) - before
            whole[f"`{prior}`"].append(f"{(before + gain).mean():.2f}, {seconds(spent)}")
            halves = gain[1::2].mean() if len(gain) > 1 else gain[0], gain[::2].mean(), gain.min()
            gains[f"`{prior}`"].append(" / ".join(f"{one:+.2f}" for one in halves))
        crops["`auto`"].append(
            f"{scores(name, middles(truths), middles(results)).mean():.2f}, {seconds(spent)}"
        )
        if bm3d and not quick:
            level, mean, theirs = best_level(name, noisy, truths, bm3d)
            crops["`bm3d`"].append(f"{mean:.2f} ({level:.0f}), {seconds(theirs)}")
            crops["`bm3d`'s time over `auto`'s"].append(times(theirs, spent))
        else:
            crops["`bm3d`"].append(ABSENT)
        for label, function in others.items():
            if function is None:
                whole[label].append(ABSENT)
                continue
            level = best_level(name, noisy, truths, function)[0]
            results, spent = timed(function, noisy, level)
            whole[label].append(f"{scores(name, truths, results).mean():.2f} ({level:.0f}), {seconds(spent)}")

    def tabled(rows):
        headings = [f"{SETS.get(name, name)} (`{name}`, {len(cases)})" for name, cases in sets.items()]
        return table(["Method", *headings], [[label, *cells] for label, cells in rows.items()])

    return "\n\n".join([note + METHOD, tabled(whole), BM3D, tabled(crops), HALVES, tabled(gains)])
