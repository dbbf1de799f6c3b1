"""Cauchy's a, where the user gives it."""

import dask.array as da
import numpy as np
import pytest
import scipy.ndimage

import restore

CLEAN = np.kron([[0.0, 1], [2, 1]], np.ones((12, 12)))
SPIKY = CLEAN + 0.03 * np.random.default_rng(0).standard_cauchy(CLEAN.shape)


def objective(seen, x, a, beta):
    return np.log(a + (seen - SPIKY) ** 2).sum() + beta * sum(
        np.abs(np.diff(x, axis=k)).sum() for k in (0, 1)
    )


@pytest.mark.parametrize("beta", [2.0, None])
def test_it_is_the_a_of_the_objective(beta):
    result = restore.denoise(SPIKY, beta, noise="cauchy", cauchy_a=0.04)
    assert result.objective == pytest.approx(objective(result.x, result.x, 0.04, result.beta))
    assert "a" not in result.chosen
    assert np.abs(result.x - CLEAN).mean() < 0.02

    psf = np.outer([1, 14, 1], [1, 14, 1]) / 256
    result = restore.deconvolve(SPIKY, psf, beta, noise="cauchy", cauchy_a=0.04, boundary="periodic")
    seen = scipy.ndimage.convolve(result.x, psf, mode="wrap")
    assert result.objective == pytest.approx(objective(seen, result.x, 0.04, result.beta))


@pytest.mark.parametrize("prior", ["tv", "dct"])
def test_the_a_that_would_be_chosen_changes_nothing_and_another_does(prior):
    chosen = restore.denoise(SPIKY, noise="cauchy", prior=prior)
    same, other = (
        restore.denoise(SPIKY, noise="cauchy", prior=prior, cauchy_a=k * chosen.chosen["a"]) for k in (1, 9)
    )
    np.testing.assert_array_equal(same.x, chosen.x)
    assert np.abs(other.x - chosen.x).max() > 1e-3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cauchy_a": 1}, "needs `noise='cauchy'`"),
        ({"cauchy_a": 0, "noise": "cauchy"}, "must be positive"),
        ({"cauchy_a": [1, 2], "noise": "cauchy"}, "must be one number"),
    ],
)
def test_a_bad_one_is_refused(options, cause):
    with pytest.raises(ValueError, match=f"cauchy_a.* {cause}"):
        restore.denoise(SPIKY, **options)


def test_a_tiled_run_uses_it_and_resumes_only_with_the_same(tmp_path):
    def run(**options):
        return restore.denoise(da.from_array(SPIKY, 12), noise="cauchy", out=tmp_path / "x.zarr", **options)

    def interrupt(result):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(cauchy_a=0.04, callback=interrupt)
    for other in (0.05, None):
        with pytest.raises(ValueError, match=r"cauchy_a was \[0.04\]"):
            run(cauchy_a=other)
    np.testing.assert_allclose(
        run(cauchy_a=0.04).x, restore.denoise(SPIKY, noise="cauchy", cauchy_a=0.04).x, atol=1e-3
    )
