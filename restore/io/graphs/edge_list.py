"""Lists of edges: a table with two columns of ids, and perhaps one of weights."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from restore.core.text import list_names
from restore.io.graphs.file import GraphFile, checked_network
from restore.io.graphs.matrix import read_matrix
from restore.io.ids import distinct_ids, id_key, id_text
from restore.io.tables.numerals import is_missing, is_number
from restore.io.tables.read import read_table
from restore.io.tables.table import Table, fold, is_blank

# The usual names of the two columns of ids.
_ENDS = [
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("origin", "destination"),
    ("focal", "neighbor"),
    ("node1", "node2"),
    ("id1", "id2"),
]
_WEIGHTS = ("weight", "weights", "w")


def read_edge_table(
    path: Path, known: Collection[str], encoding: str | None, decimal: str | None
) -> GraphFile:
    """Read a table that holds a list of edges, with or without weights and a header, or else a matrix."""
    names = [name for pair in _ENDS for name in pair]
    table = read_table(path, names, encoding=encoding, decimal=decimal, header=False)
    if matrix := read_matrix(table):
        return matrix
    if _has_header(table, {id_key(text) for text in known}):
        table.names = [id_text(column.pop(0)) for column in table.columns]
        if not set(names) & set(map(fold, table.names)):
            table.notes.append(
                f"{path.name}: {table.place(0)} was taken for a header: {', '.join(table.names)}"
            )
        table.lines = table.lines[1:]
    source, target, weight = _roles(table)
    columns = [table.columns[source], table.columns[target]]
    # R writes NA for an end that is absent. It is an id only where the values have it too.
    if absent := [
        text for text in distinct_ids([*columns[0], *columns[1]]) if is_missing(text) and text not in known
    ]:
        table.notes.append(f"{path.name}: {list_names(absent)} at the end of an edge was taken for no node")
        columns = [[None if id_text(cell) in absent else cell for cell in cells] for cells in columns]
    nodes, ends = _number_nodes(columns, known)
    rows = np.flatnonzero((ends >= 0).all(axis=1))  # A row with one end lists an island.
    weights = None
    if weight is not None:
        weights = table.numbers(weight)[rows]
        if len(unweighted := rows[np.isnan(weights)]):
            raise ValueError(f"{path}, {table.place(unweighted[0])}: the edge has no weight")
        if fold(table.names[weight]) not in _WEIGHTS:
            table.notes.append(f"{path.name}: {table.names[weight]!r} was taken for the edges' weights")
    return GraphFile(checked_network(path, nodes, ends[rows], weights), complete=False, notes=table.notes)


def _number_nodes(columns: list[list[Any]], known: Collection[str]) -> tuple[list[str], NDArray[np.int64]]:
    """Return the ids, and each row's two nodes or −1. 7, 07 and 7.0 are one node, unless the values differ."""
    cells = [id_text(cell) for pair in zip(*columns, strict=True) for cell in pair]
    texts = distinct_ids(cells)
    rivals = Counter(id_key(text) for text in texts if text in known)
    spellings: dict[object, list[str]] = {}
    for text in texts:
        key = id_key(text)
        spellings.setdefault((key, text) if rivals[key] > 1 else key, []).append(text)
    position = {text: node for node, group in enumerate(spellings.values()) for text in group}
    ids = [max(group, key=lambda text: (text.isdigit(), len(text))) for group in spellings.values()]
    return ids, np.array([position.get(cell, -1) for cell in cells], dtype=np.int64).reshape(-1, 2)


def _has_header(table: Table, known: Collection[str]) -> bool:
    """Whether the first row names the columns: it has the usual names, or its cells are unlike any node."""
    first = [column[0] for column in table.columns]
    if any(set(pair) <= set(map(fold, first)) for pair in _ENDS):
        return True
    if len(first) == 2 and any(map(is_blank, first)):
        return False
    if len(table) > 1 and any(
        not is_number(column[0]) and all(map(is_number, column[1:])) and id_key(column[0]) not in known
        for column in table.columns
    ):
        return True
    nodes = {id_key(cell) for column in table.columns[:2] for cell in column[1:]}
    return not any(is_number(cell) or id_key(cell) in known or id_key(cell) in nodes for cell in first[:2])


def _roles(table: Table) -> tuple[int, int, int | None]:
    """Return the columns of the two ends and of the weight: by name, or else by position."""
    names = [fold(name) for name in table.names]
    columns = [index for index, name in enumerate(names) if name]  # An unnamed one is a data frame's index.
    if len(columns) < 2:
        raise ValueError(f"{table.path} is not a list of edges: it needs two columns of ids")
    weight = next((names.index(name) for name in _WEIGHTS if name in names), None)
    named = next(([names.index(end) for end in pair] for pair in _ENDS if set(pair) <= set(names)), None)
    source, target = named or [index for index in columns if index != weight or len(columns) == 2][:2]
    others = [index for index in columns if index not in (source, target)]
    if weight not in others:
        cells = [cell for cell in table.columns[others[0]] if not is_blank(cell)] if len(others) == 1 else []
        weight = others[0] if any(map(is_number, cells)) else None
    if weight is None and len(others) > 1:
        table.notes.append(f"{table.path.name}: no column is named 'weight', so every edge has the weight 1")
    return source, target, weight
