"""The prior "auto", under simulated noise."""

import itertools

import numpy as np
import pytest
import scipy.fft
from PIL import Image
from scipy.ndimage import binary_dilation, gaussian_filter
from skimage import data, draw
from skimage.restoration import inpaint_biharmonic

import restore
from restore.cli.app import run
from restore.core.workers import Workers
from restore.imaging.priors.auto.refit import wiener_refit

CAMERA = data.camera()[64:224, 160:320].astype(float)
SCENES = {
    "photograph": CAMERA,
    "flat shapes": data.shepp_logan_phantom()[::2, ::2] * 255,
    "smooth": 120 + 600 * gaussian_filter(np.random.default_rng(1).normal(size=(160, 160)), 4),
    "series": np.repeat([0.0, 100, 40, 160], 1000),
    "volume": np.kron(np.arange(8.0).reshape(2, 2, 2) * 30, np.ones((8, 20, 20))),
}


def noisy(clean, sigma=20):
    return clean + np.random.default_rng(0).normal(0, sigma, clean.shape)


def decibels(clean, estimate):
    return -10 * np.log10(np.mean((clean - estimate) ** 2))


@pytest.mark.parametrize(
    ("name", "stage"),
    [("photograph", "dct"), ("flat shapes", "tv"), ("smooth", "refit"), ("series", "tv"), ("volume", "dct")],
)
def test_it_is_as_good_as_the_better_prior(name, stage):
    clean = SCENES[name]
    auto, *others = (restore.denoise(noisy(clean), prior=prior) for prior in ("auto", "tv", "dct"))
    assert decibels(clean, auto.x) > max(decibels(clean, other.x) for other in others) - 0.05
    assert dict(zip(auto.chosen["stages"], auto.chosen["stage_weights"], strict=True))[stage] > 0
    assert auto.converged and "no proof of the final picture" in auto.message


def test_it_takes_strength_and_sigma_but_no_beta():
    y = noisy(CAMERA)
    plain, strong, given = (
        restore.denoise(y, prior="auto", **one) for one in ({}, {"strength": 2}, {"sigma": 5})
    )
    assert np.std(given.x - y) < np.std(plain.x - y) < np.std(strong.x - y)
    with pytest.raises(ValueError, match="takes no beta"):
        restore.denoise(y, 10, prior="auto")


@pytest.mark.parametrize(("side", "shape"), [(8, (13, 18)), (8, (37, 90)), (20, (9, 33)), (48, (50, 61))])
@pytest.mark.parametrize("even_noise", [True, False])
def test_the_refit_is_the_wiener_filter_of_each_patch(side, shape, even_noise):
    rng, step, margin = np.random.default_rng(0), side // 4, 3 * side // 4
    y, pilot = rng.normal(size=(2, *shape)).astype(np.float32)
    variances, window = rng.uniform(0.5, 2, (side, side)), np.outer(*[np.kaiser(side, 3)] * 2)
    deviation = np.ones(shape) if even_noise else rng.uniform(0.5, 2, shape)
    *padded, levels = (np.pad(one, (margin, side), "symmetric") for one in (y, pilot, deviation))
    total, weights = np.zeros((2, *levels.shape))
    for top, left in itertools.product(*(range(0, margin + length, step) for length in shape)):
        box, own = np.s_[top : top + side, left : left + side], variances.copy()
        own *= levels[box][side // 2, side // 2] ** 2
        coefficients, guide = (scipy.fft.dctn(one[box], norm="ortho") for one in padded)
        gains = guide**2 / (guide**2 + own)
        gains[0, 0] = 1
        trust = window / np.sum(gains**2 * own)
        total[box] += trust * scipy.fft.idctn(gains * coefficients, norm="ortho")
        weights[box] += trust
    inside = np.s_[margin:-side, margin:-side]
    found = wiener_refit(y, pilot, variances, None if even_noise else deviation, Workers())
    np.testing.assert_allclose(found, total[inside] / weights[inside], atol=1e-5)


def test_threads_change_nothing():
    y = noisy(np.tile(SCENES["smooth"], (2, 2)))
    one, two = (restore.denoise(y, prior="auto", threads=threads) for threads in (1, 2))
    assert "refit" in one.chosen["stages"]
    np.testing.assert_array_equal(one.x, two.x)


@pytest.mark.parametrize("sigma", [0, 8])
def test_scratches_are_on_average_filled_better_than_by_the_biharmonic(sigma):
    rng, leads = np.random.default_rng(2), []
    for clean in (CAMERA, data.coffee()[40:200, 200:360], data.brick()[:160, :160], data.coins()[:160, :160]):
        scratch = np.zeros(clean.shape[:2], dtype=bool)
        for ends in rng.integers(160, size=(5, 4)):
            scratch[draw.line(*ends)] = True
        scratch, y, axis = binary_dilation(scratch), noisy(clean, sigma), -1 if clean.ndim == 3 else None
        y[scratch] = 255
        ours = restore.denoise(y, prior="auto", mask=~scratch, channel_axis=axis)
        theirs = inpaint_biharmonic(y, scratch, channel_axis=axis)
        leads.append(decibels(clean[scratch], ours.x[scratch]) - decibels(clean[scratch], theirs[scratch]))
        assert ours.chosen["stages"][-1] == "inpainting"
    assert np.mean(leads) > 0.3 and min(leads) > -0.5


def test_tiles_share_the_stages(monkeypatch, tmp_path):
    monkeypatch.setattr("restore.tiled.tiling.SMALLEST", 48 * 384)
    monkeypatch.setattr("restore.tiled.tiling._FEWEST", 10**9)
    y = noisy(np.tile(SCENES["flat shapes"][80:128] + SCENES["smooth"][:48, :1] / 4, (1, 6)))
    whole, tiled = restore.denoise(y, prior="auto"), restore.denoise(y, prior="auto", out=tmp_path / "x.zarr")
    assert tiled.chosen["stages"] == whole.chosen["stages"] and tiled.chosen["overlap_mismatch"] > 0
    assert np.std(tiled.x[...] - whole.x) < 0.3


def test_the_default_run_names_it_and_its_own_run_names_the_stages(tmp_path, capsys):
    Image.fromarray(noisy(CAMERA).clip(0, 255).astype(np.uint8)).save(tmp_path / "in.png")
    command = ["denoise", str(tmp_path / "in.png"), "--force"]
    assert run(command) == 0 and "--prior auto" in capsys.readouterr().out
    assert run([*command, "--prior", "auto"]) == 0 and "stages" in capsys.readouterr().out
