import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import poisson

from restore.losses.area_effect import AreaEffect

LOW = np.array([0.0, 3, 400, 0, 1, 10, 7])
HIGH = np.array([0.0, 3, 400, 4, 4, 19, 7])
EXPECTED = np.array([2.0, 0.1, 100, 9, 0.01, 60, 0])


def by_definition(u, sigma):
    total = 0.3 * u @ u / 2
    for low, high, expected, trend in zip(LOW[:-1], HIGH, EXPECTED, u, strict=False):

        def cost(v, low=low, high=high, mean=expected * np.exp(trend)):  # noqa: B008
            chance = poisson.pmf(np.arange(low, high + 1), mean * np.exp(sigma * v)).sum()
            return v * v / 2 - np.log(chance + 1e-300)

        total += minimize_scalar(cost, bounds=(-9, 9), options={"xatol": 1e-9}).fun
    return total


@pytest.mark.parametrize("sigma", [0.0, 0.4, 2.5])
def test_it_is_the_likelihood_with_the_best_effect(sigma):
    loss = AreaEffect(LOW, HIGH, EXPECTED, sigma, 0.3)
    u, other, direction = np.random.default_rng(0).normal(0, 0.4, (3, len(LOW)))
    assert loss.value(u) - loss.value(other) == pytest.approx(
        by_definition(u, sigma) - by_definition(other, sigma), rel=1e-7
    )
    ahead, behind = u + 1e-5 * direction, u - 1e-5 * direction
    assert loss.gradient(u) @ direction == pytest.approx((loss.value(ahead) - loss.value(behind)) / 2e-5)
    assert loss.hessian(u) * direction == pytest.approx(
        (loss.gradient(ahead) - loss.gradient(behind)) / 2e-5, abs=1e-6
    )
