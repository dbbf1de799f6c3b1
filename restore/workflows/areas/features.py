"""Which features of a map make up one area, and which area each row of a table means."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from restore.core.text import counted, list_names, option
from restore.graphs.shared_ids import disagreements, placeholders, repeated
from restore.io.ids import id_key, id_text, match_ids
from restore.io.tables.table import Table

_LONGEST_ABBREVIATION = 3  # Up to this length, letters are a code such as FRA and not a name.


class Area(NamedTuple):
    id: str  # Empty where it has none.
    details: tuple[str, ...] = ()  # What tells it from other areas with its id, such as its state.
    feature: int | None = None  # Its position in the map, where it has no id or only a placeholder.

    def __str__(self) -> str:
        name = f"{self.id} [{'; '.join(self.details)}]" if self.details else self.id
        if self.feature is None or self.details:
            return name
        return f"{name} no. {self.feature + 1}".strip()


class Features:
    """Groups a map's features into areas.

    Features with the same id are the parts of one area, with two exceptions. A placeholder such as -99 joins
    nothing. And features of the same name are kept apart where a column that the table also has, such as the
    state, tells them apart. Any other difference between the parts of an area gets a warning.
    """

    def __init__(self, fields: Table, map_id: int | None, table: Table, id_column: int | None) -> None:
        self._fields = fields
        self.notes: list[str] = []
        self.warnings: list[str] = []
        ids = [""] * len(fields) if map_id is None else list(map(id_text, fields.columns[map_id]))
        #: The area of each feature.
        self.labels = [Area(text, feature=None if text else row) for row, text in enumerate(ids)]
        #: The names of the columns whose cells are the areas' details.
        self._detail_names: list[str] = []
        shared = {text: rows for text, rows in repeated(ids).items() if text}
        if shared:
            rows_by_id = {} if table is fields else _rows_by_id(table, id_column, ids)
            self._detail_names = _columns_that_agree(fields, map_id, ids, table, rows_by_id)
            self._keep_apart(shared, placeholders(ids), table, rows_by_id)
            self._report_parts()
        self.areas = list(dict.fromkeys(self.labels))

    def match(self, table: Table, column: int) -> NDArray[np.int64]:
        """Return the position in `areas` of each row's area, or −1 where it has none or several."""
        ids = [area.id for area in self.areas]
        nodes, rivals = match_ids(table.columns[column], ids), repeated(ids)
        for row in np.flatnonzero(nodes >= 0).tolist():
            if candidates := rivals.get(ids[nodes[row]]):
                wanted = _keys(self._details(table, row))
                found = [node for node in candidates if wanted and _keys(self.areas[node].details) == wanted]
                nodes[row] = found[0] if len(found) == 1 else -1
        return nodes

    def details(self, features: Sequence[int]) -> dict[str, list[str]]:
        """Return these features' cells in the columns that tell namesakes apart, if there are any namesakes."""
        if not any(area.details for area in self.areas):
            return {}
        rows = [self._details(self._fields, feature) for feature in features]
        return dict(zip(self._detail_names, map(list, zip(*rows, strict=True)), strict=True))

    def _details(self, table: Table, row: int) -> tuple[str, ...]:
        columns = map(table.find, self._detail_names)
        return tuple("" if index is None else id_text(table.columns[index][row]) for index in columns)

    def _keep_apart(
        self,
        shared: dict[str, list[int]],
        no_ids: set[Hashable],
        table: Table,
        rows_by_id: dict[str, list[int]],
    ) -> None:
        file, namesakes = self._fields.path.name, []
        for text, features in shared.items():
            details = {feature: self._details(self._fields, feature) for feature in features}
            if text in no_ids:
                self.warnings.append(
                    f"{file}: {len(features):,} features have the id {text!r}, which stands for no id, "
                    "so each is an area of its own"
                )
                for feature in features:
                    self.labels[feature] = Area(text, details[feature], feature)
                continue
            offered = set(map(_keys, details.values()))
            wanted = {_keys(self._details(table, row)) for row in rows_by_id.get(text, [])}
            are_told_apart = len(offered) > 1 and all(map(all, offered))
            # A row that fits none of them, as with the total of their populations, means them all.
            if _is_name(text) and are_told_apart and (not wanted or wanted & offered):
                namesakes.append(text)
                for feature in features:
                    self.labels[feature] = Area(text, details[feature])
        if namesakes:
            columns = list_names([repr(name) for name in self._detail_names], 3)
            self.notes.append(
                f"{file}: areas of the same name were told apart by {columns}: {list_names(namesakes, 5)}"
            )

    def _report_parts(self) -> None:
        fields, parts = self._fields, repeated(self.labels)
        if doubtful := disagreements(parts, dict(zip(fields.names, fields.columns, strict=True))):
            self.warnings.append(
                f"{fields.path.name}: features with the same id were merged into one area, but they differ for "
                f"{counted(len(doubtful), 'id')}: {list_names(doubtful, 5)}; if they are different areas, "
                f"join by a column of unique ids with {option('id')} and {option('map_id')}"
            )
        if parts:
            self.notes.append(
                f"{fields.path.name}: features with the same id are the parts of one area, "
                f"for {counted(len(parts), 'id')}: {list_names(list(parts), 5)}"
            )


def _keys(details: Sequence[str]) -> tuple[str, ...]:
    return tuple(map(id_key, details))


def _is_name(text: str) -> bool:
    """Whether an id is a name, which two places may share, and not a code, which was made to be unique."""
    is_abbreviation = text.isupper() and len(text) <= _LONGEST_ABBREVIATION
    return not is_abbreviation and not any(map(str.isdigit, text))


def _rows_by_id(table: Table, column: int | None, ids: Sequence[str]) -> dict[str, list[int]]:
    """Return the table's rows for each of the map's ids."""
    assert column is not None
    rows: dict[str, list[int]] = {}
    for row, feature in enumerate(match_ids(table.columns[column], ids).tolist()):
        if feature >= 0:
            rows.setdefault(ids[feature], []).append(row)
    return rows


def _columns_that_agree(
    fields: Table, map_id: int | None, ids: Sequence[str], table: Table, rows_by_id: dict[str, list[int]]
) -> list[str]:
    """Return the columns that the map and the table both have, and that mostly agree where ids are unique."""
    shared = repeated(ids)
    pairs = [
        (feature, rows_by_id[text][0])
        for feature, text in enumerate(ids)
        if text in rows_by_id and text not in shared
    ]
    names = []
    for index, (name, cells) in enumerate(zip(fields.names, fields.columns, strict=True)):
        is_measurement = any(isinstance(cell, float) and not cell.is_integer() for cell in cells)
        if index != map_id and not is_measurement and (column := table.find(name)) is not None:
            same = sum(id_key(cells[feature]) == id_key(table.columns[column][row]) for feature, row in pairs)
            if same > len(pairs) / 2:
                names.append(name)
    return names
