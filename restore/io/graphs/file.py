"""What every reader of a graph returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from numpy.typing import ArrayLike

from restore.graphs.network import Network
from restore.graphs.shared_ids import repeated


@dataclass(frozen=True)
class GraphFile:
    network: Network  # Its nodes are the ids, as text.
    complete: bool  # Whether the file lists its islands too.
    id_name: str = ""  # The id column that the file names.
    notes: list[str] = field(default_factory=list)
    by_position: bool = False  # Whether it has no ids, so that its nodes are the table's rows in order.


def checked_network(path: Path, nodes: list[str], edges: ArrayLike, weights: ArrayLike | None) -> Network:
    """As `Network.of`, with the file's name in any error."""
    for name, places in repeated(nodes).items():
        raise ValueError(f"{path}: {len(places)} nodes have the id {name!r}; give each an id of its own")
    try:
        return Network.of(nodes, edges, weights)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
