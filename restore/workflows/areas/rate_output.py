"""Writing what `restore rates` found: a table or a map with a row for each area and period, or a page."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from restore.core.types import Array
from restore.io.atomic import atomic_write
from restore.io.formats import is_map_file
from restore.io.ids import id_text
from restore.io.tables.table import free_name
from restore.io.tables.write import write_table
from restore.workflows.areas.count_table import CountTable
from restore.workflows.areas.output import mended_ids
from restore.workflows.areas.rate_map import RateMap
from restore.workflows.areas.rate_summary import CAVEAT
from restore.workflows.areas.read_areas import count_cells


def write_rates(found: RateMap, path: Path) -> list[str]:
    """Return notes on everything that could not be written as it was."""
    if path.suffix.lower() == ".html":
        return _write_page(found, path)
    study, periods = found.study, len(found.study.periods.labels)
    added = _results(found)
    taken = set(added)
    keys = [(name, free_name(name, taken), cells) for name, cells in _key_columns(study)]
    notes = [f"{old!r} is taken, so that column is {new!r}" for old, new, _ in keys if old != new]
    columns = {name: [cell for cell in cells for _ in range(periods)] for _, name, cells in keys} | added
    if not is_map_file(path):
        size = study.low.size
        table = replace(study.table, names=list(columns), columns=list(columns.values()), lines=range(size))
        table.marks = study.table.marks  # The decimal mark stays the user's.
        return notes + write_table(table, path, 0)
    from restore.io.maps import write_map

    rows = np.flatnonzero(np.repeat(study.feature_of_node >= 0, periods))
    fields: dict[str, Any] = {name: [cells[row] for row in rows.tolist()] for name, cells in columns.items()}
    return notes + write_map(path, fields, found.areas.shapes.iloc[rows // periods])


def _key_columns(study: CountTable) -> list[tuple[str, list[Any]]]:
    """The user's columns of ids, any that tell namesakes apart, and the areas' names."""
    table, rows = study.table, study.row_of_node.tolist()
    if study.id_column is None:
        return [("area", [study.label(node) for node in range(len(rows))])]
    if study.compound is None:
        own = mended_ids(study, table)
        ids = [id_text(own[row]) if row >= 0 else study.ids[node] for node, row in enumerate(rows)]
        columns = [(table.names[study.id_column].strip(), ids)]
    else:
        columns = []
        for place, part in enumerate(study.compound.parts):
            cells = [
                id_text(table.columns[part][row])
                if row >= 0
                else study.compound.split(study.ids[node])[place]
                for node, row in enumerate(rows)
            ]
            columns.append((table.names[part].strip(), cells))
    columns += study.details().items()
    is_new = any(study.area_names) and all(cells != study.area_names for _, cells in columns)
    return [*columns, ("name", study.area_names)] if is_new else columns


def _results(found: RateMap) -> dict[str, list[Any]]:
    study, labels = found.study, found.study.periods.labels
    columns = {} if labels == [None] else {"period": labels * len(study.ids)}
    for name in "rate", "lower", "upper", "trend", "raw":
        columns[name] = _cells((found.per or 1) * found.table(name))
    if found.threshold:
        columns["exceedance"] = _cells(found.table("exceedance"))
    assert study.exposure is not None
    return columns | {"count": _counts(study), "exposure": _cells(study.exposure)}


def _cells(table: Array) -> list[Any]:
    return [None if cell != cell else cell for cell in table.ravel().tolist()]


def _counts(study: CountTable) -> list[Any]:
    """A suppressed count stays a range. "1 to 4" is one that no spreadsheet takes for a date."""
    return [
        cell.replace("-", " to ")
        if isinstance(cell, str)
        else int(cell)
        if cell is not None and cell % 1 == 0
        else cell
        for cell in _cells(count_cells(study))
    ]


def _write_page(found: RateMap, path: Path) -> list[str]:
    from restore.plotting.page import rates_page

    study = found.study
    page = rates_page(
        found.areas.shapes,
        [str(label) for label in study.periods.labels if label is not None],
        {name: found.table(name) for name in ("raw", "rate", "lower", "upper", "trend", "exceedance")},
        _counts(study),
        label=found.label,
        per=found.per,
        threshold=found.threshold,
        caveat=CAVEAT,
    )
    with atomic_write(path) as output:
        output.write(page.encode())
    return []
