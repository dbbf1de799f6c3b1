"""What to read: the files, and the columns and settings that apply to them."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class AreaInputs:
    """The fields are the flags of `restore trend` that have the same names, except as noted."""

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

    @property
    def period(self) -> str | None:
        """What the values are called where they come from `days`."""
        return self.days and "new cases from {} to {}".format(*self.days)
