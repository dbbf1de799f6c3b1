"""Widefield stacks: `prior="auto"` beside three kinds of Richardson–Lucy, each at its best iteration."""

import time

import numpy as np
import scipy.fft

import restore
from apps import specimens
from restore.imaging.psf import measured

from .harness import ABSENT, outside_data, peer, psnr, seconds, table

TITLE = "Widefield stacks beside Richardson–Lucy"

CASES = [
    ("cell", 8),
    ("cell", 42),
    ("cell", 200),
    ("filaments", 42),
    ("nuclei", 42),
    ("vesicles", 42),
    ("membranes", 42),
    ("tubules", 42),
    ("shells", 42),
    ("cytoplasm", 42),
]
MOST_ITERATIONS = 1280


def padded_richardson_lucy(counts, psf, background, score, most):
    """The scene holds all that the stack saw, and only the seen voxels are fitted. Scoring is not timed."""
    spent, start = 0.0, time.process_time()
    torus = [scipy.fft.next_fast_len(n + k - 1, True) for n, k in zip(counts.shape, psf.shape, strict=True)]
    transfer = scipy.fft.rfftn(psf.astype(np.float32), torus)
    seen = tuple(slice(k - 1, k - 1 + n) for n, k in zip(counts.shape, psf.shape, strict=True))
    under = tuple(
        slice(k - 1 - k // 2, k - 1 - k // 2 + n) for n, k in zip(counts.shape, psf.shape, strict=True)
    )
    ratio, adjoint, counts = np.zeros(torus, np.float32), transfer.conj(), counts.astype(np.float32)

    def filtered(values, spectrum):
        return scipy.fft.irfftn(scipy.fft.rfftn(values) * spectrum, torus)

    ratio[seen] = 1
    share = np.maximum(filtered(ratio, adjoint), 1e-4)
    scene, best = np.full(torus, counts.mean() - background, np.float32), (-np.inf, 0.0, 0)
    for iteration in range(1, most + 1):
        ratio[seen] = counts / np.maximum(filtered(scene, transfer)[seen] + np.float32(background), 1e-6)
        scene *= np.maximum(filtered(ratio, adjoint), 0) / share
        if iteration % 5 == 0:
            spent += time.process_time() - start
            best = max(best, (score(scene[under]), spent, iteration))
            if iteration > 1.1 * best[2] + 10:
                break
            start = time.process_time()
    return best[:2]


def at_best_count(solve, score, most):
    """For a package that takes only a number of iterations: double it until the score falls."""
    best, count = (-np.inf, 0.0), 5
    while count <= most:
        start = time.process_time()
        x = solve(count)
        spent = time.process_time() - start
        if not score(x) > best[0]:
            break
        best, count = (score(x), spent), 2 * count
    return best


def packages(counts, psf, background, score, most):
    """Neither takes a background, so it is subtracted from their results. Both get a mirrored border."""
    restoration, diplib = peer("skimage.restoration"), peer("diplib")
    counts, psf = counts.astype(np.float32), psf.astype(np.float32)
    margins = [(k // 4, k // 4) for k in psf.shape]
    inner = tuple(slice(before, before + n) for (before, _), n in zip(margins, counts.shape, strict=True))

    def by_skimage(count):
        return (
            restoration.richardson_lucy(np.pad(counts, margins, "reflect"), psf, count, clip=False)[inner]
            - background
        )

    def by_diplib(count):
        diplib.SetNumberOfThreads(1)
        return (
            np.asarray(diplib.RichardsonLucy(np.pad(counts, margins, "reflect"), psf, 0.0, count, set()))[
                inner
            ]
            - background
        )

    return [
        module and at_best_count(solve, score, most)
        for module, solve in ((restoration, by_skimage), (diplib, by_diplib))
    ]


def row(label, counts, psf, background, score, most, /, **settings):
    start = time.process_time()
    x = restore.deconvolve(counts, psf, prior="auto", threads=1, **settings).x
    spent = time.process_time() - start
    ours = (score(x), spent)
    padded = padded_richardson_lucy(counts, psf, background, score, most)
    found = [*packages(counts, psf, background, score, most), padded, ours]
    cells = [f"{one[0]:.2f} in {seconds(one[1])}" if one else ABSENT for one in found]
    return [label, f"{score(counts - background):.2f}", *cells, f"{ours[0] - padded[0]:+.2f}"]


def bars(folder):
    truth, counts, psf = (
        restore.io.read_image(folder / f"{name}.tif").data for name in ("actual", "data", "kernel")
    )

    def score(x):
        return psnr(truth, np.polyval(np.polyfit(x.ravel().astype(float), truth.ravel(), 1), x), 65535)

    aligned = measured.moved(psf, -measured.offset_between_pixels(psf))
    return [
        row(label, counts, one / one.sum(), 0.0, score, MOST_ITERATIONS)
        for label, one in (("EPFL's hollow bars", psf), ("The same, with the PSF aligned for all", aligned))
    ]


def run(quick):
    shape, most = ((8, 24, 24), 20) if quick else ((32, 96, 96), MOST_ITERATIONS)
    restore.deconvolve(np.random.default_rng(0).random((6, 8, 8)), "gaussian:1", prior="auto")  # compiles
    rows = []
    for name, photons in CASES[:1] if quick else CASES:
        stack = specimens.widefield_stack(getattr(specimens, name), photons, shape, seed=7)
        settings = {"noise": "poisson", "background": stack.background, "pixel_size": specimens.VOXEL}
        rows.append(row(f"{name.capitalize()}, {photons} photons", *stack[:3], stack.psnr, most, **settings))
    if not quick and (folder := outside_data("real/bars3d")):
        rows += bars(folder)
    header = [
        "Stack",
        "Input",
        "scikit-image",
        "DIPlib",
        "Padded Richardson–Lucy",
        "restore, `auto`",
        "Over padded",
    ]
    return (
        "PSNR in dB. Times are CPU seconds on one thread, so they hold on a busy machine too.\n\n"
        "The specimens of `apps/specimens.py` are simulated: 32×96×96 voxels of 0.4×0.13×0.13 µm, cut from a larger "
        "scene, under a PSF of 31×49×49 with NA 0.8. The photons are a voxel's mean, and a quarter of them are a known "
        "background. `auto` was tuned on smaller stacks of cells, filaments, nuclei and membranes, from other seeds. "
        "EPFL's simulated bars have no settings, and are scored after the best gain and offset. Their PSF is centred "
        "between voxels, which `auto` repairs; the last row gives every method the repaired one.\n\n"
        "Every Richardson–Lucy is stopped where it is nearest the truth, which no user can do, and is timed up to "
        "there. For the two packages that is the best of 5, 10, 20, … iterations. The padded one is ours: it works in "
        "float32, knows the background, and estimates the scene beyond the border. `auto` does not see the truth, and "
        "its time includes choosing its weight.\n\n" + table(header, rows)
    )
