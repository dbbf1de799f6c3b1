"""Whether a table's dates bear out that its rows are one evenly spaced series, in order."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from restore.core.text import list_names, option
from restore.core.types import Array
from restore.graphs.shared_ids import repeated
from restore.io.ids import id_text
from restore.io.tables.numerals import parse_number
from restore.io.tables.table import Table, fold
from restore.io.tables.times import day_number
from restore.trend.positions import is_even

# The words for a time in a column's name, in the languages whose tables we most often meet.
_TIME_NAME = re.compile(
    r"t|.*(?<![a-z])(?:date|datetime|timestamp|time|year|quarter|month|week|day|hour|minute"
    r"|fecha|ano|mes|dia|datum|zeit|jahr|monat|annee|mois|jour|anno|giorno)(?![a-z]).*"
)
# Of those names, the ones that are a point in time. Others, such as "cases per day", are measurements.
_AXIS_NAME = re.compile(
    r"(?:t|date|datetime|timestamp|time|year|day|fecha|ano|datum|zeit|jahr|annee|anno)(?: ?\(.*\)|_s)?"
)
_ADVICE = "rows are taken as one evenly spaced series in their order"


def series_warning(table: Table, measured: Sequence[int]) -> str | None:
    """Say what is wrong with the times of the rows, if the table has times and none of them are even.

    The columns in `measured` are the values and what goes with them.
    """
    columns = {
        index: [id_text(cell) for cell in cells[: table.footer.start]]
        for index, cells in enumerate(table.columns)
        if index not in measured
    }
    readings = {index: _times(table.names[index], texts) for index, texts in columns.items()}
    readings = {index: found for index, found in readings.items() if found}
    if not readings or any(is_even(times) for found in readings.values() for times in found):
        return None
    index = max(readings, key=lambda each: len(set(columns[each])))
    texts, where = columns[index], f"{table.path.name}: the dates in {table.names[index]!r}"
    name_them = f"give {option('time', table.names[index])}"
    repeats = {text: rows for text, rows in repeated(texts).items() if text}
    # A year may be completed by a column of months, and a date by one of hours.
    parts = [
        cells
        for other, cells in columns.items()
        if other != index and _TIME_NAME.fullmatch(fold(table.names[other]))
    ]
    if parts and (repeats or texts[0].isdecimal()) and not repeated(zip(texts, *parts, strict=True)):
        return None
    if repeats:
        # The columns that may name the series, such as a station.
        keys = [other for other, cells in columns.items() if not repeated(zip(texts, cells, strict=True))]
        text, rows = next(iter(repeats.items()))
        found = f"{where} repeat ({text} is on {list_names([table.place(row) for row in rows], 3)})"
        if not keys:
            return f"{found}, but {_ADVICE}; keep one row for each date, and {name_them}"
        key = min(keys, key=lambda other: len(set(columns[other])))
        series = list_names(list(dict.fromkeys(columns[key])), 3)
        return (
            f"{found}, but {_ADVICE}, which mixes the rows of each {table.names[key]!r} ({series}); "
            f"{name_them} to keep them apart"
        )
    steps = np.diff(min(readings[index], key=np.ptp))
    steps = steps * (np.sign(np.median(steps)) or 1)  # The newest row may come first.
    row = int(steps.argmin() if steps.min() < 0 else steps.argmax())
    jump = f"{texts[row]} is followed by {texts[row + 1]} on {table.place(row + 1)}"
    if steps.min() < 0:
        return f"{where} are out of order ({jump}), but {_ADVICE}; {name_them}"
    return f"{where} are uneven ({jump}), but {_ADVICE}; {name_them}"


def time_column(table: Table, measured: Sequence[int]) -> int | None:
    """The first column whose name says that it holds times."""
    found = (index for index, name in enumerate(table.names) if _AXIS_NAME.fullmatch(fold(name)))
    return next((index for index in found if index not in measured), None)


def _times(name: str, texts: list[str]) -> list[Array]:
    """Return each way to read a column as times: 1/2/20 has two, and a column of other things has none."""
    is_axis = _AXIS_NAME.fullmatch(fold(name)) is not None
    rows = [row for row, text in enumerate(texts) if text]
    if len(rows) <= len(texts) / 2:
        return []
    readings: list[list[Any]] = []
    for order in ("mdy", "dmy"):
        with contextlib.suppress(ValueError):
            readings.append([day_number(texts[row], order, is_axis) for row in rows])
    if is_axis and not readings:
        readings = [[parse_number(texts[row], mark) for row in rows] for mark in ".,"]
    readings = [times for times in readings if None not in times and np.isfinite(times).all()]
    # A row with no date is taken to lie evenly between its neighbours, or at an end to go on at their pace.
    return [_with_blanks(rows, times, len(texts)) for times in readings]


def _with_blanks(rows: list[int], times: list[float], size: int) -> Array:
    everywhere = np.arange(size)
    pace = np.median(np.diff(times) / np.diff(rows)) if len(rows) > 1 else 1.0
    return np.interp(everywhere, rows, times) + pace * (everywhere - everywhere.clip(rows[0], rows[-1]))
