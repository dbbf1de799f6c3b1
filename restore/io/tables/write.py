"""Writing a table so that a spreadsheet shows what it holds: text as text, and numbers as numbers."""

from __future__ import annotations

import contextlib
import csv
import datetime
import io
import math
import re
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

from restore.io.atomic import atomic_write
from restore.io.tables.numerals import is_missing, is_number, parse_number
from restore.io.tables.table import Table, cell_text, is_blank

_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH = 1_048_576, 16_384, 32_767
_SHEET_END = b"</worksheet>"
# A spreadsheet reads _x000D_ as a carriage return, unless the "_" is itself escaped.
_LIKE_AN_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
_FORMULA = re.compile(r"[\t\r]|\s*(?:[=@＝＠]|[-+＋－].*[^-\s])", re.DOTALL)
# What a number would lose: a leading zero or plus, more digits than a float holds, or the E of a code such as 2E3.
_CODE = re.compile(r"\s*(?:0\d|(?:\+\d+|\d{16,}|\d+E\d+)\s*$)")


def write_table(table: Table, path: Path, ids: int | None = None) -> list[str]:
    """Write CSV, TSV or xlsx, and return notes on any cell that had to change. The column `ids` is kept as is."""
    with atomic_write(path) as output, output.open() as stream:
        if path.suffix.lower() == ".xlsx":
            return _write_workbook(table, stream, path, ids)
        return _write_text(table, stream, path)


def typed_column(table: Table, index: int) -> list[Any]:
    """Return a column as numbers if it holds nothing else, for formats that have types.

    Where the source has types of its own, text stays text unless it stands among numbers.
    """
    cells = table.columns[index]
    kinds = set(map(type, cells)) - {type(None)}
    has_types = table.delimiter is None
    if has_types and kinds not in ({str, int}, {str, float}, {str, int, float}):
        return cells
    texts = {cell for cell in set(cells) if isinstance(cell, str)}  # Counts repeat: each is read once.
    typed = _as_numbers(table, index, texts, among_numbers=has_types) or {"": None}
    return [typed.get(cell, cell) for cell in cells]


def _as_numbers(
    table: Table, index: int, texts: set[str], *, among_numbers: bool
) -> Mapping[str, float | None] | None:
    if any(map(_CODE.match, texts)):
        return None
    try:
        mark = "." if all(map(str.isdecimal, texts)) else table.mark_of(index)
    except ValueError:  # Ambiguous, and of no concern to the fit: the text loses nothing.
        return None
    values = {text: parse_number(text, mark) for text in texts}
    known = [value for value in values.values() if value is not None]
    has_words = any(value is None and not is_missing(text) for text, value in values.items())
    if has_words or not (known or among_numbers):
        return None
    if all(value.is_integer() and abs(value) < 2**53 for value in known):
        return {text: None if value is None else int(value) for text, value in values.items()}
    return values if all(map(math.isfinite, known)) else None


def _write_text(table: Table, file: BinaryIO, path: Path) -> list[str]:
    # A file of the same kind keeps its dialect, so that it opens in the program that made it.
    shows_comma = not table.decimal and table.delimiter not in (None, ",") and table.marks == {","}
    comma = table.decimal == "," or shows_comma
    if table.delimiter and path.suffix.lower() == table.path.suffix.lower():
        delimiter = table.delimiter
    elif path.suffix.lower() in (".tsv", ".tab"):
        delimiter = "\t"
    else:
        delimiter = ";" if comma else ","
    escaped = 0

    def spell(cell: Any) -> str:
        nonlocal escaped
        if isinstance(cell, str):
            if _FORMULA.match(cell) and not is_number(cell):
                escaped += 1
                return f"'{cell}"
            return cell
        if isinstance(cell, float):
            return repr(cell).replace(".", ",") if comma else repr(cell)
        return cell_text(cell)

    with io.TextIOWrapper(file, encoding="utf-8-sig" if table.bom else "utf-8", newline="") as stream:
        writer = csv.writer(stream, delimiter=delimiter)
        writer.writerow(map(spell, table.names))
        writer.writerows(map(spell, cells) for cells in zip(*table.columns, strict=True))
    if not escaped:
        return []
    return [
        f"escaped {escaped:,} cell{'s' * (escaped > 1)} with ' so that no spreadsheet runs it as a formula"
    ]


def _write_workbook(table: Table, file: BinaryIO, path: Path, ids: int | None) -> list[str]:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(table) >= _SHEET_ROWS or len(table.names) > _SHEET_COLUMNS:
        raise ValueError(f"{path.name}: the table is too large for an xlsx sheet; write a .csv file instead")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("restored")
    changed = 0

    def store(value: Any) -> Any:
        nonlocal changed
        if _fits_a_cell(value):
            return value
        whole = cell_text(value)
        text = ILLEGAL_CHARACTERS_RE.sub("\ufffd", whole)[:_CELL_LENGTH]
        changed += text != whole
        cell = WriteOnlyCell(sheet, _LIKE_AN_ESCAPE.sub("_x005F_", text))
        cell.data_type = "s"  # Or openpyxl makes a formula of what starts with "=".
        return None if is_blank(value) else cell

    columns = [
        cells if index == ids or table.delimiter is None else typed_column(table, index)
        for index, cells in enumerate(table.columns)
    ]
    rows = ([store(cell) for cell in cells] for cells in (table.names, *zip(*columns, strict=True)))
    file.write(_packed(book, sheet, rows))
    return [f"{changed:,} cells lost control characters or length that xlsx cannot hold"] if changed else []


def _packed(book: Any, sheet: Any, rows: Iterable[list[Any]]) -> memoryview:
    """Return the xlsx file. openpyxl builds the sheet in a temporary file, which a full disk can cut short."""
    packed = io.BytesIO()
    try:
        for row in rows:
            sheet.append(row)
        book.save(packed)
    except Exception as error:
        with contextlib.suppress(
            Exception
        ):  # Or the garbage collector closes it, and prints the error again.
            sheet.close()
        if type(error).__name__ != "SerialisationError":  # lxml's word for a failed write.
            raise
        raise OSError(str(error)) from error
    with zipfile.ZipFile(packed) as archive, archive.open(sheet.path.lstrip("/")) as xml:
        xml.seek(-len(_SHEET_END), io.SEEK_END)
        if xml.read() != _SHEET_END:
            raise OSError("its temporary file was cut short, as by a full disk")
    return packed.getbuffer()


def _fits_a_cell(value: Any) -> bool:
    """Whether a spreadsheet holds the value unchanged, in a type other than text."""
    if isinstance(value, int):
        return float(f"{value:.15g}") == value  # It keeps 15 digits, and a longer integer is an id.
    if isinstance(value, float):
        return math.isfinite(value)
    if isinstance(value, datetime.datetime | datetime.time):
        return value.tzinfo is None
    return value is None or isinstance(value, datetime.date | datetime.timedelta)
