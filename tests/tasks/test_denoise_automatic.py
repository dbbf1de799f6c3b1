"""`denoise` choosing its own β, judged against the clean picture."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import denoise_tv_chambolle

import restore

CAMERA = data.camera()[64:320, 128:384].astype(float)


def noisy(clean, sigma):
    return clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)


def psnr(clean, estimate):
    return peak_signal_noise_ratio(clean, estimate, data_range=255)


def blocks(*shape):
    return 100.0 * (sum(np.ix_(*[np.arange(length) * 4 // length for length in shape])) % 3)


@pytest.mark.parametrize(
    ("clean", "sigma", "allowed"),
    [(CAMERA, 10, 0.15), (CAMERA, 50, 0.15), (blocks(24, 50, 60), 30, 1), (blocks(20_000) + 0.0, 30, 2)],
    ids=["light", "heavy", "volume", "series"],
)
def test_close_to_the_best_beta(clean, sigma, allowed):
    y = noisy(clean, sigma)
    result = restore.denoise(y)
    assert result.chosen["sigma"] == pytest.approx(sigma, rel=0.07)
    best = max(psnr(clean, restore.denoise(y, result.beta * factor).x) for factor in (0.5, 0.8, 1.25, 2))
    assert psnr(clean, result.x) > best - allowed
    np.testing.assert_array_equal(restore.denoise(y, result.beta).x, result.x)


def test_units_do_not_matter():
    stored = np.clip(noisy(CAMERA, 20), 0, 255).astype(np.uint8)
    plain = psnr(CAMERA, restore.denoise(stored).x)
    for image, unit in ((stored / 255, 1 / 255), (stored.astype(np.uint16) * 16, 16)):
        assert psnr(CAMERA, restore.denoise(image).x / unit) == pytest.approx(plain, abs=0.01)


def test_strength_multiplies_and_a_given_sigma_is_not_estimated():
    y = noisy(CAMERA, 20)
    plain = restore.denoise(y, sigma=20)
    assert "sigma" not in plain.chosen
    assert restore.denoise(y, sigma=20, strength=2).beta == pytest.approx(2 * plain.beta)


def test_a_clean_picture_is_nearly_unchanged():
    assert psnr(CAMERA, restore.denoise(CAMERA).x) > 45
    rows, columns = np.mgrid[:128, :128]
    drawing = 50.0 * (np.hypot(rows - 60, columns - 70) // 22)
    np.testing.assert_allclose(restore.denoise(drawing).x, drawing, atol=0.5)


@pytest.mark.parametrize("hidden", ["blank", "missing"])
def test_a_wide_border_does_not_hide_the_noise(hidden):
    y = np.pad(noisy(CAMERA[:128, :128], 20), 70, constant_values=128 if hidden == "blank" else np.nan)
    assert restore.denoise(y, tol=1e-3).chosen["sigma"] == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize("shape", [(1,), (1, 1), (1, 400), (400, 1), (2, 2), (5, 300), (40, 40)])
def test_small_and_constant_pictures(shape):
    flat = restore.denoise(np.full(shape, 0.1))
    assert flat.converged and (flat.x == 0.1).all()
    y = noisy(np.zeros(shape), 1)
    assert restore.denoise(y).x.std() <= y.std() / (2 if y.size > 4 else 1)


def test_colour_beats_chambolle_at_its_best_weight():
    clean = data.coffee()[60:260, 200:400].astype(float)
    y = noisy(clean, 25)
    peer = max(psnr(clean, denoise_tv_chambolle(y, weight, channel_axis=-1)) for weight in (14, 18, 22, 27))
    assert psnr(clean, restore.denoise(y, channel_axis=-1).x) > peer + 0.8


@pytest.mark.parametrize("kind", ["white", "correlated", "series"])
def test_a_leading_axis_of_length_one_changes_nothing(kind):
    clean = blocks(50_000) if kind == "series" else CAMERA
    noise = noisy(np.zeros(clean.shape), 20)
    y = clean + (2 * gaussian_filter(noise, 0.7) if kind == "correlated" else noise)
    assert restore.denoise(y[None]).beta == pytest.approx(restore.denoise(y).beta, rel=1e-6)


@pytest.mark.parametrize("clean", [blocks(30_000), CAMERA], ids=["rows", "slices"])
def test_a_short_axis_may_come_first(clean):
    y = noisy(np.stack([clean, clean]), 20)
    assert restore.denoise(y).beta == pytest.approx(restore.denoise(y.swapaxes(0, 1)).beta, rel=0.05)
