"""The signals in a table: one for each column of values, and in a long table for each series too."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from restore.core.text import list_names
from restore.core.types import Array
from restore.core.warn import warn
from restore.workflows.areas.area_table import AreaTable
from restore.workflows.areas.join import Positions
from restore.workflows.areas.long_table import LongTable


@dataclass(frozen=True)
class TableSignal:
    """What one fit is given, and where its results go."""

    #: The name of the column of values, and the id of the series in a long table.
    column: str
    series: str
    #: The areas, or in a long table the rows in the order of their times.
    places: Positions
    #: A Series by time in a long table, and otherwise an array.
    values: Any
    #: The weights, exposure and positions.
    arguments: dict[str, Any]


def area_signals(areas: AreaTable) -> list[TableSignal]:
    sources, places = areas.sources, np.arange(len(areas.ids))
    columns = {sources.value or str(sources.period): areas.usable_values} | areas.more_values
    arguments = {"weights": areas.weights, "exposure": areas.exposure}
    return [TableSignal(name, "", places, values, arguments) for name, values in columns.items()]


def timed_signals(table: LongTable) -> list[TableSignal]:
    import pandas as pd

    table.refuse_repeated_times()
    sources, times = table.sources, table.times.values
    columns = {str(sources.value): table.row_values} | table.more_row_values
    given = {
        "weights": table.row_numbers(sources.weights, "weights"),
        "exposure": table.row_numbers(sources.exposure, "exposure", sources.exposure_table),
        "positions": times,
    }
    rows = np.flatnonzero(table.node_of_row >= 0)
    rows = rows[np.lexsort((times[rows], table.node_of_row[rows]))]
    signals, empty = [], []
    for own in np.split(rows, np.flatnonzero(np.diff(table.node_of_row[rows])) + 1):
        series, index = (
            table.ids[table.node_of_row[own[0]]],
            _labels(times[own], table.times.days is not None),
        )
        arguments = {name: numbers[own] for name, numbers in given.items() if numbers is not None}
        for name, values in columns.items():
            if np.isnan(values[own]).all():
                empty.append(f"{name!r} of {series!r}")
            else:
                signals.append(TableSignal(name, series, own, pd.Series(values[own], index), arguments))
    if not signals:
        raise ValueError(f"{sources.table}: no row has both a time and a value")
    if empty:
        warn(f"a series with no value stays empty: {list_names(empty, 5)}")
    return signals


def _labels(times: Array, are_dates: bool) -> Any:
    """The times as messages, the summary and the plot name them."""
    import pandas as pd

    if not are_dates:
        return pd.Index(times.astype(np.int64) if (times == times.round()).all() else times)
    moments = np.datetime64("0001-01-01") + np.rint((times - 1) * 86_400_000).astype("timedelta64[ms]")
    return pd.Index(
        moments.astype("datetime64[D]" if (times == times.round()).all() else moments.dtype).tolist(),
        dtype=object,
    )
