import io

import geopandas
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist
from shapely import Polygon, box

from restore import trend_filter
from restore.plotting import plot_trend


def draw(values, graph=None, **options):
    figure = plot_trend(values, trend_filter(values, graph, 1, order=0, **options), graph, **options)
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def test_maps_share_a_scale_keep_areas_true_and_hatch_the_missing():
    areas = geopandas.GeoSeries([box(0, south, 10, south + 30) for south in (0, 30, 60)], crs=4326)
    areas = areas.segmentize(1)
    raw, restored, bar = draw([0, 10, np.nan], areas).axes
    assert bar.get_ylim() == (0, 10)
    for axes in (raw, restored):
        (hatched,) = [
            each
            for each in axes.collections
            if each.get_hatch() and len(each.get_paths()) and each.get_sizes().size == 0
        ]
        assert len(hatched.get_paths()) == 1
    shapes = raw.collections[1]
    assert shapes.get_facecolor()[:, 3].tolist() == [1, 1, 0]
    sizes = [Polygon(path.vertices).area for path in shapes.get_paths()]
    assert sizes[2] / sizes[0] == pytest.approx(2 - np.sqrt(3), rel=0.02)


@pytest.mark.filterwarnings("ignore:an island")
def test_nodes_get_distinct_places_or_their_own():
    graph = nx.disjoint_union_all([nx.star_graph(4), nx.path_graph(2), nx.empty_graph(1)])
    points = draw(np.arange(8), graph, exposure=1e5).axes[1].collections[1].get_offsets()
    assert pdist(points).min() > 0.2
    nx.set_node_attributes(graph, {node: (node, node**2) for node in graph}, "pos")
    assert draw(np.arange(8), graph).axes[1].collections[1].get_offsets()[3].tolist() == [3, 9]


def test_a_series_is_a_line_over_its_index():
    (axes,) = draw(pd.Series([0.0, 10.0], index=[2019, 2020], name="$ per $_")).axes
    np.testing.assert_allclose(axes.lines[1].get_xydata(), [[2019, 1], [2020, 9]])
