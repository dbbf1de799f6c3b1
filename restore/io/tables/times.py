"""A column of times: dates as people write them, or plain numbers such as years and seconds."""

from __future__ import annotations

import contextlib
import datetime
import re
from typing import NamedTuple

import dateutil.parser
import numpy as np

from restore.core.text import option
from restore.core.types import Array
from restore.io.tables.numerals import is_missing, is_number
from restore.io.tables.table import Table, cell_text

_DATE = re.compile(
    r"(\d{1,4})[-/.](\d{1,2})(?:[-/.](\d{1,4}))?(?:[ T](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?.*)?"
)
_MONTH_IN_WORDS = re.compile(r"(?:\d\d?[- ])?[A-Za-z]{3,9}[-. ]+(?:\d\d?,? )?\d{4}")  # As in 3 Jan 2020.
_PACKED_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)?")
_WEEK = re.compile(r"(\d{4})[- ]?W(\d\d?)", re.IGNORECASE)
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])", re.IGNORECASE)
_HALF_DAY = re.compile(r":\d\d ?([AP])\.?M\b", re.IGNORECASE)
_ZONE = re.compile(r":[\d.]+ ?([+-])(\d\d):?(\d\d)?$")


class Times(NamedTuple):
    """One entry for each row, and NaN where it has no time."""

    values: (
        Array  # Dates are days since the year 1, as `date.toordinal` counts them, in UTC if they name a zone.
    )
    days: Array | None  # The calendar day as written, counted likewise. None if the times are plain numbers.


def read_times(table: Table, column: int, order: str | None = None) -> Times:
    """Read a column of dates or of numbers. `order`, "mdy" or "dmy", settles a date such as 1/2/20."""
    texts = [cell_text(cell).strip() for cell in table.columns[column][: table.footer.start]]
    texts += [""] * len(table.footer)
    distinct = [text for text in dict.fromkeys(texts) if not is_missing(text)]
    where = f"{table.path}, column {table.names[column]!r}"
    if not distinct:
        raise ValueError(f"{where} holds no time")
    readings = []
    for each in [order] if order else ["mdy", "dmy"]:
        found = {}
        with contextlib.suppress(ValueError):
            for text in distinct:
                found[text] = day_number(text, each)
        readings.append(found)
    best = max(readings, key=len)
    if len(best) < len(distinct):
        if all(map(is_number, distinct)):
            return Times(table.numbers(column), None)
        text = distinct[len(best)] if best else next(text for text in distinct if not is_number(text))
        raise ValueError(
            f"{where}, {table.place(texts.index(text))}: {text!r} is not a date like the others; "
            "write dates as 2020-07-20, weeks as 2020-W30 and months as 2020-07"
        )
    if any(len(found) == len(best) and found != best for found in readings):
        raise ValueError(
            f"{where}: the dates may have the day or the month first; pass {option('dates', 'dmy')} or mdy"
        )
    universal = {text: time - _ahead_of_utc(text) for text, time in best.items()}
    values, local = (np.array([each.get(text, np.nan) for text in texts]) for each in (universal, best))
    return Times(values, np.floor(local))


def day_number(text: str, order: str, is_axis: bool = True) -> float:
    """Return a date as days since the year 1, or raise ValueError. A week, month or quarter is its first day.

    Only a column that is known to hold times (`is_axis`) may have months in words, or dates packed as 20200720.
    """
    if week := _WEEK.fullmatch(text):
        return datetime.date.fromisocalendar(int(week[1]), int(week[2]), 1).toordinal()
    if quarter := _QUARTER.fullmatch(text):
        return datetime.date(int(quarter[1]), 3 * int(quarter[2]) - 2, 1).toordinal()
    if is_axis and _MONTH_IN_WORDS.fullmatch(text):
        text = dateutil.parser.parse(text, default=datetime.datetime(2000, 1, 1)).isoformat()
    match = _DATE.fullmatch(text) or (_PACKED_DATE.fullmatch(text) if is_axis else None)
    # Without a day, 2020.5 and 1.5 are numbers.
    if match is None or not (match[3] or (len(match[1]) == 4 and "." not in text)):
        raise ValueError(f"{text!r} is not a date")
    part = dict(zip("ymd" if len(match[1]) == 4 else order, map(int, match.groups("1")[:3]), strict=True))
    day = datetime.date(part["y"] if part["y"] >= 100 else 2000 + part["y"], part["m"], part["d"])
    hours, minutes, seconds = map(float, match.groups("0")[3:] or "000")
    if half := _HALF_DAY.search(text):
        hours = hours % 12 + 12 * (half[1].upper() == "P")
    return day.toordinal() + (hours + minutes / 60 + seconds / 3600) / 24


def _ahead_of_utc(text: str) -> float:
    """In days."""
    zone = _ZONE.search(text)
    return 0.0 if zone is None else int(f"{zone[1]}1") * (int(zone[2]) + int(zone[3] or 0) / 60) / 24
