"""Picture quality of both priors beside other denoisers, on pictures that did not set the constants."""

from functools import partial

import numpy as np
from skimage import data, restoration
from skimage.metrics import structural_similarity
from sklearn.datasets import load_sample_image

import restore

from .harness import ABSENT, peer, psnr, seconds, set12, table
from .hindsight import at_its_best, timed

TITLE = "Picture quality: white noise"
OURS, OUR_TV, THEIR_TV = "restore, `dct`", "restore, `tv`", "scikit-image TV"


def centre(image, side):
    top, left = ((length - side) // 2 for length in image.shape[:2])
    return image[top : top + side, left : left + side]


def denoisers(clean, y, sigma):
    """Each method's `Output`, None if absent. Ours are told nothing; the others get σ and their best setting."""
    axis, cv2, bm3d = -1 if y.ndim == 3 else None, peer("cv2"), peer("bm3d")

    def opencv(h):
        # Its 8-bit input would clip the noise, so it gets the picture at half the contrast.
        stored = np.clip(127.5 * y + 64, 0, 255).round().astype(np.uint8)
        return (cv2.fastNlMeansDenoising(stored, None, 127.5 * h, 5, 13) - 64.0) / 127.5

    def ours(prior):
        return restore.denoise(y, prior=prior, channel_axis=axis, threads=1).x

    outputs = {OURS: timed(ours, "dct"), OUR_TV: timed(ours, "tv")}
    means = partial(
        restoration.denoise_nl_means, y, 5 if sigma < 0.15 else 7, 6, sigma=sigma, channel_axis=axis
    )
    wavelet = partial(
        restoration.denoise_wavelet, y, wavelet="sym4", channel_axis=axis, convert2ycbcr=bool(axis)
    )
    tuned = {
        THEIR_TV: (
            lambda weight: restoration.denoise_tv_chambolle(y, weight, channel_axis=axis),
            0.7 * sigma,
        ),
        "scikit-image wavelet": (peer("pywt") and (lambda level: wavelet(sigma=level)), sigma),
        "scikit-image non-local means": (means, 0.55 * sigma),
        "OpenCV non-local means": (cv2 and opencv, 0.9 * sigma),
    }
    for name, (method, start) in tuned.items():
        outputs[name] = method and at_its_best(method, clean, start)
    outputs["BM3D"] = bm3d and timed(bm3d.bm3d_rgb if axis else bm3d.bm3d, y, sigma)
    return outputs


def white_noise(images, sigmas):
    """A table, and each method's PSNR as (σ, image)."""
    scores, rng = {}, np.random.default_rng(0)
    for sigma in sigmas:
        for clean in images:
            y = clean + sigma / 255 * rng.standard_normal(clean.shape)
            ssim = partial(
                structural_similarity, clean, data_range=1, channel_axis=-1 if y.ndim == 3 else None
            )
            for name, run in denoisers(clean, y, sigma / 255).items():
                scores.setdefault(name, []).append(
                    [psnr(clean, run.x), ssim(run.x), run.cpu_seconds] if run else [np.nan] * 3
                )
    scores = {name: np.reshape(values, (len(sigmas), -1, 3)) for name, values in scores.items()}
    rows = [
        [name, *[ABSENT] * (len(sigmas) + 1)]
        if np.isnan(values).any()
        else [
            name,
            *(f"{db:.2f} / {ssim:.3f}" for db, ssim, _ in values.mean(1)),
            seconds(np.median(values[..., 2])),
        ]
        for name, values in scores.items()
    ]
    header = ["PSNR in dB / SSIM", *(f"σ = {sigma}" for sigma in sigmas), "CPU time"]
    return table(header, rows), {name: values[..., 0] for name, values in scores.items()}


def grey_pictures(quick):
    """The pictures, and a sentence on where they are from."""
    side, found = 64 if quick else 256, set12()
    images = [centre(image, side) for image in found or [data.camera() / 255]][: 1 if quick else None]
    source = "Set12, which set no constant" if found else "scikit-image's `camera`, since Set12 is absent"
    return images, f"The grey pictures are the central {side}² of {source}."


def run(quick):
    (grey, source), side = grey_pictures(quick), 64 if quick else 256
    colour = [
        load_sample_image("china.jpg"),
        load_sample_image("flower.jpg"),
        data.astronaut(),
        data.chelsea(),
    ]
    colour = [centre(image, side) / 255 for image in colour[: 1 if quick else None]]
    for prior in ("dct", "tv"):
        restore.denoise(grey[0], prior=prior)  # compile
    grey_table, db = white_noise(grey, (25,) if quick else (15, 25, 50))
    distance = (
        "" if np.isnan(db["BM3D"]).any() else f" It is {np.mean(db[OURS] - db['BM3D']):+.2f} dB from BM3D."
    )
    return "\n\n".join(
        [
            f"{source} The noise is simulated, and σ is out of 255. "
            "`restore` is given nothing but the picture. The others are given σ, and a search against the clean "
            "picture sets each one's weight or `h`; BM3D runs as it comes. Times are for one picture at that setting.",
            grey_table,
            f"On average the DCT prior is {np.mean(db[OURS] - db[THEIR_TV]):+.2f} dB from scikit-image's TV. On its "
            f"worst picture it is {np.min(db[OURS] - db[OUR_TV]):+.2f} dB from our own TV.{distance}",
            "Colour, on scikit-learn's two photographs and scikit-image's `astronaut` and `chelsea`. Grey crops of "
            "the last two were among those that set the constants.",
            white_noise(colour, (25,))[0],
        ]
    )
