import numpy as np
import pytest
from scipy import ndimage

from restore.imaging.psf.shapes import as_psf, trimmed


@pytest.mark.parametrize("shape", [(40,), (40, 40), (20, 20, 20)])
def test_a_gaussian_is_scipys(shape):
    scene = np.random.default_rng(0).random(shape)
    blurred = ndimage.convolve(scene, as_psf("gaussian:1.3", shape))
    assert blurred == pytest.approx(ndimage.gaussian_filter(scene, 1.3))


def test_a_gaussian_fits_a_thin_stack():
    assert as_psf("gaussian:2", (4, 40, 40)).shape == (3, 17, 17)


def test_a_disk_is_flat_with_the_area_of_its_circle():
    psf = as_psf("disk:3", (20, 20))
    assert psf.shape == (7, 7)
    assert psf[2:5, 2:5] == pytest.approx(1 / (9 * np.pi), rel=1e-3)
    assert psf[0, 0] == 0


def test_motion_runs_anticlockwise_from_x():
    assert as_psf("motion:5,0", (20, 20)) == pytest.approx(np.full((1, 5), 0.2))
    assert as_psf("motion:5,90", (20, 20)) == pytest.approx(np.full((5, 1), 0.2))
    psf = as_psf("motion:15,30", (40, 40))
    down, right = np.indices(psf.shape) - np.reshape(psf.shape, (2, 1, 1)) // 2
    assert (psf * -down * right).sum() / (psf * right**2).sum() == pytest.approx(np.tan(np.pi / 6), abs=0.02)
    assert (psf * (down**2 + right**2)).sum() == pytest.approx(15**2 / 12, rel=0.03)


@pytest.mark.parametrize("length", [20, 21])
def test_trimming_keeps_the_blur(length):
    rng, psf = np.random.default_rng(0), np.zeros((length, length))
    psf[8:12, 9:14] = rng.random((4, 5))
    psf, scene = psf / psf.sum(), rng.random((30, 30))
    assert max(trimmed(psf, 1e-9).shape) <= 8
    assert ndimage.convolve(scene, trimmed(psf, 1e-9)) == pytest.approx(ndimage.convolve(scene, psf))


@pytest.mark.parametrize(
    ("psf", "cause"),
    [
        (np.zeros((3, 3)), "all zero"),
        ([[1, np.nan]], "NaN"),
        ([[1, np.inf]], "infinite"),
        ([[1, -1]], "positive sum"),
        (np.ones((3, 17)), "larger than the image"),
        (np.ones(3), "dimensions"),
        (np.ones((3, 3, 3)), "dimensions"),
        ("gaussian:1e9", "larger than the image"),
        ("disk:1e9", "larger than the image"),
        ("gaussian:0", "positive size"),
        ("motion:5,nan", "finite"),
        ("motion:5", "not a named shape"),
        ("box:3", "not a named shape"),
    ],
)
def test_a_bad_psf_is_refused_with_its_cause(psf, cause):
    with pytest.raises(ValueError, match=cause):
        as_psf(psf, (16, 16))
