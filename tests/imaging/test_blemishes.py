"""What must not pass for a blemish. The blemishes themselves are in tests/cli/test_deconvolve_repairs.py."""

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data

from restore.imaging import blemishes
from restore.imaging.psf.shapes import as_psf


def found(finder, values, psf):
    pixels = finder(values, np.ones(values.shape, bool), as_psf(psf, values.shape))
    return 0 if pixels is None else int(pixels.sum())


@pytest.mark.parametrize("psf", ["gaussian:0.5", "gaussian:0.8", "moffat:2,2.5", "airy:2", "motion:7,30"])
@pytest.mark.parametrize("sky", [0.05, 100])
def test_a_star_is_no_hot_pixel_however_faint(psf, sky):
    rng = np.random.default_rng(0)
    stars = np.zeros((200, 200))
    stars[*rng.integers(5, 195, size=(2, 150))] = np.geomspace(3, 1e5, 150)
    counts = rng.poisson(signal.fftconvolve(stars, as_psf(psf, stars.shape), "same").clip(0) + sky)
    assert [
        found(one, counts, psf) for one in (blemishes.hot, blemishes.zero_border, blemishes.saturated)
    ] == [0] * 3


def test_a_hot_pixel_is_found_in_every_slice():
    stack = np.random.default_rng(0).poisson(50, (6, 40, 40))
    stack[:, 7, 9] += 200
    assert found(blemishes.hot, stack, "gaussian:2,1,1") == 6


@pytest.mark.parametrize("psf", ["gaussian:1.5", "disk:3", "motion:9,0"])
def test_a_black_background_is_no_border_and_a_plateau_no_saturation(psf):
    scene = np.pad(np.full((30, 30), 200.0), 20)
    seen = np.rint(ndimage.convolve(scene, as_psf(psf, scene.shape)))
    assert found(blemishes.zero_border, seen, psf) == found(blemishes.saturated, seen, psf) == 0


def test_the_corners_of_a_turned_picture_are_a_border():
    seen = ndimage.gaussian_filter(data.camera()[100:200, 200:300] + 30.0, 1.5)
    turned = ndimage.rotate(seen, 20, order=0)
    assert found(blemishes.zero_border, turned, "gaussian:1.5") == np.count_nonzero(turned == 0)
