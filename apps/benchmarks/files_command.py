"""The whole command on files: a batch of small ones, and a 24-megapixel photograph."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

from .harness import best_time, in_fresh_process, seconds, table, times

TITLE = "Batches and large files"


def noisy(picture, sigma, seed):
    values = np.asarray(picture, dtype=np.float32)
    values += sigma * np.random.default_rng(seed).standard_normal(values.shape, dtype=np.float32)
    return Image.fromarray(np.clip(np.rint(values), 0, 255).astype(np.uint8))


def batch_row(folder, side, count):
    folder.mkdir()
    picture = Image.fromarray(data.camera()).resize((side, side))
    for index in range(count):
        noisy(picture, 20, index).save(folder / f"{index}.png")

    def command(source):
        words = ["denoise", source, "-o", folder / "out", "--force", "--threads", "1"]
        subprocess.run([sys.executable, "-m", "restore", *words], check=True, stdout=subprocess.DEVNULL)

    one, _ = best_time(lambda: command(folder / "0.png"), repeats=3, budget=60)
    many, _ = best_time(lambda: command(folder), repeats=2)
    return [f"{count} grey PNGs of {side}²", seconds(one), seconds(many), times(many, one)]


def photograph_row(path, size):
    noisy(Image.fromarray(data.coffee()).resize(size, Image.Resampling.BICUBIC), 15, 0).save(path, quality=95)
    measured = in_fresh_process(f"""
        import time
        start = time.perf_counter()
        from restore.cli.app import run
        assert run(["denoise", {str(path)!r}]) == 0
        out["seconds"] = time.perf_counter() - start
    """)
    name = f"Colour JPEG of {size[0]}×{size[1]}"
    return [name, seconds(measured["seconds"]), f"{measured['peak'] / 1e9:.2f} GB"]


def run(quick):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sides = (64,) if quick else (64, 128, 256)
        batches = [batch_row(folder / str(side), side, 3 if quick else 100) for side in sides]
        photograph = photograph_row(folder / "photograph.jpg", (300, 200) if quick else (6000, 4000))
    return "\n\n".join(
        [
            "`restore denoise` as a whole process with automatic β, from start-up to the written files. The "
            "pictures are scikit-image's `camera` and `coffee`, resized, with simulated noise of σ = 20 and 15. "
            "The photograph runs on every core.",
            table(["Batch", "One file", "All", "Ratio"], batches),
            table(["File", "Time", "Peak memory"], [photograph]),
        ]
    )
