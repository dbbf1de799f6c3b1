"""Write the sample images. The photographs are scikit-image's; the noise is simulated, from a fixed seed."""

from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

HERE = Path(__file__).resolve().parent


def save_noisy(name, clean, sigma):
    noisy = clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)
    Image.fromarray(np.clip(np.rint(noisy), 0, 255).astype(np.uint8)).save(HERE / name, optimize=True)


if __name__ == "__main__":
    save_noisy("noisy_grey.png", data.camera(), sigma=20)
    save_noisy("noisy_color.png", data.astronaut()[:384, 32:416], sigma=25)
    Image.fromarray(data.camera()[64:320, 128:384]).save(HERE / "clean_grey.png", optimize=True)
