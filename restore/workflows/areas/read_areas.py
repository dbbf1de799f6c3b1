"""`restore.read_areas`: the commands' reading and join, for Python."""

from __future__ import annotations

import datetime
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from restore.core.text import option
from restore.core.types import Array
from restore.core.warn import warn
from restore.workflows.areas.count_account import CountAccount
from restore.workflows.areas.count_table import CountTable
from restore.workflows.areas.inputs import AreaInputs, read_days
from restore.workflows.areas.output import area_shapes

File = str | os.PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class Areas:
    """A table joined to its areas. Printing it gives the account of every row.

    Attributes
    ----------
    values, exposure
        A Series by the areas' ids; or, where the table has times, a DataFrame with a column for each period. NaN is
        missing, and a suppressed count is text such as "1-4". ``exposure`` is None if none was named.
    covariates
        A dict of the same, by name.
    graph
        The neighbours, to pass to `smooth_rates` or `trend_filter`.
    shapes
        A GeoSeries by id, or None without a map.
    account
        The keys of the command's JSON that tell what became of each row and area.
    """

    values: Any
    exposure: Any
    covariates: dict[str, Any]
    graph: Any
    shapes: Any
    account: dict[str, Any]
    _lines: list[tuple[str, str]] = field(kw_only=True)

    def __repr__(self) -> str:
        return "\n".join(f"{label:<8}{text}" for label, text in self._lines)


def read_areas(
    table: File,
    value: str | None = None,
    *,
    map: File | None = None,
    edges: File | None = None,
    id: str | Sequence[str] = (),
    map_id: str | Sequence[str] = (),
    exposure: str | None = None,
    exposure_table: File | None = None,
    covariates: str | Sequence[str] = (),
    time: str | None = None,
    every: str | None = None,
    cumulative: bool = False,
    first_day: str | datetime.date | None = None,
    last_day: str | datetime.date | None = None,
    contiguity: str | None = None,
    snap: float | None = None,
    neighbors: int | None = None,
    layer: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
) -> Areas:
    """Read a table and join it to a map or a graph, as `restore rates` does, with the same repairs and warnings.

    The arguments are that command's flags. ``value`` names the column of counts, and is left out where the table
    has a column for each date. ``time`` names the dates of a long table, ``every`` sums them by "day", "week" or
    "month", and ``cumulative`` takes the counts for running totals. ``id`` and ``map_id`` may list several
    columns, such as state and county. ``decimal`` is "point" or "comma", and ``dates`` is "mdy" or "dmy".
    """
    rules = {"rule": contiguity, "snap": snap, "neighbors": neighbors}
    if decimal not in (marks := {None: None, "point": ".", "comma": ",", ".": ".", ",": ","}):
        raise ValueError(f"{option('decimal')} must be 'point' or 'comma', not {decimal!r}")
    sources = AreaInputs(
        Path(table),
        value,
        read_days(first_day, last_day),
        map=_path(map),
        edges=_path(edges),
        exposure=exposure,
        exposure_table=_path(exposure_table),
        contiguity={name: rule for name, rule in rules.items() if rule is not None},
        layer=layer,
        sheet=sheet,
        encoding=encoding,
        decimal=marks[decimal],
        dates=dates,
        time=time,
        every=every,
        cumulative=cumulative,
        covariates=_names(covariates),
    ).with_ids(_names(id), _names(map_id))
    sources.check_counts()
    study = CountTable(sources)
    account = CountAccount(study)
    for text in account.warnings(of_unmatched=True):
        warn(text)
    return as_areas(account, [study.label(node) for node in range(len(study.ids))])


def as_areas(account: CountAccount, labels: list[str]) -> Areas:
    """`labels` name the nodes, in the results and in the fit's warnings."""
    study, periods = account.study, account.study.periods.labels
    index = pd.Index(labels, name=None if study.id_column is None else study.table.names[study.id_column])
    if not index.is_unique:
        raise ValueError(f"two areas have the id {index[index.duplicated()][0]!r}; give each its own")

    def labelled(table: Array, name: str | None) -> Any:
        if periods == [None]:
            return pd.Series(table[:, 0], index, name=name)
        kind = pd.DatetimeIndex if isinstance(periods[0], datetime.date) else pd.Index
        return pd.DataFrame(table, index, kind(periods, name="period"))

    assert study.network is not None
    sources = study.sources
    return Areas(
        labelled(count_cells(study), sources.value),
        None if study.exposure is None else labelled(study.exposure, sources.exposure),
        {name: labelled(table, name) for name, table in study.covariates.items()},
        replace(study.network, nodes=labels),
        None if study.map is None else area_shapes(study).set_axis(index),
        account.record(),
        _lines=account.lines(),
    )


def count_cells(study: CountTable) -> Array:
    """The counts, with each suppressed one as its range in text."""
    if not (suppressed := study.low < study.high).any():
        return study.low
    cells, ends = study.low.astype(object), (study.low[suppressed].clip(0), study.high[suppressed].clip(0))
    cells[suppressed] = [f"{low:.0f}-{high:.0f}" for low, high in np.transpose(ends)]
    return cells


def _names(given: str | Sequence[str] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given or ())


def _path(given: File | None) -> Path | None:
    return None if given is None else Path(given)
