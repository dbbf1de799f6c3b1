"""Which areas of a map are neighbours: contiguity for polygons and lines, nearest neighbours for points."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from restore.core import checks
from restore.core.text import option
from restore.graphs.network import Network
from restore.graphs.shared_ids import check_index

NEIGHBORS = 6  # As many as an area of a planar map has on average.
#: A snap distance that adds more neighbours to the average area is taken for a mistake in its units.
_MOST_NEIGHBORS = 500
_SAMPLED_SHAPES = 100  # From which that number is estimated.


def map_network(
    areas: Any,
    labels: Sequence[Hashable] | None = None,
    *,
    rule: str = "queen",
    snap: float = 0.0,
    neighbors: int | None = None,
) -> Network:
    """As `restore.operators.contiguity`, with a label for each row; the index by default."""
    checks.choice(rule, "the contiguity rule", ("queen", "rook"))
    snap = checks.number(snap, "snap")
    neighbors = None if neighbors is None else checks.integer(neighbors, "neighbors")
    if labels is None:
        check_index(areas)
    position: dict[Hashable, int] = {}
    rows = areas.index.tolist() if labels is None else labels
    node = np.array([position.setdefault(label, len(position)) for label in rows], dtype=np.int64)
    shapes = repaired(np.asarray(areas.geometry.array))
    if neighbors is None and not is_points(shapes):
        _check_snap(shapes, snap)
        edges = node[_touching(shapes, rule, snap)]
    elif rule != "queen" or snap:
        raise ValueError("the rook rule and a snap distance are for polygons, not for nearest neighbours")
    else:
        on_globe = areas.crs is not None and areas.crs.is_geographic
        edges = _nearest(shapes, node, neighbors or NEIGHBORS, on_globe)
    return Network.of(list(position), np.unique(np.sort(edges, axis=1), axis=0))


def repaired(shapes: NDArray[Any]) -> NDArray[Any]:
    """Return a copy in which every shape is valid; GEOS gives wrong answers or raises on the others."""
    shapes = shapes.copy()
    for index in np.flatnonzero(~shapely.is_valid(shapes)):
        try:
            shapes[index] = shapely.make_valid(shapes[index])
        except shapely.errors.GEOSException:  # As when one part of several has collapsed to a point.
            shapes[index] = shapely.union_all(shapely.make_valid(shapely.get_parts(shapes[index])))
    return shapes


def is_points(shapes: NDArray[Any]) -> bool:
    return bool(shapely.get_dimensions(shapes).max(initial=-1) == 0)


def _check_snap(shapes: NDArray[Any], snap: float) -> None:
    """Refuse a snap distance that would join each area to a large share of the map."""
    if not snap or shapely.is_missing(shapes).all():
        return
    west, south, east, north = shapely.total_bounds(shapes)
    extent = max(east - west, north - south)
    advice = "it is in the map's own units, which may be degrees, and should only close slivers between areas"
    if snap > extent:
        raise ValueError(f"{option('snap')} of {snap:g} exceeds the map's extent, {extent:.4g}; {advice}")
    if len(shapes) > _MOST_NEIGHBORS:
        sample = shapes[:: len(shapes) // _SAMPLED_SHAPES]
        tree = shapely.STRtree(shapes)
        gained = (tree.query(_boxes(sample, snap)).shape[1] - tree.query(sample).shape[1]) / len(sample)
        if gained > _MOST_NEIGHBORS:
            raise ValueError(
                f"{option('snap')} of {snap:g} would give each area about {gained:,.0f} neighbours; {advice}"
            )


def _boxes(shapes: NDArray[Any], margin: float) -> NDArray[Any]:
    west, south, east, north = shapely.bounds(shapes).T
    return shapely.box(west - margin, south - margin, east + margin, north + margin)


def _touching(shapes: NDArray[Any], rule: str, snap: float) -> NDArray[np.int64]:
    """Return the pairs of shapes that are neighbours under `rule`, across gaps of up to `snap`."""
    pairs = shapely.STRtree(shapes).query(_boxes(shapes, snap)).T
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]  # The tree's own predicate would test every pair twice.
    left, right = shapes[pairs.T]
    shapely.prepare(left)
    near = shapely.dwithin(left, right, snap) if snap else shapely.intersects(left, right)
    shapely.destroy_prepared(left)
    if rule == "queen":
        return pairs[near]
    pairs, left, right = pairs[near], left[near], right[near]
    border = _share_border(left, right)
    if snap:
        # Each takes on the other's vertices, so that borders which ran side by side now coincide.
        moved = shapely.snap(left[~border], right[~border], snap)
        border[~border] = _share_border(repaired(moved), repaired(shapely.snap(right[~border], moved, snap)))
    return pairs[border]


def _share_border(left: NDArray[Any], right: NDArray[Any]) -> NDArray[np.bool_]:
    return shapely.length(shapely.intersection(left, right)) > 0


def _nearest(shapes: NDArray[Any], node: NDArray[np.int64], count: int, on_globe: bool) -> NDArray[np.int64]:
    """Return an edge from each node to the `count` nearest. `node` gives the node of each shape."""
    from scipy.spatial import KDTree

    points, row = shapely.get_coordinates(shapely.centroid(shapes), return_index=True)
    if on_globe:  # Chords order points as great circles do, across the date line too.
        longitude, latitude = np.radians(points.T)
        ring = np.cos(latitude)
        points = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    located, group, size = np.unique(node[row], return_inverse=True, return_counts=True)
    centres = np.column_stack([np.bincount(group, weights=axis) / size for axis in points.T])
    count = min(count, len(located) - 1)
    if count < 1:
        return np.empty((0, 2), dtype=np.int64)
    found = KDTree(centres).query(centres, count + 1)[1]
    # Where points coincide, a point need not come first among its own neighbours.
    is_self = found == np.arange(len(located))[:, None]
    others = np.take_along_axis(found, np.argsort(is_self, axis=1, kind="stable"), axis=1)[:, :count]
    return np.column_stack([np.repeat(located, count), located[others.ravel()]])
