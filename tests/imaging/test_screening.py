"""Wild values, extreme sizes, and the one rule for colour and alpha."""

import warnings

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import data

import restore
from restore.cli.app import run


def noisy(clean, sigma=5):
    return clean + np.random.default_rng(0).normal(0, sigma, clean.shape)


@pytest.mark.parametrize("prior", ["tv", "dct", "auto"])
@pytest.mark.parametrize(
    ("where", "value"),
    [(np.s_[3, 5], -3.4e38), (np.s_[3, 5], 65535), (np.s_[:, 40:], -99999), (np.s_[16:], 9e36)],
)
def test_a_wild_value_has_no_say(scene, prior, where, value):
    y, valid = noisy(scene).astype(np.float32), np.ones(scene.shape, dtype=bool)
    y[where], valid[where] = value, False
    with pytest.warns(UserWarning, match=f"{y[where].flat[0]:.7g}".replace("+", r"\+")):
        result = restore.denoise(y, prior=prior)
    masked = restore.denoise(y, prior=prior, mask=valid)
    assert result.chosen["sigma"] == pytest.approx(5, rel=0.15) and not result.filled.any()
    np.testing.assert_array_equal(result.x, np.where(valid, masked.x, y))


def test_a_hot_pixel_does_not_move_the_beta_of_deconvolution(scene):
    y = noisy(gaussian_filter(scene, 2))
    plain, y[10, 50] = restore.deconvolve(y, "gaussian:2"), 65535
    with pytest.warns(UserWarning, match="65535"):
        assert restore.deconvolve(y, "gaussian:2").beta == pytest.approx(plain.beta, rel=0.1)


def test_with_a_given_beta_or_in_tiles_it_is_only_named(scene, tmp_path):
    y = noisy(scene)
    y[3, 5] = 1e12
    with pytest.warns(UserWarning, match=r"1e\+12.*can spoil"):
        assert restore.denoise(y, 5).x[3, 5] == pytest.approx(1e12 - 20, abs=0.01)
    with pytest.warns(UserWarning, match=r"1e\+12.*can spoil"):
        assert restore.denoise(y, out=tmp_path / "x.zarr").chosen["sigma"] == pytest.approx(5, rel=0.15)


def test_stars_and_small_bright_objects_are_not_wild():
    stars = np.zeros((96, 96))
    stars[20, 30], stars[60, 70] = 1e8, 3e3
    with warnings.catch_warnings(action="error"):
        restore.denoise(noisy(gaussian_filter(stars, 0.8)))
        restore.denoise(noisy(np.pad(np.full((8, 8), 3000.0), 40)))


@pytest.mark.parametrize("factor", [1e160, 1e-300])
@pytest.mark.parametrize("options", [{}, {"prior": "dct"}, {"prior": "auto"}, {"psf": "gaussian:1"}], ids=str)
def test_extreme_sizes(scene, factor, options):
    task, y = (
        restore.deconvolve if "psf" in options else restore.denoise,
        noisy(gaussian_filter(scene, 1), 20),
    )
    plain, scaled = task(y, **options), task(y * factor, **options)
    assert scaled.beta / factor == pytest.approx(plain.beta, rel=0.02)
    assert np.std(scaled.x / factor - plain.x) < 0.5


def test_a_search_that_ran_out_of_time_is_not_converged():
    with pytest.warns(restore.ConvergenceWarning, match="being chosen"):
        assert restore.denoise(noisy(np.zeros(5000)), time_limit=0).status == "time_limit"


def test_a_list_of_masked_arrays_keeps_its_masks():
    planes = [np.ma.masked_equal(np.where(np.eye(16), 5000, noisy(np.full((16, 16), 10.0))), 5000)] * 3
    np.testing.assert_array_equal(restore.denoise(planes, 5).x, restore.denoise(np.ma.stack(planes), 5).x)
    assert restore.denoise(planes, 5).x.max() < 50


@pytest.fixture
def rgb():
    return noisy(data.coffee()[100:164, 200:264], 15).round().clip(1, 255).astype(np.uint8)


def test_an_rgba_array_is_restored_as_its_file_is(rgb, tmp_path):
    rgba = np.dstack([rgb, np.full(rgb.shape[:2], 255, np.uint8)])
    Image.fromarray(rgba).save(tmp_path / "in.png")
    assert run(["denoise", str(tmp_path / "in.png"), "--beta", "15"]) == 0
    result = restore.denoise(rgba, 15, channel_axis=-1)
    np.testing.assert_allclose(result.x.clip(0, 255), Image.open(tmp_path / "in_restored.png"), atol=0.5)
    assert result.filled.shape == rgba.shape
    rgba[:10, :, 3] = 0
    with pytest.warns(UserWarning, match="alpha"):
        restore.denoise(rgba, 15, channel_axis=-1)


@pytest.mark.parametrize("share", [0.005, 0.05])
def test_pixels_that_lack_a_colour_fare_alike_in_the_library_and_the_command(rgb, tmp_path, share):
    rgb[np.random.default_rng(1).random(rgb.shape[:2]) < share, 0] = 0
    tifffile.imwrite(tmp_path / "in.tif", rgb, extratags=[(42113, 2, 0, "0", False)])
    assert run(["denoise", str(tmp_path / "in.tif"), "--beta", "15"]) == 0
    image = restore.io.read_image(tmp_path / "in.tif")
    result = restore.denoise(
        image.data, 15, channel_axis=image.channel_axis, color=image.color, mask=image.mask
    )
    restore.io.write_image(tmp_path / "library.tif", image.with_data(result.x))
    np.testing.assert_array_equal(
        *(tifffile.imread(tmp_path / name) for name in ("library.tif", "in_restored.tif"))
    )
