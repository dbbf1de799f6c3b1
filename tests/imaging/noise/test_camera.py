"""Noise of a known kind is added to photographs, and must be found and allowed for."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import data

import restore
from restore.cli.app import run

CAMERA = data.camera()[64:256, 128:320].astype(float)
COFFEE = data.coffee()[60:252, 200:392].astype(float)
PRIORS = pytest.mark.parametrize("prior", ["tv", "dct"])


def white(shape=CAMERA.shape):
    return np.random.default_rng(0).standard_normal(shape)


def blurred(shape=CAMERA.shape):
    noise = gaussian_filter(white(shape), 0.7, axes=(0, 1))
    return noise / noise.std()


def as_bytes(image):
    return image.round().clip(0, 255).astype(np.uint8)


def as_jpeg(image):
    file = io.BytesIO()
    Image.fromarray(as_bytes(image)).save(file, "JPEG", quality=75)
    return np.asarray(Image.open(file))


def psnr(clean, estimate):
    return 10 * np.log10(255**2 / np.mean((clean - estimate) ** 2))


def found(image, **options):
    return restore.denoise(image, tol=1e-2, **options).chosen


@pytest.mark.parametrize("sigma", [5, 25])
@pytest.mark.parametrize("name", ["camera", "grass", "brick", "coins"])
def test_white_noise_is_found_white(name, sigma):
    chosen = found(getattr(data, name)()[:256, :256] + sigma * white((256, 256)))
    assert chosen["noise_correlation"] == 0 and set(chosen) == {"sigma", "beta", "noise_correlation"}


def test_correlation_is_measured():
    noise = blurred()
    for options in ({}, {"sigma": 15}):
        chosen = found(CAMERA + 15 * noise, **options)
        assert chosen["noise_correlation"] == pytest.approx(np.mean(noise[1:] * noise[:-1]), abs=0.05)
        assert chosen.get("sigma", 15) == pytest.approx(15, rel=0.1)


def test_each_of_luma_and_chroma_has_its_own_noise():
    chroma = 20 * blurred()[::-1, :, None] * np.array([1, 0, -1]) / np.sqrt(2)
    chosen = found(COFFEE + 3 * white(COFFEE.shape) + chroma, channel_axis=-1)
    assert chosen["sigma"] == pytest.approx((3, 20, 3), rel=0.25)
    assert chosen["noise_correlation"][0] == 0 and chosen["noise_correlation"][1] > 0.4


@PRIORS
def test_the_blotches_in_a_jpeg_s_subsampled_chroma_are_removed(prior):
    y = as_jpeg(COFFEE + 25 * white(COFFEE.shape))
    x = restore.denoise(y, channel_axis=-1, prior=prior).x
    before, after = (np.diff(image - COFFEE, axis=2).std() for image in (y, x))
    assert after < 0.8 * before


def test_clean_texture_is_not_taken_for_correlated_noise():
    for clean in (data.chelsea()[20:276, 100:356, 1], data.gravel()[:256, :256]):
        assert found(clean)["noise_correlation"] == 0


@PRIORS
@pytest.mark.parametrize(
    "y", [CAMERA + 25 * blurred(), as_jpeg(CAMERA + 10 * white())], ids=["blurred", "jpeg"]
)
def test_close_to_the_best_strength(prior, y):
    scores = [psnr(CAMERA, restore.denoise(y, strength=s, prior=prior).x) for s in (1, 0.7, 1.4, 2)]
    assert scores[0] > max(scores) - 0.5


@PRIORS
def test_noise_that_grows_with_brightness(prior):
    y = CAMERA + np.sqrt(10 + 2 * CAMERA) * white()
    result = restore.denoise(y, prior=prior)
    chosen = result.chosen
    truth = np.sqrt(10 + 2 * np.array(chosen["noise_brightness"]))
    np.testing.assert_allclose(chosen["sigma"] * np.array(chosen["noise_profile"]), truth, rtol=0.25)
    uniform = max(psnr(CAMERA, restore.denoise(y, beta).x) for beta in (6, 9, 13))
    assert psnr(CAMERA, result.x) > uniform + 0.2


@PRIORS
def test_clipping_does_not_lighten_the_shadows(prior):
    y, dark = as_bytes(CAMERA + 40 * white()), gaussian_filter(CAMERA, 3) < 20
    result = restore.denoise(y, prior=prior)
    assert result.chosen["clipped_at"] == (0, 255) and (y - CAMERA)[dark].mean() > 8
    assert abs((result.x - CAMERA)[dark].mean()) < 3
    assert result.x.min() >= 0 and result.x.max() <= 255


def test_the_command_says_what_was_found_and_what_was_proved(tmp_path, capsys):
    Image.fromarray(as_bytes(COFFEE + 30 * blurred(COFFEE.shape))).save(tmp_path / "in.png")
    assert run(["denoise", str(tmp_path / "in.png"), "--prior", "dct"]) == 0
    said = capsys.readouterr().out
    assert "correlated (0." in said and "clipped at 0" in said and "DCT prior's weights" in said
    assert "values clipped" not in said and "profile" not in said


def test_small_counts_are_not_taken_for_clipping():
    assert "clipped_at" not in found(np.random.default_rng(0).poisson(CAMERA / 60))


def test_a_given_beta_keeps_estimates_out_of_tv():
    y = as_bytes(CAMERA + np.sqrt(400 + 8 * CAMERA) * blurred())
    result = restore.denoise(y, 20)
    jumps = sum(np.abs(np.diff(result.x, axis=axis)).sum() for axis in range(2))
    assert (
        result.objective == pytest.approx(np.square(result.x - y).sum() / 2 + 20 * jumps)
        and not result.chosen
    )


@PRIORS
def test_a_masked_marker_is_not_taken_for_a_clipped_value(prior):
    y = as_bytes(CAMERA + 30 * white())[64:, :128]
    valid = np.random.default_rng(1).random(y.shape) > 0.01
    black, grey = (restore.denoise(np.where(valid, y, marker), mask=valid, prior=prior) for marker in (0, 99))
    assert black.chosen["clipped_at"][0] == 0
    np.testing.assert_array_equal(black.x, grey.x)
