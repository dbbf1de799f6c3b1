import geopandas
import numpy as np
import pytest
from shapely import MultiPolygon, Point, Polygon, box

from restore.operators import incidence
from restore.operators.adjacency import contiguity


def edges(shapes, *rule, index=None, crs=None, **options):
    graph = contiguity(geopandas.GeoSeries(shapes, index=index, crs=crs), *rule, **options)
    return sorted(map(sorted, graph.edges))


def squares(gap=0.0):
    return [box(x, y, x + 1 - gap, y + 1 - gap) for x in range(2) for y in range(2)]


@pytest.mark.parametrize("rule", ["queen", "rook"])
def test_a_border_needs_no_shared_vertex(rule):
    assert edges([box(0, 0, 3, 1), box(1, 1, 2, 2)], rule) == [[0, 1]]


@pytest.mark.parametrize(("gap", "snap"), [(0, 0), (0, 1e-6), (1e-9, 1e-6)])
def test_corners_count_for_the_queen_only(gap, snap):
    assert edges(squares(gap), "rook", snap=snap) == [[0, 1], [0, 2], [1, 3], [2, 3]]
    assert len(edges(squares(gap), "queen", snap=snap)) == 6


@pytest.mark.parametrize("rule", ["queen", "rook"])
@pytest.mark.parametrize("upper", [box(0, 1 + 1e-9, 3, 2), box(1, 1 + 1e-9, 2, 2), box(2, 1 + 1e-9, 5, 2)])
def test_a_sliver_is_closed_by_snapping(rule, upper):
    for shapes in ([box(0, 0, 3, 1), upper], [upper, box(0, 0, 3, 1)]):
        assert edges(shapes, rule) == []
        assert edges(shapes, rule, snap=1e-6) == [[0, 1]]


@pytest.mark.parametrize("rule", ["queen", "rook"])
def test_invalid_overlapping_and_absent_shapes(rule):
    bow_tie = Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    shapes = [bow_tie, box(1, 0, 2, 1), None, Polygon(), box(1.9, 0, 3, 1)]
    assert edges(shapes, rule) == [[0, 1], [1, 4]]


def test_a_part_that_has_collapsed_to_a_point():
    shape = MultiPolygon([Polygon([(0, 2)] * 4), box(0, 0, 1, 1)])
    assert edges([shape, box(1, 0, 2, 1)], "rook") == [[0, 1]]


def test_one_id_on_several_polygons_is_one_node():
    shapes = [box(0, 0, 1, 1), box(1, 0, 2, 1), box(2, 0, 3, 1)]
    assert edges(shapes, index=["A", "B", "A"]) == [["A", "B"]]
    assert incidence(geopandas.GeoDataFrame(geometry=shapes, index=["A", "B", "A"])).shape == (1, 2)


def test_points_are_joined_to_their_nearest():
    points = np.random.default_rng(0).random((40, 2))
    nearest = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1)[:, 1:7]
    expected = {tuple(sorted((i, int(j)))) for i, row in enumerate(nearest) for j in row}
    assert edges([Point(point) for point in points]) == sorted(map(list, expected))


def test_nearest_neighbours_cross_the_date_line_and_survive_twins():
    points = [Point(179.9, 0), Point(-179.9, 0), Point(170, 0), Point(170, 0), None]
    assert edges(points, neighbors=1, crs=4326) == [[0, 1], [2, 3]]
    assert edges([Point(0, 0)]) == []


def test_real_maps(shared_data):
    cantons = geopandas.read_file(shared_data / "maps" / "pichincha_cantones.geojson")
    assert contiguity(cantons).number_of_edges() == 11
    counties = contiguity(geopandas.read_file(shared_data / "maps" / "geojson-counties-fips.json"))
    assert counties.number_of_edges() == 9313
    assert sum(degree == 0 for _, degree in counties.degree) == 9
