import networkx as nx
import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import nile

from restore import find_pieces
from restore.plotting import plot_trend

GRID = nx.to_scipy_sparse_array(nx.grid_2d_graph(40, 40))
ROW, COLUMN = np.divmod(np.arange(1600), 40)
PLANTED = np.where(COLUMN < 14, 0, np.where(ROW < 20, 1, 2))


def test_the_nile_has_one_break():
    table = nile.load_pandas().data
    flow = table.volume.set_axis(table.year.astype(int))
    pieces = find_pieces(flow)
    assert flow.index[pieces.breaks].tolist() == [1899]
    frame = pieces.to_frame()
    assert frame[["first", "last", "size"]].to_numpy().tolist() == [[1871, 1898, 28], [1899, 1970, 72]]
    np.testing.assert_allclose(frame.level, [flow.loc[:1898].mean(), flow.loc[1899:].mean()])
    np.testing.assert_allclose(pieces.x, flow.groupby(pieces.labels).transform("mean"))
    assert plot_trend(flow, pieces).axes[0].lines[-1].get_xdata()[0] == 1899


def test_noise_is_one_piece():
    generator = np.random.default_rng(0)
    assert sum(len(find_pieces(generator.normal(size=100)).breaks) > 0 for _ in range(20)) <= 1
    assert not find_pieces(generator.normal(size=1600), GRID).labels.any()


@pytest.mark.parametrize("kind", ["measurements", "gaps", "counts", "tiny"])
def test_three_planted_regions(kind):
    generator, exposure = np.random.default_rng(0), None
    values = generator.normal(1.5 * PLANTED) * (1e-200 if kind == "tiny" else 1)
    if kind == "gaps":
        values[::11] = np.nan
    if kind == "counts":
        exposure = generator.uniform(2, 8, 1600)
        values = generator.poisson(exposure * 2.0**PLANTED)
    pieces = find_pieces(values, GRID, exposure=exposure)
    assert pieces.breaks is None and pieces.labels.max() == 2
    assert np.mean(pieces.labels == PLANTED) > 0.95
    first = (pieces.labels == 0) & ~np.isnan(values)
    assert pieces.x[0] == pytest.approx(
        values[first].sum() / (first.sum() if exposure is None else exposure[first].sum()), rel=1e-12, abs=0
    )


def test_a_given_number_of_pieces():
    values = np.random.default_rng(0).normal(np.repeat([0, 2, 12], 40), 0.3)
    assert [find_pieces(values, n_pieces=count).breaks.tolist() for count in (1, 2, 3)] == [
        [],
        [80],
        [40, 80],
    ]
    assert len(find_pieces(values, n_pieces=40).breaks) == 39
    assert len(find_pieces(values, order=1, n_pieces=7).breaks) == 6
    for count in 1, 2, 25:
        assert find_pieces(values, nx.path_graph(120), n_pieces=count).labels.max() == count - 1


def test_kinks_at_uneven_positions_are_refitted_by_least_squares():
    generator = np.random.default_rng(0)
    times = np.sort(generator.uniform(0, 100, 200))
    values = generator.normal(np.interp(times, [0, 30, 70, 100], [0, 30, 10, 10]), 0.5)
    pieces = find_pieces(values, order=1, positions=times)
    np.testing.assert_allclose(times[pieces.breaks], [30, 70], atol=2)
    design = np.column_stack([times**0, times, *(np.maximum(times - times[at], 0) for at in pieces.breaks)])
    np.testing.assert_allclose(pieces.x, design @ np.linalg.lstsq(design, values)[0], atol=1e-8)
    np.testing.assert_allclose(pieces.to_frame().slope, [1, -0.5, 0], atol=0.05)


def test_an_epidemic_turns_once():
    cases = np.random.default_rng(0).poisson(np.exp(np.interp(np.arange(120), [0, 60, 119], [0, 6, 3])))
    pieces = find_pieces(cases, order=1, exposure=1)
    np.testing.assert_allclose(pieces.breaks, [60], atol=1)
    assert pieces.x.sum() == pytest.approx(cases.sum())


@pytest.mark.parametrize(
    ("values", "options", "breaks"),
    [
        ([7.0], {}, []),
        ([7.0, 8.0], {"order": 1}, []),
        ([0.1] * 9, {}, []),
        ([0] * 9, {"exposure": 1}, []),
        ([0] * 9, {"exposure": 1, "order": 1}, []),
        ([0, 0, 0, np.nan, 9, 9, 9], {}, [4]),
        ([9, 9, 9, 0, 0, 0], {"positions": [6, 5, 4, 3, 2, 1]}, [2]),
        (0.1 * np.arange(50), {"order": 1}, []),
        (np.r_[np.nan, np.abs(np.arange(-9.0, 9)), np.nan], {"order": 1}, [10]),
    ],
)
def test_data_without_noise(values, options, breaks):
    pieces = find_pieces(values, **options)
    assert pieces.breaks.tolist() == breaks
    np.testing.assert_allclose(pieces.x[~np.isnan(values)], pd.Series(values).dropna(), atol=1e-9)


@pytest.mark.filterwarnings("ignore::restore.trend.signal.DataWarning")
def test_parts_are_pieces_of_their_own():
    graph = nx.Graph([("a", "b"), ("c", "d"), ("e", "f")])
    values = {"a": 1, "b": 1, "e": 1, "f": 1}
    assert find_pieces(values, graph).labels == {"a": 0, "b": 0, "c": -1, "d": -1, "e": 1, "f": 1}
    with pytest.raises(ValueError, match="2 connected parts"):
        find_pieces(values, graph, n_pieces=1)
    with pytest.raises(ValueError, match="kinks of a series"):
        find_pieces(values, graph, order=1)
