"""Blind deconvolution, beside the same deconvolution with the true kernel."""

import time
import warnings
from itertools import product

import numpy as np
import scipy.ndimage
import scipy.signal
from PIL import Image

import restore

from .. import sharp_pictures
from .deconvolve_quality import blurred, centre, levin_kernels
from .harness import outside_data, psnr, set12, table

TITLE = "Blind deconvolution"
BORDER = 20
#: Those of scikit-image that need no download, and have no blur. `cell` and `colorwheel` have no sharp edge either.
SCIKIT_IMAGE = (
    "astronaut brick camera cell checkerboard chelsea coffee coins colorwheel grass gravel horse hubble_deep_field "
    "immunohistochemistry logo microaneurysms moon page retina rocket shepp_logan_phantom text"
)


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
    """The result, the CPU seconds, and whether there was a warning about the search."""
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = restore.deconvolve(seen, psf, threads=1, **options)
    warned = any(word in str(one.message) for one in caught for word in ("may be wrong", "regular pattern"))
    return result, time.process_time() - start, warned


def scores(seen, truth, psf):
    result, seconds, warned = timed(seen, "blind")
    estimates = seen, restore.deconvolve(seen, psf, threads=1).x, result.x
    return *(aligned_psnr(truth, x) for x in estimates), seconds, warned, result.chosen["blur_found"]


def row(name, cases):
    before, known, blind, seconds, warned, found = np.array([scores(*case) for case in cases]).T
    behind, worse = known - blind, found * (blind < before)
    figures = before.mean(), known.mean(), blind.mean(), behind.mean(), np.median(behind), behind.max()
    return [
        name,
        len(cases),
        *(f"{value:.2f}" for value in figures),
        f"{len(cases) - found.sum():.0f}",
        f"{warned.sum():.0f}",
        f"{worse.sum():.0f}; {worse @ (1 - warned):.0f}",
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
        psf = kernels[(index + 3) % len(kernels)]
        seen, truth = blurred(centre(scene, 256), psf)
        cases.append((seen + np.random.default_rng(index).normal(0, sigma, seen.shape), truth, psf))
    return cases


def camera_crops(name, mode="L", shrink=2):
    """The clean photographs of a set of real ones."""
    paths = sorted(outside_data(f"real/{name}").glob("*_mean.*"))
    return [np.asarray(Image.open(path).convert(mode).reduce(shrink)) / 255 for path in paths]


def disc(radius):
    return restore.deconvolve(np.zeros((4 * radius,) * 2), f"disk:{radius}", 0).psf


def scikit_image_pictures():
    from skimage import data, img_as_ubyte

    images = (
        Image.fromarray(img_as_ubyte(getattr(data, name)())).convert("L") for name in SCIKIT_IMAGE.split()
    )
    return [np.asarray(image.reduce(max(min(image.size) // 256, 1))) / 255 for image in images]


def sharp_row(name, scenes):
    changed = {False: [], True: []}
    for scene in (centre(scene, 256) for scene in scenes):
        result, _, warned = timed(scene, "blind")
        if result.chosen["blur_found"]:
            changed[warned].append(round(psnr(scene, result.x)))
    lists = [", ".join(map(str, sorted(changed[warned]))) or "none" for warned in (True, False)]
    return [name, len(scenes), len(scenes) - sum(map(len, changed.values())), *lists]


def large_line(tiles, psf, shape):
    """A mosaic stands in for a large photograph."""
    places = np.random.default_rng(0).integers(len(tiles), size=np.add(shape, len(psf)) // len(tiles[0]) + 1)
    scene = np.vstack([np.hstack([tiles[place] for place in line]) for line in places])
    seen = scipy.signal.fftconvolve(scene, psf[..., None], "valid")[: shape[0], : shape[1]]
    seen = np.uint8((255 * seen + np.random.default_rng(0).normal(0, 2, seen.shape)).clip(0, 255) + 0.5)
    result, seconds, _ = timed(seen, "blind", channel_axis=-1)
    truth = scene[len(psf) // 2 :, len(psf) // 2 :, 1][:600, :600]
    before, after = (aligned_psnr(truth, x[:600, :600, 1] / 255) for x in (seen, result.x))
    return (
        f"A colour mosaic of {shape[0]}×{shape[1]} pixels, under the fourth kernel with noise of 2 levels in 255, "
        f"takes {seconds:.0f} CPU seconds. The green of its corner of 600² goes from {before:.1f} to {after:.1f} dB."
    )


def run(quick):
    scenes, kernels = set12(), levin_kernels()
    if not (
        scenes and kernels and all(outside_data(f"real/{name}") for name in ("shake.npz", "polyu", "nam"))
    ):
        return "Set12, the PolyU or Nam photographs, or Levin's kernels or photographs are absent."
    polyu, nam, most = camera_crops("polyu"), camera_crops("nam"), 1 if quick else None
    tuned, others = polyu[::2] + nam[::2], polyu[1::2] + nam[1::2]
    sets = {
        "Really shaken": really_shaken(),
        "Set12, shake, 1% noise": simulated(scenes, kernels, 0.01),
        "Camera crops, tuning half, shake, 0.5% noise": simulated(tuned, kernels, 0.005),
        "The other half, likewise": simulated(others, kernels, 0.005),
        "The other half, defocus, 0.5% noise": simulated(others, [disc(3), disc(5), disc(7)], 0.005),
    }
    header = [
        "Pictures",
        "Count",
        "Input",
        "True kernel",
        "Blind",
        "Behind: mean",
        "Median",
        "Worst",
        "No blur found",
        "Warned",
        "Below the input: all; with no warning",
    ]
    rng = np.random.default_rng(1)
    sharp_sets = {
        "Set12": scenes,
        "Camera crops": polyu + nam,
        "scikit-image's pictures": scikit_image_pictures(),
        "Patterns, stars, print and charts": list(sharp_pictures.drawn(1).values()),
        "Set12, out of focus but for an oval": [
            sharp_pictures.shallow_focus(rng, centre(scene, 256)) for scene in scenes
        ],
    }
    sharp_header = ["Pictures", "Count", "Unchanged", "Changed with a warning", "Changed with none"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # such as that a measured shake is off centre
        timed(sets["Really shaken"][0][0][:64, :64], "blind")  # loads the compiled code
        rows = [row(name, cases[:most]) for name, cases in list(sets.items())[:most]]
        sharp = [sharp_row(name, some[:most]) for name, some in list(sharp_sets.items())[:most]]
        large = "" if quick else large_line(camera_crops("polyu", "RGB", 1), kernels[3], (3000, 4000))
    return (
        f"Mean PSNR in dB with every default, {BORDER} pixels inside the border, at the best shift to a quarter of a "
        "pixel. The pictures are about 255². Times are CPU seconds on one thread, on a machine whose other work "
        "can nearly double them.\n\n"
        f"{table([*header, 'CPU seconds: mean; most'], rows)}\n\n"
        "The first row is two photographs under eight real shakes, from Levin, Weiss, Durand and Freeman, "
        '"Understanding and evaluating blind deconvolution algorithms". In the others the blur and the noise are '
        "simulated: the same eight kernels in turn, or discs of radius 3, 5 and 7. The camera crops are the clean "
        "PolyU and Nam photographs at half their size. Many have few edges, or are partly out of focus already. "
        "The constants were chosen on Set12, scikit-image's photographs and the tuning half, with six of the real "
        "shakes scored beside them. The other half's failures, under other kernels than here, prompted two steps of "
        f"the method. {large}\n\n"
        "With no blur added, a picture should come back unchanged. The last two columns give each changed picture's "
        "distance from its input, in dB. The tests of sharpness were set on the first two rows, on other crops of the "
        "third, and on other draws of the last two. Two camera crops have nothing in focus.\n\n"
        f"{table(sharp_header, sharp)}"
    )
