"""What is solved once for each tile shows no seam."""

import dask.array as da
import numpy as np
import pytest
import scipy.ndimage

import restore

PSF = np.outer([1, 4, 6, 4, 1], [1, 3, 6, 5, 1]) / 256


@pytest.mark.parametrize(
    ("boundary", "mode"), [("unknown", "nearest"), ("reflect", "reflect"), ("periodic", "wrap")]
)
def test_deconvolution_has_no_seam(boundary, mode, steps, tiles_of):
    tiles_of(40**2)
    clean = scipy.ndimage.gaussian_filter(steps(20, 480), 1)
    y = scipy.ndimage.convolve(clean, PSF, mode=mode) + 0.01 * np.random.default_rng(1).normal(
        size=clean.shape
    )
    whole = restore.deconvolve(y, PSF, 0.002, boundary=boundary, tol=1e-6)
    result = restore.deconvolve(da.from_array(y, 20), PSF, 0.002, boundary=boundary, tol=1e-6)
    assert np.abs(np.asarray(result.x) - whole.x).max() < 0.001  # a tenth of the noise
    assert 0 < result.chosen["overlap_mismatch"] < 0.001
    assert (result.optimality_kind, "differ by at most" in result.message) == ("residual", True)


def test_the_mismatch_shows_a_halo_that_is_too_narrow(steps, tiles_of, monkeypatch):
    tiles_of(32**2)
    monkeypatch.setattr("restore.tiled.halos.halo", lambda request: (1, 1))
    result = restore.deconvolve(da.from_array(steps(32, 96), 16), PSF, 0.02)
    assert result.chosen["overlap_mismatch"] > 0.02


@pytest.mark.parametrize(
    "options", [{"prior": "dct"}, {"noise": "poisson", "background": np.full((24, 700), 2.0)}]
)
def test_parameters_are_chosen_once_for_all_tiles(options, steps, tiles_of):
    tiles_of(64**2)
    y = np.random.default_rng(0).poisson(40 + 60 * scipy.ndimage.gaussian_filter(steps(24, 700), 1))
    whole, result = restore.denoise(y, **options), restore.denoise(da.from_array(y, 16), **options)
    assert result.beta == whole.beta
    assert result.chosen["overlap_mismatch"] > 0
    assert np.sqrt(np.mean((np.asarray(result.x) - whole.x) ** 2)) < 0.1  # the noise is about 7


@pytest.mark.parametrize("beta", [None, 0.002])
def test_blemishes_are_found_in_every_tile_and_counted_once(beta, steps, tiles_of):
    tiles_of(40**2)
    scene = 1 + scipy.ndimage.gaussian_filter(steps(24, 200), 1)
    y = scipy.ndimage.convolve(scene, PSF) + 0.01 * np.random.default_rng(1).normal(size=scene.shape)
    y[12, 10:180:21] += 2
    y[:, -8:] = 0
    with pytest.warns(UserWarning) as caught:
        result = restore.deconvolve(da.from_array(y, 24), PSF, beta, tol=1e-2)
    border, hot = (str(one.message) for one in caught if "pixels" in str(one.message))
    assert "192 pixels in a border of zeros" in border and "9 pixels too sharp" in hot
    x = np.asarray(result.x)
    error = np.abs(x - scene)[:, :-8].max()
    if beta is None:
        assert result.chosen["repairs"] == ("zero border", "hot pixels")
        assert error < 0.15 and not x[:, -8:].any()
    else:
        assert "repairs" not in result.chosen and error > 0.5
