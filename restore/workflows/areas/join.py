"""From the user's files to one value for each area, keeping track of what became of every row."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from restore.core.caching import cached_property
from restore.core.text import list_names
from restore.core.types import Array
from restore.graphs.network import Network
from restore.io.formats import is_map_file
from restore.io.graphs import read_graph
from restore.io.ids import distinct_ids, find_join, id_candidates, id_key, id_text, match_ids, row_names
from restore.io.tables.dates import new_cases
from restore.io.tables.read import read_table
from restore.io.tables.table import Table, suggest

Positions = NDArray[np.int64]


@dataclass(frozen=True)
class AreaInputs:
    """The flags of `restore trend` that say what to read."""

    table: Path
    value: str | None = None
    days: tuple[datetime.date, datetime.date] | None = None
    map: Path | None = None
    edges: Path | None = None
    id: str | None = None
    map_id: str | None = None
    exposure: str | None = None
    exposure_table: Path | None = None
    weights: str | None = None
    contiguity: dict[str, Any] = field(default_factory=dict)
    layer: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None

    @property
    def period(self) -> str | None:
        """What the values are called where they come from `days`."""
        return self.days and "new cases from {} to {}".format(*self.days)


class AreaTable:
    """A table joined to a graph. Without a map or edges, the rows are a series."""

    def __init__(self, sources: AreaInputs) -> None:
        self.sources = sources
        self.notes: list[str] = []
        self.map: Any = None  # An io.maps.Map, which only a map should have to import.
        self.map_id: int | None = None
        self.network: Network | None = None
        wanted = [
            sources.value,
            sources.id,
            sources.weights,
            None if sources.exposure_table else sources.exposure,
        ]
        self.table = self._read(sources.table, wanted, sources.sheet)
        self.id_column = None if sources.id is None else self.table.column(sources.id, "--id")
        self.row_values, self.fell = self._row_values()

        #: Each node's id, empty where it has none, and the node of each row and of each feature, or −1.
        self.ids: list[str]
        self.node_of_row: Positions
        self.node_of_feature: Positions
        if sources.map is not None:
            self._join_map(sources.map)
        elif sources.edges is not None:
            self._join_edges(sources.edges)
        elif self.map is not None:
            self._use_own_shapes()
        else:
            self._use_row_order()
        self.node_of_row[self.table.footer.start :] = -1
        if self.map is not None and self.map.table is self.table:
            self.node_of_feature = self.node_of_row
        elif self.network is not None:
            self._refuse_repeated_ids()

        self.values = self._per_node(self.table, self.row_values, self.node_of_row, "values")
        self.exposure = self._lookup(sources.exposure, "--exposure", sources.exposure_table)
        self.weights = self._lookup(sources.weights, "--weights")
        if self.network is not None:
            self.network = replace(self.network, nodes=self.node_names)

    def _read(self, path: Path, wanted: list[str | None], sheet: str | None = None) -> Table:
        sources = self.sources
        if is_map_file(path):
            from restore.io.maps import read_map

            is_main = path == sources.table and sources.map is None
            layer = read_map(path, layer=sources.layer if is_main else None, encoding=sources.encoding)
            self.map = layer if is_main else self.map
            layer.table.decimal = sources.decimal
            return layer.table
        names = [name for name in wanted if name]
        table = read_table(path, names, encoding=sources.encoding, decimal=sources.decimal, sheet=sheet)
        self.notes += table.notes
        return table

    def _row_values(self) -> tuple[Array, NDArray[np.bool_]]:
        sources, table = self.sources, self.table
        if sources.days is not None:
            return new_cases(table, *sources.days, sources.dates)
        assert sources.value is not None
        values = table.numbers(table.column(sources.value, "--value"), counts=sources.exposure is not None)
        if np.isnan(values).all():
            raise ValueError(f"{table.path}: the column {sources.value!r} holds no number")
        return values, np.zeros(len(table), dtype=bool)

    def _id_candidates(self) -> list[int]:
        if self.id_column is not None:
            return [self.id_column]
        names = (self.sources.value, self.sources.exposure, self.sources.weights)
        return id_candidates(
            self.table, [column for name in names if name and (column := self.table.find(name)) is not None]
        )

    def _join_map(self, path: Path) -> None:
        from restore.io.maps import read_map

        sources = self.sources
        self.map = read_map(path, layer=sources.layer, encoding=sources.encoding)
        fields = self.map.table
        fields.decimal = sources.decimal
        choices = [fields.column(sources.map_id, "--map-id")] if sources.map_id else range(len(fields.names))
        targets = [(fields.names[index], fields.columns[index]) for index in choices]
        found = find_join(self.table, self._id_candidates(), targets, "--id and --map-id")
        if found is None:
            theirs = _describe(fields, choices[0] if sources.map_id else None)
            raise ValueError(
                f"no ids of {_describe(self.table, self.id_column)} match those of {theirs}; "
                "name the two columns with --id and --map-id"
            )
        self.id_column, self.map_id = found[0], choices[found[1]]
        self.node_of_feature = self._connect_features()
        self.node_of_row = match_ids(self.table.columns[self.id_column], self.ids)

    def _use_own_shapes(self) -> None:
        if self.id_column is None and (name := self.sources.map_id or self.map.feature_id):
            self.id_column = self.table.column(name, "--map-id")
        self.map_id = self.id_column
        self.node_of_row = self._connect_features()

    def _connect_features(self) -> Positions:
        from restore.graphs.neighbours import map_network

        fields = self.map.table
        texts = [""] * len(fields) if self.map_id is None else map(id_text, fields.columns[self.map_id])
        # A feature with no id is an area of its own.
        labels = [text or row for row, text in enumerate(texts)]
        self.network = map_network(self.map.shapes, labels, **self.sources.contiguity)
        self.ids = [node if isinstance(node, str) else "" for node in self.network.nodes]
        position = {label: index for index, label in enumerate(self.network.nodes)}
        return np.array([position[label] for label in labels], dtype=np.int64)

    def _join_edges(self, path: Path) -> None:
        table, candidates = self.table, self._id_candidates()
        known = {id_text(cell) for index in candidates for cell in table.columns[index]}
        graph = read_graph(path, known, encoding=self.sources.encoding, decimal=self.sources.decimal)
        self.notes += graph.notes
        self.ids = [str(node) for node in graph.network.nodes]
        found = find_join(table, candidates, [(graph.id_name or "node", self.ids)], "--id")
        if found is not None:
            self.id_column = found[0]
            cells = table.columns[self.id_column]
        else:
            cells = self._row_numbers(path)
        if not graph.complete:  # A list of edges has no way to mention an island.
            rows = np.flatnonzero(match_ids(cells, self.ids)[: table.footer.start] < 0)
            self.ids += distinct_ids([cells[row] for row in rows])
        self.network = replace(graph.network, nodes=self.ids)
        self.node_of_row = match_ids(cells, self.ids)

    def _row_numbers(self, path: Path) -> list[int]:
        """Take the graph's nodes for the numbers of the rows, where nothing else can be meant."""
        size = self.table.footer.start
        numbers = {int(key) if key.isdecimal() else -1 for key in map(id_key, self.ids)}
        starts = [first for first in (0, 1) if numbers <= set(range(first, first + size))]
        if self.id_column is not None or len(starts) != 1:
            raise ValueError(
                f"no ids of {_describe(self.table, self.id_column)} match the nodes of {path} "
                f"({list_names(self.ids, 3)}); name the column of ids with --id"
            )
        self.notes.append(f"no column holds the nodes' ids, so they are the rows, counted from {starts[0]}")
        return list(range(starts[0], starts[0] + len(self.table)))

    def _use_row_order(self) -> None:
        size = self.table.footer.start
        cells = [None] * size if self.id_column is None else self.table.columns[self.id_column][:size]
        self.ids = list(map(id_text, cells))
        self.node_of_row = np.arange(len(self.table), dtype=np.int64)

    def _refuse_repeated_ids(self) -> None:
        rows_of_node = np.bincount(self.node_of_row[self.node_of_row >= 0])
        if (rows_of_node > 1).any():
            node = np.argmax(rows_of_node > 1)
            places = [self.table.place(int(row)) for row in np.flatnonzero(self.node_of_row == node)]
            raise ValueError(
                f"{self.table.path} has {len(places)} rows for the id {self.ids[node]!r} ({list_names(places, 4)}); "
                "keep or sum them to one row for each area, or name another column with --id"
            )

    def _per_node(self, table: Table, numbers: Array, nodes: Positions, what: str) -> Array:
        """Parts of one area may repeat its value, but not contradict it."""
        result = np.full(len(self.ids), np.nan)
        rows = np.flatnonzero((nodes >= 0) & ~np.isnan(numbers))
        result[nodes[rows]] = numbers[rows]
        if len(overruled := rows[result[nodes[rows]] != numbers[rows]]):
            row = overruled[0]
            raise ValueError(
                f"{table.path} has different {what} for the id {self.ids[nodes[row]]!r}: {numbers[row]:g} "
                f"({table.place(row)}) and {result[nodes[row]]:g}; give each area one"
            )
        return result

    def _lookup(self, name: str | None, flag: str, path: Path | None = None) -> Array | None:
        """Find a column in its own table if it has one, or else in the table or the map."""
        if name is None:
            return None
        if path is not None:
            places = [self._second_table(path, name, flag)]
        else:
            places = [(self.table, self.node_of_row)]
            if self.map is not None and self.map.table is not self.table:
                places.append((self.map.table, self.node_of_feature))
        for table, nodes in places:
            if (index := table.find(name)) is not None:
                return self._per_node(table, table.numbers(index), nodes, f"values of {name!r}")
        files = " or ".join(str(table.path) for table, _ in places)
        near = suggest(name, [own for table, _ in places for own in table.names])
        other = " (--exposure-table names a second table)" if flag == "--exposure" else ""
        raise ValueError(f"{flag}: there is no column {name!r} in {files}{other}; {near}")

    def _second_table(self, path: Path, name: str, flag: str) -> tuple[Table, Positions]:
        id_name = None if self.id_column is None else self.table.names[self.id_column]
        if id_name is None:
            raise ValueError("--exposure-table needs --id, the column by which the two tables are joined")
        table = self._read(path, [name, id_name])
        others, same = id_candidates(table, [table.column(name, flag)]), table.find(id_name)
        for candidates in ([] if same is None else [same], others):
            if found := find_join(table, candidates, [(id_name, self.ids)], f"a column named {id_name!r}"):
                return table, match_ids(table.columns[found[0]], self.ids)
        raise ValueError(f"no column of {path} holds the areas' ids, such as {list_names(self.ids, 3)}")

    @property
    def usable_values(self) -> Array:
        """The values, without the falls in a cumulative count. With an exposure, the fit sets those aside."""
        are_plain_counts = self.sources.days is not None and self.exposure is None
        return np.where(self.values < 0, np.nan, self.values) if are_plain_counts else self.values

    @cached_property
    def row_of_node(self) -> Positions:
        return _first(self.node_of_row, len(self.ids))

    @cached_property
    def feature_of_node(self) -> Positions:
        return _first(self.node_of_feature, len(self.ids))

    @cached_property
    def row_names(self) -> list[str]:
        return row_names(self.table, self.id_column)

    @cached_property
    def node_names(self) -> list[str]:
        """What messages call each node: its id, and its name where the table or the map has one."""
        names = [self.row_names[row] if row >= 0 else "" for row in self.row_of_node]
        if self.map is not None:
            mapped = row_names(self.map.table, self.map_id)
            features = self.feature_of_node
            names = [
                name or (mapped[at] if at >= 0 else "") for name, at in zip(names, features, strict=True)
            ]
        return [
            f"{self.label(node)} ({name})" if name else self.label(node) for node, name in enumerate(names)
        ]

    def label(self, node: int) -> str:
        return self.ids[node] or f"no. {node + 1}"


def _first(nodes: Positions, size: int) -> Positions:
    """Invert ``nodes``: the first entry that holds each node, or −1."""
    first = np.full(size, -1, dtype=np.int64)
    found, entry = np.unique(nodes, return_index=True)
    first[found[found >= 0]] = entry[found >= 0]
    return first


def _describe(table: Table, column: int | None) -> str:
    if column is None:
        return f"{table.path} (columns: {list_names(table.names, 12)})"
    return (
        f"{table.path} (column {table.names[column]!r}: {list_names(distinct_ids(table.columns[column]), 3)})"
    )
