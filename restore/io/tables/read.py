"""Finding the table in a text file or a workbook: the encoding, the delimiter, the sheet and the header."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from restore.io.formats import WORKBOOK_SUFFIXES
from restore.io.tables.numerals import is_number
from restore.io.tables.table import Table, cell_text, fold, is_blank

Row = tuple[int, Sequence[Any]]  # A line number and its cells.

_HEAD = 200  # The rows in which a header is looked for: an instrument's preamble can be long.
_UNIT = re.compile(r"[-%]?|[(\[].*[^\d.,].*[)\]]")
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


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
        rows = _read_sheet(table, keys, sheet)
    else:
        rows = _read_delimited(table, keys, encoding)
    start = _find_header(rows[:_HEAD], keys)
    if start is None:
        raise ValueError(f"{path} is empty")
    (line, names), body = rows[start], rows[start + 1 if header else start :]
    if any(_filled(cells) for _, cells in rows[:start]):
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
        if len(cells) > width and _filled(cells[width:]):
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
    values = {number: cells for number, cells in body if _filled(cells) or cells == [""]}
    is_double_spaced = all(after - before > 1 for before, after in itertools.pairwise([header_line, *values]))
    if is_double_spaced:
        return list(values.items())
    first = min(header_line + 1, *values)
    return [(number, values.get(number, [])) for number in range(first, max(values) + 1)]


def read_text(path: Path, encoding: str | None = None) -> tuple[str, str]:
    """Return a file's text and its encoding: Unicode where it is valid, and otherwise Windows-1252."""
    data = path.read_bytes()
    marked = next((name for mark, name in _BOMS.items() if data.startswith(mark)), None)
    if marked is None and encoding is None:
        if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"%PDF", b"\x89PNG")):
            raise ValueError(f"{path} is not a text table; save it as .csv or .xlsx, under such a name")
        even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
        if max(even, odd) > min(len(data), 4000) / 8:  # Digits and delimiters in UTF-16 are half zeros.
            marked = "utf-16-le" if odd > even else "utf-16-be"
    known = marked or encoding
    for name in [known] if known else ["utf-8", "cp1252"]:
        try:
            return data.decode(name), name
        except LookupError:
            raise ValueError(f"--encoding: {name!r} is unknown; try utf-8, cp1250 or shift_jis") from None
        except UnicodeDecodeError:
            continue
    raise ValueError(
        f"{path} is not {known or 'UTF-8 or Windows-1252'} text; name its encoding with --encoding"
    )


def _read_delimited(table: Table, keys: set[str], encoding: str | None) -> list[Row]:
    text, found = read_text(table.path, encoding)
    table.bom = found != "utf-8"
    if found == "cp1252" and encoding is None:
        table.notes.append(f"{table.path.name} was read as Windows-1252; --encoding names another code page")
    # Blanked and not removed, so that lines keep their numbers.
    text = re.sub(r"\A\s*```\w*|```\s*\Z|\x1a\Z", "", text)
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        table.delimiter, text = declared[1], text[declared.end() :]
    else:
        suffix = table.path.suffix.lower()
        usual = "\t,;|" if suffix in (".tsv", ".tab") else ",;\t|"
        fits = {delimiter: _fit(text[:200_000], delimiter, keys) for delimiter in usual}
        table.delimiter = max(fits, key=fits.__getitem__)
        # Spaces also stand inside names, so they count only where nothing else splits the rows.
        if suffix not in (".csv", ".tsv") and _fit(text[:200_000], " ", keys)[:2] > fits[table.delimiter][:2]:
            table.delimiter = " "
    try:
        return list(_split(text, table.delimiter, strict=True))
    except csv.Error as error:
        if "expected after" not in str(error):
            raise ValueError(f"{table.path}: {error}") from None
    return list(_split(text, table.delimiter))  # Text after a closing quote does no harm.


def _split(text: str, delimiter: str, *, strict: bool = False) -> Iterator[Row]:
    # A space before a quote would hide it. Elsewhere spaces are the user's, and stay.
    padded = delimiter == " " or f'{delimiter} "' in text
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=padded, strict=strict
    )
    line = 1
    try:
        for cells in reader:
            if len(cells) > 1 or (cells and not cells[0].isspace()):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if "end of data" in str(error) or "field limit" in str(error):
            raise csv.Error(f"a quote on line {line} is never closed") from None
        raise


def _fit(text: str, delimiter: str, keys: set[str]) -> tuple[int, bool, float, int]:
    """Rank a delimiter: by the wanted names that it shows, then by how evenly it splits the rows."""
    try:
        rows = list(itertools.islice(_split(text, delimiter), _HEAD))
    except csv.Error:
        rows = []
    start = _find_header(rows, keys)
    if start is None:
        return 0, False, 0.0, 0
    names = rows[start][1]
    even = sum(len(cells) == len(names) for _, cells in rows[start:]) / len(rows[start:])
    return _hits(names, keys), len(names) > 1 and even > 0.5, even, len(names)


def _find_header(rows: Sequence[Row], keys: set[str]) -> int | None:
    """Return the first row that has the most wanted names, or else the first that is as full as the data."""
    counts = [_filled(cells) for _, cells in rows]
    if not any(counts):
        return None
    usual = Counter(count for count in reversed(counts) if count).most_common(1)[0][0]
    hits = [_hits(cells, keys) for _, cells in rows]
    if any(hits):
        # A title may be the very name of a column, but it is not as wide as the table.
        return max(range(len(rows)), key=lambda row: (hits[row], min(counts[row], usual), -row))
    first = next(row for row, count in enumerate(counts) if count >= usual)
    # A header with an unnamed index column is one cell short.
    if first and counts[first - 1] == usual - 1 > 0 and is_blank(rows[first - 1][1][0]):
        return first - 1 if any(map(is_number, rows[first][1])) else first
    return first


def _is_unit(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and _UNIT.fullmatch(cell.strip()) is not None)


def _filled(cells: Sequence[Any]) -> int:
    return sum(not is_blank(cell) for cell in cells)


def _hits(cells: Sequence[Any], keys: set[str]) -> int:
    return len(keys.intersection(fold(cell_text(cell)) for cell in set(cells))) if keys else 0


def _read_sheet(table: Table, keys: set[str], sheet: str | None) -> list[Row]:
    path = table.path
    sheets = _load_workbook(path, values=True)
    if sheet is not None:
        names = [name for name in sheets if fold(name) == fold(sheet)]
        if not names:
            raise ValueError(f"--sheet: {path} has no sheet {sheet!r}, only {', '.join(map(repr, sheets))}")
    else:
        fits = {
            name: (max(_hits(cells, keys) for _, cells in rows[:_HEAD]), len(rows) > 1)
            for name, rows in sheets.items()
            if rows
        }
        if not fits:
            return []
        names = [name for name, fit in fits.items() if fit == max(fits.values())]
        if len(names) > 1 and fits[names[0]][0]:
            raise ValueError(
                f"{path}: the sheets {', '.join(map(repr, names))} all have these columns; pick one with --sheet"
            )
        if len(fits) > 1:
            table.notes.append(f"{path.name}: read the sheet {names[0]!r}; --sheet picks another")
    rows = sheets[names[0]]
    if any(cell is None for _, cells in rows for cell in cells):
        # A formula that no spreadsheet has computed yet reads as empty. Its text says why it is no number.
        for (_, cells), (_, sources) in zip(rows, _load_workbook(path, values=False)[names[0]], strict=True):
            for index, source in enumerate(sources):
                if cells[index] is None:
                    cells[index] = source
    return list(rows)


def _load_workbook(path: Path, *, values: bool) -> dict[str, list[tuple[int, list[Any]]]]:
    """Return each sheet's rows: with the values of formulas, or with their text."""
    import openpyxl

    sheets = {}
    try:
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            for page in openpyxl.load_workbook(stream, read_only=True, data_only=values).worksheets:
                page.reset_dimensions()  # Some programs declare a wrong size.
                rows = [[_cell_value(cell) for cell in cells] for cells in page.iter_rows()]
                width = max(map(len, rows), default=0)
                sheets[page.title] = [
                    (number, cells + [None] * (width - len(cells)))
                    for number, cells in enumerate(rows, 1)
                    if cells
                ]
    except (zipfile.BadZipFile, KeyError, SyntaxError) as error:
        raise ValueError(f"{path} is not an xlsx workbook, or is damaged or encrypted ({error})") from None
    return sheets


def _cell_value(cell: Any) -> Any:
    if cell.value is None and cell.data_type == "str":  # A formula whose result is the empty text.
        return ""
    return cell.value
