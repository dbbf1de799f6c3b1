"""What to read: the files, and the columns and settings that apply to them."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from restore.core.text import option
from restore.io.formats import is_map_file

EVERY = ("day", "week", "month")


@dataclass(frozen=True)
class AreaInputs:
    """The fields are the flags of `restore trend` and `restore rates` that have the same names, except as noted."""

    table: Path
    value: str | None = None
    days: tuple[datetime.date, datetime.date] | None = None  # The first and last day of the new cases.
    map: Path | None = None
    edges: Path | None = None
    id: str | None = None
    map_id: str | None = None
    exposure: str | None = None
    exposure_table: Path | None = None
    weights: str | None = None
    contiguity: dict[str, Any] = field(default_factory=dict)  # The keyword arguments of `map_network`.
    layer: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None  # "." or ",".
    dates: str | None = None
    time: str | None = None
    more_values: tuple[str, ...] = ()  # The columns of values after the first.
    every: str | None = None
    cumulative: bool = False
    covariates: tuple[str, ...] = ()
    id_parts: tuple[str, ...] = ()  # Every column of an id that spans several, as `with_ids` sets them.
    map_id_parts: tuple[str, ...] = ()

    @property
    def period(self) -> str | None:
        """What the values are called where they come from `days`."""
        return self.days and "new cases from {} to {}".format(*self.days)

    def with_ids(self, own: tuple[str, ...], of_map: tuple[str, ...]) -> Self:
        if len(of_map) > max(len(own), 1):
            raise ValueError(f"give {option('map_id')} one column, or as many as {option('id')}")
        first, first_of_map = (next(iter(names), None) for names in (own, of_map))
        return replace(self, id=first, map_id=first_of_map, id_parts=own, map_id_parts=of_map)

    def check(self) -> None:
        """Refuse settings that contradict each other, before any file is read."""
        map_, exposure = option("map"), option("exposure")
        if self.map and self.edges:
            raise ValueError(f"give {map_} or {option('edges')}, not both")
        if self.exposure_table and not self.exposure:
            raise ValueError(f"{option('exposure_table')} needs {exposure}, the name of its column")
        uses_shapes = self.map or (is_map_file(self.table) and not self.edges)
        if (self.map_id or self.contiguity) and not uses_shapes:
            rules = f"{option('contiguity')}, {option('snap')} and {option('neighbors')}"
            raise ValueError(f"{option('map_id')}, {rules} need {map_}")

    def check_counts(self) -> None:
        """The same, for a table that is read by periods."""
        self.check()
        if self.time and not self.value:
            raise ValueError(f"{option('time')} needs {option('value')}, the column of counts")
        if self.value and not self.time and (self.every or self.cumulative or self.days):
            raise ValueError(
                f"{option('every')}, {option('cumulative')} and {option('first_day')} need dates: name their column "
                f"with {option('time')}, or leave out {option('value')} if each date has a column"
            )
        for name, allowed in ("every", EVERY), ("dates", ("mdy", "dmy")):
            if getattr(self, name) not in (None, *allowed):
                raise ValueError(
                    f"{option(name)} must be one of {', '.join(allowed)}, not {getattr(self, name)!r}"
                )


def read_days(first: object, last: object) -> tuple[datetime.date, datetime.date] | None:
    """Return the first and the last day, from dates or from text."""
    both = f"{option('first_day')} and {option('last_day')}"
    if first is None:
        if last is not None:
            raise ValueError(f"{option('last_day')} needs {option('first_day')}")
        return None
    try:
        start, end = (datetime.datetime.fromisoformat(str(day)).date() for day in (first, last or first))
    except ValueError as error:
        raise ValueError(f"{both} take dates written as 2020-07-20: {error}") from None
    return start, end
