"""``prior="dct"``, judged against clean pictures, peers and Clarabel."""

import cvxpy
import numpy as np
import pytest
from scipy.ndimage import convolve, gaussian_filter
from skimage import data
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle, richardson_lucy

import restore
from restore.core.result import ConvergenceWarning
from restore.imaging.priors.dct import inverse, passes
from restore.solvers.gsom.minsub import dct_bands
from restore.workflows.texture_advice import suggestion

FACE = data.astronaut()[40:168, 160:288].astype(float)
GREY, BRICK = FACE.mean(axis=2), data.brick()[:128, :128].astype(float)
PSF = np.outer(*[np.array([1, 4, 6, 4, 1]) / 16] * 2)


def noisy(clean, sigma=25):
    return clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)


def psnr(clean, estimate):
    return 10 * np.log10(255**2 / np.mean((clean - estimate) ** 2))


def dct(image, *arguments, **options):
    return restore.denoise(image, *arguments, prior="dct", **options)


@pytest.fixture
def problems(monkeypatch):
    """The problems that the passes solve."""
    seen, solve = [], passes.solve
    monkeypatch.setattr(
        passes, "solve", lambda problem, *a, **k: seen.append(problem) or solve(problem, *a, **k)
    )
    return seen


def optimum(problem, fit, constraints=lambda x: []):
    x, matrix = cvxpy.Variable(problem.C.shape[1]), problem.C.tocsr()
    objective = fit(x) + problem.beta * cvxpy.norm1(matrix @ x)
    return cvxpy.Problem(cvxpy.Minimize(objective), constraints(x)).solve(cvxpy.CLARABEL)


def test_beats_tv_and_non_local_means_at_their_best():
    clean = np.hstack([GREY, BRICK])
    y = noisy(clean)
    ours = psnr(clean, dct(y).x)
    assert ours > 1 + max(psnr(clean, denoise_tv_chambolle(y, weight)) for weight in (14, 18, 22, 27))
    assert ours > max(psnr(clean, denoise_nl_means(y, 5, 6, h, sigma=25)) for h in (12, 16, 20))


def test_a_smooth_picture_loses_nothing_to_tv():
    clean = data.moon()[:160, :160].astype(float)
    assert psnr(clean, dct(noisy(clean, 50)).x) > psnr(clean, restore.denoise(noisy(clean, 50)).x) - 0.3


def test_colour_gains_two_decibels():
    y = noisy(FACE)
    peer = max(psnr(FACE, denoise_tv_chambolle(y, weight, channel_axis=-1)) for weight in (14, 18, 22, 27))
    assert psnr(FACE, dct(y, channel_axis=-1).x) > peer + 2


@pytest.mark.parametrize("banded", [False, True])
def test_the_gap_bounds_the_true_error(problems, monkeypatch, banded):
    if banded:
        monkeypatch.setattr(passes, "BAND_ROWS", 2500)
    y = noisy(GREY[50:58, 30:54]) / 25
    loose, tight = dct(y, sigma=1), dct(y, sigma=1, tol=1e-5)
    best = optimum(problems[-1], lambda x: cvxpy.sum_squares(x - y.ravel()) / 2)
    for result, tol in ((loose, 3e-2), (tight, 1e-5)):
        assert result.optimality_kind == "gap" and result.dual is None and "weights" in result.message
        assert -1e-7 < (result.objective - best) / result.objective <= result.optimality <= tol


def test_the_gap_of_packed_sweeps_bounds_the_true_error(problems, monkeypatch):
    monkeypatch.setattr(passes, "BAND_ROWS", 2500)
    monkeypatch.delattr(dct_bands, "ExactPart")
    y = noisy(GREY[50:60, 30:46]) / 25
    results = {tol: dct(y, sigma=1, tol=tol) for tol in (3e-2, 1e-2)}
    best = optimum(problems[-1], lambda x: cvxpy.sum_squares(x - y.ravel()) / 2)
    for tol, result in results.items():
        assert 0 < (result.objective - best) / result.objective <= result.optimality <= tol


@pytest.mark.parametrize("strength", [1, 30])
def test_correlated_noise_in_bands_and_on_threads(monkeypatch, strength):
    y = GREY + gaussian_filter(noisy(np.zeros_like(GREY), 60), 0.8)
    whole = dct(y, strength=strength)
    monkeypatch.setattr(passes, "BAND_ROWS", 300_000)
    one, two = (dct(y, strength=strength, threads=threads) for threads in (1, 2))
    assert whole.chosen["noise_correlation"] > 0.5 and whole.converged and one.converged
    np.testing.assert_array_equal(one.x, two.x)
    assert psnr(whole.x, one.x) > 45


def test_another_method_solves_the_same_problem():
    y = noisy(GREY[50:62, 50:62])
    ours, theirs = (dct(y, sigma=25, tol=1e-4, method=method) for method in ("gsom", "admm"))
    assert theirs.objective == pytest.approx(ours.objective, rel=1e-4)
    with pytest.raises(ValueError, match="only method='gsom'"):
        dct(noisy(np.zeros((300, 300))), method="admm")


def test_deblurring_reaches_the_optimum(problems):
    y = noisy(convolve(GREY[50:60, 50:60], PSF, mode="wrap") - 150, 5) / 25
    result = restore.deconvolve(
        y, PSF, prior="dct", sigma=0.2, boundary="periodic", nonnegative=True, tol=1e-5
    )
    blur = np.array([convolve(unit.reshape(10, 10), PSF, mode="wrap").ravel() for unit in np.eye(100)]).T
    best = optimum(problems[-1], lambda x: cvxpy.sum_squares(blur @ x - y.ravel()) / 2, lambda x: [x >= 0])
    assert result.objective == pytest.approx(best, rel=1e-4) and result.x.min() == 0


def test_bands_and_threads_do_not_show(monkeypatch):
    y = noisy(data.camera()[100:400, 100:340].astype(float))
    whole = dct(y, threads=1)
    np.testing.assert_array_equal(dct(y, threads=3).x, whole.x)
    monkeypatch.setattr(passes, "BAND_ROWS", 700_000)
    banded = dct(y)
    assert np.abs(banded.x - whole.x).max() < 1
    assert banded.optimality == pytest.approx(whole.optimality, rel=0.05)


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_large_inverse_problems_go_in_bands(monkeypatch, noise):
    y = np.random.default_rng(0).poisson(convolve(np.hstack([GREY, BRICK]), PSF))
    whole = restore.deconvolve(y, PSF, prior="dct", noise=noise)
    monkeypatch.setattr(inverse, "WHOLE_ROWS", 600_000)
    banded = restore.deconvolve(y, PSF, prior="dct", noise=noise)
    assert "bands" in banded.message and psnr(whole.x, banded.x) > 50


def test_a_channel_with_no_data_stays_empty_in_bands(monkeypatch):
    monkeypatch.setattr(inverse, "WHOLE_ROWS", 30_000)
    counts = np.stack([np.random.default_rng(0).poisson(20, (40, 40)), np.full((40, 40), np.nan)])
    result = restore.denoise(counts, 0.2, noise="poisson", prior="dct", channel_axis=0)
    assert "bands" in result.message and np.isnan(result.x[1]).all()
    assert result.x[0].mean() == pytest.approx(20, rel=0.05)


def test_beta_strength_and_units():
    y = noisy(GREY[:64, :64])
    plain = dct(y)
    np.testing.assert_array_equal(dct(y, plain.beta).x, plain.x)
    np.testing.assert_array_equal(dct(y, 0).x, y)
    weak, strong = (np.std(dct(y, strength=strength).x - y) for strength in (0.5, 2))
    assert weak < np.std(plain.x - y) < strong
    np.testing.assert_allclose(dct(y, 1e-20).x, y)
    assert dct(y, strength=30, max_iter=20).converged
    for unit, level in ((1e-40, 0), (1e40, 0), (1, 1e9)):
        np.testing.assert_allclose((dct(y * unit + level).x - level) / unit, plain.x, atol=0.5)


@pytest.mark.parametrize("shape", [(1,), (1, 1), (2, 2), (1, 400), (400, 1), (5, 300), (9, 9), (1, 30, 30)])
def test_small_and_constant_pictures(shape):
    assert (dct(np.full(shape, 0.1)).x == 0.1).all()
    np.testing.assert_allclose(dct(np.full(shape, 0.1), 1.0, sigma=1).x, 0.1)
    y = noisy(np.zeros(shape), 1)
    assert dct(y).x.std() <= y.std() / (2 if y.size > 4 else 1)


@pytest.mark.parametrize(("shape", "gain"), [((3000,), 0), ((16, 40, 40), 3)], ids=["series", "volume"])
def test_waves_in_other_dimensions(shape, gain):
    clean = 60 * np.sin(sum(np.ix_(*[np.arange(length) / 4 for length in shape])))
    y = noisy(clean)
    assert psnr(clean, dct(y).x) > psnr(clean, restore.denoise(y).x) + gain


def test_missing_pixels_are_filled_whatever_they_hold():
    y, valid = noisy(GREY, 10), np.random.default_rng(1).random(GREY.shape) > 0.3
    valid[90:100, 20:40] = False
    result = dct(np.where(valid, y, np.nan))
    np.testing.assert_array_equal(dct(np.where(valid, y, 1e6), mask=valid).x, result.x)
    assert result.optimality_kind == "residual" and (result.filled == ~valid).all()
    assert psnr(GREY, result.x) > psnr(GREY, restore.denoise(y, mask=valid).x) + 1


def test_deblurring_beats_tv():
    y = noisy(convolve(GREY, PSF), 2.5)
    assert (
        psnr(GREY, restore.deconvolve(y, PSF, prior="dct").x) > psnr(GREY, restore.deconvolve(y, PSF).x) + 0.7
    )


def test_photon_counts_beat_richardson_lucy():
    counts, inside = np.random.default_rng(0).poisson(convolve(GREY, PSF) / 4), np.s_[8:-8, 8:-8]
    result = restore.deconvolve(counts, PSF, noise="poisson", prior="dct")
    rivals = [4 * richardson_lucy(counts * 1.0, PSF, steps, clip=False) for steps in (1, 2, 3, 5, 8)]
    assert psnr(GREY[inside], 4 * result.x[inside]) > 0.5 + max(psnr(GREY[inside], x[inside]) for x in rivals)
    assert result.x.min() >= 0 and result.x.sum() == pytest.approx(counts.sum(), rel=0.02)


@pytest.mark.parametrize("noise", ["poisson", "cauchy"])
def test_other_noises_beat_tv(noise):
    rng = np.random.default_rng(0)
    y = rng.poisson(GREY) if noise == "poisson" else GREY + 5 * rng.standard_cauchy(GREY.shape)
    assert psnr(GREY, dct(y, noise=noise).x) > psnr(GREY, restore.denoise(y, noise=noise).x) + 0.5


def test_limits_and_callbacks():
    y, seen = noisy(GREY[:48, :48]), []
    with pytest.warns(ConvergenceWarning):
        assert (
            dct(y, tol=1e-9, callback=lambda r: seen.append(r.x.shape) or r.n_iter == 2).status == "stopped"
        )
    assert seen == [y.shape] * 2
    with pytest.warns(ConvergenceWarning):
        assert dct(y, tol=1e-9, time_limit=0).status == "time_limit"


def test_only_a_noisy_textured_picture_is_advised():
    def advice(image, axis=None):
        return suggestion(image, restore.denoise(image, channel_axis=axis, tol=1e-2), axis)

    squares = 50.0 + 100 * ((np.indices((256, 256)) // 64).sum(axis=0) % 2)
    assert "prior='auto'" in advice(noisy(FACE, 15), -1)
    assert "prior='auto'" in advice(noisy(data.grass()[:128, :128]))
    assert advice(noisy(squares)) is None and advice(noisy(data.moon())) is None
    assert advice(data.camera()) is None and advice(noisy(GREY[0])) is None
