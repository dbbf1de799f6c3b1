"""Both priors through a blur, beside Richardson–Lucy."""

from functools import partial

import numpy as np
from scipy.signal import fftconvolve

import restore

from .harness import outside_data, psnr, table
from .texture_quality import OUR_TV, OURS, centre, grey_pictures

TITLE = "Picture quality: the DCT prior through a blur"


def best_richardson_lucy(counts, psf, clean):
    """Stopped at its best iteration, on a mirrored copy so that its borders do not ring."""
    pad = max(psf.shape)
    padded, inside = np.pad(counts, pad, "symmetric"), np.s_[pad:-pad, pad:-pad]
    x, best = np.full(padded.shape, counts.mean()), -np.inf
    weight = fftconvolve(np.ones_like(x), psf[::-1, ::-1], "same")
    while True:
        x *= fftconvolve(padded / fftconvolve(x, psf, "same").clip(1e-12), psf[::-1, ::-1], "same") / weight
        if (score := psnr(clean, x[inside])) <= best:
            return best
        best = score


def blur(images):
    """Each picture is blurred by one PSF, in turn. The borders are unknown, as in a real photograph."""
    bell = np.exp(-(np.arange(-5, 6) ** 2) / (2 * 1.6**2))
    shakes = list(np.load(path).values()) if (path := outside_data("levin09.npz")) else []
    psfs, rng, rows = [np.outer(bell, bell) / bell.sum() ** 2, *shakes[:5]], np.random.default_rng(0), []
    for name, peak in (
        ("Gaussian noise of 1%", 0),
        ("Photons, 30 at white", 30),
        ("Photons, 1000 at white", 1000),
    ):
        scores = []
        for number, scene in enumerate(images):
            psf = psfs[number % len(psfs)]
            blurred = fftconvolve(scene, psf, "valid").clip(0)
            clean = centre(scene, len(blurred))
            y = rng.poisson(peak * blurred) if peak else blurred + 0.01 * rng.standard_normal(blurred.shape)
            ours = partial(restore.deconvolve, y, psf, noise="poisson" if peak else "gaussian", threads=1)
            scores.append([psnr(clean, ours(prior=prior).x / (peak or 1)) for prior in ("dct", "tv")])
            if peak:
                scores[-1].append(best_richardson_lucy(y / peak, psf, clean))
        cells = [f"{score:.2f}" for score in np.mean(scores, axis=0)]
        rows.append([name, *cells] if peak else [name, *cells, "–"])
    return table(["PSNR in dB", OURS, OUR_TV, "Richardson–Lucy at its best iteration"], rows)


def run(quick):
    images, source = grey_pictures(quick)
    method = (
        f"{source} Blur and noise are simulated, by a Gaussian PSF of 1.6 px and, where present, five measured camera "
        "shakes (Levin, Weiss, Durand and Freeman, 2009). `restore` chooses its own β."
    )
    return f"{method}\n\n{blur(images)}"
