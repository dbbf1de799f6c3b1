"""The smooth prior, and `auto` for deconvolution."""

import numpy as np
import pytest
from scipy import ndimage, signal

import restore
from apps import specimens
from apps.benchmarks.deconvolve_stacks import padded_richardson_lucy
from restore.losses.photons import Photons
from restore.losses.roughness import RoughScene
from restore.operators.blur import Blur


@pytest.mark.parametrize(
    ("noise", "method"), [("gaussian", "gsom"), ("poisson", "gsom"), ("poisson", "owlqn")]
)
def test_the_optimum_is_clarabels(noise, method):
    import cvxpy as cp

    shape, beta, alpha, spacing = (7, 8), 0.4, 0.01, (2.0, 1.0)
    psf = np.outer([1, 3, 2], [1, 2, 1]) / 24
    y = np.random.default_rng(0).poisson(ndimage.convolve(np.pad(np.full((3, 4), 40.0), 2) + 2, psf))
    A = np.stack([ndimage.convolve(e.reshape(shape), psf).ravel() for e in np.eye(y.size)], 1)
    x, index = cp.Variable(y.size, nonneg=True), np.arange(y.size).reshape(shape)
    fit = (
        cp.sum(A @ x) - y.ravel() @ cp.log(A @ x)
        if noise == "poisson"
        else cp.sum_squares(A @ x - y.ravel()) / 2
    )
    roughness = sum(  # (√a − √b)² = a + b − 2√(ab)
        (x[i] + x[j] - 2 * cp.geo_mean(cp.hstack([x[i], x[j]]))) / step**2
        for lines, step in zip((index, index.T), spacing, strict=True)
        for i, j in zip(lines[:-1].flat, lines[1:].flat, strict=True)
    )
    best = cp.Problem(cp.Minimize(fit + beta * roughness + alpha * cp.sum(x))).solve("CLARABEL")
    settings = {"noise": noise, "alpha": alpha, "spacing": spacing, "boundary": "reflect", "method": method}
    result = restore.deconvolve(y, psf, beta, prior="smooth", tol=1e-6, **settings)
    assert result.optimality_kind == "residual" and result.beta == beta
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert result.x.ravel() == pytest.approx(x.value, abs=0.02)


def test_a_compact_scene_blurs_what_is_seen_exactly_and_has_an_adjoint():
    rng, psf = (
        np.random.default_rng(0),
        np.pad([[50.0]], 6, constant_values=0) + np.random.default_rng(1).random((13, 13)),
    )
    blur = Blur(psf, (12, 14), "unknown", compact=True)
    assert blur.scene_shape == (18, 20)
    inside, x, u = rng.random((12, 14)), rng.random(blur.shape[1]), rng.random(blur.shape[0])
    assert blur.matvec(np.pad(inside, blur.margins).ravel()) == pytest.approx(
        signal.convolve(inside, psf, "same").ravel()
    )
    assert u @ blur.matvec(x) == pytest.approx(x @ blur.rmatvec(u))


@pytest.fixture(scope="module")
def stack():
    return specimens.widefield_stack(specimens.cell, 42, (16, 40, 40), seed=5)


def solved(stack, values, **settings):
    return restore.deconvolve(values, stack.psf, pixel_size=specimens.VOXEL, **settings)


def test_the_chosen_weight_is_near_the_best(stack):
    settings = {"prior": "smooth", "noise": "poisson", "background": stack.background}
    result = solved(stack, stack.counts, **settings)
    others = [solved(stack, stack.counts, beta=result.beta * factor, **settings).x for factor in (0.2, 5)]
    assert stack.psnr(result.x) > max(map(stack.psnr, others))
    assert stack.psnr(result.x) > stack.psnr(stack.counts - stack.background) + 4


def test_auto_finds_a_cameras_gain_and_offset(stack):
    result = solved(stack, 3.0 * stack.counts + 500, prior="auto")
    assert (
        stack.psnr((result.x - 500) / 3 - stack.background) > stack.psnr(stack.counts - stack.background) + 4
    )
    assert result.chosen["stages"] == ("smooth", "reweighted smooth") and "no proof" in result.message
    with pytest.raises(ValueError, match="takes no beta"):
        solved(stack, stack.counts, prior="auto", beta=1)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_units_do_not_matter(scale):
    y = ndimage.gaussian_filter(np.pad(np.ones((8, 8)), 8), 1) + np.random.default_rng(0).normal(
        0, 0.02, (24, 24)
    )
    one, other = (
        restore.deconvolve(y * factor, "gaussian:1", prior="smooth").x / factor for factor in (1, scale)
    )
    assert other == pytest.approx(one, abs=2e-3)


@pytest.mark.parametrize("prior", ["smooth", "auto"])
@pytest.mark.parametrize(
    ("level", "noise"), [(0, "gaussian"), (0, "poisson"), (7, "gaussian"), (7, "poisson")]
)
def test_flat_stays_flat(prior, level, noise):
    result = restore.deconvolve(np.full((6, 12, 12), level), "gaussian:1", prior=prior, noise=noise)
    assert result.x == pytest.approx(level, abs=1e-2)


def test_auto_beats_tv_on_a_photograph():
    from skimage import data

    sharp = data.camera()[90:170, 200:280].astype(float)
    seen = ndimage.gaussian_filter(sharp, 1.5) + np.random.default_rng(0).normal(0, 2, sharp.shape)
    auto, tv = (
        np.std(restore.deconvolve(seen, "gaussian:1.5", prior=prior).x - sharp) for prior in ("auto", "tv")
    )
    assert auto < tv


def test_tiles_agree_with_the_whole(tmp_path):
    import dask.array

    wide = specimens.widefield_stack(specimens.cell, 42, (8, 24, 24), seed=1)
    counts = np.tile(wide.counts, (1, 1, 6))
    settings = {"prior": "auto", "noise": "poisson", "background": wide.background}
    whole = solved(wide, counts, **settings).x
    tiled = solved(wide, dask.array.from_array(counts, (8, 24, 48)), out=tmp_path / "x.zarr", **settings)
    assert np.std(np.asarray(tiled.x) - whole) < 0.1 * whole.std()


def test_auto_beats_richardson_lucy_at_its_best_iteration(stack):
    ours = solved(stack, stack.counts, prior="auto", noise="poisson", background=stack.background)
    theirs, _ = padded_richardson_lucy(*stack[:3], stack.psnr, 600)
    assert stack.psnr(ours.x) > theirs + 1.5


def test_auto_keeps_dim_nuclei_free_of_blotches():
    """One penalty for the whole specimen gains under 2 dB here."""
    dim = specimens.widefield_stack(specimens.nuclei, 8, (16, 48, 48), seed=5)
    ours = solved(dim, dim.counts, prior="auto", noise="poisson", background=dim.background)
    assert dim.psnr(ours.x) > padded_richardson_lucy(*dim[:3], dim.psnr, 600)[0] + 2.5


def test_evenness_adds_the_stated_penalty_and_its_gradient():
    rng, shape, spacing = np.random.default_rng(0), (3, 4, 5), (2.0, 1.0, 0.5)
    loss = RoughScene(
        Photons(rng.poisson(9.0, shape), 1.0, None, Blur(np.ones((1, 1, 1)), shape, "reflect")), spacing
    )
    loss.beta, (u, evenness, change) = 0.3, rng.uniform(0.5, 1.5, (3, *shape))
    without = loss.value(u.ravel())
    loss.evenness, stated = evenness.ravel(), 0.0
    for axis, step in enumerate(spacing):
        ends, light = np.moveaxis(evenness, axis, 0), np.moveaxis(u * u, axis, 0)
        stated += np.sum((ends[1:] + ends[:-1]) / 2 * np.diff(light, axis=0) ** 2) / step**2
    assert (loss.value(u.ravel()) - without) * loss.scale == pytest.approx(0.3 / 2 * loss.unit * stated)
    after, before = (loss.value((u + step * change).ravel()) for step in (1e-5, -1e-5))
    assert loss.gradient(u.ravel()) @ change.ravel() == pytest.approx((after - before) / 2e-5)


def test_auto_keeps_a_stack_in_place_under_a_psf_that_is_centred_between_pixels():
    def spot(shape, centre, width):
        return np.exp(-np.sum(np.square(np.indices(shape).T - centre).T, axis=0) / (2 * width**2))

    seen, psf = 100 * spot((13, 13, 13), (6, 6, 6), 1.8), spot((10, 9, 10), (4.5, 4, 4.5), 1.2)
    with pytest.warns(UserWarning, match="between its middle pixels.* is moved"):
        result = restore.deconvolve(seen, psf, prior="auto", sigma=1)
    assert result.chosen["repairs"] == ("psf aligned",)
    # Straight lines between the pixels would lower the peak by 0.16.
    assert result.psf * psf.sum() == pytest.approx(spot(psf.shape, (5, 4, 5), 1.2), abs=0.03)
    assert ndimage.center_of_mass(result.x**2) == pytest.approx((6, 6, 6), abs=0.02)
    with pytest.warns(UserWarning, match="can spoil"):
        plain = restore.deconvolve(seen, psf, prior="auto", sigma=1, repair=False)
    assert ndimage.center_of_mass(plain.x**2) == pytest.approx((6.5, 6, 6.5), abs=0.02)
    for centre in ((5, 4, 5), (4.5, 4, 5)):  # Ours, and one that an aberration has drawn out along Z.
        kept = spot(psf.shape, centre, 1.2)
        assert restore.deconvolve(seen, kept, prior="auto", max_iter=1).psf == pytest.approx(
            kept / kept.sum()
        )
