import pickle

import networkx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, linregress

import restore

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SIDE = 10
GRID = networkx.convert_node_labels_to_integers(networkx.grid_2d_graph(SIDE, SIDE))
ROW, COLUMN = np.divmod(np.arange(SIDE * SIDE), SIDE)
PATH = networkx.path_graph(6)
SIX = np.array([3.0, 5, 4, 20, 25, 22])


def error(rates, truth):
    return np.sqrt(np.mean((rates - truth) ** 2))


def coverage(found, truth):
    return np.mean((found.lower < truth) & (truth < found.upper))


def test_a_border_stays_sharp_and_the_total_is_kept():
    truth = np.where(COLUMN < 5, 0.001, 0.003)
    counts = np.random.default_rng(0).poisson(5000 * truth)
    found = restore.smooth_rates(counts, 5000, GRID)
    assert error(found.rate, truth) < 0.4 * error(counts / 5000, truth)
    assert found.rate[COLUMN == 5].mean() > 2.3 * found.rate[COLUMN == 4].mean()
    assert 5000 * found.rate.sum() == pytest.approx(counts.sum())
    assert found.held_out["rate"] < found.held_out["empirical_bayes"] < found.held_out["raw"]
    assert found.converged


def test_intervals_cover_and_the_area_effect_and_a_covariate_are_found():
    random, covered = np.random.default_rng(1), []
    for _ in range(3):
        income = random.normal(50, 10, SIDE * SIDE)
        trend = 20 * 1.03 ** (income - 50) * np.exp(0.05 * ROW)
        truth = trend * np.exp(random.normal(0, 0.3, SIDE * SIDE))
        counts = random.poisson(truth)
        found = restore.smooth_rates(counts, 1, GRID, covariates={"income": income})
        covered.append(coverage(found, truth))
        ratio, lower, upper = found.rate_ratios.loc["income"]
        assert ratio == pytest.approx(1.03, abs=0.01)
        by_least_squares = linregress(income, np.log(counts) - 0.05 * ROW).stderr
        assert np.log(upper / lower) / 2 == pytest.approx(1.96 * by_least_squares, rel=0.2)
        assert found.chosen["area_sd"] == pytest.approx(0.3, abs=0.1)
        assert error(found.trend, trend) < error(found.rate, trend) / 1.5
    assert 0.92 <= np.mean(covered) <= 0.98


def test_with_many_cases_the_interval_is_poissons_own():
    counts = np.random.default_rng(2).lognormal(9, 0.6, SIDE * SIDE).round()
    found = restore.smooth_rates(counts, 1, GRID)
    exact = chi2.ppf(0.975, 2 * counts + 2) / 2 - chi2.ppf(0.025, 2 * counts) / 2
    assert found.upper - found.lower == pytest.approx(exact, rel=0.06)


def test_time_helps_and_an_empty_period_is_filled_in():
    random = np.random.default_rng(3)
    truth = np.outer(random.lognormal(1.5, 0.6, SIDE * SIDE), 1.1 ** np.arange(11))
    counts = random.poisson(truth).astype(float)
    counts[:, 3] = np.nan
    found = restore.smooth_rates(counts, 1, GRID)
    alone = restore.smooth_rates(counts[:, 2], 1, GRID)
    assert error(found.rate[:, 2], truth[:, 2]) < 0.7 * error(alone.rate, truth[:, 2])
    assert error(found.rate[:, 3], truth[:, 3]) < 0.2 * truth[:, 3].mean()
    assert coverage(found, truth) > 0.92


def test_suppressed_counts_are_neither_missing_nor_zero():
    truth = np.where(COLUMN < 5, 3.0, 9.0)
    counts = np.random.default_rng(4).poisson(truth)
    published = [count if count >= 5 else "<5" for count in counts]
    censored, missing, zero = (
        restore.smooth_rates(each, 1, GRID)
        for each in (published, np.where(counts < 5, np.nan, counts), np.where(counts < 5, 0, counts))
    )
    low = COLUMN < 5
    assert zero.rate[low].mean() < 2 < 5 < missing.rate[low].mean()
    unsuppressed = restore.smooth_rates(counts, 1, GRID)
    assert censored.rate[low].mean() == pytest.approx(unsuppressed.rate[low].mean(), rel=0.1)
    assert coverage(censored, truth) > 0.9
    assert np.isnan(censored.raw).tolist() == (counts < 5).tolist()


def test_where_zeros_are_published_a_suppressed_count_is_not_zero():
    rates = [restore.smooth_rates([0, each, 0, 7, 9, 8], 1, PATH).rate for each in ("<5", "1-4", "0-4")]
    assert rates[0].tolist() == rates[1].tolist()
    assert rates[0][1] > rates[2][1]


def test_an_island_leans_on_the_map():
    graph = networkx.union(PATH, networkx.empty_graph([6, 7]))
    found = restore.smooth_rates([*SIX, 0, np.nan], [100] * 6 + [2, 100], graph)
    assert all(0.04 < rate < 0.2 for rate in found.rate[6:])
    assert found.upper[7] / found.lower[7] > 2 * found.upper[4] / found.lower[4]


def test_labels_and_units_do_not_change_the_rates():
    libpysal = pytest.importorskip("libpysal")
    counts, people = np.column_stack([SIX, SIX + 2]), np.arange(100.0, 106)
    plain = restore.smooth_rates(counts, people, PATH)
    names, weeks = list("abcdef"), pd.date_range("2020-06-01", periods=2, freq="7D")
    weights = libpysal.weights.W.from_networkx(PATH)
    weights.remap_ids(names)
    frame, exposure = pd.DataFrame(counts, names, weeks), pd.Series(people / 1e5, names)[::-1]
    for graph in weights, libpysal.graph.Graph.from_W(weights):
        found = pickle.loads(pickle.dumps(restore.smooth_rates(frame[::-1], exposure, graph)))
        assert found.rate.index.tolist() == names[::-1]
        assert found.upper.loc[names].to_numpy() / 1e5 == pytest.approx(plain.upper, rel=1e-4)
    assert found.to_frame().loc[("b", weeks[1]), "raw"] == pytest.approx(7 / 101e-5)
    by_name = restore.smooth_rates(dict(zip(names, SIX, strict=True)), 1, weights)
    assert list(by_name.rate) == list(by_name.exceedance(10)) == by_name.to_frame().index.tolist() == names


def test_exceedance_agrees_with_the_interval():
    found = restore.smooth_rates(SIX, 1, PATH)
    assert found.exceedance(found.lower[2])[2] == pytest.approx(0.975)
    assert found.exceedance(found.upper[2])[2] == pytest.approx(0.025)
    assert found.exceedance(0).tolist() == [1] * 6


@pytest.mark.parametrize(
    ("counts", "graph"),
    [([0, 0, 1, 0, 0, 0], PATH), ([4], []), (SIX, []), (SIX, None), (["<5"] * 6, PATH), (SIX * 1e7, PATH)],
)
def test_extreme_maps_give_sound_rates(counts, graph):
    found = restore.smooth_rates(counts, 10, graph)
    assert found.converged
    assert ((found.lower > 0) & (found.lower < found.rate) & (found.rate < found.upper)).all()


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"counts": [[1, 2]] * 5 + [[3, -1]]}, r"negative count .* 5 in \[1\]"),
        ({"exposure": [1, 1, 0, 1, 1, 1]}, "exposure of zero .* 1 area: 2"),
        ({"counts": SIX / 7}, "not whole"),
        ({"counts": 0 * SIX}, "no case at all"),
        ({"covariates": {"age": [1, 2, None, 4, 1, 3]}}, "'age' is missing"),
        ({"counts": pd.DataFrame({2001: SIX, 2002: SIX, 2010: SIX})}, "uneven"),
    ],
)
def test_doubtful_data_are_named(changes, text):
    with pytest.warns(UserWarning, match=text):
        assert np.isfinite(
            restore.smooth_rates(**{"counts": SIX, "exposure": 1, "graph": PATH} | changes).rate
        ).all(axis=None)


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"counts": ["*", 1, 2, 3, 4, 5]}, "with its limit"),
        ({"counts": ["<5000", 1, 2, 3, 4, 5]}, "spans more than"),
        ({"counts": SIX * np.nan}, "every count is missing"),
        ({"counts": SIX[:5]}, "6 nodes"),
        ({"counts": np.ones((6, 2, 2))}, "areas × periods"),
        ({"exposure": -SIX}, "must not be negative"),
        ({"exposure": np.ones((6, 3))}, "3 periods"),
        ({"covariates": {"a": SIX, "b": 2 * SIX + 1}}, "'b' is constant or follows"),
        ({"covariates": np.full(6, 0.1)}, "constant"),
    ],
)
def test_bad_input_is_refused(changes, text):
    with pytest.raises(ValueError, match=text):
        restore.smooth_rates(**{"counts": SIX, "exposure": 1, "graph": PATH} | changes)
