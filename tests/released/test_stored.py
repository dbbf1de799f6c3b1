"""What users stored with an earlier release still opens."""

import pickle
import zipfile
from pathlib import Path

import dask.array as da
import numpy as np
import pytest

import restore
from restore.imaging.request import Request


@pytest.fixture
def stored(tmp_path):
    for name in ("129beba.zip", "129beba-blur.zip"):
        with zipfile.ZipFile(Path(__file__).with_name(name)) as archive:
            archive.extractall(tmp_path)
    return tmp_path


def test_a_pickled_result_and_solver_load(stored):
    result, solver = pickle.loads((stored / "result.pickle").read_bytes())
    np.testing.assert_allclose(result.x, [1, 9])
    assert result.converged and result.history[-1].objective == pytest.approx(9)
    assert "Converged" in repr(result)
    with pytest.warns(UserWarning, match="blocks=3 has no effect"):
        np.testing.assert_allclose(restore.denoise([0, 10], 2, method=solver).x, [2, 8])


@pytest.mark.parametrize("prior", ["tv", "dct"])
def test_an_unfinished_tiled_run_resumes_with_the_parameters_that_it_chose(stored, prior, monkeypatch):
    plan = Request.plan

    def plan_without_choosing(request, controls):
        assert request.prior.betas is not None
        return plan(request, controls)

    monkeypatch.setattr(Request, "plan", plan_without_choosing)
    image = da.from_array(np.load(stored / "image.npy"), 48)
    result = restore.denoise(image, prior=prior, out=stored / f"{prior}.zarr")
    assert result.converged
    assert {"sigma", "beta", "noise_profile", "clipped_at"} <= set(result.chosen)
    released = np.load(stored / f"{prior}.npy")
    if prior == "dct":
        np.testing.assert_allclose(result.x, released, atol=0.05)
        return
    # The release's own result is up to 0.06 from the optimum, so the measure is the optimum itself.
    optimum = np.load(Path(__file__).with_name("129beba-tv-optimum.npz"))["x"]
    for order in (2, np.inf):
        ours, theirs = (
            np.linalg.norm(np.ravel(x - optimum), order) for x in (np.asarray(result.x), released)
        )
        assert ours <= 1.001 * theirs


def test_an_unfinished_deconvolution_goes_on_with_the_psf_that_it_began_with(stored):
    image, psf = da.from_array(np.load(stored / "blurred.npy"), 64), np.load(stored / "psf.npy")
    with pytest.warns(UserWarning, match="pedestal|without the psf's repairs") as caught:
        result = restore.deconvolve(image, psf, out=stored / "deconvolved.zarr")
    assert "without the psf's repairs" in str(caught[-1].message) and "repairs" not in result.chosen
    np.testing.assert_allclose(result.psf, psf / psf.sum())
    np.testing.assert_allclose(result.x, np.load(stored / "deconvolved.npy"), atol=0.01)
