"""Reading a table from a text file or a workbook, without the titles, units and blank rows around it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from restore.io.formats import WORKBOOK_SUFFIXES
from restore.io.tables.delimited import read_delimited
from restore.io.tables.header import HEAD_ROWS, Row, count_filled, find_header
from restore.io.tables.table import Table, cell_text, fold, is_blank
from restore.io.tables.workbook import read_sheet

_UNIT = re.compile(r"[-%]?|[(\[](?=.*[^\d.,].).+[)\]]")  # As in (kg) or [per day], but not (0.5).


def read_table(
    path: Path,
    wanted: Sequence[str] = (),
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header: bool = True,
) -> Table:
    """Read a CSV, TSV or xlsx file. The column names in `wanted` help to find the header.

    With `header=False` the row that would be the header is the first row of data.
    """
    table = Table(path, [], [], [], decimal=decimal)
    keys = {fold(name) for name in wanted}
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        table.unit = "row"
        rows = read_sheet(table, keys, sheet)
    else:
        rows = read_delimited(table, keys, encoding)
    start = find_header(rows[:HEAD_ROWS], keys)
    if start is None:
        raise ValueError(f"{path} is empty")
    (line, names), body = rows[start], rows[start + 1 if header else start :]
    if any(count_filled(cells) for _, cells in rows[:start]):
        table.notes.append(f"{path.name}: the table starts on {table.unit} {line}; what is above was skipped")
    # In a single column an empty cell is a missing value; elsewhere an empty row is only spacing.
    if _is_one_column(rows[start:]):
        body = _with_gaps(line, body)
    else:
        body = [row for row in body if not all(map(is_blank, row[1]))]
        if header and body and all(map(_is_unit, body[0][1])):
            number, _ = body.pop(0)
            table.notes.append(f"{path.name}: {table.unit} {number} was taken for units, and skipped")
    if not body:
        raise ValueError(f"{path} has a header but no rows")
    width = len(names)
    for number, cells in body:
        if len(cells) > width and count_filled(cells[width:]):
            raise ValueError(
                f"{path}, {table.unit} {number}: {len(cells)} fields, but {table.unit} {line} has {width}; "
                f"put quotes around any field that holds {table.delimiter!r}"
            )
    blank = "" if table.delimiter else None
    table.lines = [number for number, _ in body]
    rectangle = [
        cells if len(cells) >= width else [*cells, *[blank] * (width - len(cells))] for _, cells in body
    ]
    for name, column in zip(names, zip(*rectangle, strict=False), strict=False):
        if not (is_blank(name) and all(map(is_blank, column))):
            table.names.append(cell_text(name) if header else f"column {len(table.names) + 1}")
            table.columns.append(list(column))
    return table


def _is_one_column(rows: Sequence[Row]) -> bool:
    used: set[int] = set()
    for _, cells in rows:
        used.update(index for index, cell in enumerate(cells) if not is_blank(cell))
        if len(used) > 1:
            return False
    return True


def _with_gaps(header_line: int, body: Sequence[Row]) -> list[Row]:
    """Give a single column a row for each line up to its last value: spreadsheets save an empty cell as none."""
    # A quoted empty text is how pandas saves a missing value, and counts even at the end.
    values = {number: cells for number, cells in body if count_filled(cells) or cells == [""]}
    is_double_spaced = all(after - before > 1 for before, after in itertools.pairwise([header_line, *values]))
    if is_double_spaced:
        return list(values.items())
    first = min(header_line + 1, *values)
    return [(number, values.get(number, [])) for number in range(first, max(values) + 1)]


def _is_unit(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and _UNIT.fullmatch(cell.strip()) is not None)
