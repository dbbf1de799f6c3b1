"""Positions, periods, spikes and several columns."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import co2

from restore import trend_filter
from restore.plotting import plot_trend

DAYS = np.r_[0:10, 100:110, 300:310]
DATES = pd.Timestamp("2020-01-01") + pd.to_timedelta(DAYS, "D")
NOISE = np.random.default_rng(0).normal(size=210)


@pytest.mark.parametrize("positions", [DAYS, DATES, DATES.date, DATES.tz_localize("UTC"), DATES - DATES[0]])
def test_polynomials_in_the_positions_come_back(positions):
    shuffled = np.random.default_rng(0).permutation(30)
    for order in 1, 2:
        values = (DAYS[shuffled] / 100) ** order
        result = trend_filter(values, beta=100, order=order, positions=positions[shuffled])
        np.testing.assert_allclose(result.x, values, atol=1e-6)


def test_even_positions_change_nothing():
    np.testing.assert_allclose(
        trend_filter(NOISE, beta=3, positions=7 * np.arange(210)).x, trend_filter(NOISE, beta=3).x
    )


@pytest.mark.filterwarnings("error")
def test_uneven_dates_that_are_taken_as_even_are_named():
    with pytest.warns(UserWarning, match="uneven.*positions"):
        trend_filter(pd.Series(DAYS, DATES), beta=1)
    trend_filter(pd.Series(DAYS, DATES), beta=1, positions=DATES)
    trend_filter(pd.Series(DAYS, pd.date_range("2020", periods=30, freq="MS")), beta=1)


@pytest.mark.parametrize("first", ["1958", "1985"])
def test_the_trend_of_co2_has_no_yearly_cycle(first):
    weekly = co2.load_pandas().data.co2.loc[first:]
    result = trend_filter(weekly, period=52.18)
    turns = np.exp(2j * np.pi * np.arange(1, len(weekly)) / 52.18)
    slopes = np.diff(result.x)
    assert abs(np.mean((slopes - slopes.mean()) * turns)) * 52.18 / np.pi < 0.03  # The amplitude in ppm.
    assert np.mean(slopes > 0) > 0.95
    assert 5 < np.ptp(result.season) < 7
    assert (weekly - result.x - result.season).std() < 0.5


def test_a_weekday_effect_in_counts():
    days, factors = np.arange(210), np.array([2, 1.2, 1, 1, 1, 0.8, 0])
    rate = 60 * np.exp(np.sin(days / 30))
    result = trend_filter(np.random.default_rng(0).poisson(rate * factors[days % 7]), exposure=1, period=7)
    np.testing.assert_allclose(result.season, factors[days % 7], atol=0.06)
    np.testing.assert_allclose(result.x, rate, rtol=0.2)


def test_a_week_without_weekends():
    days = np.flatnonzero(np.arange(70) % 7 < 5)
    pattern = np.array([2, 1, 0, -1, -2])[days % 7]
    result = trend_filter(days + pattern, beta=5, positions=days, period=7)
    np.testing.assert_allclose([result.x, result.season], [days, pattern], atol=1e-5)


def test_a_period_that_the_data_lack_is_named():
    with pytest.warns(UserWarning, match="no pattern that repeats every 12"):
        trend_filter(NOISE, beta=10, period=12)


@pytest.mark.parametrize(("graph", "order"), [(None, 0), (None, 1), (nx.grid_2d_graph(14, 15), 0)])
def test_spikes_do_not_move_a_robust_fit(graph, order):
    clean = np.abs(np.arange(210) - 80) / 20 + NOISE
    spiked = clean + 20 * np.isin(np.arange(210), [0, 40, 41, 100, 170, 209])
    # On a graph a node leans on its own value, which the spike has destroyed.
    plain = trend_filter(np.where(spiked == clean, clean, np.nan) if graph else clean, graph, order=order).x
    assert np.abs(trend_filter(spiked, graph, order=order, noise="cauchy").x - plain).max() < 1
    assert np.abs(trend_filter(spiked, graph, order=order).x - plain).max() > 3


def test_each_column_is_smoothed_as_it_would_be_alone():
    graph = nx.path_graph([f"n{node}" for node in range(210)])
    nx.set_node_attributes(graph, {name: divmod(node, 15) for node, name in enumerate(graph)}, "pos")
    frame = pd.DataFrame({"a": NOISE, "b": 50 * NOISE.cumsum()}, index=list(graph)).iloc[::-1]
    result = trend_filter(frame, graph, order=0)
    for index, name in enumerate(frame):
        alone = trend_filter(frame[name], graph, order=0)
        pd.testing.assert_series_equal(result.x[name], alone.x)
        assert result.beta[index] == alone.beta
    assert len(plot_trend(frame, result, graph).subfigs) == 2
    np.testing.assert_allclose(
        trend_filter([[0, 5], [10, 1]], beta=[1, 0.5], order=0).x, [[1, 4.5], [9, 1.5]]
    )


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        ([1, 2], {"positions": [1, 1]}, "0 and 1 of positions are equal"),
        ([1, 2], {"positions": [1, np.nan]}, "missing at the entry 1"),
        ([1, 2], {"positions": [1]}, "1 entries"),
        ([1, 2], {"positions": [1, 2], "graph": [(0, 1)]}, "is for a series"),
        (NOISE, {"period": 1}, "two steps"),
        (NOISE, {"period": 150}, "it takes 2"),
        (NOISE, {"period": 7, "beta": 0}, "beta"),
        (NOISE, {"noise": "cauchy", "exposure": 1}, "for measurements"),
        ([[1, np.nan], [2, np.nan]], {}, "column 1: every value is missing"),
        ([[1, 2], [2, 3]], {"beta": [1, 2, 3]}, "3 entries, but values has 2 columns"),
    ],
)
def test_refusals(values, options, cause):
    with pytest.raises(ValueError, match=cause):
        trend_filter(values, **options)


def test_a_robust_fit_without_noise_and_at_a_large_offset():
    np.testing.assert_allclose(trend_filter(50.0 * (np.arange(41) == 20), noise="cauchy").x, 0, atol=1e-9)
    near, far = (trend_filter(NOISE + offset, beta=5, noise="cauchy").x - offset for offset in (0, 1e9))
    np.testing.assert_allclose(far, near, atol=1e-3)
