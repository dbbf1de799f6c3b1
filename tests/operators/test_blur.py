import numpy as np
import pytest
import scipy.signal
from scipy import ndimage

from restore.operators.blur import BOUNDARIES, Blur

SHAPES = [((9,), (4,)), ((7, 8), (3, 4)), ((6, 5), (6, 5)), ((1, 9), (1, 3)), ((4, 5, 6), (2, 3, 3))]


def dense(blur):
    return np.stack([blur.matvec(unit) for unit in np.eye(blur.shape[1])], axis=1)


@pytest.mark.parametrize(("shape", "extents"), SHAPES)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_it_is_scipys_convolution_and_has_the_right_adjoint(shape, extents, boundary):
    rng = np.random.default_rng(0)
    psf = rng.random(extents)
    blur = Blur(psf, shape, boundary)
    scene, u = rng.random(blur.scene_shape), rng.random(blur.shape[0])
    if boundary == "unknown":
        expected = scipy.signal.convolve(scene, psf, "valid")
        assert blur.crop(ndimage.convolve(scene, psf).ravel()) == pytest.approx(expected.ravel())
    else:
        expected = ndimage.convolve(scene, psf, mode={"periodic": "wrap", "reflect": "reflect"}[boundary])
    x, matrix = scene.ravel(), dense(blur)
    assert blur.matvec(x) == pytest.approx(expected.ravel())
    assert blur.matvec(x.astype(np.float32)) == pytest.approx(expected.ravel(), rel=1e-5)
    assert blur.rmatvec(u) == pytest.approx(matrix.T @ u)
    assert blur.normal(x, None) == pytest.approx(matrix.T @ matrix @ x)
    assert blur.normal(x, u) == pytest.approx(matrix.T @ (u * (matrix @ x)))


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("lowest", [0, -0.4])
def test_the_majorant_lies_above_the_hessian(boundary, lowest):
    rng = np.random.default_rng(1)
    blur, weights = Blur(rng.uniform(lowest, 1, (3, 4)), (6, 7), boundary), rng.random(42)
    matrix = dense(blur)
    excess = np.diag(blur.majorant(weights)) - matrix.T @ (weights[:, None] * matrix)
    assert np.linalg.eigvalsh(excess).min() > -1e-10
