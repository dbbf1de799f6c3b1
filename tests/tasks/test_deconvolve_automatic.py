"""What a user gets from `deconvolve`, and under Cauchy and photon noise, with nothing tuned."""

import numpy as np
import pytest
import scipy.signal
from scipy import ndimage
from skimage import data, restoration

import restore
from restore.imaging.noise.cauchy import cauchy_scales
from restore.imaging.noise.cauchy_start import cauchy_start
from restore.imaging.picture import Picture
from restore.imaging.priors.tv import beta as choice
from restore.imaging.psf.shapes import as_psf

MOTION = as_psf("motion:9,30", (64, 64))


def psnr(truth, x):
    return -10 * np.log10(np.mean((x - truth) ** 2))


@pytest.fixture(scope="module")
def scene():
    return data.camera()[::2, ::2][30:110, 80:160] / 255


def observed(scene, psf=MOTION):
    """The valid part of the blurred scene, and the truth under it."""
    return scipy.signal.convolve(scene, psf, "valid"), scene[
        tuple(slice(k // 2, -(k // 2)) for k in psf.shape)
    ]


def noisy(values, sigma=0.01):
    return values + np.random.default_rng(0).normal(0, sigma, values.shape)


def test_the_default_is_near_the_best_beta_and_beats_wiener(scene):
    blurred, truth = observed(scene)
    seen = noisy(blurred)
    result = restore.deconvolve(seen, "motion:9,30")
    others = [restore.deconvolve(seen, MOTION, factor * result.beta).x for factor in (0.5, 0.7, 1.4, 2)]
    padded = np.pad(seen, 20, "edge")
    wiener = [
        restoration.wiener(padded, MOTION, balance)[20:-20, 20:-20] for balance in np.logspace(-3, 0, 7)
    ]
    assert psnr(truth, result.x) > max(psnr(truth, x) for x in others) - 0.2
    assert psnr(truth, result.x) > max(psnr(truth, x) for x in wiener) + 1.5
    assert result.chosen["sigma"] == pytest.approx(0.01, rel=0.15)
    assert restore.deconvolve(seen, MOTION, strength=2).beta == pytest.approx(2 * result.beta)


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_a_sample_of_tiles_chooses_like_the_whole(monkeypatch, noise):
    background = np.linspace(1, 5, 152 * 152).reshape(152, 152) * (noise == "poisson")
    mean = ndimage.convolve(data.camera()[::2, ::2][:152, 40:192] / 1.0, MOTION) + background
    counts = np.random.default_rng(0).poisson(mean) if noise == "poisson" else noisy(mean, 5)
    options = {"noise": noise, "background": background, "tol": 1e-2}
    whole = restore.deconvolve(counts, MOTION, **options).beta
    for name, value in (("_WHOLE", 5000), ("_SAMPLE", 12_000), ("_TILE_SIDE", 50)):
        monkeypatch.setattr(choice, name, value)
    assert restore.deconvolve(counts, MOTION, **options).beta == pytest.approx(whole, rel=0.4)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("noise", ["gaussian", "cauchy"])
@pytest.mark.parametrize("unit", [1e-25, 4095, 1e25])
def test_the_picture_does_not_depend_on_its_units(scene, noise, unit):
    seen = noisy(observed(scene[:40, :40])[0])
    plain, scaled = (restore.deconvolve(factor * seen, MOTION, noise=noise).x for factor in (1, unit))
    assert psnr(plain, scaled / unit) > 55


@pytest.mark.parametrize("extents", [(5, 5), (4, 4), (3, 6)])
@pytest.mark.parametrize("boundary", ["unknown", "periodic", "reflect"])
def test_a_point_returns_to_its_place(extents, boundary):
    point, psf = np.zeros((20, 20)), np.random.default_rng(0).random(extents)
    point[9, 11] = 1
    x = restore.deconvolve(ndimage.convolve(point, psf / psf.sum()), psf, boundary=boundary).x
    assert x[9, 11] == x.max() > 0.8


@pytest.mark.parametrize("noise", ["gaussian", "cauchy", "poisson"])
@pytest.mark.parametrize("level", [0, 0.5])
def test_a_flat_picture_stays_flat(noise, level):
    flat = np.full((20, 20), level)
    assert restore.deconvolve(flat, "gaussian:2", noise=noise).x == pytest.approx(flat, abs=1e-4)
    assert restore.denoise(flat, noise=noise).x == pytest.approx(flat, abs=1e-4)
    assert restore.denoise(flat[:1, :1], noise=noise).x == pytest.approx(level, abs=1e-3)


def test_the_residuals_hold_back_a_psf_that_is_too_wide(scene):
    seen = noisy(scene[:48, :48], 0.003)
    guarded, trusting = (restore.deconvolve(seen, "gaussian:2", sigma=s, tol=1e-3).x for s in (None, 0.003))
    assert np.ptp(guarded) < 0.2 * np.ptp(trusting)


def test_a_psf_saved_at_the_size_of_the_image_costs_no_padding(scene):
    seen, large = noisy(scene), np.pad(MOTION, [((79 - k) // 2,) * 2 for k in MOTION.shape])
    assert restore.deconvolve(seen, large, 0.01).x == pytest.approx(
        restore.deconvolve(seen, MOTION, 0.01).x, abs=1e-3
    )


@pytest.mark.parametrize("noise", ["gaussian", "cauchy", "poisson"])
def test_what_a_mask_hides_has_no_effect(scene, noise):
    counts = np.random.default_rng(0).poisson(200 * observed(scene[:40, :40])[0]).astype(float)
    valid = np.ones(counts.shape, dtype=bool)
    valid[10:18, 5:14] = False
    hidden = restore.deconvolve(np.where(valid, counts, -1e30), MOTION, noise=noise, mask=valid)
    assert np.array_equal(
        hidden.x, restore.deconvolve(np.where(valid, counts, np.nan), MOTION, noise=noise).x
    )
    assert np.isfinite(hidden.x).all()


@pytest.mark.parametrize(
    "options", [{"noise": "cauchy"}, {"noise": "poisson"}, {"nonnegative": True}, {"alpha": 0.1}]
)
def test_colour_channels_stay_apart_where_the_model_belongs_to_them(options):
    image = np.random.default_rng(0).poisson(data.astronaut()[100:124, 200:224] / 4)
    whole = restore.deconvolve(image, "disk:1", 0.2, channel_axis=-1, color=True, **options).x
    assert whole[..., 1] == pytest.approx(restore.deconvolve(image[..., 1], "disk:1", 0.2, **options).x)


def test_luma_and_chroma_beat_separate_channels():
    truth = data.astronaut()[::2, ::2][30:94, 80:144] / 255
    seen = noisy(ndimage.convolve(truth, MOTION[..., None]), 0.02)
    joint, apart = (
        restore.deconvolve(seen, MOTION, channel_axis=-1, color=color).x for color in (None, False)
    )
    assert psnr(truth, joint) > psnr(truth, apart) + 0.3


@pytest.mark.parametrize("kind", ["cauchy", "clipped", "salt and pepper"])
def test_the_cauchy_default_beats_the_medians(scene, kind):
    rng = np.random.default_rng(0)
    seen = scene + 0.01 * rng.standard_cauchy(scene.shape)
    if kind == "salt and pepper":
        seen = np.where(rng.random(scene.shape) < 0.1, rng.integers(0, 2, scene.shape), scene)
    seen = seen.clip(0, 1) if kind == "clipped" else seen
    median = max(psnr(scene, ndimage.median_filter(seen, side)) for side in (3, 5))
    assert psnr(scene, restore.denoise(seen, noise="cauchy").x) > median + 1.5


def test_hot_pixels_go_and_fine_texture_stays():
    truth = data.camera()[380:480, 200:360].astype(float)
    seen = np.where(np.random.default_rng(0).random(truth.shape) < 0.005, 255, truth)
    ours, median = restore.denoise(seen, noise="cauchy").x, ndimage.median_filter(seen, 3)
    assert psnr(truth, ours) > psnr(truth, median) + 6


def test_flat_shapes_keep_no_outliers():
    rows, columns = np.indices((120, 120))
    truth = 0.3 + 0.4 * (np.hypot(rows - 55, columns - 64) < 35)
    seen = truth + 0.005 * np.random.default_rng(0).standard_cauchy(truth.shape)
    # At an edge, the picture's own too, fewer neighbours pull an outlier back.
    inside = ndimage.maximum_filter(truth, 5) == ndimage.minimum_filter(truth, 5, mode="constant")
    assert np.abs(restore.denoise(seen, noise="cauchy").x - truth)[inside].max() < 0.05


@pytest.mark.parametrize("shape", [(-1,), (1, -1), (-1, 1)], ids=str)
def test_the_cauchy_scale_of_a_long_series_is_found_however_it_lies(shape):
    series = np.sin(np.arange(600_000) / 500) + 0.05 * np.random.default_rng(0).standard_cauchy(600_000)
    picture = Picture.checked(series.reshape(shape), None, None, None, None)
    assert cauchy_scales(picture) == pytest.approx([0.05], rel=0.03)


def test_the_refined_start_keeps_stripes_that_a_median_removes():
    rows, columns = np.indices((45, 51))
    truth = 0.5 + 0.1 * np.sin(2 * np.pi * columns / 3) + 0.002 * rows
    seen = truth + 0.01 * np.random.default_rng(0).standard_cauchy(truth.shape)
    loss = restore.losses.Cauchy(seen, 0.05**2)
    refined = cauchy_start(loss, seen.shape, 0.01).reshape(seen.shape)
    assert psnr(truth, refined) > psnr(truth, ndimage.median_filter(seen, 3)) + 3


def test_the_cauchy_default_is_stationary_for_what_it_reports(scene):
    seen = scene[:45, :51] + 0.02 * np.random.default_rng(0).standard_cauchy((45, 51))
    result = restore.denoise(seen, noise="cauchy", tol=1e-7)
    # A stationary point is the TV denoising of a gradient step from itself.
    a, misfit = result.chosen["a"], result.x - seen
    stepped = result.x - a * misfit / (a + misfit**2)
    assert restore.denoise(stepped, result.beta * a / 2, tol=1e-10).x == pytest.approx(result.x, abs=1e-4)


def test_a_cluster_of_huge_outliers_leaves_the_rest_of_a_small_picture_alone(scene):
    rng, truth = np.random.default_rng(0), scene[:64, :64]
    seen = truth + 0.02 * rng.standard_cauchy(truth.shape)
    seen[20:23, 20:23] = 1e4 * rng.random((3, 3))
    result = restore.denoise(seen, noise="cauchy")
    assert result.chosen["sigma"] < 0.04
    assert np.median(np.abs(result.x - truth)) < 0.02


def test_a_huge_outlier_beside_a_hole_does_not_fill_it(scene):
    seen = noisy(scene[:32, :32])
    seen[9:15, 9:15], seen[8, 8:16:3] = np.nan, 1e12
    assert np.abs(restore.denoise(seen, noise="cauchy").x - scene[:32, :32]).max() < 1


def test_cauchy_noise_is_measured_and_removed_through_a_blur(scene):
    blurred, truth = observed(scene)
    seen = blurred + 0.02 * np.random.default_rng(0).standard_cauchy(blurred.shape)
    result = restore.deconvolve(seen, MOTION, noise="cauchy")
    assert result.chosen["sigma"] == pytest.approx(0.02, rel=0.15)
    assert psnr(truth, result.x) > psnr(truth, blurred) + 2


def test_photon_counts_keep_their_flux_and_lose_their_background(scene):
    blurred, truth = observed(30 * scene)
    counts = np.random.default_rng(0).poisson(blurred + 4)
    x = restore.deconvolve(counts, MOTION, noise="poisson", background=4).x
    assert x.sum() == pytest.approx(truth.sum(), rel=0.02)
    assert psnr(truth, x) > max(psnr(truth, ndimage.gaussian_filter(counts - 4.0, s)) for s in (1, 1.5, 2))


@pytest.mark.parametrize("peak", [0.2, 30])
def test_photon_denoising_is_near_its_best_beta(scene, peak):
    counts = np.random.default_rng(0).poisson(peak * scene)
    result = restore.denoise(counts, noise="poisson")
    others = [restore.denoise(counts, factor * result.beta, noise="poisson").x for factor in (0.5, 2)]
    assert psnr(peak * scene, result.x) > max(psnr(peak * scene, x) for x in others) - 0.3


def test_each_channel_may_have_its_own_background():
    counts = np.full((8, 8, 2), 10)
    for background in ([1, 4], np.broadcast_to([1, 4], counts.shape)):
        x = restore.denoise(counts, 1, noise="poisson", background=background, channel_axis=-1).x
        assert x == pytest.approx(np.broadcast_to([9, 6], counts.shape), abs=1e-2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"noise": "poisson", "image": -np.eye(8)}, "negative values"),
        ({"noise": "poisson", "psf": [[2, -0.1]]}, "psf with no negative"),
        ({"noise": "poisson", "sigma": 1}, "sigma has no meaning"),
        ({"noise": "poisson", "background": -1}, "background must not be negative"),
        ({"noise": "poisson", "background": np.ones(3)}, "background must be one number"),
        ({"background": 1}, "background is for noise='poisson'"),
        ({"noise": "cauchy", "sigma": 0}, "must be positive"),
        ({"boundary": "wrap"}, "boundary must be one of"),
        ({"alpha": -1}, "alpha must not be negative"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        restore.deconvolve(**{"image": np.eye(8), "psf": "disk:1", **options})
