"""A 12-megapixel JPEG through the whole command, beside what it takes only to decode and encode it."""

import io
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

from .denoise_real import pairs
from .files_command import noisy
from .harness import best_time, in_fresh_process, seconds, table, times

TITLE = "Denoising: a large photograph"

#: The prior, the threads, and the runs of which the fastest counts.
RUNS = (("tv", 1, 3), ("tv", 2, 2), ("dct", 2, 1), ("auto", 2, 1))


def mosaic(name, height, width):
    """A real set's noisy crops, side by side in a seeded order. None where the set is absent."""
    crops = [crop for crop, _ in pairs(name)]
    if not crops:
        return None
    order = np.random.default_rng(0).integers(
        len(crops), size=np.floor_divide((height, width), len(crops[0])) + 1
    )
    return Image.fromarray(
        np.vstack([np.hstack([crops[index] for index in row]) for row in order])[:height, :width]
    )


def pillow(path):
    """Decoding, and encoding as the command does."""
    with Image.open(path) as picture:
        picture.save(io.BytesIO(), "JPEG", quality=95, subsampling="4:4:4")


def command(path, prior, threads):
    """The seconds and the peak bytes of a whole process."""
    words = ["denoise", str(path), "--force", "--prior", prior, "--threads", str(threads)]
    start = time.perf_counter()
    peak = in_fresh_process(f"""
        import sys, restore.cli
        sys.argv[1:] = {words!r}
        try:
            restore.cli.main()
        except SystemExit as ending:
            assert ending.code == 0
    """)["peak"]
    return time.perf_counter() - start, peak


def run(quick):
    height, width = (96, 128) if quick else (3000, 4000)
    simulated = noisy(Image.fromarray(data.coffee()).resize((width, height), Image.Resampling.BICUBIC), 15, 0)
    files = [
        ("`nam`", None if quick else mosaic("nam", height, width), RUNS[:2]),
        ("`polyu`", None if quick else mosaic("polyu", height, width), RUNS[:1] + RUNS[2:]),
        ("Simulated", simulated, RUNS[:1]),
    ]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "photograph.jpg"
        for name, picture, runs in files:
            if picture is None:
                continue
            picture.save(path, quality=95)
            floor = best_time(lambda: pillow(path))[0]
            for prior, threads, repeats in runs:
                # Three runs are enough to leave out one that compiles; a single one must follow another.
                if repeats == 1:
                    picture.crop((0, 0, 1024, 1024)).save(path.with_stem("small"), quality=95)
                    command(path.with_stem("small"), prior, threads)
                spent, peak = np.min(
                    [command(path, prior, threads) for _ in range(1 if quick else repeats)], axis=0
                )
                rows.append(
                    [
                        name,
                        f"`{prior}`",
                        threads,
                        seconds(spent),
                        seconds(floor),
                        times(spent, floor),
                        f"{peak / 1e9:.2f} GB",
                        f"{peak / (height * width):.0f}",
                    ]
                )
    header = [
        "Picture",
        "Prior",
        "Threads",
        "`restore denoise`",
        "Pillow",
        "Ratio",
        "Peak memory",
        "Bytes a pixel",
    ]
    return f"""The whole process with nothing given, from its start to the written file, on a JPEG of {width}×{height}
at quality 95. Pillow only decodes the file and encodes it again, in a process that is running already. Two pictures are
mosaics of the [real noisy crops](#real-noise). The other is scikit-image's `coffee`, enlarged, with simulated noise of
σ = 15. The memory includes Python and the libraries, about 0.2 GB.

{table(header, rows)}"""
