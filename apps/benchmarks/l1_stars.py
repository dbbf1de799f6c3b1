"""Photometry with the sparse prior. It does not depend on the machine."""

import numpy as np
from scipy.ndimage import label, maximum_filter

import restore
from apps.benchmarks.harness import table

TITLE = "Plain ℓ1: the flux of stars"


def star_field(side, width, peaks, seed=0):
    """A clean image of isolated Gaussian stars, at random places within their pixels; their places and fluxes.

    ``peaks`` are repeated over the stars.
    """
    rng = np.random.default_rng(seed)
    pitch = round(12 * width)
    lattice = np.arange(pitch / 2, side - pitch / 2, pitch)
    places = np.stack(np.meshgrid(lattice, lattice), axis=-1).reshape(-1, 2)
    places += rng.uniform(-1, 1, places.shape)
    peaks = np.resize(peaks, len(places))
    rows, columns = np.exp(-0.5 * ((np.arange(side) - places.T[..., None]) / width) ** 2)
    return (rows.T * peaks) @ columns, places, 2 * np.pi * width**2 * peaks


def measure(x, places, radius):
    """The flux within ``radius`` of each place, and the number of sources elsewhere."""
    pixels = np.argwhere(x > 0)
    near = np.linalg.norm(pixels[:, None] - places, axis=2) <= radius
    stray = np.zeros(x.shape, dtype=bool)
    stray[tuple(pixels[~near.any(axis=1)].T)] = True
    return x[x > 0] @ near, label(maximum_filter(stray, 3))[1]


def run(quick):
    side, rows = 96 if quick else 512, []
    cases = [(width, [10], 0, "gaussian") for width in (1, 1.5, 2, 3)]
    cases += [
        (1.5, [10], 100, "gaussian"),
        (1.5, [10, 100, 10, 1000], 100, "gaussian"),
        (1.5, [10], 25, "poisson"),
    ]
    for width, peaks, sky, noise in cases:
        sigma = np.sqrt(sky) if noise == "poisson" else 1.0
        clean, places, fluxes = star_field(side, width, sigma * np.array(peaks))
        rng = np.random.default_rng(1)
        image = (
            rng.poisson(clean + sky) if noise == "poisson" else clean + sky + rng.standard_normal(clean.shape)
        )
        result = restore.deconvolve(image, f"gaussian:{width}", prior="sparse", noise=noise)
        found, false = measure(result.x, places, 2 * width)
        ratios = (found / fluxes)[fluxes == fluxes.min()]
        within = f"{np.mean(np.abs(ratios - 1) <= 0.1):.1%}"
        peak = "10σ" if len(peaks) == 1 else f"10σ to {max(peaks)}σ"
        missed = np.count_nonzero(ratios == 0)
        rows.append([width, peak, sky, noise, ratios.size, missed, within, f"{np.median(ratios):.3f}", false])
    header = [
        "PSF σ, px",
        "Peaks",
        "Sky",
        "Noise",
        "10σ stars",
        "Missed",
        "Within 10%",
        "Median flux",
        "False detections",
    ]
    return (
        f"Simulated {side} × {side} fields of isolated stars, off the pixel grid, through "
        '`deconvolve(image, psf, prior="sparse")` with everything else estimated. A flux is the sum of `x` within '
        "two PSF σ of the star, over the true one. A false detection is a group of lit pixels anywhere else.\n\n"
        + table(header, rows)
    )
