"""Tiled TV denoising against the whole problem's optimum."""

import dask.array as da
import numpy as np
import pytest
import skimage.data
import zarr

import restore
from restore.core.result import ConvergenceWarning


def objective(x, y, beta, spacing=None):
    spacing = spacing or (1,) * x.ndim
    variation = sum(np.abs(np.diff(x, axis=axis)).sum() / step for axis, step in enumerate(spacing))
    return 0.5 * np.nansum((x - y) ** 2) + beta * variation


def check_proof(result, y, beta, optimum, spacing=None):
    """The stored x has the objective that is claimed, and its true error is within the gap that is claimed."""
    value = objective(np.asarray(result.x), y, beta, spacing)
    assert (result.status, result.optimality_kind, result.dual) == ("converged", "gap", None)
    assert value == pytest.approx(result.objective, rel=1e-12)
    assert (value - optimum) / value <= result.optimality + 1e-12 <= 1e-5


@pytest.mark.parametrize(("beta", "optimum"), [(0.08, 1667.6584999348), (0.5, 2550.8829334407)])
def test_the_reference_photograph_in_uneven_chunks(beta, optimum, solved_tiles):
    y = skimage.data.camera() / 255 + 0.1 * np.random.default_rng(0).normal(size=(512, 512))
    result = restore.denoise(da.from_array(y, ((100, 7, 105, 100, 100, 100), 77)), beta)
    check_proof(result, y, beta, optimum)
    assert len(set(solved_tiles)) >= 4


@pytest.mark.parametrize(
    ("shape", "pixels", "beta", "spacing", "holes"),
    [
        ((71, 90), 32**2, 6.0, None, False),  # flattens whole tiles
        ((50, 64), 32**2, 0.08, (1, 2), True),
        ((13, 30, 28), 16**3 // 8, 0.08, (2, 1, 1), False),
        ((14, 30, 28), 16**3 // 8, 3.0, None, False),
        ((14, 30, 28), 16**3 // 8, 0.5, None, True),
        ((3000,), 800, 2.0, None, True),
    ],
)
def test_tiles_reach_the_optimum_of_the_whole(
    shape, pixels, beta, spacing, holes, steps, tiles_of, solved_tiles
):
    tiles_of(pixels)
    y = steps(*shape)
    if holes:
        y[np.random.default_rng(1).random(shape) < 0.1] = np.nan
        y[tuple(slice(length // 4, 2 * length // 3) for length in shape)] = np.nan
    whole = restore.denoise(y, beta, spacing=spacing, tol=1e-7)
    result = restore.denoise(da.from_array(y, 8), beta, spacing=spacing)
    check_proof(result, y, beta, whole.objective, spacing)
    assert len(set(solved_tiles)) >= 4
    np.testing.assert_array_equal(result.filled, np.isnan(y))


def test_a_region_over_all_tiles_gets_one_value(steps, tiles_of):
    tiles_of(24**2)
    y = steps(48, 70)
    x = np.asarray(restore.denoise(da.from_array(y, 8), 100.0).x)
    assert np.ptp(x) == 0
    assert x[0, 0] == pytest.approx(y.mean(), abs=1e-7)


def test_the_gap_is_true_before_convergence_too(steps, tiles_of):
    tiles_of(16**2)
    y = steps(48, 48)
    optimum = restore.denoise(y, 1.5, tol=1e-9).objective
    with pytest.warns(ConvergenceWarning):
        result = restore.denoise(da.from_array(y, 8), 1.5, max_iter=1, tol=1e-9)
    error = 1 - optimum / objective(np.asarray(result.x), y, 1.5)
    assert (result.status, result.n_iter) == ("max_iter", 1)
    assert 1e-9 < error <= result.optimality


def test_settled_tiles_do_no_more_work(tiles_of, solved_tiles, steps, monkeypatch):
    tiles_of(40**2)
    monkeypatch.setattr("restore.tiled.rounds.overlap", lambda *_: [4, 4])
    y = 30 * steps(40, 240)  # at this scale β does next to nothing
    y[:, :100] = steps(40, 100) / 4  # but here it makes regions that span tiles
    result = restore.denoise(da.from_array(y, 10), 0.08, tol=1e-7)
    assert result.n_iter > 1
    assert solved_tiles.count((0, 0)) > 1 == solved_tiles.count((0, 200))


def test_colour_a_mask_and_automatic_beta_are_as_in_memory(steps, tiles_of, tmp_path):
    tiles_of(32**2)
    y = np.rint(80 + 100 * np.stack([steps(50, 64, seed=seed) for seed in range(3)], -1)).astype("uint8")
    mask = np.ones((50, 64), bool)
    mask[28:36, 30:35] = False
    whole = restore.denoise(y, channel_axis=-1, mask=mask)
    stored = zarr.create_array(tmp_path / "y.zarr", data=y, chunks=(16, 16, 1))
    result = restore.denoise(stored, channel_axis=-1, mask=mask, out=tmp_path / "x.zarr")
    assert (result.beta, result.chosen) == (whole.beta, whole.chosen)
    assert result.objective == pytest.approx(whole.objective, rel=1e-5)
    x = zarr.open_array(tmp_path / "x.zarr", mode="r")
    assert (x.dtype, x.attrs["restore"]["converged"]) == (np.float64, True)
    assert np.abs(x[...] - whole.x)[mask].max() < 0.5
    np.testing.assert_array_equal(result.filled, whole.filled)


def test_a_cameras_noise_is_allowed_for_as_in_memory_even_after_a_kill(tmp_path, tiles_of):
    tiles_of(128**2)
    clean = np.tile(np.linspace(10, 270, 300), (200, 1))
    y = np.minimum(clean + np.sqrt(clean) * np.random.default_rng(0).normal(size=clean.shape), 255)
    whole = restore.denoise(y)
    assert {"noise_profile", "clipped_at"} <= set(whole.chosen)
    with pytest.raises(ZeroDivisionError):
        restore.denoise(y, out=tmp_path / "x.zarr", callback=lambda result: 1 / 0)
    result = restore.denoise(y, out=tmp_path / "x.zarr")
    assert result.objective == pytest.approx(whole.objective, rel=1e-5)
    assert np.abs(result.x[...] - whole.x).max() < 0.5
    assert result.x[...].max() <= 255


def test_channels_are_separate_and_an_empty_one_stays_missing(steps, tiles_of):
    tiles_of(24**2)
    y = np.stack([steps(40, 30), np.full((40, 30), np.nan)], axis=1)
    x = np.asarray(restore.denoise(da.from_array(y, 8), (0.0, 1.0), channel_axis=1).x)
    assert np.array_equal(x, y, equal_nan=True)


def test_a_stack_chunked_by_planes_is_read_once(steps, tiles_of):
    tiles_of(16**3 // 8)
    y, reads = steps(6, 48, 48).astype("float32"), []

    def counted(plane, block_id=None):
        reads.append(block_id)
        return plane

    stack = da.from_array(y, (1, 48, 48)).map_blocks(counted, meta=y[:0])
    np.testing.assert_array_equal(restore.denoise(stack, 0.0).x, y)
    assert len(reads) == 2 * 6  # once for the sample


def test_a_large_image_is_sampled_and_not_read_whole(steps, monkeypatch):
    monkeypatch.setattr("restore.tiled.source._SAMPLE", 1 << 16)
    y = steps(512, 640)
    y[:, :300] = np.nan
    seen = []
    with pytest.warns(ConvergenceWarning):
        result = restore.denoise(da.from_array(y, 128), tol=1e-9, time_limit=0, callback=seen.append)
    assert result.chosen["sigma"] == pytest.approx(0.1, rel=0.05)
    assert (result.status, [one.status for one in seen]) == ("time_limit", ["running"])


def test_the_sample_of_a_single_slice_is_no_volume(steps, monkeypatch):
    monkeypatch.setattr("restore.tiled.source._SAMPLE", 1 << 14)
    y = steps(256, 256)
    plane, stack = (restore.denoise(da.from_array(image), tol=1e-2) for image in (y, y[None]))
    assert stack.beta == pytest.approx(plane.beta, rel=1e-6)
