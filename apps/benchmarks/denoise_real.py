"""Real photographs and micrographs, against the mean of many shots of the same scene."""

import time

import numpy as np
from PIL import Image

import restore

from .harness import ABSENT, outside_data, peer, psnr, seconds, table, times

TITLE = "Real noise"

SETS = {"nam": "DSLRs at high ISO", "polyu": "Camera JPEGs", "w2s": "Widefield", "fmd": "Confocal"}
#: The settings that each peer is searched over, as noise levels out of 255.
LEVELS = 2 * 1.4 ** np.arange(12)

METHOD = """Mean PSNR in dB against the mean of 50 to 500 shots. `restore` is given nothing but the picture. Each peer
has the one noise level, in brackets, that is best for the set: it was searched in steps of 1.4 on crops, with the
truth in hand. Times are CPU seconds on one thread for all the pictures. The sets are from Nam et al. (2016), Xu et al.
(2018), Zhou et al. (2020) and Zhang et al. (2019). `w2s` is scored after the best gain and offset, and the VST+BM3D
results that are published with it score 32.51 dB."""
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


def best_level(name, cases, function, side):
    """Climb to the one level that is best for the set. The search sees the middle of every third picture."""
    crops = [
        [
            np.ascontiguousarray(one[(len(one) - side) // 2 :, (len(one) - side) // 2 :][:side, :side])
            for one in case
        ]
        for case in cases[:: 3 if len(cases) > 3 else 1]
    ]
    scores = {}

    def at(step):
        if step not in scores and 0 <= step < len(LEVELS):
            scores[step] = np.mean([score(name, truth, function(y, LEVELS[step])) for y, truth in crops])
        return scores.get(step, -np.inf)

    step = 6
    while (better := max((step, step - 1, step + 1), key=at)) != step:
        step = better
    return LEVELS[step]


def measured(name, cases, function):
    """Each picture's score, and the CPU seconds for all."""
    start, results = time.process_time(), [function(y) for y, _ in cases]
    spent = time.process_time() - start
    return np.array([score(name, truth, x) for (_, truth), x in zip(cases, results, strict=True)]), spent


def simulated():
    from skimage import data

    truth = data.camera()[100:164, 200:264]
    return [(np.random.default_rng(0).normal(truth, 15).clip(0, 255).astype(np.uint8), truth)]


def run(quick):
    sets = {} if quick else {name: cases for name in SETS if (cases := pairs(name))}
    note = (
        ""
        if sets
        else "The real sets are absent or were skipped, so this is one picture with simulated noise. "
    )
    sets = sets or {"simulated": simulated()}
    results = {
        "The noisy picture": {name: measured(name, cases, lambda y: y) for name, cases in sets.items()}
    }
    for prior in ("tv", "dct", "auto"):

        def ours(y, prior=prior):
            return restore.denoise(y, prior=prior, channel_axis=axis(y), threads=1).x

        ours(next(iter(sets.values()))[0][0])
        results[f"`{prior}`"] = {name: measured(name, cases, ours) for name, cases in sets.items()}
    absent, levels = [], {}
    for label, function in peers().items():
        if function is None or (quick and label == "`bm3d`"):
            absent.append([label, *[ABSENT] * (len(sets) + 2)])
            continue
        results[label] = {}
        for name, cases in sets.items():
            level = levels[label, name] = best_level(name, cases, function, min(192, len(cases[0][0])))
            results[label][name] = measured(
                name, cases, lambda y, level=level, function=function: function(y, level)
            )

    total = {label: sum(spent for _, spent in row.values()) for label, row in results.items()}
    quality = [
        [
            label,
            *(
                f"{scores.mean():.2f}" + (f" ({levels[label, name]:.0f})" if (label, name) in levels else "")
                for name, (scores, _) in row.items()
            ),
            *(
                ["", ""]
                if label.startswith("The")
                else [seconds(total[label]), times(total[label], total["`auto`"])]
            ),
        ]
        for label, row in results.items()
    ]
    gains = [
        [
            label,
            *(
                " / ".join(
                    f"{one:+.2f}"
                    for one in (gain[1::2].mean() if len(gain) > 1 else gain[0], gain[::2].mean(), gain.min())
                )
                for gain in (results[label][name][0] - results["The noisy picture"][name][0] for name in sets)
            ),
        ]
        for label in ("`tv`", "`auto`")
    ]
    headings = [f"{SETS.get(name, name)} (`{name}`, {len(cases)})" for name, cases in sets.items()]
    first = table(["Method", *headings, "Time", "Over `auto`'s"], quality + absent)
    return "\n\n".join([note + METHOD, first, HALVES, table(["Prior", *headings], gains)])
