import io
import warnings

import geopandas
import numpy as np
import pandas as pd
import pytest
from shapely import box

from restore import trend_filter
from restore.graphs.convert import as_network
from restore.operators import contiguity

STRIP = [box(x, 0, x + 1, 1) for x in range(3)]


def named_edges(network):
    return [tuple(network.nodes[end] for end in edge) for edge in network.edges]


@pytest.mark.parametrize(
    "edges",
    [
        pd.read_csv(io.StringIO("u,v\na,b\nb,c\na,\nd,\n")),
        pd.read_csv(io.StringIO("u,v\na,b\nb,c\na,\nd,\n"), dtype="string"),
        [("a", "b"), ("b", "c"), ("a", None), (None, "d"), (None, None)],
        np.array([("a", "b"), ("b", "c"), ("a", ""), ("d", "")]),
    ],
)
def test_a_blank_end_lists_an_island(edges):
    network = as_network(edges, [*"abc"])
    assert (network.nodes, named_edges(network)) == ([*"abcd"], [("a", "b"), ("b", "c")])


HASHES = [(2**63 + 1, 2**62 + 1), (2**63 + 2, 2**62 + 1)]


@pytest.mark.parametrize("edges", [HASHES, np.array(HASHES, np.uint64), pd.DataFrame(HASHES)])
def test_ids_of_64_bits_are_exact(edges):
    values = {2**63 + 1: 0, 2**63 + 2: 0, 2**62 + 1: 10}
    expected = {2**63 + 1: 1, 2**63 + 2: 1, 2**62 + 1: 8}
    assert trend_filter(values, edges, 1, order=0).x == pytest.approx(expected)


def test_the_weights_of_libpysal():
    libpysal = pytest.importorskip("libpysal")
    grid = libpysal.weights.lat2W(2, 3)
    for weights in (grid, grid.to_WSP(), libpysal.graph.Graph.from_W(grid)):
        result = trend_filter([0, 0, 0, 10, 10, 10], weights, 1, order=0)
        assert result.x == pytest.approx([1, 1, 1, 9, 9, 9])
    named = libpysal.weights.W({"c": ["a"], "a": ["c", "b"], "b": ["a"]})
    for weights in (named, libpysal.graph.Graph.from_W(named)):
        result = trend_filter({"b": 0, "c": 0, "a": 10}, weights, 1, order=0)
        assert result.x == pytest.approx({"b": 1, "c": 1, "a": 8})
    grid.transform = "r"
    with pytest.raises(ValueError, match="standardised by row"):
        as_network(grid)


def test_rows_of_one_label_that_differ_are_named():
    areas = geopandas.GeoDataFrame({"state": ["Maine", "Maine", "Utah"]}, geometry=STRIP, index=[*"WAW"])
    with pytest.warns(UserWarning, match=r"W \('state': Maine, Utah\)"):
        trend_filter({"W": 0, "A": 1}, areas, 1)
    with warnings.catch_warnings(action="error"):
        assert len(contiguity(areas.assign(state="Maine", area=[1, 2, 3]))) == 2


@pytest.mark.parametrize("label", ["-99", -99, None, np.nan, ""])
def test_a_placeholder_is_no_label_for_several_rows(label):
    with pytest.raises(ValueError, match="stands for no id"):
        contiguity(geopandas.GeoSeries(STRIP, index=[label, 1, label]))


def test_a_placeholder_among_the_edges_is_named():
    with pytest.warns(UserWarning, match="the edges name -99"):
        as_network([(1, -99), (2, -99)], [1, 2])
    with warnings.catch_warnings(action="error"):
        as_network([(-2, -1), (-1, 0)], [-2, -1, 0])


def test_a_snap_that_joins_most_of_a_large_map_is_refused():
    grid = geopandas.GeoSeries([box(x, y, x + 1, y + 1) for x in range(40) for y in range(40)])
    with pytest.raises(ValueError, match="would give each area about"):
        contiguity(grid, snap=30)
