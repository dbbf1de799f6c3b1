"""Deconvolution with no PSF, and with one that is not exact."""

import numpy as np
import pytest
import scipy.signal
from PIL import Image
from scipy import ndimage
from skimage import data, draw, registration

import restore
from restore.cli.app import run
from restore.imaging.blind import search
from restore.imaging.priors.tv.model_error import model_error

SCENE = data.camera()[60:380:2, 120:440:2] / 255
COLOUR = data.astronaut()[:320:2, 80:400:2] / 255


def hook():
    """A shake with no symmetry, so that a flipped or transposed answer is wrong."""
    psf = np.zeros((13, 13))
    psf[draw.bezier_curve(1, 2, 13, 3, 8, 11, 1)] = 1
    psf = ndimage.gaussian_filter(psf, 0.5, mode="constant")
    return psf / psf.sum()


def disc():
    psf = np.hypot(*np.ogrid[-6:7, -6:7]) <= 3.6
    return psf / psf.sum()


def photographed(scene, psf, sigma=0.004):
    seen = scipy.signal.fftconvolve(scene, psf.reshape(psf.shape + (1,) * (scene.ndim - 2)), "valid")
    return seen + np.random.default_rng(0).normal(0, sigma, seen.shape), scene[6:-6, 6:-6]


def shallow_focus():
    """A sharp face before a ground that is out of focus."""
    scene = COLOUR.mean(axis=-1)
    subject = ndimage.gaussian_filter(1.0 * (np.hypot(*np.ogrid[-60:100, -72:88]) < 34), 2)
    return subject * scene + (1 - subject) * ndimage.convolve(scene, disc())


def psnr(truth, x):
    """Inside the border and after alignment, since a blind result's position is arbitrary."""
    shift = registration.phase_cross_correlation(truth, x, upsample_factor=4, normalization=None)[0]
    return -10 * np.log10(np.mean((ndimage.shift(x, shift, order=1) - truth)[12:-12, 12:-12] ** 2))


def likeness(found, psf):
    """The correlation at the best shift, to a third of a pixel."""
    found, psf = (ndimage.gaussian_filter(np.kron(np.pad(k, 3), np.ones((3, 3))), 2) for k in (found, psf))
    return scipy.signal.correlate(found, psf).max() / np.linalg.norm(found) / np.linalg.norm(psf)


@pytest.mark.parametrize("psf", [hook(), disc()], ids=["shake", "defocus"])
def test_the_blur_is_found_and_removed(psf):
    seen, truth = photographed(SCENE, psf)
    result = restore.deconvolve(seen, "blind")
    assert result.converged and "estimated from the picture" in result.message and result.chosen["blur_found"]
    assert likeness(result.psf, psf) > 0.95
    assert result.psf.min() >= 0 and result.psf.sum() == pytest.approx(1)
    assert ndimage.center_of_mass(result.psf) == pytest.approx(np.array(result.psf.shape) // 2, abs=0.5)
    assert psnr(truth, result.x) > psnr(truth, seen) + 3
    # It is the ordinary deconvolution with what it reports.
    assert psnr(restore.deconvolve(seen, result.psf, result.beta, tol=1e-3).x, result.x) > 40


def test_colour_holes_and_units_do_not_matter():
    seen, truth = photographed(COLOUR, hook())
    valid = np.random.default_rng(0).random(seen.shape[:2]) > 0.02
    valid[60:80, 20:50] = False
    hidden = np.where(valid[..., None], 1e9 * seen, -1e30)
    result = restore.deconvolve(hidden, "blind:17", channel_axis=-1, mask=valid)
    assert likeness(result.psf, hook()) > 0.95
    assert np.std((result.x / 1e9 - truth)[valid]) < np.std((seen - truth)[valid])


def test_hot_pixels_and_a_border_of_zeros_do_not_pass_for_sharpness():
    seen = photographed(SCENE, hook())[0]
    seen[10::23, 10::19], seen[:, -12:] = 1, 0
    with pytest.warns(UserWarning, match="left out of the fit"):
        assert likeness(restore.deconvolve(seen, "blind:17").psf, hook()) > 0.95


def test_a_large_picture_is_searched_where_it_has_edges(monkeypatch):
    monkeypatch.setattr(search, "_LEAST_WINDOW", 128)
    seen, _ = photographed(np.pad(SCENE, ((0, 0), (300, 0)), "edge"), hook())
    assert likeness(restore.deconvolve(seen, "blind:17", 1e-3, tol=0.1).psf, hook()) > 0.95


@pytest.mark.parametrize(
    ("picture", "options"),
    [
        (SCENE[:100, :100], {}),
        (COLOUR[:80, 20:100], {"channel_axis": -1, "prior": "dct"}),
        (np.random.default_rng(0).random((64, 64)), {"noise": "cauchy"}),
        (np.full((48, 48), 7), {}),
        (np.where(np.pad(np.ones((2, 2)), 39), 2, SCENE[:80, :80]), {}),
        (data.text()[:, 96:352], {}),
        (data.checkerboard()[:128, :128], {}),
        (data.brick()[128:288, 128:288], {}),
        (shallow_focus(), {}),
    ],
    ids=["grey", "colour", "noise", "flat", "highlight", "strokes", "chessboard", "bricks", "shallow focus"],
)
def test_a_sharp_picture_comes_back_as_it_is(picture, options):
    result = restore.deconvolve(picture, "blind", **options)
    assert result.x == pytest.approx(picture, abs=1e-12)
    assert result.psf.tolist() == [[1]] and "No blur was found" in result.message
    assert result.chosen["blur_found"] is False


def test_a_blurred_pattern_is_left_alone_with_a_warning():
    seen = photographed(np.kron(np.indices((10, 10)).sum(axis=0) % 2, np.ones((12, 12))), hook())[0]
    with pytest.warns(UserWarning, match="regular pattern"):
        result = restore.deconvolve(seen, "blind")
    assert result.x == pytest.approx(seen, abs=1e-12) and not result.chosen["blur_found"]


def test_crisp_edges_along_a_straight_shake_do_not_refute_it():
    psf = np.pad(np.full((1, 9), 1 / 9), ((6, 6), (2, 2)))
    assert (
        likeness(restore.deconvolve(photographed(SCENE, psf)[0], "blind:17", 1e-3, tol=0.1).psf, psf) > 0.95
    )


def test_a_sharp_caption_refutes_a_blur_unless_it_is_masked():
    seen = photographed(SCENE, hook())[0]
    seen[100:140, 10:90] = np.kron(np.random.default_rng(0).integers(2, size=(5, 10)), np.full((8, 8), 0.8))
    assert not restore.deconvolve(seen, "blind:17").chosen["blur_found"]
    valid = np.ones(seen.shape, dtype=bool)
    valid[100:140, 10:90] = False
    assert likeness(restore.deconvolve(seen, "blind:17", 1e-3, mask=valid, tol=0.1).psf, hook()) > 0.95


def test_a_defocus_is_a_disk_of_the_right_radius():
    found = restore.deconvolve(photographed(SCENE, disc())[0], "blind:17", 1e-3, tol=0.1).psf
    assert found == pytest.approx(found.T) and found == pytest.approx(found[::-1])
    assert 1 / found.max() == pytest.approx(np.count_nonzero(disc()), rel=0.1)


def test_edges_that_all_run_one_way_give_a_warning():
    stripes = np.kron(np.random.default_rng(0).random((10, 1)), np.ones((10, 100)))
    stripes[40:50, 40:50] += 0.3
    with pytest.warns(UserWarning, match="edges run the same way"):
        restore.deconvolve(photographed(stripes, hook())[0], "blind:17", 1e-3, tol=0.1)


def test_a_blur_larger_than_the_size_gives_a_warning():
    with pytest.warns(UserWarning, match="fills all 7 pixels.*blind:10"):
        restore.deconvolve(photographed(SCENE[:110, :110], hook())[0], "blind:7", 1e-3, tol=0.1)


def test_a_search_that_is_cut_short_says_so():
    with pytest.warns(restore.ConvergenceWarning, match="while the psf"):
        assert not restore.deconvolve(photographed(SCENE, hook())[0], "blind", time_limit=1e-6).converged


@pytest.mark.parametrize(
    ("shape", "psf", "cause"),
    [
        ((500,), "blind", "two axes"),
        ((50, 50, 50), "blind", "two axes"),
        ((40, 500), "blind", "at least 48 pixels"),
        *(
            ((64, 64), f"blind:{size}", "whole number of pixels from 5 to 32")
            for size in ("", 3, 33, 7.5, "x")
        ),
    ],
)
def test_what_cannot_be_searched_is_refused(shape, psf, cause):
    with pytest.raises(ValueError, match=cause):
        restore.deconvolve(np.zeros(shape), psf)


def test_a_resumed_run_in_tiles_keeps_its_psf(tmp_path, monkeypatch):
    monkeypatch.setattr("restore.tiled.tiling.SMALLEST", 6000)
    monkeypatch.setattr("restore.tiled.tiling._FEWEST", 10**9)
    (seen, truth), out = photographed(SCENE, hook()), tmp_path / "out.zarr"

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("restore.tiled.halos.solve", interrupt)
        restore.deconvolve(seen, "blind:17", out=out)
    with pytest.raises(ValueError, match="blind was 17, and is now 21"):
        restore.deconvolve(seen, "blind:21", out=out)
    monkeypatch.delattr(search, "estimate_kernel")
    result = restore.deconvolve(seen, "blind:17", out=out)
    assert likeness(result.psf, hook()) > 0.95
    assert psnr(truth, np.asarray(result.x)) > psnr(truth, seen) + 3


def test_the_command_saves_the_picture_and_the_psf(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    seen, truth = photographed(SCENE, hook())
    Image.fromarray(np.uint8(255 * seen.clip(0, 1) + 0.5)).save("in.png")
    assert run(["deconvolve", "in.png", "--psf", "blind:17", "-o", "out.png", "--save-psf", "psf.npy"]) == 0
    assert "estimated from the picture" in "".join(capsys.readouterr())
    assert likeness(np.load("psf.npy"), hook()) > 0.95
    assert psnr(truth, np.asarray(Image.open("out.png")) / 255) > psnr(truth, seen) + 3


def test_a_real_shake_is_found_and_removed(shared_data):
    with np.load(shared_data / "real" / "shake.npz") as shake:
        seen, truth, psf = shake["blurred_2_6"] / 65535, shake["sharp_2_6"] / 65535, shake["psf_6"]
    result = restore.deconvolve(seen, "blind")
    assert likeness(result.psf, psf) > 0.95
    assert psnr(truth, result.x) > psnr(truth, seen) + 7


@pytest.mark.parametrize("psf", [hook(), disc()], ids=["shake", "defocus"])
def test_the_model_error_is_a_lower_bound_on_what_was_added(psf):
    exact = photographed(ndimage.gaussian_filter(SCENE, 0.7), psf, 0.001)[0]
    added = np.random.default_rng(1).normal(0, 0.01, exact.shape)
    assert model_error(exact, psf, 0.001) < 0.0013
    assert 0.005 < model_error(exact + added, psf, 0.001) < 0.011


def test_the_automatic_beta_allows_for_a_psf_that_is_not_exact():
    seen, truth = photographed(SCENE[:120, :120], disc(), 0.001)
    results = [restore.deconvolve(seen, "disk:3.9", tol=3e-3, strength=s) for s in (1, 0.2, 5)]
    automatic, *others = (psnr(truth, result.x) for result in results)
    assert automatic > max(others)
    assert results[0].beta > 4 * restore.deconvolve(seen, disc(), tol=3e-3).beta
