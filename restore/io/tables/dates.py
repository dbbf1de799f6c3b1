"""The form in which epidemic counts are published: one cumulative column for each date."""

from __future__ import annotations

import datetime
import re

import numpy as np
from numpy.typing import NDArray

from restore.core.text import option
from restore.io.tables.table import Table

# R puts an X before a name that starts with a digit, and a spreadsheet may add midnight after it.
_DATE = re.compile(r"[X_]?(\d{1,4})[-/._](\d{1,2})[-/._](\d{1,4})(?:[ T]0?0:00(?::00)?)?|(\d{4})(\d\d)(\d\d)")


def _date_columns(table: Table, order: str) -> dict[datetime.date, int] | None:
    """Return the columns by date for the `order` "mdy" or "dmy", or None if some date is impossible in it."""
    columns: dict[datetime.date, int] = {}
    for index, name in enumerate(table.names):
        if match := _DATE.fullmatch(name.strip()):
            fields = [field for field in match.groups() if field]
            part = dict(zip("ymd" if len(fields[0]) == 4 else order, map(int, fields), strict=True))
            year = part["y"] if part["y"] >= 100 else 2000 + part["y"]
            try:
                day = datetime.date(year, part["m"], part["d"])
            except ValueError:
                return None
            if columns.setdefault(day, index) != index:
                raise ValueError(f"{table.path} has two columns for {day}")
    return columns


def is_date(name: str) -> bool:
    return _DATE.fullmatch(name.strip()) is not None


def new_cases(
    table: Table, first: datetime.date, last: datetime.date, order: str | None = None
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return each row's new cases from `first` to `last`, both included, and whether its total fell meanwhile.

    They are the total on `last` less the total on the day before `first`.
    """
    if first > last:
        raise ValueError(f"{option('first_day')} {first} is after {option('last_day')} {last}")
    eve = first - datetime.timedelta(days=1)
    orders = [order] if order else ["mdy", "dmy"]
    readings = [found for each in orders if (found := _date_columns(table, each))]
    if not readings:
        raise ValueError(
            f"{option('first_day')} needs a column for each date, such as 7/20/20 or 2020-07-20; {table.path} has none"
        )
    windows = {
        tuple(found[day] for day in sorted(found) if eve <= day <= last)
        for found in readings
        if eve in found and last in found
    }
    if not windows:
        found = min(readings, key=lambda days: max(days) - min(days))
        absent = (
            f"{last}"
            if last not in found
            else f"{eve}, the day before {option('first_day')}, whose total is subtracted"
        )
        raise ValueError(
            f"{table.path} has no column for {absent}; its dates run from {min(found)} to {max(found)}"
        )
    if len({(window[0], window[-1]) for window in windows}) > 1:
        raise ValueError(
            f"{table.path}: its dates may have the day or the month first; pass {option('dates', 'dmy')} or mdy"
        )
    totals = np.array([table.numbers(index, counts=True) for index in min(windows)])
    return totals[-1] - totals[0], np.asarray((np.diff(totals, axis=0) < 0).any(axis=0))
