"""Graphs in files: edge lists, with or without weights, and GeoDa's GAL files."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from restore.graphs.network import Network
from restore.io.ids import distinct_ids, id_key, id_text
from restore.io.tables.numerals import is_number
from restore.io.tables.read import read_table, read_text
from restore.io.tables.table import Table, fold, is_blank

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


@dataclass(frozen=True)
class GraphFile:
    network: Network  # Its nodes are the ids, as text.
    complete: bool  # Whether the file lists its islands too.
    id_name: str = ""  # The id column that a GAL file names.
    notes: list[str] = field(default_factory=list)


def read_graph(
    path: Path, known: Collection[str] = (), *, encoding: str | None = None, decimal: str | None = None
) -> GraphFile:
    """Read a graph. `known` holds the ids that the values may have, which tell a header from a first edge."""
    if path.suffix.lower() == ".gal":
        return _read_gal(path, encoding)
    names = [name for pair in _ENDS for name in pair]
    table = read_table(path, names, encoding=encoding, decimal=decimal, header=False)
    if _has_header(table, {id_key(text) for text in known}):
        table.names = [id_text(column.pop(0)) for column in table.columns]
        if not set(names) & set(map(fold, table.names)):
            table.notes.append(
                f"{path.name}: {table.place(0)} was taken for a header: {', '.join(table.names)}"
            )
        table.lines = table.lines[1:]
    source, target, weight = _roles(table)
    nodes, ends = _number_nodes([table.columns[source], table.columns[target]], known)
    rows = np.flatnonzero((ends >= 0).all(axis=1))  # A row with one end lists an island.
    weights = None
    if weight is not None:
        weights = table.numbers(weight)[rows]
        if len(unweighted := rows[np.isnan(weights)]):
            raise ValueError(f"{path}, {table.place(unweighted[0])}: the edge has no weight")
        if fold(table.names[weight]) not in _WEIGHTS:
            table.notes.append(f"{path.name}: {table.names[weight]!r} was taken for the edges' weights")
    return GraphFile(_network(path, nodes, ends[rows], weights), complete=False, notes=table.notes)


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


def _read_gal(path: Path, encoding: str | None) -> GraphFile:
    """The header is "n" or "0 n layer id". Each node then has its id, a count, and that many neighbours."""
    header, _, body = re.sub(r"\r\n?", "\n", read_text(path, encoding)[0]).strip().partition("\n")
    fields = re.findall(r'"[^"]*"|\S+', header)
    count = fields[1] if len(fields) > 1 else header.strip()
    if not count.isdecimal():
        raise ValueError(f"{path} is not a GAL file: its first line must give the number of areas")
    words = body.split()
    neighbours: dict[str, list[str]] = {}
    start = 0
    while start < len(words):
        node, size = words[start], "".join(words[start + 1 : start + 2])
        if not size.isdecimal() or start + 2 + int(size) > len(words) or node in neighbours:
            raise ValueError(f"{path}: the entry for {node!r} is repeated, cut short, or lacks its count")
        neighbours[node] = words[start + 2 : start + 2 + int(size)]
        start += 2 + int(size)
    if len(neighbours) != int(count):
        raise ValueError(f"{path} declares {count} areas but lists {len(neighbours)}")
    position = {node: index for index, node in enumerate(neighbours)}
    try:
        edges = [[position[node], position[other]] for node, others in neighbours.items() for other in others]
    except KeyError as error:
        raise ValueError(f"{path}: the neighbour {error} has no entry of its own") from None
    id_name = fields[-1].strip('"') if len(fields) > 3 else ""
    return GraphFile(_network(path, list(position), edges, None), complete=True, id_name=id_name)


def _network(path: Path, nodes: list[str], edges: ArrayLike, weights: ArrayLike | None) -> Network:
    try:
        return Network.of(nodes, edges, weights)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
