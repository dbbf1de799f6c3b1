"""The account that `restore trend` gives of every row and every area."""

from __future__ import annotations

from typing import Any

import numpy as np

from restore.core.text import counted, list_names, option
from restore.io.ids import id_text
from restore.workflows.areas.join import Join
from restore.workflows.areas.output import mended_ids

_DETAILED_ROWS = 20  # So many unmatched rows are shown with their names and values.
_MOST_ROWS = 300  # Beyond this, the summary leaves the rest to the record.


class Account:
    """What was read and joined, and what was left over: as lines for a person, and as a record."""

    def __init__(self, study: Join) -> None:
        self.study, table = study, study.table
        self.unmatched = np.flatnonzero(study.node_of_row[: table.footer.start] < 0)
        self.without_row = np.flatnonzero(study.row_of_node < 0)
        self.repairs: list[tuple[str, str]] = []
        if study.id_column is not None:
            pairs = zip(table.columns[study.id_column], mended_ids(study, table), strict=True)
            self.repairs = list(dict.fromkeys((id_text(old), new) for old, new in pairs if old is not new))
        self._islands = [] if study.network is None else self._ids(np.flatnonzero(study.network.is_island))
        self._are_cases = study.sources.exposure is not None or study.sources.days is not None

    def record(self) -> dict[str, Any]:
        """The account for a program, with no list cut short."""
        study, network = self.study, self.study.network
        return {
            "rows": len(study.table),
            "nodes": len(study.ids),
            "edges": None if network is None else len(network.edges),
            "unmatched_rows": [
                {"line": study.table.lines[row], "id": self._id(row), "value": study.row_values[row]}
                for row in self.unmatched.tolist()
            ],
            "repaired_ids": dict(self.repairs),
            "areas_without_row": self._ids(self.without_row),
            "islands": self._islands,
            "negative_counts": self._ids(study.negative_nodes) if self._are_cases else [],
            "notes": self._notes(),
        }

    def lines(self) -> list[tuple[str, str]]:
        study, table = self.study, self.study.table
        lines = [("Read", f"{table.path}: {self._content()}"), ("Graph", self._graph())]
        if study.sources.map or (study.sources.edges and study.id_column is not None):
            lines.append(("Joined", self._join()))
        if len(self.unmatched):
            lines.append(("Unused", f"{self._unmatched_headline()}: {self._unmatched_rows()}"))
        if len(self.without_row):
            names = list_names([study.node_names[node] for node in self.without_row])
            lines.append(
                (
                    "No row",
                    f"{counted(len(self.without_row), 'area')}, taken as unobserved, not as 0: {names}",
                )
            )
        return lines + [("Note", note) for note in self._notes()]

    def _notes(self) -> list[str]:
        study, table = self.study, self.study.table
        notes = list(dict.fromkeys(study.notes))
        if study.map and not (study.sources.edges or study.sources.contiguity) and self._islands:
            notes.append(
                f"if an island should touch its neighbours, {option('snap')} closes the gaps between polygons"
            )
        if table.footer:
            notes.append(
                f"from {table.place(table.footer.start)} on, rows are totals or remarks and were not fitted"
            )
        fell = np.flatnonzero(study.fell & (study.row_values >= 0) & (study.node_of_row >= 0))
        if len(fell):
            names = list_names([study.node_names[node] for node in study.node_of_row[fell]], 5)
            notes.append(
                f"in {counted(len(fell), 'area')} the total fell on some day but not over the period, "
                f"and the net change was used: {names}"
            )
        return notes

    def warnings(self, *, of_unmatched: bool) -> list[str]:
        """What must be heard of even where the summary is not printed."""
        study = self.study
        texts = [self._unmatched_headline()] if len(self.unmatched) and of_unmatched else []
        texts += study.warnings
        negative = study.negative_nodes
        if (
            study.sources.days and not study.sources.exposure and len(negative)
        ):  # With exposure the fit says so.
            names = list_names([study.node_names[node] for node in negative])
            texts.append(
                f"a negative count is treated as missing, at {counted(len(negative), 'node')}: {names}"
            )
        return texts

    def _unmatched_headline(self) -> str:
        values = self.study.row_values
        rows = counted(len(self.unmatched), "row")
        known = values[~np.isnan(values)]
        if self._are_cases or ((known >= 0) & (known == np.round(known))).all():
            unit = " cases" if self._are_cases else f" {self.study.sources.value}"
            rows += f" with {np.nansum(values[self.unmatched]):,.15g} of {known.sum():,.15g}{unit}"
        return f"{rows} {'matches' if len(self.unmatched) == 1 else 'match'} no area"

    def _content(self) -> str:
        study, sources = self.study, self.study.sources
        what = sources.period or ", ".join(map(repr, (sources.value, *sources.more_values)))
        what += f" out of {sources.exposure!r}" if sources.exposure else ""
        empty = np.count_nonzero(np.isnan(study.row_values[: study.table.footer.start]))
        return f"{counted(len(study.table), 'row')}, {what}" + (
            f"; {empty:,} without a value" if empty else ""
        )

    def _graph(self) -> str:
        network, sources = self.study.network, self.study.sources
        if network is None:
            absent = f"no {option('map')} or {option('edges')}"
            if sources.time:
                return f"none ({absent}): {len(self.study.ids):,} series along {sources.time!r}"
            return f"none ({absent}), so the rows are an evenly spaced series in their order"
        nodes = counted(len(network.nodes), "node" if sources.edges else "area")
        parts = counted(network.parts.max() + 1, "connected part")
        edges = counted(len(network.edges), "edge")
        return f"{sources.edges or sources.map or sources.table}: {nodes}, {edges}, {parts}"

    def _join(self) -> str:
        study = self.study
        assert study.id_column is not None
        text = f"{counted(np.count_nonzero(study.node_of_row >= 0), 'row')} by {study.table.names[study.id_column]!r}"
        if study.map_id is not None:
            text += f" = the map's {study.map.table.names[study.map_id]!r}"
        if self.repairs:
            examples = list_names([f"{old} -> {new}" for old, new in self.repairs], 3)
            text += f"; repaired {counted(len(self.repairs), 'id')}: {examples}"
        return text

    def _unmatched_rows(self) -> str:
        """The largest first, with their names and values; the rest by their ids alone."""
        study = self.study
        sizes = np.abs(np.nan_to_num(study.row_values[self.unmatched]))
        texts = []
        for rank, row in enumerate(self.unmatched[np.argsort(-sizes, kind="stable")]):
            id_, name, value = self._id(row).removesuffix(".0"), study.row_names[row], study.row_values[row]
            text = id_ or study.table.place(row)
            if name and (rank < _DETAILED_ROWS or not id_):
                text += f" ({name})"
            texts.append(
                f"{text} with {value:,.10g}" if rank < _DETAILED_ROWS and not np.isnan(value) else text
            )
        rest = f" ({option('json', True)} lists all)" if len(texts) > _MOST_ROWS else ""
        return list_names(texts, _MOST_ROWS) + rest

    def _id(self, row: int) -> str:
        column = self.study.id_column
        return "" if column is None else id_text(self.study.table.columns[column][row])

    def _ids(self, nodes: Any) -> list[str]:
        return [self.study.label(node) for node in nodes]
