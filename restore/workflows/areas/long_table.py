"""A long table: one row for each area, or series, and each time."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from restore.core.caching import cached_property
from restore.core.text import counted, list_names, option
from restore.core.types import Array
from restore.io.ids import distinct_ids, id_text, match_ids
from restore.io.tables.table import Table
from restore.io.tables.times import Times, read_times
from restore.workflows.areas.inputs import AreaInputs
from restore.workflows.areas.join import Join, Positions


class LongTable(Join):
    """`times`, `row_values` and `node_of_row` have one entry for each row, in the file's order.

    Without a map or edges, the nodes are the series that the column of ids names, or else the one series. A
    row with no time has the node −1. A node may have several rows at one time: see `refuse_repeated_times`.
    """

    def __init__(self, sources: AreaInputs) -> None:
        super().__init__(sources)
        undated = np.flatnonzero(np.isnan(self.times.values) & (self.node_of_row >= 0))
        if len(undated):
            places = list_names([self.table.place(row) for row in undated.tolist()], 5)
            self.warnings.append(
                f"{counted(len(undated), 'row')} with no {sources.time!r} left out: {places}"
            )
            self.node_of_row[undated] = -1

    @cached_property
    def time_column(self) -> int:
        assert self.sources.time is not None
        return self.table.column(self.sources.time, "time")

    @cached_property
    def times(self) -> Times:
        return read_times(self.table, self.time_column, self.sources.dates)

    @cached_property
    def sample(self) -> Table:
        """The rows of the time that has the most."""
        times = self.times.values
        distinct, counts = np.unique(times[~np.isnan(times)], return_counts=True)
        return self.table.take(np.flatnonzero(times == distinct[counts.argmax()]).tolist())

    def row_numbers(self, name: str | None, role: str, path: Path | None = None) -> Array | None:
        """Return a column with one entry for each row. One in the map or in a second table is the area's."""
        if name is not None and path is None and (index := self.table.find(name)) is not None:
            return self.table.numbers(index)
        per_node = self._lookup(name, role, path)
        return None if per_node is None else np.append(per_node, np.nan)[self.node_of_row]

    def refuse_repeated_times(self) -> None:
        if not len(rows := self._first_repeat(self.node_of_row)):
            return
        table, node = self.table, self.node_of_row[rows[0]]
        whose = f" for the id {self.ids[node]!r}" if self.ids[node] else ""
        raise ValueError(
            f"{table.path} has {len(rows)} rows{whose} at {id_text(table.columns[self.time_column][rows[0]])} "
            f"({list_names([table.place(row) for row in rows], 4)}); keep or sum them to one row, "
            f"or name the column that tells them apart with {option('id')}"
        )

    def _first_repeat(self, nodes: Positions) -> Positions:
        """Return the first rows that share a node and a time, if any do."""
        times = self.times.values
        rows = np.flatnonzero(nodes >= 0)
        rows = rows[np.lexsort((times[rows], nodes[rows]))]
        repeats = rows[1:][(np.diff(nodes[rows]) == 0) & (np.diff(times[rows]) == 0)]
        if not len(repeats):
            return repeats
        return np.flatnonzero((nodes == nodes[repeats.min()]) & (times == times[repeats.min()]))

    def _use_rows(self) -> None:
        self.ids, self.node_of_row = [""], np.zeros(len(self.table), dtype=np.int64)
        if self.id_column is None and len(self.sample) > 1:
            self.id_column = self._series_column()
        if self.id_column is not None:
            self.ids, self.node_of_row = self._series_of(self.id_column)

    def _series_of(self, column: int) -> tuple[list[str], Positions]:
        cells = self.table.columns[column]
        ids = distinct_ids(cells[: self.table.footer.start])
        return ids, match_ids(cells, ids)

    def _series_column(self) -> int | None:
        """Where times repeat, find the column with the fewest ids that tells the rows of each time apart."""
        found = {}
        for column in self._id_candidates():
            ids, nodes = self._series_of(column)
            # A second measurement also tells rows apart, but has about as many values as there are rows.
            are_series = len(ids) <= len(self.table) / 2 and (nodes[: self.table.footer.start] >= 0).all()
            if are_series and not len(self._first_repeat(nodes)):
                found[column] = len(ids)
        if not found:
            return None
        column = min(found, key=found.__getitem__)
        self.notes.append(f"times repeat, so each {self.table.names[column]!r} is a series of its own")
        return column
