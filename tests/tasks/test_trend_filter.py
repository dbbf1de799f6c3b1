import cvxpy as cp
import geopandas
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from shapely import box

import restore
from restore import trend_filter

EDGE, PATH = [(0, 1)], [(0, 1), (1, 2)]
NAN = np.nan


def close(actual, expected, scale=1.0):
    np.testing.assert_allclose(actual, scale * np.array(expected, dtype=float), rtol=1e-6, atol=1e-7 * scale)


@pytest.mark.parametrize(
    ("values", "graph", "options", "expected"),
    [
        ([0, 10], EDGE, {}, [1, 9]),
        ([0, 10], EDGE, {"alpha": 2}, [0, 7]),
        ([0, 10], [(0, 1), (1, 0)], {}, [1, 9]),
        ([0, 10], sp.csr_array([[0, 2], [2, 0]]), {}, [2, 8]),
        ([0, 10], None, {}, [1, 9]),
        ([5, 5, 5], nx.path_graph(3), {}, [5, 5, 5]),
        ([0, 9, 0], nx.Graph([(2, 0), (0, 1)]), {}, [1, 7, 1]),
        ([0, 10], EDGE, {"weights": [1, 4]}, [1, 9.75]),
        ([0, 10], EDGE, {"weights": [1, 4], "beta": 100}, [8, 8]),
        ([0, 10], EDGE, {"exposure": [100, 100]}, [0.01, 0.09]),
        ([0, 10], EDGE, {"exposure": 100, "beta": 6}, [0.05, 0.05]),
        ([0, 10], EDGE, {"exposure": 100, "weights": [2, 2], "beta": 2}, [0.01, 0.09]),
        ([0, 10], EDGE, {"exposure": 100, "beta": 0}, [0, 0.1]),
        ([0, 0], EDGE, {"exposure": 100}, [0, 0]),
        ([-1, 10, NAN], PATH, {"beta": 0, "alpha": 2}, [0, 8, NAN]),
        ([3], None, {}, [3]),
    ],
)
def test_closed_forms(values, graph, options, expected):
    result = trend_filter(values, graph, **{"beta": 1, "order": 0} | options)
    close(result.x, expected)
    assert result.converged


@pytest.mark.parametrize("scale", [1e-6, 1e-3, 1e3, 1e6])
def test_units_change_nothing(scale):
    close(trend_filter(scale * np.array([0, 10]), EDGE, scale, order=0).x, [1, 9], scale)


def test_a_dict_and_a_series_keep_their_labels():
    graph = nx.Graph([(2, 0), (0, 1)])
    assert trend_filter({0: 9, 1: 0, 2: 0}, graph, 1, order=0).x == pytest.approx({0: 7, 1: 1, 2: 1})
    values = pd.Series([10, None, 0], index=pd.Index(["c", "b", "a"], name="area"), name="y", dtype="Int64")
    result = trend_filter(values, [("a", "c"), ("c", "b"), ("b", "d")], 1, order=0, weights={"a": 1, "c": 4})
    expected = pd.Series([9.75, 9.75, 1, 9.75], index=pd.Index(list("cbad"), name="area"), name="y")
    pd.testing.assert_series_equal(result.x, expected)
    assert result.filled.to_dict() == {"c": False, "b": True, "a": False, "d": True}


def test_numbered_edges_stay_positions_when_a_label_is_also_one():
    values = pd.Series([0.0, 10, 10, 10], index=[3, 1001, 1003, 1005])
    close(trend_filter(values, [(0, 1), (2, 3)], 1, order=0).x, [1, 9, 10, 10])


def test_a_map_whose_area_is_drawn_in_two_parts():
    areas = geopandas.GeoDataFrame(
        {"y": [0, 10, 0]}, geometry=[box(x, 0, x + 1, 1) for x in range(3)], index=list("ABA")
    )
    close(trend_filter(areas.y, areas, 1, order=0).x, [1, 9, 1])
    close(trend_filter([0, 10, 0], areas, 1, order=0).x, [1, 9, 1])
    close(trend_filter([0, 10], areas, 1, order=0).x, [1, 9])
    with pytest.raises(ValueError, match="different entries for 'A'"):
        trend_filter([0, 10, 3], areas, 1)


def test_an_island_is_left_alone_and_named():
    with pytest.warns(UserWarning, match="island.*: 2$"):
        result = trend_filter([0, 10, 7], EDGE, 100, order=0)
    close(result.x, [5, 5, 7])
    assert "Islands, which were not smoothed: 2" in result.message


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("values", [[4, NAN, 4], [4, None, 4], np.ma.array([4, 99, 4], mask=[0, 1, 0])])
def test_missing_is_not_zero(values, order):
    result = trend_filter(values, PATH, 1, order=order)
    close(result.x, [4, 4, 4])
    assert result.filled.tolist() == [False, True, False]


def test_parts_without_data_or_without_cases():
    with pytest.warns(UserWarning, match="no data.*: 0, 1$"):
        result = trend_filter([NAN, NAN, 0, NAN, 0, 10], [(0, 1), (2, 3), (4, 5)], 1, order=0, exposure=100)
    close(result.x, [NAN, NAN, 0, 0, 0.01, 0.09])
    close(result.dual, [0, 0, 1])
    assert result.filled.tolist() == [True, True, False, True, False, False]


@pytest.mark.parametrize(
    ("count", "exposure", "cause"), [(-4, 100, "negative count"), (3, 0, "exposure of zero")]
)
def test_an_impossible_count_is_missing_and_named(count, exposure, cause):
    counts, population = {"a": 5, "b": count, "c": 5}, {"c": 100, "b": exposure, "a": 100}
    with pytest.warns(UserWarning, match=f"{cause}.*: b$"):
        result = trend_filter(counts, nx.path_graph("abc"), 1, order=0, exposure=population)
    close(list(result.x.values()), [0.05] * 3)
    assert result.filled["b"]
    assert result.optimality_kind == "gap"


def differences_of(graph, order):
    """Built without the package."""
    first, laplacian = (
        nx.incidence_matrix(graph, oriented=True, weight="weight").T,
        nx.laplacian_matrix(graph),
    )
    return [first, laplacian, first @ laplacian, laplacian @ laplacian][order]


def assert_agrees_with_clarabel(graph, matrix, order, values, beta, exposure=None, weights=None, alpha=0.0):
    result = trend_filter(values, graph, beta, order=order, exposure=exposure, weights=weights, alpha=alpha)
    y, w = np.nan_to_num(values), np.where(np.isnan(values), 0.0, 1.0 if weights is None else weights)
    x, floor = cp.Variable(len(y)), 0.0
    if exposure is None:
        loss = 0.5 * w @ cp.square(x - y) + alpha * cp.norm1(x)
    else:
        loss = (w * exposure) @ cp.exp(x) - (w * y) @ x
        floor = w @ (y - y * np.log(np.maximum(y, 1e-300) / exposure))
    objective = loss + beta * cp.norm1(matrix @ x)
    best = cp.Problem(cp.Minimize(objective - floor)).solve("CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    x.value = result.x if exposure is None else np.log(result.x)
    assert objective.value - floor == pytest.approx(best, rel=1e-7)
    assert result.objective - floor == pytest.approx(best, rel=1e-7)
    return result


@pytest.mark.parametrize("order", range(4))
@pytest.mark.parametrize("kind", ["graph", "series"])
def test_weights_gaps_and_counts_against_clarabel(kind, order):
    generator, size = np.random.default_rng(order), 48
    graph, matrix = None, np.diff(np.eye(size), order + 1, axis=0)
    if kind == "graph":
        graph = nx.disjoint_union(nx.grid_2d_graph(6, 6), nx.cycle_graph(12))
        nx.set_edge_attributes(graph, {edge: generator.uniform(0.5, 1.5) for edge in graph.edges}, "weight")
        matrix = differences_of(graph, order)
    weights, exposure = generator.uniform(0.5, 2, (2, size))
    counts = generator.poisson(3 * exposure * (1.2 + np.sin(np.arange(size) / 5))).astype(float)
    counts[[3, 20, 40]] = NAN
    assert_agrees_with_clarabel(graph, matrix, order, counts - 3, 0.3, weights=weights, alpha=0.2)
    rates = assert_agrees_with_clarabel(graph, matrix, order, counts, 0.3, exposure, weights).x
    for part in (slice(0, 36), slice(36, None)) if graph else (slice(None),):
        assert np.nansum((weights * (exposure * rates - counts))[part]) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("order", range(3))
@pytest.mark.parametrize("loss", ["least squares", "poisson"])
def test_minnesota_roads_against_clarabel(shared_data, loss, order):
    roads = scipy.io.loadmat(shared_data / "maps" / "minnesota.mat")
    adjacency, (east, north) = sp.csr_array(roads["A"]), roads["xy"].T
    generator, signal = np.random.default_rng(0), np.sin(east) + (north > 46)
    exposure = generator.uniform(2, 10, len(signal)) if loss == "poisson" else None
    values = (
        generator.normal(signal, 0.3) if exposure is None else generator.poisson(exposure * np.exp(signal))
    )
    matrix = differences_of(nx.Graph(adjacency), order)
    assert (
        assert_agrees_with_clarabel(adjacency, matrix, order, values, 0.5, exposure).optimality_kind == "gap"
    )


def test_a_long_series_reaches_its_planted_optimum():
    # A tent, whose multipliers touch −1 at its peak only.
    size, beta = 20_001, 1e6
    truth = -np.abs(np.linspace(-1, 1, size))
    dual = -(np.sin(np.linspace(0, np.pi, size + 2)[2:-2]) ** 2)
    values = truth + beta * np.diff(np.pad(dual, 2), 2)
    result = trend_filter(values, None, beta)
    np.testing.assert_allclose(result.x, truth, atol=1e-5)


def test_the_callback_sees_labels_and_the_input_stays():
    values, seen = pd.Series([0.0, NAN, 10.0, 3.0], index=list("abcd")), []
    before = values.copy()
    with pytest.warns(restore.ConvergenceWarning):
        result = trend_filter(values, None, 1, tol=0, callback=lambda result: seen.append(result) or True)
    assert result.status == "stopped"
    assert seen[0].x.index.tolist() == list("abcd")
    pd.testing.assert_series_equal(values, before)


@pytest.mark.parametrize(
    ("values", "graph", "options", "cause"),
    [
        ([1, 2], nx.path_graph(3), {}, "2 entries, but the graph has 3"),
        ([1, 2], PATH, {}, "names the node 2"),
        ([1, 2], [("a", "b")], {}, "pass a dict"),
        ({"a": 1, "z": 2}, nx.path_graph("ab"), {}, "not nodes of the graph: 'z'"),
        ({"1": 1, "5": 2}, [(1, 5)], {}, "no edge names a label"),
        ([[[1, 2]]], None, {}, "one number for each node"),
        ([NAN, NAN], EDGE, {}, "every value is missing"),
        ([1, np.inf], EDGE, {}, "infinite"),
        (["a", "b"], EDGE, {}, "real numbers"),
        ([1, 2], EDGE, {"weights": [1]}, "weights has 1 entries"),
        ([1, 2], EDGE, {"weights": [1, -1]}, "weights must not be negative"),
        ([1, 2], EDGE, {"exposure": 5, "alpha": 1}, "alpha must be 0"),
        ([1, 2], EDGE, {"order": -1}, "order"),
        ([1, 2], EDGE, {"beta": -1}, "beta"),
        ([1, 2], EDGE, {"beta": 1, "strength": 2}, "either beta or strength"),
    ],
)
def test_bad_input_is_named(values, graph, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        trend_filter(values, graph, **options)


@pytest.mark.parametrize("values", [[0, 10, 7], [0, -1, 7]], ids=["island", "negative count"])
def test_warnings_point_at_the_users_line(values):
    with pytest.warns(UserWarning) as warned:
        restore.trend_filter(values, [(0, 1)], 1, order=0, exposure=10)
    assert {warning.filename for warning in warned} == {__file__}
