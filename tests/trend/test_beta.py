import warnings

import networkx as nx
import numpy as np
import pytest

from restore import trend_filter

GRID = nx.grid_2d_graph(16, 16)
TRUTH = np.array([(x > 7) + y / 16 for x, y in GRID])
NOISY = np.random.default_rng(0).normal(TRUTH, 0.4)


def error(result, truth=TRUTH):
    return np.sqrt(np.mean((result.x - truth) ** 2))


@pytest.mark.parametrize("order", range(3))
def test_steins_choice_is_near_the_best(order):
    result = trend_filter(NOISY, GRID, order=order)
    best = min(error(trend_filter(NOISY, GRID, beta, order=order)) for beta in np.geomspace(0.02, 2, 7))
    assert error(result) < 1.2 * best < 0.3
    assert result.chosen["sigma"] == pytest.approx(0.4, rel=0.2)


def test_the_choice_follows_units_weights_and_strength():
    beta = trend_filter(NOISY, GRID).beta
    assert trend_filter(1e6 * NOISY + 5, GRID).beta == pytest.approx(1e6 * beta, rel=0.05)
    assert trend_filter(NOISY, GRID, weights=np.full(256, 100)).beta == pytest.approx(100 * beta, rel=0.05)
    assert trend_filter(NOISY, GRID, strength=3).beta == pytest.approx(3 * beta)


def test_a_series_with_gaps():
    truth = np.abs(np.linspace(-3, 3, 600))
    values = np.random.default_rng(0).normal(truth, 0.5)
    values[::2] = np.nan
    assert error(trend_filter(values), truth) < 0.12


@pytest.mark.parametrize("values", [[2.0, 2.0, 2.0], [1.0, 2.0, 3.0, 4.0], [7.0], [2.0, np.nan, 2.0]])
def test_data_without_noise_comes_back(values):
    np.testing.assert_allclose(trend_filter(values).x, np.nan_to_num(values, nan=2.0), rtol=1e-6)


def test_counts_are_split_the_same_way_in_every_run():
    rate = np.exp(TRUTH)
    counts = np.random.default_rng(0).poisson(4 * rate)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        first, second = (trend_filter(counts, GRID, exposure=4) for _ in range(2))
    assert first.beta == second.beta
    assert error(first, rate) < 0.6 * np.std(counts / 4 - rate)
    assert first.chosen["dispersion"] == pytest.approx(1, abs=0.4)


def test_overdispersion_is_reported():
    batches = 6 * np.random.default_rng(0).poisson(10, 256)
    with pytest.warns(UserWarning, match="overdispersed"):
        assert trend_filter(batches, GRID, 1.0, exposure=1).chosen["dispersion"] == pytest.approx(6, rel=0.3)


def test_flipped_bits_are_mended():
    truth = np.arange(1600) >= 800
    flipped = truth ^ (np.random.default_rng(0).random(1600) < 0.2)
    assert np.mean((trend_filter(flipped, nx.grid_2d_graph(40, 40), order=0).x > 0.5) != truth) < 0.02


def test_a_few_observed_nodes():
    values = np.where(np.random.default_rng(0).random(256) < 0.15, NOISY, np.nan)
    best = min(error(trend_filter(values, GRID, beta, order=0)) for beta in np.geomspace(0.01, 3, 6))
    assert error(trend_filter(values, GRID, order=0)) < 1.2 * best


def test_it_warns_where_it_cannot_tell():
    with pytest.warns(UserWarning, match="only 3 values"):
        trend_filter({(0, 0): 1.0, (5, 5): 3.0, (9, 2): 0.0}, GRID, order=0)
    with pytest.warns(UserWarning, match="better than their mean"):
        trend_filter(np.random.default_rng(0).random(200) < 0.5, order=0)
