"""Photon counts, plain and in a camera's units. All are simulated."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import data

import restore
from restore.cli.app import run

PHOTONS = gaussian_filter(data.camera()[64:256, 128:320] / 5, 1.5)


def recorded(photons, gain, offset=0, read_noise=0):
    rng = np.random.default_rng(0)
    return gain * rng.poisson(photons) + offset + read_noise * rng.standard_normal(photons.shape)


def test_the_gain_is_only_a_change_of_units():
    counts = recorded(PHOTONS[:64, :64], 1)
    plain = restore.denoise(counts, 0.2, noise="poisson", background=1, tol=1e-8)
    scaled = restore.denoise(
        16 * counts + 100, 0.2, noise="poisson", gain=16, offset=100, background=16, tol=1e-8
    )
    np.testing.assert_allclose(scaled.x, 16 * plain.x + 100, atol=0.05)
    assert not scaled.chosen


@pytest.mark.parametrize(
    ("camera", "given"),
    [((16, 0, 0), {}), ((0.4, 100, 0), {}), ((3, 500, 8), {"offset": 500}), ((3, 500, 8), {"read_noise": 8})],
)
def test_the_camera_is_estimated(camera, given):
    y = recorded(PHOTONS, *camera)
    chosen = restore.denoise(y, 0.1, noise="poisson", gain="auto", tol=1e-2, **given).chosen
    assert chosen["gain"] == pytest.approx(camera[0], rel=0.07)
    assert chosen["offset"] == pytest.approx(camera[1], abs=camera[0] * 1.5)
    assert chosen["read_noise"] == pytest.approx(camera[2], abs=camera[0] * 0.7)


def test_read_noise_below_the_offset_biases_nothing():
    faint = PHOTONS / 25
    x = restore.denoise(recorded(faint, 2, 100, 5), noise="poisson", gain=2, offset=100, read_noise=5).x
    assert np.mean(x - 100) / 2 == pytest.approx(faint.mean(), rel=0.05)


def test_counts_that_are_not_counts_are_named(scene, tmp_path, capsys):
    truth = scene / 20
    np.save(tmp_path / "in.npy", y := recorded(truth, 16))
    command = ["denoise", str(tmp_path / "in.npy"), "--noise", "poisson", "--force"]
    assert run(command) == 0 and "--gain" in capsys.readouterr().err
    for gain in ("16", "auto"):
        assert run([*command, "--gain", gain]) == 0 and not capsys.readouterr().err.count("warning")
        assert np.std(np.load(tmp_path / "in_restored.npy") - 16 * truth) < np.std(y - 16 * truth) / 2


def test_deconvolution_takes_a_camera_too(scene):
    y = recorded(gaussian_filter(scene / 5, 1.5), 4, 300, 6)
    x = restore.deconvolve(y, "gaussian:1.5", noise="poisson", gain=4, offset=300, read_noise=6).x
    truth = 4 * scene / 5 + 300
    assert np.std(x - truth) < 0.7 * np.std(y - truth) and x.mean() == pytest.approx(truth.mean(), rel=0.01)


def test_tiles_take_over_the_camera(monkeypatch, tmp_path):
    monkeypatch.setattr("restore.tiled.tiling.SMALLEST", 96**2)
    y, options = recorded(PHOTONS, 5, 50), {"noise": "poisson", "gain": "auto"}
    whole, tiled = restore.denoise(y, **options), restore.denoise(y, out=tmp_path / "x.zarr", **options)
    assert tiled.chosen["gain"] == whole.chosen["gain"]
    np.testing.assert_allclose(tiled.x, whole.x, atol=1)


@pytest.mark.parametrize("peak", [1, 4])
def test_beta_for_a_few_photons(peak):
    truth = data.camera()[64:192, 128:256] / 255 * peak
    y = recorded(truth, 1)
    errors = [
        np.std(restore.denoise(y, beta, noise="poisson").x - truth) for beta in (None, 0.5, 0.8, 1.2, 2)
    ]
    assert errors[0] < 1.1 * min(errors[1:])


@pytest.mark.parametrize("prior", ["tv", "dct", "auto"])
def test_a_constant_picture_converges_at_once(prior):
    result = restore.denoise(np.full((32, 32), 7.0), noise="poisson", prior=prior, gain=1)
    assert result.converged and result.n_iter <= 2
    np.testing.assert_allclose(result.x, 7, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gain": 2}, "poisson"),
        ({"noise": "poisson", "gain": 0}, "positive"),
        ({"noise": "poisson", "gain": "x"}, "auto"),
    ],
)
def test_bad_cameras(options, cause):
    with pytest.raises(ValueError, match=cause):
        restore.denoise(PHOTONS, **options)
