"""Counts by area and period, from a table with one column of them, a long table, or one with a column for each date."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from restore.core.caching import cached_property
from restore.core.censoring import count_ranges
from restore.core.text import counted, list_names, option
from restore.core.types import Array
from restore.graphs.network import Network
from restore.io.ids import id_text
from restore.io.tables.dates import is_date
from restore.io.tables.table import Table
from restore.io.tables.times import Times, day_number, read_times
from restore.workflows.areas.compound_id import CompoundId
from restore.workflows.areas.inputs import AreaInputs
from restore.workflows.areas.join import Positions
from restore.workflows.areas.long_table import LongTable
from restore.workflows.areas.periods import Periods, find_periods, in_days

#: Of the changes from one date to the next, running totals fall in fewer than the first share, and new cases in
#: more than the second. It takes so many changes to tell. Rules of thumb.
_TOTALS_FALL, _CASES_FALL, _ENOUGH_CHANGES = 0.05, 0.3, 50
_YEAR = re.compile(r"(?:19|20)\d\d")


class CountTable(LongTable):
    """`low`, `high`, `exposure` and each of `covariates` are nodes × periods, and NaN where the files have none.

    A count lies between `low` and `high`, which differ where it is suppressed. A table without times has one
    period, whose label is None. `unplaced` holds the cases of the rows that belong to no area, by their label.
    """

    compound: CompoundId | None = None

    def __init__(self, sources: AreaInputs) -> None:
        super().__init__(sources)
        if sources.time is None and len(rows := self._first_repeat(self.node_of_row)):
            raise self._repeated_id(rows)
        self.refuse_repeated_times()
        if self.network is None:
            self.network = Network.of(self.node_names, [])
        when = np.broadcast_to(
            self._header_times.values if self._is_wide else self.times.values[:, None], self._low.shape
        )
        self._distinct = np.unique(when[~np.isnan(when)])
        self._time_of_entry = np.where(np.isnan(when), -1, np.searchsorted(self._distinct, when))
        low, high = (self._by_time(each, self.node_of_row, len(self.ids)) for each in (self._low, self._high))
        self.cumulative = self._are_totals(low)
        self.periods = self._periods()
        self.notes += self.periods.notes
        self.low, self.high, share = self.periods.cases(low, high, cumulative=self.cumulative)
        self._warn_of_absent_rows(low)
        self.exposure = None
        if sources.exposure is not None:
            self.exposure = self._by_period(sources.exposure, "exposure", sources.exposure_table)
            self.exposure = self.exposure * np.where(share > 0, share, 1.0)
        if partial := np.count_nonzero((share > 0) & (share < 1)):
            self.notes.append(
                f"some days are absent from {counted(partial, 'count')}, whose exposure is cut to match"
            )
        self.covariates = {name: self._covariate(name) for name in sources.covariates}
        self.unplaced = self._unplaced()

    @property
    def _is_wide(self) -> bool:
        return self.sources.value is None

    @cached_property
    def times(self) -> Times:
        if self.sources.time is None:
            return Times(np.zeros(len(self.table)), None)
        return in_days(read_times(self.table, self.time_column, self.sources.dates))

    @cached_property
    def _count_columns(self) -> list[int]:
        if self.sources.value is not None:
            return [self.table.column(self.sources.value, "value")]
        names = self.table.names
        dates = [index for index, name in enumerate(names) if _is_time(name)]
        if found := dates or [index for index, name in enumerate(names) if _YEAR.fullmatch(name.strip())]:
            return found
        raise ValueError(
            f"{self.table.path} has no column for each date; name the counts with {option('value')}"
        )

    @cached_property
    def _header_times(self) -> Times:
        texts = [
            self.table.names[index].strip().lstrip("X_").replace("_", "-") for index in self._count_columns
        ]
        header = Table(self.table.path, ["header"], [texts], [k + 1 for k in self._count_columns], "column")
        times = in_days(read_times(header, 0, self.sources.dates))
        if len(set(times.values)) < len(texts):
            raise ValueError(f"{self.table.path} has two columns for one date")
        return times

    def _row_values(self) -> tuple[Array, np.ndarray]:
        table, columns = self.table, self._count_columns
        cells = {
            cell for index in columns for cell in table.columns[index] if isinstance(cell, str | float | int)
        }
        ranges = count_ranges(cells, zeros_are_shown=not cells.isdisjoint([0, "0", " 0", "0.0"]))
        ends = [{text: each[end] for text, each in ranges.items()} for end in ((0, 1) if ranges else (0,))]
        #: One row for each of the table's, and one column for each of its columns of counts.
        found = [np.column_stack([table.numbers(k, counts=True, known=end) for k in columns]) for end in ends]
        self._low, self._high = found[0], found[-1]
        if np.isnan(self._low).all():
            raise ValueError(f"{table.path}: the column {table.names[columns[0]]!r} holds no number")
        return np.fmax.reduce(self._low, axis=1), np.zeros(len(table), dtype=bool)

    def _measured_columns(self) -> list[int]:
        covariates = map(self.table.find, self.sources.covariates)
        return [*super()._measured_columns(), *self._count_columns, *(k for k in covariates if k is not None)]

    def _named_id(self) -> int | None:
        if len(self.sources.id_parts) < 2:
            return super()._named_id()
        self.compound = CompoundId(self.table, self.sources.id_parts)
        return self.compound.column

    def _named_map_id(self, fields: Table) -> int | None:
        if self.compound is None:
            return super()._named_map_id(fields)
        return self.compound.fit_to_map(fields, self.sources.map_id_parts)

    def _read(self, path: Path, wanted: Sequence[str | None], sheet: str | None = None) -> Table:
        table = super()._read(path, [*wanted, *self.sources.id_parts], sheet)
        if self.compound is not None:
            self.compound.add_by_name(table)
        return table

    def _use_rows(self) -> None:
        if self.sources.time is None and not self._is_wide:
            raise ValueError(f"the areas' neighbours are needed: give {option('map')} or {option('edges')}")
        if self._is_wide and self.id_column is None:
            self.id_column = next(iter(self._id_candidates()), None)
        super()._use_rows()

    def _repeated_id(self, rows: Positions) -> ValueError:
        places = list_names([self.table.place(row) for row in rows.tolist()], 4)
        return ValueError(
            f"{self.table.path} has {len(rows)} rows for the id {self.ids[self.node_of_row[rows[0]]]!r} ({places}); "
            f"if they are dates, name their column with {option('time')}, and otherwise sum them to one row"
        )

    def _by_time(self, entries: Array, groups: Positions, size: int) -> Array:
        """Sum the table's entries to groups of rows × distinct times. The group −1 is left out."""
        entries = np.broadcast_to(entries, self._low.shape)
        used = (groups[:, None] >= 0) & (self._time_of_entry >= 0) & ~np.isnan(entries)
        cells, shape = (
            (groups[:, None] * len(self._distinct) + self._time_of_entry)[used],
            (size, len(self._distinct)),
        )
        sums, terms = (np.bincount(cells, each, shape[0] * shape[1]) for each in (entries[used], None))
        return np.where(terms > 0, sums, np.nan).reshape(shape)

    def _are_totals(self, counts: Array) -> bool:
        """Whether to take the counts for running totals, with a warning where they look like the other kind."""
        sources, changes = self.sources, np.diff(counts)
        changed = np.count_nonzero(np.abs(changes) > 0)
        falling = np.count_nonzero(changes < 0) / changed if changed >= _ENOUGH_CHANGES else np.nan
        # `restore trend` reads a column for each date in this way.
        cumulative = sources.cumulative or bool(self._is_wide and sources.days and not sources.every)
        if cumulative and falling > _CASES_FALL:
            self.warnings.append(
                f"the counts are taken for running totals, but {falling:.0%} of their changes are falls"
            )
        if not cumulative and falling < _TOTALS_FALL:
            self.warnings.append(
                f"the counts hardly ever fall; if they are running totals, pass {option('cumulative', True)}"
            )
        return cumulative

    def _periods(self) -> Periods:
        if self.sources.time is None and not self._is_wide:
            return Periods([None], np.array([0]), np.array([1]), [])
        are_dates = (self._header_times if self._is_wide else self.times).days is not None
        return find_periods(self._distinct, are_dates, self.sources, cumulative=self.cumulative)

    def _warn_of_absent_rows(self, counts: Array) -> None:
        absent = np.count_nonzero(np.isnan(counts))
        if absent and self.sources.time and not (counts == 0).any():
            self.warnings.append(
                f"no count is 0, and {counted(absent, 'pair')} of area and time with no count taken as unobserved; "
                "if an absent row means no cases, add it with a 0, or the rates will be too high"
            )

    def _by_period(self, name: str, role: str, path: Path | None = None) -> Array:
        """A column of a long table may change over time, and is averaged over each period. Others are the area's."""
        if self.sources.time is None or path is not None or (index := self.table.find(name)) is None:
            return np.tile(self._lookup(name, role, path)[:, None], len(self.periods.labels))  # type: ignore[index]
        by_time = self._by_time(self.table.numbers(index)[:, None], self.node_of_row, len(self.ids))
        means = self.periods.means(by_time)
        with np.errstate(invalid="ignore"):
            usual = np.nansum(by_time, axis=1) / np.count_nonzero(~np.isnan(by_time), axis=1)
        return np.where(np.isnan(means), usual[:, None], means)

    def _covariate(self, name: str) -> Array:
        own = [self.table] if self.map is None else [self.table, self.map.table]
        is_own = any(table.find(name) is not None for table in own)
        return self._by_period(name, "covariates", None if is_own else self.sources.exposure_table)

    def _unplaced(self) -> dict[str, tuple[float, list[int]]]:
        """The cases within the periods, and the rows, for each label: a row's name, or else its id."""
        rows_of: dict[str, list[int]] = {}
        ids = [""] * len(self.table) if self.id_column is None else self.table.columns[self.id_column]
        for row in np.flatnonzero(self.node_of_row[: self.table.footer.start] < 0).tolist():
            rows_of.setdefault(self.row_names[row] or id_text(ids[row]) or "no id", []).append(row)
        groups = np.full(len(self.table), -1)
        for group, rows in enumerate(rows_of.values()):
            groups[rows] = group
        # Such a row is often added only once it has cases, so before that its total is 0.
        counts = self._by_time(self._low, groups, len(rows_of))
        counts[np.isnan(counts).cumprod(axis=1) > 0] = 0.0
        cases = np.nansum(self.periods.cases(counts, counts, cumulative=self.cumulative)[0], axis=1)
        found = zip(rows_of, zip(cases.tolist(), rows_of.values(), strict=True), strict=True)
        return dict(sorted(found, key=lambda entry: -abs(entry[1][0])))

    @property
    def negative_nodes(self) -> Positions:
        return np.flatnonzero((self.low < 0).any(axis=1))


def _is_time(name: str) -> bool:
    with contextlib.suppress(ValueError):
        return is_date(name) or bool(day_number(name.strip(), "mdy"))
    return False
