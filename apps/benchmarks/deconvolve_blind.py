"""Blind deconvolution, beside the same deconvolution with the true kernel."""

import time
import warnings
from itertools import product

import numpy as np
import scipy.ndimage
import scipy.signal
from PIL import Image

import restore

from .deconvolve_quality import blurred, centre, levin_kernels
from .harness import outside_data, psnr, set12, table

TITLE = "Blind deconvolution"
BORDER = 20


def aligned_psnr(truth, x):
    """Inside the border, at the best shift to a quarter of a pixel, with linear interpolation."""
    inside = truth[BORDER:-BORDER, BORDER:-BORDER]
    energy = scipy.signal.correlate(x**2, np.ones(inside.shape), "valid", "fft")
    misfit = energy - 2 * scipy.signal.correlate(x, inside, "valid", "fft")
    nearest = np.array(np.unravel_index(misfit.argmin(), misfit.shape))
    return max(
        psnr(
            inside,
            scipy.ndimage.affine_transform(x, [1, 1], nearest + step, inside.shape, order=1, mode="nearest"),
        )
        for step in product(np.arange(-3, 4) / 4, repeat=2)
    )


def timed(seen, psf, **options):
    start = time.process_time()
    result = restore.deconvolve(seen, psf, threads=1, **options)
    return result, time.process_time() - start


def scores(seen, truth, psf):
    result, seconds = timed(seen, "blind")
    estimates = seen, restore.deconvolve(seen, psf, threads=1).x, result.x
    return *(aligned_psnr(truth, x) for x in estimates), seconds


def row(name, cases):
    before, known, blind, seconds = np.array([scores(*case) for case in cases]).T
    behind = known - blind
    figures = before.mean(), known.mean(), blind.mean(), behind.mean(), np.median(behind), behind.max()
    return [
        name,
        len(cases),
        *(f"{value:.2f}" for value in figures),
        f"{seconds.mean():.1f}; {seconds.max():.1f}",
    ]


def really_shaken():
    shake = np.load(outside_data("real/shake.npz"))
    return [
        (shake[f"blurred_{p}_{k}"] / 65535, shake[f"sharp_{p}_{k}"] / 65535, shake[f"psf_{k}"])
        for p, k in product((1, 2), range(1, 9))
    ]


def simulated(scenes, kernels, sigma):
    cases = []
    for index, scene in enumerate(scenes):
        psf = kernels[index % len(kernels)]
        seen, truth = blurred(centre(scene, 256), psf)
        cases.append((seen + np.random.default_rng(index).normal(0, sigma, seen.shape), truth, psf))
    return cases


def camera_crops():
    """The clean photographs of the PolyU set, in grey and at half their size."""
    paths = sorted(outside_data("real/polyu").glob("*_mean.*"))
    return [np.asarray(Image.open(path).convert("L").reduce(2)) / 255 for path in paths]


def disc(radius):
    return restore.deconvolve(np.zeros((4 * radius,) * 2), f"disk:{radius}", 0).psf


def sharp_line(scenes):
    kept = sum(np.allclose(timed(centre(scene, 256), "blind")[0].x, centre(scene, 256)) for scene in scenes)
    return f"Of {len(scenes)} sharp pictures from both sets, {kept} come back unchanged."


def large_line(scenes, psf, shape):
    """A mosaic stands in for a large photograph."""
    tiles = [centre(scene, 256) for scene in scenes]
    places = np.random.default_rng(0).integers(len(tiles), size=np.add(shape, len(psf)) // 256 + 1)
    scene = np.block([[tiles[place] for place in line] for line in places])
    seen, truth = (values[: shape[0], : shape[1]] for values in blurred(scene, psf))
    seen = seen + np.random.default_rng(0).normal(0, 0.01, shape)
    result, seconds = timed(seen, "blind")
    before, after = (aligned_psnr(truth[:600, :600], x[:600, :600]) for x in (seen, result.x))
    return (
        f"A grey mosaic of {shape[0]}×{shape[1]} pixels, under the fourth kernel with 1% noise, takes {seconds:.0f} "
        f"CPU seconds. Its corner of 600² goes from {before:.1f} to {after:.1f} dB."
    )


def run(quick):
    scenes, kernels = set12(), levin_kernels()
    if not (scenes and kernels and outside_data("real/shake.npz") and outside_data("real/polyu")):
        return "Set12, the PolyU photographs, or Levin's kernels or photographs are absent."
    unseen, most = camera_crops(), 1 if quick else None
    sets = {
        "Really shaken": really_shaken(),
        "PolyU, shake, 0.5% noise": simulated(unseen, kernels, 0.005),
        "PolyU, defocus, 0.5% noise": simulated(unseen[::3], [disc(3), disc(5), disc(7)], 0.005),
        "Set12, shake, 1% noise": simulated(scenes, kernels, 0.01),
    }
    header = ["Pictures", "Count", "Input", "True kernel", "Blind", "Behind: mean", "Median", "Worst"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # such as that a measured shake is off centre
        timed(sets["Really shaken"][0][0][:64, :64], "blind")  # loads the compiled code
        rows = [row(name, cases[:most]) for name, cases in list(sets.items())[:most]]
        sharp = sharp_line((scenes + unseen)[:most])
        large = "" if quick else large_line(scenes, kernels[3], (3000, 4000))
    return (
        f"Mean PSNR in dB with every default, {BORDER} pixels inside the border, at the best shift to a quarter of a "
        "pixel. The pictures are about 255². Times are CPU seconds on one thread, so other work on the machine "
        "hardly changes them.\n\n"
        f"{table([*header, 'CPU seconds: mean; most'], rows)}\n\n"
        "The first row is two photographs under eight real shakes, from Levin, Weiss, Durand and Freeman, "
        '"Understanding and evaluating blind deconvolution algorithms". In the others the blur and the noise are '
        "simulated: the same eight kernels in turn, or discs of radius 3, 5 and 7. The method's constants were chosen "
        "on Set12 and scikit-image's photographs, with six of the real shakes scored beside them. "
        "The PolyU photographs prompted only the rule for near ties between starts. Many of them have few edges, "
        f"or are partly out of focus already.\n\n{sharp} {large}"
    )
