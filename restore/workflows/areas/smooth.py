"""From a table and a map, or a graph, to smoothed values or their pieces: the join, and then the fits."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from restore.core.caching import cached_property
from restore.core.controls import Callback
from restore.core.result import Result
from restore.core.text import counted, list_names
from restore.core.warn import warn
from restore.tasks.find_pieces import Pieces, find_pieces
from restore.tasks.trend_filter import DEFAULT_TOL, trend_filter
from restore.trend.columns import as_one_run, naming
from restore.workflows.areas.account import Account
from restore.workflows.areas.area_table import AreaTable
from restore.workflows.areas.inputs import AreaInputs
from restore.workflows.areas.long_table import LongTable
from restore.workflows.areas.output import Added, area_shapes
from restore.workflows.areas.signals import TableSignal, area_signals, timed_signals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The most signals that are drawn, and the most pieces of one signal that the summary lists.
_MOST_DRAWN, _MOST_LISTED = 12, 20


@dataclass(frozen=True)
class Fitted:
    signal: TableSignal
    name: str  # What tells it from the other signals. Empty if there are none.
    outcome: Result | Pieces

    @property
    def result(self) -> Result:
        return self.outcome.fit if isinstance(self.outcome, Pieces) else self.outcome

    def columns(self) -> dict[str, Any]:
        x = np.asarray(self.outcome.x)
        columns = {"restored": x, "restored_filled": np.asarray(self.result.filled) & ~np.isnan(x)}
        if self.result.season is not None:
            columns["season"] = np.asarray(self.result.season)
        if isinstance(self.outcome, Pieces):
            columns["piece"] = np.where(np.isnan(x), np.nan, np.asarray(self.outcome.labels, dtype=object))
        return columns


@dataclass(frozen=True)
class SmoothedAreas:
    areas: AreaTable | LongTable
    account: Account  # What became of every row and every area.
    fits: list[Fitted]
    result: Result  # The account of all the fits as one run.

    def added(self) -> Added:
        """The new columns. With several columns of values, each name starts with that of its own."""
        is_long, has_several = isinstance(self.areas, LongTable), bool(self.areas.sources.more_values)
        size = len(self.areas.table if is_long else self.areas.ids)
        columns: dict[str, Any] = {}
        for fit in self.fits:
            for name, entries in fit.columns().items():
                name = f"{fit.signal.column}_{name}" if has_several else name
                if name not in columns:
                    columns[name] = np.full(size + 1, False if entries.dtype == bool else None, dtype=object)
                columns[name][fit.signal.places] = np.where(entries != entries, None, entries.astype(object))
        return Added(columns, np.arange(size) if is_long else self.areas.node_of_row)

    @cached_property
    def _pieces(self) -> list[tuple[Fitted, list[dict[str, Any]]]]:
        found = []
        for fit in self.fits:
            if isinstance(fit.outcome, Pieces):
                rows = fit.outcome.to_frame().reset_index().to_dict("records")
                if isinstance(self.areas, AreaTable) and fit.outcome.breaks is not None:
                    rows = [
                        row | {end: self.areas.row_label(row[end]) for end in ("first", "last")}
                        for row in rows
                    ]
                found.append((fit, rows))
        return found

    def record(self) -> dict[str, Any]:
        """The keys of the JSON record on the signals, where there are several, and on the pieces."""

        def whose(fit: Fitted) -> dict[str, str]:
            return {"value": fit.signal.column, "id": fit.signal.series} if fit.name else {}

        record = {
            "signals": [whose(fit) for fit in self.fits if fit.name],
            "pieces": [whose(fit) | row for fit, rows in self._pieces for row in rows],
        }
        return {key: entries for key, entries in record.items() if entries}

    def lines(self) -> list[tuple[str, str]]:
        names = list_names([fit.name for fit in self.fits])
        lines = (
            [("Signals", f"{len(self.fits):,}, each with its own beta: {names}")]
            if len(self.fits) > 1
            else []
        )
        for fit, rows in self._pieces:
            lines.append(("Pieces", f"{len(rows):,}" + (f" in {fit.name}" if fit.name else "")))
            lines += [("", _described(row)) for row in rows[:_MOST_LISTED]]
            if len(rows) > _MOST_LISTED:
                lines.append(("", f"and {len(rows) - _MOST_LISTED:,} more"))
        return lines

    def figure(self) -> Figure:
        """Draw the raw and the smoothed values."""
        from restore.plotting.trend import Drawing, plot_trends

        if len(self.fits) > _MOST_DRAWN:
            warn(f"the plot shows the first {_MOST_DRAWN} of {len(self.fits):,} signals")
        drawings = [
            Drawing(
                fit.signal.values,
                fit.outcome,
                fit.signal.arguments.get("exposure"),
                fit.name or fit.signal.column,
            )
            for fit in self.fits[:_MOST_DRAWN]
        ]
        return plot_trends(
            drawings,
            self.areas.network
            if self.areas.map is None or self.areas.network is None
            else area_shapes(self.areas),
        )


def _described(piece: dict[str, Any]) -> str:
    where = counted(piece["size"], "area")
    if "first" in piece:
        where = f"{piece['first']} to {piece['last']}, {counted(piece['size'], 'row')}"
    slope = f", slope {piece['slope']:.4g}" if "slope" in piece else ""
    return f"{piece['piece']}: {where}, level {piece['level']:.6g}{slope}"


def smooth_areas(
    sources: AreaInputs,
    *,
    pieces: bool = False,
    warn_of_unmatched: bool = True,
    progress: Callable[[], AbstractContextManager[Callback | None]] = nullcontext,
    time_limit: float | None = None,
    **arguments: Any,
) -> SmoothedAreas:
    """Read and join the files, and give each signal to `trend_filter`, or `find_pieces`, with its `arguments`.

    A caller that shows the account, which lists the rows that match no area, can turn `warn_of_unmatched`
    off. `progress()` is entered around the fits, and gives their callback.
    """
    areas = AreaTable(sources) if sources.time is None else LongTable(sources)
    signals = timed_signals(areas) if isinstance(areas, LongTable) else area_signals(areas)
    account = Account(areas)
    for text in account.warnings(of_unmatched=warn_of_unmatched):
        warn(text)
    fits, started = [], time.perf_counter()
    with progress() as callback:
        for signal in signals:
            parts = [signal.series, signal.column if sources.more_values else ""]
            name = " ".join(filter(None, parts)) if len(signals) > 1 else ""
            left = time_limit and max(time_limit - (time.perf_counter() - started), 0.0)
            given = {"time_limit": left, **signal.arguments, **arguments}
            with naming(name) if name else nullcontext():
                outcome = (
                    find_pieces(signal.values, areas.network, **given)
                    if pieces
                    else trend_filter(signal.values, areas.network, callback=callback, **given)
                )
            fits.append(Fitted(signal, name, outcome))
    result = fits[0].result
    if len(fits) > 1:
        result = as_one_run([fit.result for fit in fits], arguments.get("tol", DEFAULT_TOL))
        result = replace(result, elapsed=time.perf_counter() - started)
    return SmoothedAreas(areas, account, fits, result)
