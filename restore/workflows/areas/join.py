"""From the user's files to the area of each row, keeping track of what became of every row."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from restore.core.caching import cached_property
from restore.core.text import list_names, option
from restore.core.types import Array
from restore.graphs.network import Network
from restore.graphs.shared_ids import repeated
from restore.io.formats import is_map_file
from restore.io.ids import (
    describe_ids,
    find_join,
    id_candidates,
    match_ids,
    row_names,
)
from restore.io.tables.dates import new_cases
from restore.io.tables.read import read_table
from restore.io.tables.table import Table, suggest
from restore.workflows.areas.edges import join_edges
from restore.workflows.areas.features import Features
from restore.workflows.areas.inputs import AreaInputs

Positions = NDArray[np.int64]


class Join(ABC):
    """A table's rows, matched to the areas: the nodes of a map or of a graph.

    `AreaTable` has one row for each area, and `LongTable` one for each area and time.
    """

    def __init__(self, sources: AreaInputs) -> None:
        self.sources = sources
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.map: Any = None  # A `Map`. Its module is slow to import, so only a run with a map does that.
        self._features: Features | None = None
        self.map_id: int | None = None
        self.network: Network | None = None
        wanted = [
            sources.value,
            *sources.more_values,
            sources.id,
            sources.time,
            sources.weights,
            None if sources.exposure_table else sources.exposure,
        ]
        self.table = self._read(sources.table, wanted, sources.sheet)
        self.id_column = self._named_id()
        self.row_values, self.fell = self._row_values()
        self.more_row_values = {name: self._values_in(name) for name in sources.more_values}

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
            self._use_rows()
        self.node_of_row[self.table.footer.start :] = -1
        if self.map is not None and self.map.table is self.table:
            self.node_of_feature = self.node_of_row
        if self.network is not None:
            self.network = replace(self.network, nodes=self.node_names)

    @abstractmethod
    def _use_rows(self) -> None:
        """Set `ids` and `node_of_row` where there is neither a map nor a graph."""

    @property
    def sample(self) -> Table:
        """Rows of which each area has about one. Columns of ids and of names are recognised on them."""
        return self.table

    def _read(self, path: Path, wanted: Sequence[str | None], sheet: str | None = None) -> Table:
        sources = self.sources
        if is_map_file(path):
            from restore.io.maps import read_map

            is_main = path == sources.table and sources.map is None
            layer = read_map(path, layer=sources.layer if is_main else None, encoding=sources.encoding)
            self.map = layer if is_main else self.map
            layer.table.decimal = sources.decimal
            self.notes += layer.table.notes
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
        return self._values_in(sources.value), np.zeros(len(table), dtype=bool)

    def _values_in(self, name: str) -> Array:
        values = self.table.numbers(
            self.table.column(name, "value"), counts=self.sources.exposure is not None
        )
        if np.isnan(values).all():
            raise ValueError(f"{self.table.path}: the column {name!r} holds no number")
        return values

    def _named_id(self) -> int | None:
        return None if self.sources.id is None else self.table.column(self.sources.id, "id")

    def _named_map_id(self, fields: Table) -> int | None:
        return None if self.sources.map_id is None else fields.column(self.sources.map_id, "map_id")

    def _id_candidates(self) -> list[int]:
        if self.id_column is not None:
            return [self.id_column]
        return id_candidates(self.sample, self._measured_columns())

    def _measured_columns(self) -> list[int]:
        names: tuple[str | None, ...] = (
            self.sources.value,
            self.sources.exposure,
            self.sources.weights,
            self.sources.time,
        )
        names += self.sources.more_values
        return [column for name in names if name and (column := self.table.find(name)) is not None]

    def _join_map(self, path: Path) -> None:
        from restore.io.maps import read_map

        sources = self.sources
        self.map = read_map(path, layer=sources.layer, encoding=sources.encoding)
        fields = self.map.table
        fields.decimal = sources.decimal
        self.notes += fields.notes
        named = self._named_map_id(fields)
        choices = range(len(fields.names)) if named is None else [named]
        targets = [(fields.names[index], fields.columns[index]) for index in choices]
        both = f"{option('id')} and {option('map_id')}"
        found = find_join(self.sample, self._id_candidates(), targets, both)
        if (
            found is None and self.id_column is None
        ):  # Ids that repeat are refused later, for that very cause.
            others = sorted(set(range(len(self.table.names))) - set(self._measured_columns()))
            found = find_join(self.sample, others, targets, both)
        if found is None:
            theirs = describe_ids(fields, named)
            raise ValueError(
                f"no ids of {describe_ids(self.table, self.id_column)} match those of {theirs}; "
                f"name the two columns with {both}"
            )
        self.id_column, self.map_id = found[0], choices[found[1]]
        self.node_of_feature = self._connect_features()
        self.node_of_row = self._match(self.table, self.id_column)

    def _use_own_shapes(self) -> None:
        if self.id_column is None and (name := self.sources.map_id or self.map.feature_id):
            self.id_column = self.table.column(name, "map_id")
        self.map_id = self.id_column
        self.node_of_row = self._connect_features()

    def _connect_features(self) -> Positions:
        from restore.graphs.neighbours import map_network

        self._features = features = Features(self.map.table, self.map_id, self.table, self.id_column)
        self.notes += features.notes
        self.warnings += features.warnings
        self.network = map_network(self.map.shapes, features.labels, **self.sources.contiguity)
        self.ids = [area.id for area in features.areas]
        position = {area: node for node, area in enumerate(features.areas)}
        return np.array([position[area] for area in features.labels], dtype=np.int64)

    def _match(self, table: Table, column: int) -> Positions:
        if self._features is None:
            return match_ids(table.columns[column], self.ids)
        return self._features.match(table, column)

    def _join_edges(self, path: Path) -> None:
        joined = join_edges(
            path, self.table, self.sample, self._id_candidates(), self.id_column, self.sources
        )
        self.network, self.id_column, self.node_of_row = joined.network, joined.id_column, joined.node_of_row
        self.ids = [str(node) for node in joined.network.nodes]
        self.notes += joined.notes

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

    def _lookup(self, name: str | None, role: str, path: Path | None = None) -> Array | None:
        """Find a column in its own table if it has one, or else in the table or the map."""
        if name is None:
            return None
        if path is not None:
            places = [self._second_table(path, name, role)]
        else:
            places = [(self.table, self.node_of_row)]
            if self.map is not None and self.map.table is not self.table:
                places.append((self.map.table, self.node_of_feature))
        for table, nodes in places:
            if (index := table.find(name)) is not None:
                return self._per_node(table, table.numbers(index), nodes, f"values of {name!r}")
        files = " or ".join(str(table.path) for table, _ in places)
        near = suggest(name, [own for table, _ in places for own in table.names])
        other = f" ({option('exposure_table')} names a second table)" if role == "exposure" else ""
        raise ValueError(f"{option(role)}: there is no column {name!r} in {files}{other}; {near}")

    def _second_table(self, path: Path, name: str, role: str) -> tuple[Table, Positions]:
        id_name = None if self.id_column is None else self.table.names[self.id_column]
        if id_name is None:
            raise ValueError(
                f"{option('exposure_table')} needs {option('id')}, the column by which the two tables are joined"
            )
        table = self._read(path, [name, id_name])
        others, same = id_candidates(table, [table.column(name, role)]), table.find(id_name)
        for candidates in ([] if same is None else [same], others):
            if found := find_join(table, candidates, [(id_name, self.ids)], f"a column named {id_name!r}"):
                nodes = self._match(table, found[0])
                self._check_repeats(table, nodes, table.column(name, role))
                return table, nodes
        raise ValueError(f"no column of {path} holds the areas' ids, such as {list_names(self.ids, 3)}")

    def _check_repeats(self, table: Table, nodes: Positions, column: int) -> None:
        """Warn where an id is on several rows and only some have a number: they may be different areas."""
        is_empty = np.isnan(table.numbers(column))
        doubtful = [
            self.label(node)
            for node, rows in repeated(nodes.tolist()).items()
            if node >= 0 and is_empty[rows].any() and not is_empty[rows].all()
        ]
        if doubtful:
            self.warnings.append(
                f"{table.path.name} has several rows for {list_names(doubtful, 5)}, and the one with a value of "
                f"{table.names[column]!r} was used; if they are different areas, give each an id of its own"
            )

    @property
    def negative_nodes(self) -> Positions:
        return np.unique(self.node_of_row[(self.row_values < 0) & (self.node_of_row >= 0)])

    @cached_property
    def row_of_node(self) -> Positions:
        return _first(self.node_of_row, len(self.ids))

    @cached_property
    def feature_of_node(self) -> Positions:
        return _first(self.node_of_feature, len(self.ids))

    @cached_property
    def row_names(self) -> list[str]:
        return row_names(self.table, self.id_column, self.sample)

    @cached_property
    def area_names(self) -> list[str]:
        """Each node's name in the table or the map, or empty."""
        names = [self.row_names[row] if row >= 0 else "" for row in self.row_of_node]
        if self.map is not None:
            mapped = row_names(self.map.table, self.map_id)
            features = self.feature_of_node
            names = [
                name or (mapped[at] if at >= 0 else "") for name, at in zip(names, features, strict=True)
            ]
        return names

    @cached_property
    def node_names(self) -> list[str]:
        """What messages call each node: its id, and its name if it has one."""
        return [
            f"{self.label(node)} ({name})" if name else self.label(node)
            for node, name in enumerate(self.area_names)
        ]

    def details(self) -> dict[str, list[str]]:
        """The columns that tell areas of the same name apart, with a cell for each node."""
        return {} if self._features is None else self._features.details(self.feature_of_node.tolist())

    def label(self, node: int) -> str:
        if self._features is not None and self.ids[node]:
            return str(self._features.areas[node])
        return self.ids[node] or f"no. {node + 1}"


def _first(nodes: Positions, size: int) -> Positions:
    """Invert ``nodes``: the first entry that holds each node, or −1."""
    first = np.full(size, -1, dtype=np.int64)
    found, entry = np.unique(nodes, return_index=True)
    first[found[found >= 0]] = entry[found >= 0]
    return first
