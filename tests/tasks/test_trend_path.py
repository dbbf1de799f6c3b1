import networkx as nx
import numpy as np
import pytest

from restore import trend_filter, trend_path
from restore.plotting import plot_path

GRID = nx.grid_2d_graph(10, 10)
VALUES = np.random.default_rng(0).normal(np.arange(100) // 50 * 2.0, 0.5)


@pytest.mark.parametrize(("graph", "order"), [(None, 0), (None, 1), (GRID, 0), (GRID, 1)])
def test_the_default_path_runs_from_flat_through_the_automatic_beta(graph, order):
    path = trend_path(VALUES, graph, order=order)
    degree = order if graph is None else 0
    flat = np.polyval(np.polyfit(np.arange(100), VALUES, degree), np.arange(100))
    np.testing.assert_allclose(path.x[0], flat, atol=1e-4)
    assert path.df[0] == degree + 1 and path.df[-1] > 50
    assert (np.diff(path.betas) < 0).all()
    assert np.isclose(path.betas, trend_filter(VALUES, graph, order=order).beta).any()
    assert path.best.beta == path.betas[path.score.argmin()]
    sigma = path.best.chosen["sigma"]
    np.testing.assert_allclose(path.score, ((path.x - VALUES) ** 2).sum(axis=1) + 2 * sigma**2 * path.df)


@pytest.mark.parametrize("exposure", [None, 2.0])
def test_rows_agree_with_single_solves(exposure):
    values = dict(zip(reversed(list(GRID)), np.round(3 * np.abs(VALUES)), strict=True))
    path = trend_path(values, GRID, [0.1, 3.0, 0.5, 0.7], exposure=exposure)
    assert path.betas.tolist() == [3.0, 0.7, 0.5, 0.1]
    for beta, row in zip(path.betas, path.x, strict=True):
        np.testing.assert_allclose(
            row, list(trend_filter(values, GRID, beta, exposure=exposure).x.values()), atol=1e-3
        )
    np.testing.assert_array_equal(plot_path(path).axes[2].lines[0].get_ydata(), path.score)


@pytest.mark.parametrize("betas", [[], [0.0], [-1.0], 3, [np.nan]])
def test_bad_betas(betas):
    with pytest.raises(ValueError, match="betas"):
        trend_path(VALUES, betas=betas)


def test_a_path_over_many_decades_stays_exact():
    values = np.random.default_rng(0).normal(np.sin(np.linspace(0, 8, 2000)), 0.5)
    path = trend_path(values, betas=[0.1, 3e4, 2e5], order=2)
    np.testing.assert_allclose(path.x[0], trend_filter(values, beta=2e5, order=2).x, atol=1e-6)
