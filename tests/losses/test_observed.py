import numpy as np
import pytest
from scipy import ndimage

import restore
from restore.losses.blurred import BlurredDistance
from restore.losses.cauchy import Outliers, local_median
from restore.losses.photons import Photons
from restore.operators.blur import Blur


@pytest.fixture(params=["gaussian", "cauchy", "poisson"])
def loss(request):
    rng = np.random.default_rng(0)
    y, valid = rng.poisson(5, (6, 7)).astype(float), rng.random((6, 7)) > 0.2
    blur = Blur(rng.dirichlet(np.ones(6)).reshape(2, 3), y.shape, "unknown")
    if request.param == "gaussian":
        return BlurredDistance(y.ravel(), valid.ravel(), blur)
    return Outliers(y, 2.0, valid, blur) if request.param == "cauchy" else Photons(y, 0.5, valid, blur)


def test_the_gradient_is_that_of_the_value(loss):
    x, direction = loss.start() + 0.3, np.random.default_rng(1).standard_normal(loss.size)
    slope = (loss.value(x + 1e-6 * direction) - loss.value(x - 1e-6 * direction)) / 2e-6
    assert loss.gradient(x) @ direction == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("distance", [1e-3, 1e-9])
def test_an_expansion_gives_nearby_gradients_beyond_single_precision(loss, distance):
    x = loss.start() + 0.3
    z = x + distance * np.random.default_rng(1).standard_normal(loss.size)
    assert loss.expand(x).gradient_at(z) == pytest.approx(loss.gradient(z), abs=1e-3 * distance)


def test_the_cauchy_loss_is_its_formula():
    y, x = np.array([[1.0, 2.0], [30.0, 4.0]]), np.arange(4.0)
    assert restore.losses.Cauchy(y, 0.5).value(x) == pytest.approx(np.log(0.5 + (x - y.ravel()) ** 2).sum())
    with pytest.raises(ValueError, match="a must be positive"):
        restore.losses.Cauchy(y, 0)


@pytest.mark.parametrize(
    ("shape", "size"), [((9, 8), 3), ((3, 7, 2), (1, 3, 3)), ((6, 1, 5), (3, 1, 3)), ((12,), 5)]
)
def test_the_local_median_is_scipys(shape, size):
    values = np.random.default_rng(0).random(shape)
    assert np.array_equal(local_median(values), ndimage.median_filter(values, size, mode="mirror"))
