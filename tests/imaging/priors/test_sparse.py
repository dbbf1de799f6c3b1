import numpy as np
import pytest
from scipy.ndimage import binary_dilation, convolve, gaussian_filter
from scipy.optimize import nnls

import restore
from apps.benchmarks.l1_stars import measure, star_field
from restore.losses.blurred import BlurredDistance
from restore.losses.sources import Sources
from restore.operators.blur import Blur

PSF = np.array([[0, 1, 0, 0], [1, 4, 3, 1], [0, 2, 2, 1]]) / 15


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@pytest.mark.parametrize(("width", "sky", "unit"), [(1.5, 0, 1), (2, 300, 1e-6)])
def test_faint_stars_keep_their_flux(width, sky, unit):
    clean, places, fluxes = star_field(192, width, [10])
    result = restore.deconvolve(
        unit * (clean + sky + noise(clean.shape)), f"gaussian:{width}", prior="sparse"
    )
    found, false = measure(result.x / unit, places, 2 * width)
    assert np.mean(np.abs(found / fluxes - 1) <= 0.1) >= 0.9 and false == 0
    assert result.chosen["background"] / unit == pytest.approx(sky, abs=0.1)


@pytest.mark.parametrize(("sky", "given"), [(0, 0), (20, 0), (20, 20)])
def test_photon_counts(sky, given):
    clean, places, fluxes = star_field(72, 1.5, [200])
    counts = np.random.default_rng(0).poisson(clean + sky)
    result = restore.deconvolve(counts, "gaussian:1.5", prior="sparse", noise="poisson", background=given)
    found, false = measure(result.x, places, 3)
    np.testing.assert_allclose(found, fluxes, rtol=0.08)
    # On a black sky a few photons in the wings of a bright star can count as a source of their own.
    assert false == 0 if sky else result.x.sum() - found.sum() < 1e-3 * fluxes.sum()
    assert ("background" in result.chosen) == (given == 0)


@pytest.mark.parametrize(("boundary", "mode"), [("periodic", "wrap"), ("reflect", "reflect")])
@pytest.mark.parametrize("method", ["gsom", "fista"])
def test_x_is_the_refit_and_the_objective_is_that_of_the_l1_solve(boundary, mode, method):
    scene = np.zeros((16, 18))
    scene[0, 0], scene[7, 8], scene[8, 8], scene[15, 3] = 30, 20, 10, 40
    image = convolve(scene, PSF, mode=mode)
    A = np.array(
        [convolve(unit.reshape(scene.shape), PSF, mode=mode).ravel() for unit in np.eye(scene.size)]
    ).T
    index = np.flatnonzero(scene)
    dimmed = np.linalg.solve(A[:, index].T @ A[:, index], A[:, index].T @ image.ravel() - 0.5)
    residual = image.ravel() - A[:, index] @ dimmed
    assert (A.T @ residual).max() <= 0.5 + 1e-9  # so this is the ℓ1 solution

    result = restore.deconvolve(image, PSF, 0.5, prior="sparse", boundary=boundary, method=method, tol=1e-9)
    assert result.objective == pytest.approx(0.5 * residual @ residual + 0.5 * dimmed.sum(), rel=1e-9)
    np.testing.assert_allclose(result.x, scene, atol=1e-7)


def test_no_penalty_is_nonnegative_least_squares():
    image = 0.1 * noise((8, 9))
    image -= image.mean()
    A = np.array([convolve(unit.reshape(8, 9), PSF, mode="wrap").ravel() for unit in np.eye(72)]).T
    result = restore.deconvolve(image, PSF, 0, prior="sparse", boundary="periodic", tol=1e-10)
    expected = nnls(A, image.ravel() - result.chosen["background"])[0]
    np.testing.assert_allclose(result.x.ravel(), expected, atol=1e-7)


@pytest.mark.parametrize("boundary", ["unknown", "periodic", "reflect"])
@pytest.mark.parametrize("most_entries", [0, 10**6])
def test_blocks_of_the_hessian_are_those_of_the_blur(boundary, most_entries, monkeypatch):
    monkeypatch.setattr("restore.losses.sources.MOST_ENTRIES", most_entries)
    blur, valid = Blur(PSF, (6, 7), boundary), noise(42) > -1
    loss = Sources(BlurredDistance(np.zeros(42), valid, blur), blur)
    A = np.array([blur.matvec(unit) for unit in np.eye(loss.size)]).T[valid]
    index = np.flatnonzero(noise(loss.size, 1) > 0)
    block = loss.hessian(loss.start()).restricted(index) @ np.eye(index.size)
    np.testing.assert_allclose(block, (A.T @ A)[np.ix_(index, index)], atol=1e-14)


def test_channels_missing_pixels_and_a_star_on_the_edge():
    scene = np.zeros((40, 40, 3))
    scene[20, 20], scene[0, 30] = (300, 0, 600), (0, 900, 0)
    image = convolve(scene, PSF[..., None], mode="constant") + [10, 20, 30] + 0.1 * noise(scene.shape)
    image[20, 20] = np.nan
    result = restore.deconvolve(image, PSF, prior="sparse", channel_axis=-1)
    np.testing.assert_allclose(result.x, scene, atol=5)
    assert result.chosen["background"] == pytest.approx((10, 20, 30), abs=0.02)


@pytest.mark.parametrize("image", [np.zeros((32, 32)), np.full((32, 32), 7.0), noise((64, 64))])
def test_an_empty_sky_has_no_sources(image):
    assert not restore.deconvolve(image, "gaussian:1.5", prior="sparse").x.any()


@pytest.mark.parametrize("shape", [(200,), (40, 40), (20, 24, 22)])
def test_a_source_without_noise_in_any_dimension(shape):
    from scipy.ndimage import gaussian_filter

    scene = np.zeros(shape)
    scene[(10,) * len(shape)] = 5
    result = restore.deconvolve(gaussian_filter(scene, 1), "gaussian:1", prior="sparse")
    np.testing.assert_allclose(result.x, scene, atol=5e-3)


def test_cauchy_noise_is_refused():
    with pytest.raises(ValueError, match="'gaussian' or 'poisson'"):
        restore.deconvolve(noise((16, 16)), PSF, prior="sparse", noise="cauchy")


@pytest.mark.parametrize("method", ["admm", "ipiano"])
def test_every_method_finds_the_same_sources(method):
    rng, stars = np.random.default_rng(0), np.zeros((64, 64))
    stars[20, 20], stars[40, 45] = 500, 2000
    light = gaussian_filter(stars, 1.5) + 100
    image = light + rng.standard_normal(stars.shape)
    found, first = (
        restore.deconvolve(image, "gaussian:1.5", prior="sparse", method=one).x for one in (method, "gsom")
    )
    assert not found[~binary_dilation(stars > 0, np.ones((3, 3)))].any()
    assert found == pytest.approx(first, abs=0.01 * first.max())
