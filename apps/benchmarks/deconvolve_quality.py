"""How good the default pictures are, beside the usual tools at their best settings in hindsight."""

from itertools import product

import numpy as np
import scipy.ndimage
import scipy.signal

import restore
from restore.core.tuning import lowest_score

from .harness import outside_data, psnr, set12, table

TITLE = "Deconvolution, Cauchy noise and photon counts: picture quality"


def levin_kernels():
    path = outside_data("levin09.npz")
    return list(np.load(path).values()) if path else []


def centre(image, side):
    top = max(len(image) - side, 0) // 2
    return image[top : top + side, top : top + side]


def blurred(scene, psf):
    """The valid part of the blurred scene, and the part of the scene under it."""
    return scipy.signal.fftconvolve(scene, psf, "valid"), scene[(slice(len(psf) // 2, -(len(psf) // 2)),) * 2]


def best_wiener(seen, psf, truth):
    """scikit-image's filter, with the border continued and tapered into its own periodic blur."""
    from skimage.restoration import wiener

    margin = 2 * len(psf)
    taper = np.pad(np.ones(seen.shape), margin, "linear_ramp")
    padded = np.pad(seen, margin, "edge")
    padded = taper * padded + (1 - taper) * scipy.ndimage.gaussian_filter(padded, margin / 4, mode="wrap")

    def quality(balance):
        return psnr(truth, wiener(padded, psf, balance, clip=False)[margin:-margin, margin:-margin])

    return quality(lowest_score(lambda balance: -quality(balance), 3e-3, 1.5))


def best_richardson_lucy(counts, psf, truth, peak):
    """On a scene larger than the picture, fitting only what was seen, which does better than any padding."""
    back = lambda values: scipy.signal.fftconvolve(values, psf[::-1, ::-1], "full")  # noqa: E731
    seen_share, reach = back(np.ones(counts.shape)), len(psf) // 2
    scene, qualities = np.full(seen_share.shape, counts.mean()), []
    while len(qualities) < 5 or max(qualities[-4:]) == max(qualities):
        ratio = counts / np.maximum(scipy.signal.fftconvolve(scene, psf, "valid"), 1e-9)
        scene *= (back(ratio) + 1e-3) / (seen_share + 1e-3)
        qualities.append(psnr(truth, scene[reach:-reach, reach:-reach], peak))
    return max(qualities)


def gaussian_rows(scenes, kernels):
    rows = []
    for index, (scene, psf) in enumerate(product(scenes, kernels)):
        seen, truth = blurred(scene, psf)
        seen += 0.01 * np.random.default_rng(index).standard_normal(seen.shape)
        result = restore.deconvolve(seen, psf, threads=1)
        found = {result.beta: psnr(truth, result.x)}

        def loss(beta, seen=seen, psf=psf, truth=truth, found=found):
            if beta not in found:
                found[beta] = psnr(truth, restore.deconvolve(seen, psf, beta, tol=1e-3, threads=1).x)
            return -found[beta]

        loss(lowest_score(loss, result.beta, 1.3))
        rows.append(
            [psnr(truth, seen), best_wiener(seen, psf, truth), found[result.beta], max(found.values())]
        )
    header = ["Input", "Wiener, best balance", "restore, default", "restore, best β"]
    return table(header, [[f"{value:.2f}" for value in np.mean(rows, axis=0)]])


def cauchy_rows(scenes):
    rows = []
    for scale in (0.01, 0.02, 0.04):
        for clipped in (False, True):
            qualities = []
            for index, truth in enumerate(scenes):
                seen = truth + scale * np.random.default_rng(index).standard_cauchy(truth.shape)
                seen = seen.clip(0, 1) if clipped else seen
                median = max(psnr(truth, scipy.ndimage.median_filter(seen, side)) for side in (3, 5))
                qualities.append([median, psnr(truth, restore.denoise(seen, noise="cauchy", threads=1).x)])
            median, ours = np.mean(qualities, axis=0)
            rows.append(
                [scale, "yes" if clipped else "no", f"{median:.2f}", f"{ours:.2f}", f"{ours - median:+.2f}"]
            )
    return table(["Scale", "Clipped", "The better median", "restore, default", "Gain"], rows)


def photon_rows(scenes, kernels, peak=30):
    bell = np.exp(-0.5 * (np.arange(-8, 9) / 2) ** 2)
    rows = []
    for name, psfs in (("Gaussian, σ = 2", [np.outer(bell, bell) / bell.sum() ** 2]), ("Levin", kernels)):
        found = []
        for index, scene in enumerate(scenes):
            psf = psfs[index % len(psfs)]
            mean, truth = blurred(peak * scene / scene.max(), psf)
            counts = np.random.default_rng(index).poisson(mean.clip(0))
            x = restore.deconvolve(counts, psf, noise="poisson", threads=1).x
            flux = x.sum() / truth.sum() - 1
            found.append([best_richardson_lucy(counts, psf, truth, peak), psnr(truth, x, peak), flux])
        (theirs, ours, flux), worst = np.mean(found, axis=0), max((row[2] for row in found), key=abs)
        rows.append([name, f"{theirs:.2f}", f"{ours:.2f}", f"{flux:+.2%}", f"{worst:+.2%}"])
    return table(
        ["PSF", "Richardson–Lucy, best iteration", "restore, default", "Flux, mean", "Flux, worst"], rows
    )


def run(quick):
    images, kernels = set12(), levin_kernels()
    if not (images and kernels):
        return "Set12 or the Levin kernels are absent."
    crops = [centre(image, 64) for image in images[:1]] if quick else [centre(image, 256) for image in images]
    return (
        "Mean PSNR in dB, under simulated noise. No default was tuned on these images.\n\n"
        "**Blur.** The central 256² of each Set12 image, blurred by each of the eight Levin kernels and cut "
        "to the valid part, with 1% Gaussian noise. scikit-image's Wiener filter gets a padded, tapered border.\n\n"
        f"{gaussian_rows(crops, kernels[:1] if quick else kernels)}\n\n"
        "**Cauchy noise** on all of Set12, beside the better of a 3×3 and a 5×5 median for each image.\n\n"
        f"{cauchy_rows(crops if quick else images)}\n\n"
        "**Photon counts.** The same crops at a peak of 30 photons, with the Levin kernels taken in turn. "
        "Richardson–Lucy estimates the scene beyond the border too.\n\n"
        f"{photon_rows(crops, kernels)}"
    )
