import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import poisson

from restore.core.workers import Workers
from restore.losses import Poisson

COUNTS, EXPOSURE = np.array([0.0, 3.0, 40.0]), np.array([2.0, 10.0, 50.0])
THETA = np.array([-1.0, 0.3, -0.5])


def test_it_is_the_negative_log_likelihood_up_to_a_constant():
    loss = Poisson(COUNTS, EXPOSURE)
    likelihood = [poisson.logpmf(COUNTS, EXPOSURE * np.exp(x)).sum() for x in (THETA, 2 * THETA)]
    assert loss.value(THETA) - loss.value(2 * THETA) == pytest.approx(likelihood[1] - likelihood[0])
    assert loss.value(THETA) == pytest.approx((EXPOSURE * np.exp(THETA) - COUNTS * THETA).sum())
    assert loss.value(THETA + 1000) == np.inf


def test_derivatives():
    loss, step = Poisson(COUNTS, EXPOSURE), 1e-6
    slopes = [(loss.value(THETA + e) - loss.value(THETA - e)) / (2 * step) for e in step * np.eye(3)]
    np.testing.assert_allclose(loss.gradient(THETA), slopes, rtol=1e-6)
    curvature = (loss.gradient(THETA + step) - loss.gradient(THETA - step)) / (2 * step)
    np.testing.assert_allclose(loss.hessian(THETA), curvature, rtol=1e-6)


def test_the_gap_is_the_distance_to_the_tilted_minimum():
    loss, pullback = Poisson(COUNTS, EXPOSURE), np.array([-0.5, 1.0, 4.0])
    lowest = sum(
        minimize_scalar(lambda t, e=e, s=s: e * np.exp(t) - s * t).fun
        for e, s in zip(EXPOSURE, COUNTS - pullback, strict=True)
    )
    expected = loss.value(THETA) + pullback @ THETA - lowest
    assert loss.fenchel(THETA, pullback, Workers()).gap == pytest.approx(expected)
    assert loss.fenchel(THETA, -pullback, Workers()).gap == np.inf


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(([1, -1],), "negative"), (([1, np.nan],), "NaN"), (([1, 2], [1]), "shape"), (([1, 2], [1, 0]), "is 0")],
)
def test_bad_input(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Poisson(*arguments)
