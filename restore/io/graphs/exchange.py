"""The formats of network tools such as Gephi and igraph, which networkx reads."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path
from typing import Any

from restore.io.graphs.file import GraphFile, checked_network
from restore.io.ids import id_key, id_text
from restore.io.text import decode

EXCHANGE_FORMATS = {".graphml": "GraphML", ".gexf": "GEXF", ".gml": "GML", ".net": "Pajek"}
# Where these tools put the user's ids, when they number the nodes themselves. The first that fits best wins.
_ID_ATTRIBUTES = ("name", "label")


def read_exchange(path: Path, known: Collection[str], encoding: str | None) -> GraphFile:
    """Read the nodes, the edges and their attribute "weight". `known` holds the ids that the values may have."""
    graph, notes = _parse(path, encoding)
    choices = {name: [id_text(text) for _, text in graph.nodes(data=name)] for name in _ID_ATTRIBUTES}
    choices = {name: ids for name, ids in choices.items() if all(ids)} | {"id": list(map(id_text, graph))}
    keys = set(map(id_key, known))
    best = max(choices, key=lambda name: len(keys.intersection(map(id_key, choices[name]))))
    if choices[best] != choices["id"]:
        notes.append(f"{path.name}: the nodes' attribute {best!r} was taken for their ids")
    position = {node: index for index, node in enumerate(graph)}
    default = graph.graph.get("edge_default", {}).get("weight", 1.0)
    edges = list(graph.edges(data="weight", default=default))
    ends = [(position[source], position[target]) for source, target, _ in edges]
    network = checked_network(path, choices[best], ends, [weight for *_, weight in edges])
    return GraphFile(network, complete=True, notes=notes)


def _parse(path: Path, encoding: str | None) -> tuple[Any, list[str]]:
    import networkx

    kind = EXCHANGE_FORMATS[path.suffix.lower()]
    # XML states its own encoding.
    decoded = decode(path.read_bytes(), path, encoding) if kind in ("GML", "Pajek") else None
    try:
        if decoded is None:
            return (networkx.read_graphml if kind == "GraphML" else networkx.read_gexf)(path), []
        if kind == "Pajek":
            return networkx.parse_pajek(decoded.text.splitlines()), decoded.notes
        return networkx.parse_gml(
            decoded.text.encode("ascii", "xmlcharrefreplace").decode(), "id"
        ), decoded.notes
    except (OSError, MemoryError):
        raise
    except Exception as error:  # networkx meets a damaged file with errors of every kind.
        raise ValueError(f"{path} is not a {kind} file, or is damaged ({error})") from None
