"""Where to draw each node: a map's projected shapes, or a layout of a plain graph."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.path import Path
from scipy.sparse.csgraph import shortest_path

from restore.core.checks import is_instance
from restore.core.types import Array
from restore.graphs.network import Network

_PIVOTS = 30  # The nodes from which a layout measures distances. A rule of thumb.
_MOST_SPRING_NODES = 300  # The spring layout's time grows with the square of the nodes.
_POLE = 90.001  # The greatest latitude, with room for rounding.
#: A map that reaches further from its centre than this cosine, about 100°, is drawn as the whole world.
_WORLD_COSINE = -0.2


@dataclass(frozen=True)
class Places:
    points: Array  # (nodes, 2); NaN for a node that has an outline, or no place at all.
    outlines: dict[int, Path] = field(default_factory=dict)
    links: Any = ()  # Lines to draw behind.

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        corners = np.concatenate([self.points, *(path.vertices for path in self.outlines.values())])
        corners = corners[np.isfinite(corners).all(axis=1)]
        low, high = corners.min(axis=0), corners.max(axis=0)
        margin = (0.01 if self.outlines else 0.05) * (high - low).max() or 1.0
        return low[0] - margin, low[1] - margin, high[0] + margin, high[1] + margin


def map_places(areas: Any, network: Network) -> Places:
    import shapely

    position = {label: node for node, label in enumerate(network.nodes)}
    parts, rows = shapely.get_parts(np.asarray(_projected(areas.geometry).array), return_index=True)
    parts, inner = shapely.get_parts(parts, return_index=True)  # A collection may hold multi-part shapes.
    nodes = np.array([position[label] for label in areas.index])[rows[inner]]
    parts, nodes = parts[~shapely.is_empty(parts)], nodes[~shapely.is_empty(parts)]
    rings: dict[int, list[Path]] = {}
    points, links = np.full((len(position), 2), np.nan), []
    for node, part in zip(nodes.tolist(), parts, strict=True):
        if part.geom_type == "Polygon":
            for number, ring in enumerate(shapely.get_rings(part)):
                # A hole shows only if it turns the other way.
                turn = 1 if shapely.is_ccw(ring) == (number == 0) else -1
                rings.setdefault(node, []).append(Path(shapely.get_coordinates(ring)[::turn], closed=True))
        else:
            points[node] = shapely.get_coordinates(part.centroid)[0]
            links.append(shapely.get_coordinates(part))
    points[list(rings)] = np.nan
    return Places(points, {node: Path.make_compound_path(*paths) for node, paths in rings.items()}, links)


def _projected(shapes: Any) -> Any:
    """Project longitudes and latitudes with equal areas: about the map's own centre, or the whole world."""
    if shapes.crs is None or not shapes.crs.is_geographic:
        return shapes
    bounds = shapes.bounds.dropna().to_numpy()
    if np.abs(bounds[:, [1, 3]]).max() > _POLE:  # GeoJSON claims degrees even where it holds metres.
        return shapes
    longitude, latitude = np.radians(np.concatenate([bounds[:, :2], bounds[:, 2:]]).T)
    ring = np.cos(latitude)
    directions = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    x, y, z = centre = directions.mean(axis=0)
    if (directions @ centre).min() < _WORLD_COSINE * np.linalg.norm(centre):
        return shapes.to_crs("+proj=eqearth +datum=WGS84")
    east, north = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return shapes.to_crs(f"+proj=laea +lon_0={east:.4f} +lat_0={north:.4f} +datum=WGS84")


def node_places(graph: Any, network: Network) -> Places:
    given = [place for _, place in graph.nodes(data="pos")] if is_instance(graph, "networkx", "Graph") else []
    if given and all(np.shape(place) == (2,) for place in given):
        points = np.array(given, dtype=np.float64)
    else:
        points = _layout(network)
    return Places(points, links=points[network.edges])


def _layout(network: Network) -> Array:
    """Lay each connected part out in a box that grows with its size, and set the boxes in rows."""
    adjacency, sizes = network.adjacency(), np.bincount(network.parts)
    members = np.split(np.argsort(network.parts, kind="stable"), np.cumsum(sizes)[:-1])
    points = np.zeros((len(network.nodes), 2))
    # A little over the side of a square with the boxes' area.
    width = 1.2 * np.linalg.norm(np.sqrt(sizes) + 1)
    left, top, row_height = 0.0, 0.0, 0.0
    for nodes in sorted(members, key=len, reverse=True):
        box = _scaled_distances(adjacency[nodes][:, nodes]) if len(nodes) > 1 else np.zeros((1, 2))
        box -= box.min(axis=0)
        box *= np.sqrt(len(nodes)) / (box.max() or 1.0)
        if left + box[:, 0].max() > width:
            left, top, row_height = 0.0, top - row_height, 0.0
        points[nodes] = box * [1, -1] + [left, top]
        left, row_height = left + box[:, 0].max() + 1, max(row_height, box[:, 1].max() + 1)
    return points


def _scaled_distances(adjacency: Any) -> Array:
    """Pivot multidimensional scaling (Brandes and Pich): distances to a few far-flung nodes, in two axes."""
    size = adjacency.shape[0]
    distances = [shortest_path(adjacency, unweighted=True, indices=0)]
    while len(distances) < min(size, _PIVOTS):
        farthest = np.min(distances, axis=0).argmax()
        distances.append(shortest_path(adjacency, unweighted=True, indices=farthest))
    squares = np.square(distances).T
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, strengths, _ = np.linalg.svd(centred, full_matrices=False)
    points = axes[:, :2] * np.sqrt(strengths[:2])
    if size <= _MOST_SPRING_NODES:  # Nodes with the same neighbours land on one spot; springs part them.
        import networkx

        start = points / np.abs(points).max() + np.random.default_rng(0).normal(0, 0.01, points.shape)
        places = networkx.kamada_kawai_layout(
            networkx.Graph(adjacency), pos=dict(enumerate(start)), weight=None
        )
        points = np.array([places[node] for node in range(size)])
    return points
