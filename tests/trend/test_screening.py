import networkx as nx
import numpy as np
import pytest

import restore
from restore.trend.screening import suspect_values
from restore.trend.signal import DataWarning

NEAR_20 = np.random.default_rng(0).normal(20, 1, 60)


@pytest.mark.parametrize("fill", [-999999, -9999, -999.9, -99, 999, 65535, -32768, -666666666, 9.96921e36])
@pytest.mark.parametrize("count", [1, 3, 40])
def test_a_fill_value_is_named(fill, count):
    y = NEAR_20.copy()
    y[:count] = fill
    with pytest.warns(DataWarning, match=rf"\({fill:.12g}\).* at {count} node".replace("+", r"\+")):
        restore.trend_filter(y, beta=1, order=0)


def test_codes_at_both_ends_are_all_named():
    assert suspect_values(np.r_[NEAR_20, -9999, -8888, 9999]) == [-9999, -8888, 9999]


@pytest.mark.parametrize("size", [6, 30, 3000])
def test_ordinary_data_is_not_suspected(size):
    rng = np.random.default_rng(size)
    for _ in range(30):
        step = np.repeat([0, 10], size // 2) + rng.normal(0, 1e-5, size)
        for y in (rng.lognormal(10, 1.5, size), rng.poisson(0.3, size), rng.integers(0, 100, size), step):
            assert suspect_values(y.astype(float)) == []


@pytest.mark.parametrize("graph", [None, nx.path_graph(60)])
def test_the_order_has_a_stated_limit(graph):
    with pytest.raises(ValueError, match="at most 20"):
        restore.trend_filter(NEAR_20, graph, order=10**9)
    with pytest.raises(ValueError, match="at most 20"):
        restore.operators.trend(nx.path_graph(60), 21)


def test_a_hub_is_refused_by_name_only_where_it_would_fill():
    star = nx.star_graph(["Rome", *range(10_000)])
    y = np.random.default_rng(0).normal(size=10_001)
    with pytest.raises(ValueError, match="Rome, with 10,000 neighbours"):
        restore.trend_filter(y, star, order=2)
    # The noise is estimated with the differences of several orders, whichever is asked for.
    result = restore.trend_filter(y, star, order=0)
    assert result.converged and result.chosen["sigma"] < 2
