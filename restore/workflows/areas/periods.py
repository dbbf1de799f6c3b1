"""From the times in a table to evenly spaced periods, and from its counts or running totals to each period's cases."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from restore.core.text import counted, list_names, option
from restore.core.types import Array
from restore.io.tables.times import Times
from restore.workflows.areas.inputs import AreaInputs

#: Times count as uneven where even steps would leave more than this share of the periods empty. A rule of thumb.
_MOST_EMPTY = 0.5
_EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Periods:
    """Each period holds the table's distinct times from `starts` up to, but not including, `stops`."""

    labels: list[Any]  # First days, or numbers such as years.
    starts: NDArray[np.intp]
    stops: NDArray[np.intp]
    notes: list[str]

    def sums(self, table: Array) -> Array:
        """Sum rows × times to rows × periods. NaN counts as 0."""
        spans = zip(self.starts, self.stops, strict=True)
        return np.column_stack([np.nansum(table[:, start:stop], axis=1) for start, stop in spans])

    def means(self, table: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return self.sums(table) / self.sums(~np.isnan(table))

    def cases(self, low: Array, high: Array, *, cumulative: bool) -> tuple[Array, Array, Array]:
        """Return the least and the most cases in each period, and the share of its times that they cover."""
        if not cumulative:
            share = self.sums(~np.isnan(low)) / np.maximum(self.stops - self.starts, 1)
            return (
                np.where(share > 0, self.sums(low), np.nan),
                np.where(share > 0, self.sums(high), np.nan),
                share,
            )
        eve, last = self.starts - 1, self.stops - 1
        # After a period with no total, the rise belongs to both, and neither is known.
        is_known = (last > eve) & np.append(True, (last > eve)[:-1])
        least, most = low[:, last] - high[:, eve], high[:, last] - low[:, eve]
        least = np.where(most >= 0, least.clip(0), most)
        return np.where(is_known, least, np.nan), np.where(is_known, most, np.nan), np.ones_like(most)


def find_periods(times: Array, are_dates: bool, sources: AreaInputs, *, cumulative: bool) -> Periods:
    """`times` are distinct and sorted. Without `every` or `days`, each step between them is a period."""
    if not are_dates and (sources.every or sources.days):
        raise ValueError(
            f"{option('every')} and {option('first_day')} need dates, but the times are plain numbers"
        )
    steps = _even_steps(times, are_dates)
    is_daily = are_dates and (len(times) == 1 or np.diff(times).min() < 7)
    notes = []
    if is_daily and (sources.every or sources.days):
        first, last = times[0] + cumulative, times[-1]
        if sources.days:
            first, last = _window(sources.days, first, last)
        bounds = _calendar(first, last, sources.every) if sources.every else np.array([first, last + 1])
        if len(bounds) < 2:
            raise ValueError(f"the dates from {_date(first)} to {_date(last)} hold no whole {sources.every}")
        if left_out := int(bounds[0] - first + last + 1 - bounds[-1]):
            notes.append(f"left out {counted(left_out, 'day')} outside the whole {sources.every}s")
        firsts, starts, stops = (
            bounds[:-1],
            *(np.searchsorted(times, each) for each in (bounds[:-1], bounds[1:])),
        )
    else:
        if steps is None:
            remedy = (
                f"pass {option('every', 'week')} or month" if is_daily else "give each period the same length"
            )
            raise ValueError(f"the times in {sources.table} are not evenly spaced; {remedy}")
        _check_step(steps, sources.every)
        firsts, starts, stops = steps, np.searchsorted(times, steps), np.searchsorted(times, steps, "right")
        if cumulative:  # The first total only starts the count.
            firsts, starts, stops = steps[:-1] + 1 if are_dates else steps[1:], starts[1:], stops[1:]
        if sources.days:
            keep = (firsts >= sources.days[0].toordinal()) & (firsts <= sources.days[1].toordinal())
            firsts, starts, stops = firsts[keep], starts[keep], stops[keep]
        if not len(firsts):
            raise ValueError(
                f"{sources.table} holds no whole period" + " among those days" * bool(sources.days)
            )
    labels = [_date(each) if are_dates else int(each) if each % 1 == 0 else each for each in firsts.tolist()]
    if empty := [label for label, size in zip(labels, stops - starts, strict=True) if not size]:
        notes.append(
            f"no data in {counted(len(empty), 'period')}, which was filled in: {list_names(empty, 5)}"
        )
    return Periods(labels, starts, stops, notes)


def in_days(times: Times) -> Times:
    """Counts belong to a calendar day, whatever the hour of their report."""
    return times if times.days is None else Times(times.days, times.days)


def _date(day: float) -> datetime.date:
    return datetime.date.fromordinal(int(day))


def _window(days: tuple[datetime.date, datetime.date], first: float, last: float) -> tuple[float, float]:
    if not first <= days[0].toordinal() <= days[1].toordinal() <= last:
        raise ValueError(
            f"{option('first_day')} and {option('last_day')} must be in order, and within the days whose new cases "
            f"are known: {_date(first)} to {_date(last)}"
        )
    return days[0].toordinal(), days[1].toordinal()


def _months(days: Array) -> NDArray[np.datetime64]:
    return (days - _EPOCH).astype(np.int64).astype("datetime64[D]").astype("datetime64[M]")


def _first_days(months: NDArray[np.datetime64]) -> Array:
    return months.astype("datetime64[D]").astype(np.int64) + float(_EPOCH)


def _calendar(first: float, last: float, every: str) -> Array:
    """The first days of the whole periods, and the day after the last. A week starts on Monday."""
    days = np.arange(first, last + 2)
    if every == "week":
        return days[days % 7 == 1]
    return days if every == "day" else days[days == _first_days(_months(days))]


def _even_steps(times: Array, are_dates: bool) -> Array | None:
    """Return the times with any absent ones put in, or None if no even steps fit them."""
    if len(times) == 1:
        return times
    is_monthly = are_dates and np.diff(times).min() >= 28 and (np.diff(times) % 7).any()
    numbers = _months(times).astype(float) if is_monthly else times
    step = np.diff(numbers).min()
    places = (numbers - numbers[0]) / (step or np.nan)
    if (
        not np.allclose(places, places.round(), rtol=0, atol=0.05)
        or len(times) < (1 - _MOST_EMPTY) * places[-1]
    ):
        return None
    steps = numbers[0] + step * np.arange(round(places[-1]) + 1)
    if is_monthly:
        steps = _first_days(steps.astype(np.int64).astype("datetime64[M]"))
    steps[places.round().astype(int)] = times
    return steps


def _check_step(steps: Array, every: str | None) -> None:
    lengths = np.diff(steps)
    least, most = {None: (0, np.inf), "day": (1, 1), "week": (7, 7), "month": (28, 62)}[every]
    if not ((least <= lengths) & (lengths <= most)).all():
        raise ValueError(
            f"the dates are {np.median(lengths):.0f} days apart, and cannot be shared out by {every}; "
            f"leave out {option('every')} to keep the table's own periods"
        )
