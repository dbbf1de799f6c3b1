"""Write the sample images. The photographs are scikit-image's; the noise is simulated, from a fixed seed."""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

HERE = Path(__file__).resolve().parent


def save_noisy(name, clean, sigma):
    noisy = clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)
    Image.fromarray(np.clip(np.rint(noisy), 0, 255).astype(np.uint8)).save(HERE / name, optimize=True)


def shake():
    """The path of a camera that swings through a hook."""
    time, edges = np.linspace(0, 1, 500), np.arange(-9.5, 10)
    path = np.histogram2d(6 * np.cos(4.2 * time) + 1, 14 * time**1.5 - 6, (edges, edges))[0]
    return ndimage.gaussian_filter(path, 0.5) / len(time)


if __name__ == "__main__":
    save_noisy("noisy_grey.png", data.camera(), sigma=20)
    save_noisy("noisy_color.png", data.astronaut()[:384, 32:416], sigma=25)
    shaken = ndimage.convolve(data.astronaut().astype(float), shake()[..., None])
    save_noisy("shaken.png", shaken[20:260, 100:340], sigma=1.5)
    Image.fromarray(data.camera()[64:320, 128:384]).save(HERE / "clean_grey.png", optimize=True)
