"""Optical PSFs against closed forms and another library, and the repairs of measured ones."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.special import j1

import restore
from restore.imaging.psf import measured
from restore.imaging.psf.shapes import as_psf

OIL = "na=1.4,wavelength=520,index=1.515"


def drawn(text, shape, pixel_size=None):
    psf = as_psf(text, shape, pixel_size)
    return psf / psf.max()


def radii(shape):
    return np.hypot(*(np.indices(shape) - np.reshape(shape, (2, 1, 1)) // 2)) + 1e-12


def airy(phase):
    return (2 * j1(phase) / phase) ** 2


def test_the_focal_plane_is_an_airy_pattern():
    psf = drawn(f"widefield:{OIL}", (41, 41), (0.05, 0.05))
    assert psf == pytest.approx(airy(2 * np.pi * 1.4 / 0.52 * 0.05 * radii(psf.shape)), abs=1e-3)
    assert drawn(f"widefield:{OIL}", (9, 41, 41), (0.2, 0.05, 0.05))[4] == pytest.approx(psf, abs=1e-6)


def test_at_a_low_aperture_the_axis_follows_a_squared_sinc():
    psf = drawn("widefield:na=0.1,wavelength=500,index=1", (41, 9, 9), (10, 1, 1))
    assert psf[:, 4, 4] == pytest.approx(
        np.sinc(np.arange(-200, 201, 10) * 0.1**2 / (2 * 0.5)) ** 2, abs=5e-3
    )


@pytest.mark.parametrize("step", [0.08, 0.3])
def test_every_plane_holds_the_same_light_even_in_coarse_pixels(step):
    sums = as_psf("widefield:na=0.8,wavelength=520,index=1.33", (9, 201, 201), (0.4, step, step)).sum(
        axis=(1, 2)
    )
    assert sums == pytest.approx(sums.mean(), rel=0.02)


@pytest.mark.parametrize(("depth", "sample"), [(0, 1.515), (8, 1.42)])
def test_a_stack_agrees_with_psfmodels(depth, sample):
    models = pytest.importorskip("psfmodels")
    lens = {"nx": 31, "dxy": 0.04, "pz": depth, "NA": 1.3, "wvl": 0.52, "ns": sample, "model": "scalar"}
    lens |= {"ni": 1.515, "ni0": 1.515, "oversample_factor": 1}
    search = np.arange(depth - 2, depth + 2, 0.005)
    focus = search[models.make_psf(search, **lens)[:, 15, 15].argmax()]
    theirs = models.make_psf(focus + np.arange(-10, 11) * 0.15, **lens)
    text = f"widefield:na=1.3,wavelength=520,index=1.515,sample_index={sample},depth={depth}"
    assert drawn(text, (21, 31, 31), (0.15, 0.04, 0.04)) == pytest.approx(theirs / theirs.max(), abs=0.02)


@pytest.mark.parametrize("pinhole", [0, 1, 2.5])
def test_a_confocal_psf_is_the_laser_times_what_passes_the_pinhole(pinhole):
    shape, steps = (7, 121, 121), (0.25, 0.015, 0.015)
    laser, light = (drawn(f"widefield:na=1.4,wavelength={nm},index=1.515", shape, steps) for nm in (488, 520))
    if pinhole:
        from scipy.signal import fftconvolve

        light = fftconvolve(light, as_psf(f"disk:{pinhole * 0.61 * 0.52 / 1.4 / 0.015}", shape), "same")
    expected = laser * light / (laser * light).max()
    psf = drawn(f"confocal:{OIL},excitation=488,pinhole={pinhole}", shape, steps)
    assert psf == pytest.approx(expected, abs=5e-3)


def test_stars_agree_with_astropy():
    from astropy.modeling.models import AiryDisk2D, Moffat2D

    for text, model in (("airy:3.2", AiryDisk2D(radius=3.2)), ("moffat:4,2.5", Moffat2D(alpha=2.5))):
        if "moffat" in text:
            model.gamma = 4 / model.fwhm
        psf = drawn(text, (200, 200))
        assert psf == pytest.approx(model(radii(psf.shape), 0), abs=1e-9)


def test_a_gaussian_has_a_width_for_each_axis():
    scene = np.random.default_rng(0).random((20, 16, 16))
    blurred = ndimage.convolve(scene, as_psf("gaussian:2,1,0.6", scene.shape))
    assert blurred == pytest.approx(ndimage.gaussian_filter(scene, (2, 1, 0.6)))


@pytest.mark.parametrize(
    ("psf", "pixel_size", "cause"),
    [
        (f"widefield:{OIL}", None, "pixel_size"),
        (f"widefield:{OIL}", 100, "in µm"),
        (f"widefield:{OIL}", (0.1, 0.1), "each of 3 axes"),
        (f"widefield:{OIL}", 0, "pixel_size"),
        (f"widefield:{OIL},pinhole=1", 0.1, "pinhole"),
        ("widefield:na=1.4,wavelength=0.52,index=1.5", 0.1, "nm"),
        ("widefield:na=1.4,wavelength=520,index=1.33", 0.1, "below the index"),
        ("confocal:na=1.4", 0.1, "lacks wavelength and index"),
        ("moffat:3,1", None, "beta above 1"),
        ("gaussian:1,2", None, "each of the image's 3 axes"),
    ],
)
def test_bad_optics_are_refused_with_their_cause(psf, pixel_size, cause):
    with pytest.raises(ValueError, match=cause):
        restore.deconvolve(np.ones((8, 16, 16)), psf, pixel_size=pixel_size)


@pytest.mark.parametrize("side", [9, 15, 31, 61])
@pytest.mark.parametrize(
    "text", ["moffat:4,1.5", "moffat:6,2.5", "moffat:3,4.7", "airy:3", "gaussian:2", "disk:3"]
)
def test_wings_are_no_pedestal(text, side):
    psf = as_psf(text, (side, side))
    assert measured.find_pedestal(psf) is None
    assert (
        measured.find_pedestal(psf + np.random.default_rng(0).normal(0, 1e-3 * psf.max(), psf.shape)) is None
    )


@pytest.mark.parametrize("radius", [3.4, 4.3, 5.4, 7.3])
def test_a_disk_that_fills_its_square_is_no_pedestal(radius):
    reach = int(radius)
    disk = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1]) <= radius
    assert measured.find_pedestal(disk * np.random.default_rng(0).normal(1, 0.1, disk.shape)) is None


def test_a_pedestal_is_told_from_wings_and_from_haze():
    for psf in (drawn("moffat:3,2.5", (41, 41)), drawn(f"widefield:{OIL}", (21, 31, 31), (0.3, 0.08, 0.08))):
        assert measured.find_pedestal(psf) is None
        assert measured.find_pedestal(psf + 0.05)[0] == pytest.approx(0.05, rel=0.01)


@pytest.mark.parametrize("ratio", [0.5, 1.3, 2])
@pytest.mark.parametrize("length", [41, 42])
def test_resampling_keeps_the_light_the_centre_and_the_width(ratio, length):
    psf = np.exp(-((np.arange(length) - length // 2) ** 2) / 32)
    new = measured.resampled(psf, [ratio])
    places = (np.arange(len(new)) - len(new) // 2) * ratio
    assert new.sum() == pytest.approx(psf.sum())
    assert np.average(places, weights=new) == pytest.approx(0, abs=1e-3)
    assert np.average(places**2, weights=new) == pytest.approx(16 + (ratio**2 - 1) / 12, rel=1e-3)


@pytest.mark.parametrize("prior", ["tv", "smooth", "sparse"])
def test_each_channel_has_its_own_psf(prior):
    rng, names = np.random.default_rng(0), ["gaussian:1", "gaussian:1.6", "disk:2"]
    scene = np.pad(np.full((3, 3), 900.0), 10) + 20
    image = np.stack([ndimage.convolve(scene, as_psf(name, scene.shape)) for name in names], -1)
    image += rng.normal(0, 1, image.shape)
    result = restore.deconvolve(image, names, channel_axis=-1, prior=prior)
    for index, name in enumerate(names):
        alone = restore.deconvolve(image[..., index], name, prior=prior)
        assert result.x[..., index] == pytest.approx(alone.x)
        assert result.beta[index] == alone.beta
    assert result.psf.sum(axis=(0, 1)) == pytest.approx([1, 1, 1])
    assert restore.deconvolve(image, result.psf, channel_axis=-1, prior=prior).x == pytest.approx(
        result.x, abs=30
    )
