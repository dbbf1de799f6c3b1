"""Reading a graph in the format that its suffix names."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from restore.io.graphs.edge_list import read_edge_table
from restore.io.graphs.exchange import EXCHANGE_FORMATS, read_exchange
from restore.io.graphs.file import GraphFile
from restore.io.graphs.geoda import read_gal, read_pairs


def read_graph(
    path: Path, known: Collection[str] = (), *, encoding: str | None = None, decimal: str | None = None
) -> GraphFile:
    """Read a graph. `known` holds the ids that the values may have, which tell ids from other text."""
    suffix = path.suffix.lower()
    if suffix == ".gal":
        return read_gal(path, encoding)
    if suffix in (".gwt", ".kwt"):
        return read_pairs(path, encoding)
    if suffix in EXCHANGE_FORMATS:
        return read_exchange(path, known, encoding)
    return read_edge_table(path, known, encoding, decimal)
