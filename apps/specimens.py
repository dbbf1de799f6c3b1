"""Simulated fluorescent specimens, and the stacks that a widefield microscope would record of them."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from restore.imaging.psf.diffraction import Microscope

#: In µm, along Z, Y and X.
VOXEL = (0.4, 0.13, 0.13)
#: The background's share of all photons.
BACKGROUND = 10 / 42


class Stack(NamedTuple):
    counts: np.ndarray
    psf: np.ndarray
    background: float
    truth: np.ndarray

    def psnr(self, x):
        return 10 * np.log10(self.truth.max() ** 2 / np.mean((x - self.truth) ** 2))


def _distances(shape, centre, radii):
    axes = np.ogrid[tuple(map(slice, shape))]
    return np.sqrt(
        sum(((at - c) * step / r) ** 2 for at, c, step, r in zip(axes, centre, VOXEL, radii, strict=True))
    )


def _points(shape, places, weights, width):
    counts = np.histogramdd(places, [np.arange(length + 1) for length in shape], weights=weights)[0]
    spread = ndimage.gaussian_filter(counts, (0.7 * width, width, width))
    return spread / np.quantile(spread[counts > 0], 0.9)


def filaments(shape, rng, width=1.0, apart=5):
    paths = []
    for _ in range(shape[1] // apart):
        turns = ndimage.gaussian_filter1d(rng.normal(size=(600, 3)), 60, axis=0) * 12 + rng.normal(size=3)
        steps = turns / np.linalg.norm(turns, axis=1, keepdims=True) * (0.06, 0.25, 0.25)
        path = np.cumsum(steps, axis=0)
        paths.append(path - path.mean(axis=0) + rng.uniform(0.1, 0.9, 3) * shape)
    return _points(shape, np.concatenate(paths), None, width)


def vesicles(shape, rng, width=1.5):
    count = np.prod(shape) // 6000
    return _points(shape, rng.random((count, 3)) * shape, rng.uniform(0.4, 1, count), width)


def nuclei(shape, rng, count=8):
    texture = ndimage.gaussian_filter(rng.normal(size=shape), (0.8, 2, 2))
    inside = np.zeros(shape)
    for _ in range(count):
        radii = rng.uniform(0.09, 0.14, 3) * shape[1] * VOXEL[1]
        inside = np.maximum(inside, _distances(shape, rng.uniform(0.25, 0.75, 3) * shape, radii) < 1)
    return ndimage.gaussian_filter(inside, (0.5, 1, 1)) * (1 + 0.25 * texture / texture.std()).clip(0)


def membranes(shape, rng):
    """The walls between cells that fill the whole volume."""
    distances = np.sort([_distances(shape, rng.random(3) * shape, (1, 1, 1)) for _ in range(24)], axis=0)
    return ndimage.gaussian_filter(np.exp(-(((distances[1] - distances[0]) / 0.35) ** 2)), 0.5)


def cell(shape, rng):
    return 0.6 * filaments(shape, rng) + vesicles(shape, rng) + 0.3 * nuclei(shape, rng, 2)


def tubules(shape, rng):
    """Thick and few, like mitochondria, and evenly stained."""
    return np.tanh(2 * filaments(shape, rng, 2.0, 10))


def shells(shape, rng):
    """Hollow balls of several sizes, as when only an envelope is stained."""
    scene = np.zeros(shape)
    for radius in rng.uniform(0.6, 2.0, np.prod(shape) // 50_000 + 1):
        from_wall = _distances(shape, rng.random(3) * shape, (1, 1, 1)) - radius
        scene += rng.uniform(0.4, 1) * np.exp(-((from_wall / 0.25) ** 2))
    return scene


def cytoplasm(shape, rng):
    """Spots in a soft glow, so that little of the stack is dark."""
    glow = ndimage.gaussian_filter(rng.normal(size=shape), (3, 9, 9), mode="wrap")
    return vesicles(shape, rng, 1.2) + 0.04 * (0.5 + glow / glow.std()).clip(0)


def widefield_stack(specimen, photons, shape=(32, 96, 96), seed=0):
    """The middle of a specimen that is half as large again, with ``photons`` in a voxel on average."""
    rng = np.random.default_rng(seed)
    scene = specimen(tuple(length * 3 // 2 for length in shape), rng)
    psf = Microscope(0.8, 0.52, 1.33, 1.33).psf(VOXEL, (shape[0], shape[1] // 2 + 1, shape[2] // 2 + 1))
    psf /= psf.sum()
    seen = tuple(slice(length // 4, length // 4 + length) for length in shape)
    blurred = signal.fftconvolve(scene, psf, "same")[seen].clip(0)
    gain = (1 - BACKGROUND) * photons / blurred.mean()
    counts = rng.poisson(gain * blurred + BACKGROUND * photons)
    return Stack(
        counts.astype(np.uint16 if counts.max() < 2**16 else np.uint32),
        psf,
        BACKGROUND * photons,
        gain * scene[seen],
    )
