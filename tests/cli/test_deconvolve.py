"""`restore deconvolve`, on faults that users of other tools have reported."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import restore


@pytest.fixture
def deconvolved(cli):
    def run(values, psf, *flags):
        tifffile.imwrite("a.tif", values, metadata=None, photometric="minisblack")
        if not isinstance(psf, str):
            np.save("psf.npy", psf)
            psf = "psf.npy"
        assert cli("deconvolve", "a.tif", "--psf", psf, "--force", *flags).status == 0
        return tifffile.imread("a_restored.tif")

    return run


def test_counts_stay_counts(deconvolved):
    scene = np.full((48, 48), 100.0)
    scene[12:30, 16:36] = 1100
    counts = np.random.default_rng(0).poisson(ndimage.gaussian_filter(scene, 2)).astype("uint16")
    result = deconvolved(counts, "gaussian:2")
    assert result.dtype == "uint16"
    assert int(result.sum()) == pytest.approx(int(counts.sum()), rel=0.01)
    assert np.abs(result - scene).mean() < np.abs(counts - scene).mean() / 2


def test_flat_stays_flat(deconvolved):
    assert deconvolved(np.full((32, 32), 0.5), "gaussian:2") == pytest.approx(0.5, abs=1e-6)


def test_a_ramp_does_not_ring_at_the_edges(deconvolved):
    ramp = np.tile(np.linspace(0, 1, 64), (64, 1))
    result = deconvolved(ndimage.gaussian_filter(ramp, 2)[16:48, 16:48], "gaussian:2")
    # TV's exact optimum is a staircase, with steps about 2σ wide. Ringing would make it fall somewhere.
    assert np.diff(result, axis=1).min() > -1e-4
    assert result == pytest.approx(ramp[16:48, 16:48], abs=0.02)


@pytest.mark.parametrize("noise", [0, 0.002])
def test_a_star_stays_bounded(deconvolved, noise):
    star = np.zeros((32, 32))
    star[16, 16] = 1
    seen = ndimage.gaussian_filter(star, 1.5) + np.random.default_rng(0).normal(0, noise, star.shape)
    result = deconvolved(seen, "gaussian:1.5")
    assert -0.1 < result.min() < result.max() < 1.1


@pytest.mark.parametrize("shape", [(5, 5), (4, 4), (3, 6), (3, 4, 5)])
def test_a_blurred_point_returns_to_its_place(deconvolved, shape):
    psf = np.random.default_rng(0).random(shape) ** 3
    point = np.zeros((10, 20, 20)[-len(shape) :])
    place = (5, 8, 11)[-len(shape) :]
    point[place] = 1
    result = deconvolved(ndimage.convolve(point, psf / psf.sum()), psf, "--beta", 1e-4)
    assert np.unravel_index(result.argmax(), result.shape) == place
    assert result.max() > 0.8


def test_a_psf_saved_as_a_picture_is_used_and_not_restored(cli, noisy_png, tmp_path):
    values = noisy_png("a.png")
    shift = np.zeros((3, 3, 3), "uint8")
    shift[1, 2] = 255
    Image.fromarray(shift).save("psf.png")
    assert cli("deconvolve", ".", "--psf", "psf.png", "--beta", 1e-3, "--boundary", "periodic").status == 0
    assert not (tmp_path / "psf_restored.png").exists()
    with Image.open("a_restored.png") as result:
        assert np.array_equal(result, np.roll(values, -1, axis=1))


@pytest.mark.parametrize(
    "psf", [np.zeros((3, 3)), np.full((3, 3), np.nan), np.ones((99, 99)), "blob:2", "gaussian:x"]
)
def test_a_bad_psf_gets_one_line(cli, noisy_png, psf):
    noisy_png("a.png")
    if not isinstance(psf, str):
        np.save("psf.npy", psf)
    run = cli("deconvolve", "a.png", "--psf", psf if isinstance(psf, str) else "psf.npy")
    assert (run.status, len(run.errors)) == (2, 1)
    assert "psf" in run.errors[0].lower()


@pytest.mark.parametrize("name", ["used.tif", "used.fits", "used.npy"])
def test_the_saved_psf_is_the_one_that_was_used(cli, noisy_png, name):
    noisy_png("a.png")
    run = cli("deconvolve", "a.png", "--psf", "gaussian:1", "--beta", 1, "--save-psf", name)
    assert (run.status, run.errors) == (0, [])
    point = np.zeros((9, 9))
    point[4, 4] = 1
    expected = ndimage.gaussian_filter(point, 1, mode="constant")
    assert restore.io.read_image(name).data == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["a.tif", "a_restored.tif", "psf.npy", "used.png"])
def test_the_saved_psf_replaces_nothing_and_is_not_rounded(cli, tmp_path, name):
    tifffile.imwrite("a.tif", np.eye(8))
    np.save("psf.npy", np.ones((3, 3)))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    run = cli("deconvolve", "a.tif", "--psf", "psf.npy", "--save-psf", name, "--force")
    assert (run.status, len(run.errors)) == (2, 1)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
