"""`restore deconvolve` on PSFs and pictures as people have them."""

import re

import numpy as np
import pytest
import tifffile
from scipy import ndimage

SCENE = np.full((64, 64), 200.0)
SCENE[10:28, 10:28] = 1000
SCENE[np.hypot(*(np.indices((64, 64)) - 42)) < 10] = 700
SCENE[40:58, 14:17] = 800


def blurred(scene, sigma=2):
    return ndimage.gaussian_filter(scene, sigma) + np.random.default_rng(0).normal(0, 5, scene.shape)


def gaussian(sigma, side=31, shift=(0, 0)):
    rows, columns = np.indices((side, side)) - side // 2 - np.reshape(shift, (2, 1, 1))
    return np.exp(-(rows**2 + columns**2) / (2 * sigma**2))


def error(x, truth=SCENE):
    return np.sqrt(np.mean((x - truth) ** 2))


def save(name, values, microns=None):
    if microns is None:
        tifffile.imwrite(name, values, metadata=None, photometric="minisblack")
    else:
        about = {"resolution": (1 / microns,) * 2, "metadata": {"unit": "um"}}
        tifffile.imwrite(name, values.astype("float32"), imagej=True, **about)


@pytest.fixture
def restored(cli):
    """Deconvolve a.tif, and return the result and the warnings."""

    def run(psf, *flags):
        done = cli("deconvolve", "a.tif", "--psf", psf, "--dtype", "float32", "--force", *flags)
        assert done.status == 0, done.errors
        return tifffile.imread("a_restored.tif"), " ".join(done.errors)

    return run


def test_a_pedestal_is_subtracted_unless_beta_states_the_problem(restored):
    save("a.tif", blurred(SCENE))
    noise = np.random.default_rng(1).normal(0, 2, (31, 31))
    save("psf.tif", np.rint(3000 * gaussian(2) + 100 + noise).astype("uint16"))
    x, said = restored("psf.tif")
    assert error(x) < error(blurred(SCENE)) / 2
    assert float(re.search(r"pedestal of ([\d.]+)", said)[1]) == pytest.approx(100, abs=0.5)

    quick = ("--tol", 0.1, "--save-psf", "used.npy")
    for flags, is_repaired in (("--beta 1", False), ("--beta 1 --repair", True), ("--no-repair", False)):
        assert "pedestal" in restored("psf.tif", *quick, *flags.split())[1]
        used = np.load("used.npy")
        assert used[0].mean() / used.max() == pytest.approx(0 if is_repaired else 100 / 3100, abs=1e-3)


def test_a_psf_with_finer_pixels_is_resampled(restored):
    save("a.tif", blurred(SCENE), 0.1)
    save("psf.tif", gaussian(4, 41), 0.05)
    x, said = restored("psf.tif")
    assert error(x) < error(blurred(SCENE)) / 2
    assert "0.05 × 0.05 µm" in said


def test_a_psf_that_is_off_centre_is_named_and_centred_on_request(restored):
    save("a.tif", blurred(SCENE))
    save("psf.tif", gaussian(2, shift=(4, -3)))
    said = restored("psf.tif", "--tol", 0.1)[1]
    assert "off centre by 4 × -3" in said and "--center-psf" in said
    x, said = restored("psf.tif", "--center-psf")
    assert error(x) < error(blurred(SCENE)) / 2 and not said


@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic"])
def test_a_psf_may_be_longer_than_the_stack(restored, boundary):
    stack = np.full((12, 32, 32), 200.0)
    stack[4:8, 8:20, 10:24] = 1000
    seen = blurred(stack, (2, 1, 1))
    save("a.tif", seen)
    np.save("psf.npy", np.exp(-(np.arange(-20, 21) ** 2) / 8)[:, None, None] * gaussian(1, 9))
    assert (
        error(restored("psf.npy", "--boundary", boundary, "--tol", 1e-3)[0], stack) < error(seen, stack) / 2
    )


def test_a_border_of_zeros_has_no_say(restored):
    seen = np.rint(blurred(SCENE + 1000)).astype("uint16")
    seen[:, -10:] = 0
    save("a.tif", seen)
    x, said = restored("gaussian:2")
    assert error(x[:, :-10], SCENE[:, :-10] + 1000) < error(seen[:, :-10], SCENE[:, :-10] + 1000) / 2
    assert "640 pixels in a border of zeros" in said and not x[:, -10:].any()


def test_a_saturated_star_does_not_ring(restored):
    sky = np.full((64, 64), 1000.0)
    sky[20, 20], sky[44, 40], sky[15, 50] = 2e7, 2e5, 1e5
    save("a.tif", np.rint(blurred(sky)).clip(0, 65535).astype("uint16"))
    x, said = restored("gaussian:2")
    assert x.min() > -1000 and "saturated at 65535" in said
    # The wings tell of the light that was clipped, though TV dims any star.
    assert 2 * tifffile.imread("a.tif")[12:29, 12:29].sum() < x[12:29, 12:29].sum() < 2.1e7


def test_hot_pixels_change_neither_beta_nor_the_picture(cli):
    seen = blurred(SCENE)
    save("a.tif", seen)
    seen[5, 40] += 300
    seen[33, 30:32] += 3000
    save("b.tif", seen)
    clean, spoilt = cli("deconvolve", "a.tif", "b.tif", "--psf", "gaussian:2", "--json").records
    assert not clean["warnings"] and "3 pixels too sharp" in spoilt["warnings"][0]
    assert spoilt["beta"] == pytest.approx(clean["beta"], rel=0.2)
    assert spoilt["chosen"]["repairs"] == ["hot pixels"]
    assert error(tifffile.imread("b_restored.tif")) < 1.1 * error(tifffile.imread("a_restored.tif"))


def test_a_psf_that_is_far_too_wide_is_named(restored):
    save("a.tif", blurred(SCENE))
    assert "too wide" in restored("gaussian:4", "--tol", 1e-2)[1]
