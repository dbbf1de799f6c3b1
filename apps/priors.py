"""Draw the manual's side-by-side crops of the two priors: ``python -m apps.priors [--quick]``.

The noise is simulated. A quick run saves nothing.
"""

import argparse

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.restoration import denoise_nl_means

import restore

from .benchmarks.harness import PROJECT, psnr

ZOOM, GAP, CAPTION = 2, 4, 24


def sheet(rows):
    """Rows of (caption, 8-bit crop), enlarged without smoothing."""
    height, width = ZOOM * np.array(rows[0][0][1].shape[:2]) + (CAPTION, GAP)
    page = Image.new("RGB", (width * len(rows[0]) - GAP, height * len(rows)), "white")
    for row, panels in enumerate(rows):
        for column, (caption, crop) in enumerate(panels):
            pixels = crop.round().clip(0, 255).astype(np.uint8).repeat(ZOOM, 0).repeat(ZOOM, 1)
            page.paste(Image.fromarray(pixels), (column * width, row * height + CAPTION))
            ImageDraw.Draw(page).text(
                (column * width, row * height + 4), caption, "black", ImageFont.load_default(15)
            )
    return page


def priors(y):
    axis = -1 if y.ndim == 3 else None
    return {
        f"--prior {prior}": restore.denoise(y, prior=prior, channel_axis=axis).x for prior in ("tv", "dct")
    }


def compared(name, clean, noise, box):
    y = (clean + noise).round().clip(0, 255)
    axis, sigma = -1 if y.ndim == 3 else None, noise.std()
    means = [
        denoise_nl_means(y, 5, 6, h * sigma, sigma=sigma, channel_axis=axis) for h in (0.4, 0.6, 0.8, 1.1)
    ]
    panels = {name: y, "Non-local means": max(means, key=lambda x: psnr(clean, x)), **priors(y)}
    return [(f"{caption}, {psnr(clean, x, 255):.1f} dB", x[box]) for caption, x in panels.items()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick, rng = parser.parse_args().quick, np.random.default_rng(0)
    photograph = np.asarray(Image.open(PROJECT / "data" / "noisy_color.png"))
    headline = [(name, x[30:170, 110:250]) for name, x in {"Noisy": photograph, **priors(photograph)}.items()]
    pages = {"priors": sheet([headline])}
    if not quick:
        brick, cat, man = data.brick()[:256, :256], data.chelsea()[:, 100:356], data.camera()[40:296, 140:396]
        soft = gaussian_filter(rng.standard_normal(man.shape), 0.7)
        rows = [
            compared("White noise", brick, 25 * rng.standard_normal(brick.shape), np.s_[60:170, 60:170]),
            compared("White noise", cat, 25 * rng.standard_normal(cat.shape), np.s_[70:180, 20:130]),
            compared("Correlated noise", man, 15 * soft / soft.std(), np.s_[70:180, 60:170]),
        ]
        pages["texture"] = sheet(rows)
    for name, page in pages.items():
        if not quick:
            page.save(PROJECT / "docs" / "images" / f"{name}.png", optimize=True)
        print(f"{'Drew' if quick else 'Wrote'} docs/images/{name}.png, {page.width} × {page.height}")


if __name__ == "__main__":
    main()
