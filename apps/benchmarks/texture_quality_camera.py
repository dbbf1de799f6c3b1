"""How near each prior's automatic result comes to its best under correlated noise."""

import io

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

import restore

from .harness import psnr, table
from .hindsight import at_its_best
from .texture_quality import grey_pictures

TITLE = "Picture quality: camera noise"


def as_jpeg(y):
    file = io.BytesIO()
    Image.fromarray((255 * y).round().clip(0, 255).astype(np.uint8)).save(file, "JPEG", quality=75)
    return np.asarray(Image.open(file)) / 255


def camera_noise(images, sigmas):
    def blurred(clean, noise):
        smooth = gaussian_filter(noise, 0.7)
        return clean + smooth * noise.std() / smooth.std()

    def scores(clean, y, prior):
        def restored(strength):
            return restore.denoise(y, strength=strength, prior=prior, threads=1).x

        automatic = psnr(clean, restored(1.0))
        return automatic, psnr(clean, at_its_best(restored, clean, 1.0).x) - automatic

    kinds = {"Blurred by 0.7 px": blurred, "JPEG, quality 75": lambda clean, noise: as_jpeg(clean + noise)}
    rows, rng = [], np.random.default_rng(0)
    for kind, spoil in kinds.items():
        for sigma in sigmas:
            cases = [
                (clean, spoil(clean, sigma / 255 * rng.standard_normal(clean.shape))) for clean in images
            ]
            rows.append([kind, sigma])
            for prior in ("tv", "dct"):
                automatic, loss = np.transpose([scores(clean, y, prior) for clean, y in cases])
                rows[-1] += [f"{automatic.mean():.2f}", f"{loss.mean():.2f} ({loss.max():.2f})"]
    return table(["Noise", "σ", "`tv`, dB", "Short of its best", "`dct`, dB", "Short of its best"], rows)


def run(quick):
    images, source = grey_pictures(quick)
    method = (
        f"{source} The table has the automatic result, and how far it falls short of the best `strength` on average "
        "(and at worst). The noise is simulated, σ is out of 255, and blurred noise is scaled back to σ."
    )
    return f"{method}\n\n{camera_noise(images, (10,) if quick else (10, 25))}"
