"""The peak memory of `prior="auto"` on a large stack."""

from .harness import in_fresh_process, table

TITLE = "A large stack: memory"

CODE = """
import warnings
import numpy as np
import restore

rng, stack = np.random.default_rng(0), np.empty({shape}, np.uint16)
for plane in stack:
    plane[:] = rng.poisson(30 + 20 * np.sin(np.arange(len(plane)) / 9)[:, None], plane.shape)
warnings.simplefilter("ignore")
psf = "widefield:na=1.4,wavelength=520,index=1.515"
result = restore.deconvolve(
    stack, psf, pixel_size=(0.2, 0.1, 0.1), prior="auto", noise="poisson", max_iter=2, threads=1
)
out["psf"] = result.psf.shape
"""


def run(quick):
    shape = (8, 32, 32) if quick else (64, 512, 512)
    found = in_fresh_process(CODE.format(shape=shape))
    row = ["×".join(map(str, lengths)) for lengths in (shape, found["psf"])] + [
        f"{found['peak'] / 1e9:.2f} GB"
    ]
    return (
        "The peak of the whole process, for simulated counts under a widefield PSF at NA 1.4. The run chooses its "
        "weight and takes two iterations of ten steps, by which time it holds all that it ever will.\n\n"
        + table(["Stack", "PSF", "Memory"], [row])
    )
