"""The account of a table of counts. Its rows may be many for each area, so those left over are summed by label."""

from __future__ import annotations

from typing import Any

import numpy as np

from restore.core.text import counted, list_names, option
from restore.workflows.areas.account import Account
from restore.workflows.areas.count_table import CountTable

_SHOWN_LABELS = 12


class CountAccount(Account):
    study: CountTable

    def record(self) -> dict[str, Any]:
        study, labels = self.study, self.study.periods.labels
        return super().record() | {
            "periods": [] if labels == [None] else labels,
            "unmatched_rows": [
                {"label": label, "ids": self._ids_of(rows), "rows": len(rows), "cases": cases}
                for label, (cases, rows) in study.unplaced.items()
            ],
            "negative_counts": [
                {"id": study.label(node), "period": labels[period], "count": float(study.low[node, period])}
                for node, period in np.argwhere(study.low < 0).tolist()
            ],
            "suppressed_counts": int(np.count_nonzero(study.low < study.high)),
        }

    def lines(self) -> list[tuple[str, str]]:
        study, lines = self.study, super().lines()
        labels, unit = study.periods.labels, study.sources.every or "period"
        if labels != [None]:
            span = f"{labels[0]}" if len(labels) == 1 else f"the first {labels[0]} and the last {labels[-1]}"
            origin = "; new cases from running totals" * study.cumulative
            lines.insert(2, ("Time", f"{counted(len(labels), unit)}, {span}{origin}"))
        return lines

    def _ids_of(self, rows: list[int]) -> list[str]:
        return list(dict.fromkeys(filter(None, map(self._id, rows))))

    def _content(self) -> str:
        study, sources = self.study, self.study.sources
        text = f"{counted(len(study.table), 'row')}, {repr(sources.value) if sources.value else 'a column a date'}"
        text += f" out of {sources.exposure!r}" if sources.exposure else ""
        kinds = {"missing": np.isnan(study.low), "suppressed, and fitted as a range": study.low < study.high}
        return text + "".join(
            f"; {counted(each.sum(), 'count')} {kind}" for kind, each in kinds.items() if each.any()
        )

    def _unmatched_headline(self) -> str:
        lost = sum(cases for cases, _ in self.study.unplaced.values())
        total = lost + np.nansum(self.study.low)
        verb = "matches" if len(self.unmatched) == 1 else "match"
        return (
            f"{counted(len(self.unmatched), 'row')} with {lost:,.15g} of {total:,.15g} cases {verb} no area"
        )

    def _unmatched_rows(self) -> str:
        texts = []
        for label, (cases, rows) in self.study.unplaced.items():
            ids = self._ids_of(rows)
            name = f"{ids[0].removesuffix('.0')} ({label})" if len(ids) == 1 and ids != [label] else label
            texts.append(f"{name} with {cases:,.10g}")
        rest = f" ({option('json', True)} lists all)" if len(texts) > _SHOWN_LABELS else ""
        return list_names(texts, _SHOWN_LABELS) + rest
