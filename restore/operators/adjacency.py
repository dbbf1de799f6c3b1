"""The public way to the graph of neighbours on a map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from restore.graphs.convert import is_map
from restore.graphs.neighbours import map_network

if TYPE_CHECKING:
    import networkx


def contiguity(
    areas: Any, rule: str = "queen", *, snap: float = 0.0, neighbors: int | None = None
) -> networkx.Graph:
    """Return the graph of neighbours in a GeoDataFrame, with the labels of its index as nodes.

    Under the `rule` "queen" areas are neighbours if they share a point, and under "rook" if they share a
    stretch of border or overlap. They need no common vertex, and invalid polygons are repaired first. Gaps up
    to `snap`, in the map's own units, are closed.

    Rows with the same label are the parts of one area, and so one node. If they differ in another column they
    get a warning, and if their label is a placeholder such as -99 they are refused.

    With `neighbors=k`, each feature is instead joined to the k nearest, measured between centroids, and on
    the globe for longitudes and latitudes. A layer of points always works so, with k = 6 by default.
    """
    import networkx

    if not is_map(areas):
        raise TypeError(f"areas must be a GeoDataFrame or a GeoSeries, not {type(areas).__name__}")
    network = map_network(areas, rule=rule, snap=snap, neighbors=neighbors)
    graph = networkx.Graph()
    graph.add_nodes_from(network.nodes)
    graph.add_edges_from((network.nodes[u], network.nodes[v]) for u, v in network.edges.tolist())
    return graph
