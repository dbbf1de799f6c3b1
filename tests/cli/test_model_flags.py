"""Each flag that changes the model reaches the solve. The truth is a closed form or a planted image."""

import numpy as np
import pytest
from scipy import ndimage


@pytest.fixture
def solved(cli):
    np.save("point.npy", np.ones((1, 1)))

    def run(command, values, *flags):
        np.save("a.npy", np.asarray(values, float))
        ran = cli(command, "a.npy", "--force", "--quiet", *flags)
        assert ran.status == 0, ran.errors
        return np.load("a_restored.npy")

    return run


def test_cauchy_removes_a_hot_pixel_that_gaussian_keeps(solved):
    values = np.random.default_rng(0).normal(50, 1, (16, 16))
    values[8, 8] = 1000
    assert solved("denoise", values, "--noise", "cauchy", "--sigma", 1)[8, 8] == pytest.approx(50, abs=3)
    assert solved("denoise", values, "--sigma", 1)[8, 8] > 900


@pytest.mark.parametrize("background", [0, 5])
def test_poisson_and_its_background(solved, background):
    # Where 1 − y / (x + background) = ±β.
    flags = ("--noise", "poisson", "--background", background, "--beta", 0.25, "--tol", 1e-8)
    result = solved("denoise", [[30, 100]], *flags)
    assert result[0] == pytest.approx(np.array([30 / 0.75, 100 / 1.25]) - background, abs=0.01)


def test_sigma_sets_how_much_is_removed(solved):
    values = np.random.default_rng(0).normal(50, 10, (24, 24))
    assert (values - solved("denoise", values, "--sigma", 0.5)).std() < 1
    assert solved("denoise", values, "--sigma", 10).std() < 3


def test_dct_keeps_stripes_that_tv_wears_down(solved):
    stripes = np.tile(100 + 12 * np.cos(np.arange(32) * np.pi / 2), (32, 1))
    noisy = stripes + np.random.default_rng(0).normal(0, 8, stripes.shape)
    tv, dct = (
        (solved("denoise", noisy, "--sigma", 8, "--prior", name) - stripes).std() for name in ("tv", "dct")
    )
    assert dct < 0.8 * tv


def test_sparse_puts_a_stars_flux_in_one_pixel_and_nothing_elsewhere(solved):
    star = np.zeros((24, 24))
    star[9, 14] = 1000
    values = ndimage.gaussian_filter(star, 1.5) + np.random.default_rng(0).normal(20, 0.5, star.shape)
    result = solved("deconvolve", values, "--psf", "gaussian:1.5", "--prior", "sparse")
    assert result[9, 14] == pytest.approx(1000, rel=0.05)
    assert np.count_nonzero(result) < 6


def test_alpha_pulls_towards_zero(solved):
    flags = ("--psf", "point.npy", "--beta", 1, "--alpha", 2, "--tol", 1e-8)
    assert solved("deconvolve", [[0, 10]], *flags)[0] == pytest.approx([0, 7], abs=0.01)


def test_nonnegative(solved):
    values = ndimage.gaussian_filter(np.repeat([[-5.0, 20.0]], 8, axis=1).repeat(12, axis=0), 1)
    flags = ("--psf", "gaussian:1", "--beta", 0.1, "--tol", 1e-2)
    assert solved("deconvolve", values, *flags).min() < -4
    bounded = solved("deconvolve", values, *flags, "--nonnegative")
    assert (bounded.min(), bounded.max() > 18) == (0, True)


def test_the_summary_repeats_a_caveat_of_the_proof_and_no_more_of_the_message(cli, noisy_png):
    noisy_png("a.png")
    lines = cli("denoise", "a.png", "--prior", "dct").out.splitlines()
    (caveat,) = (line.strip() for line in lines if line.startswith(" "))
    assert caveat.startswith("That holds for the DCT prior's weights")
