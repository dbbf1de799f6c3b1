"""A table with one row for each area, or for each point of an evenly spaced series."""

from __future__ import annotations

import numpy as np

from restore.core.caching import cached_property
from restore.core.text import list_names, option
from restore.core.types import Array
from restore.io.ids import id_text
from restore.workflows.areas.inputs import AreaInputs
from restore.workflows.areas.join import Join
from restore.workflows.areas.series import series_warning, time_column


class AreaTable(Join):
    """`values`, `exposure` and `weights` have one entry for each node, and NaN where the files have none.

    Without a map or edges, the rows are a series.
    """

    def __init__(self, sources: AreaInputs) -> None:
        super().__init__(sources)
        if self.network is not None and (self.map is None or self.map.table is not self.table):
            self._refuse_repeated_ids()
        self.values = self._per_node(self.table, self.row_values, self.node_of_row, "values")
        self.more_values = {
            name: self._per_node(self.table, values, self.node_of_row, f"values of {name!r}")
            for name, values in self.more_row_values.items()
        }
        self.exposure = self._lookup(sources.exposure, "exposure", sources.exposure_table)
        self.weights = self._lookup(sources.weights, "weights")

    def _use_rows(self) -> None:
        size = self.table.footer.start
        cells = [None] * size if self.id_column is None else self.table.columns[self.id_column][:size]
        self.ids = list(map(id_text, cells))
        self.node_of_row = np.arange(len(self.table), dtype=np.int64)
        if self.sources.days is None and (text := series_warning(self.table, self._measured_columns())):
            self.warnings.append(text)

    def row_label(self, row: int) -> str:
        """What the summary calls a point of a series: its id or its time, or else its place in the file."""
        column = self._time_column if self.id_column is None else self.id_column
        return (column is not None and id_text(self.table.columns[column][row])) or self.table.place(row)

    @cached_property
    def _time_column(self) -> int | None:
        return time_column(self.table, self._measured_columns())

    def _refuse_repeated_ids(self) -> None:
        rows_of_node = np.bincount(self.node_of_row[self.node_of_row >= 0])
        if (rows_of_node > 1).any():
            node = np.argmax(rows_of_node > 1)
            places = [self.table.place(int(row)) for row in np.flatnonzero(self.node_of_row == node)]
            raise ValueError(
                f"{self.table.path} has {len(places)} rows for the id {self.ids[node]!r} ({list_names(places, 4)}); "
                f"keep or sum them to one row for each area, or name another column with {option('id')}. "
                "For counts by area and date, see restore rates"
            )

    @property
    def usable_values(self) -> Array:
        """The values, without the falls in a cumulative count. With an exposure, the fit sets those aside."""
        are_plain_counts = self.sources.days is not None and self.exposure is None
        return np.where(self.values < 0, np.nan, self.values) if are_plain_counts else self.values
