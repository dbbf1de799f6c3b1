"""Splitting a text file into rows and cells, by the delimiter that fits it best.

The delimiter is found here because `csv.Sniffer` and CleverCSV both misjudge some ordinary files, such as those
with remarks above the header. They cannot use the best evidence, which is the names of the wanted columns.
"""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator

from restore.io.tables.header import HEAD_ROWS, Row, count_wanted, find_header
from restore.io.tables.table import Table
from restore.io.text import decode

# How zip archives, old Excel files, gzip, Parquet, PDF and PNG begin.
_BINARY = (b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"%PDF", b"\x89PNG")
_LONGEST_CELL = (
    2**31 - 1
)  # The most that the csv module takes everywhere. A shape as text passes its default.
_SAMPLE = 10_000_000  # The characters on which delimiters are tried: room for several rows with such shapes.


def read_delimited(table: Table, keys: set[str], encoding: str | None) -> list[Row]:
    """Return the rows of the file, and record its dialect in `table`. `keys` are the wanted column names."""
    data = table.path.read_bytes()
    if data.startswith(_BINARY):
        raise ValueError(f"{table.path} is not a text table; save it as .csv or .xlsx, under such a name")
    decoded = decode(data, table.path, encoding)
    table.bom = not decoded.is_plain_utf8
    table.notes += decoded.notes
    limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        return _rows(decoded.text, table, keys)
    finally:
        csv.field_size_limit(limit)  # It holds for the whole process.


def _rows(text: str, table: Table, keys: set[str]) -> list[Row]:
    # A Markdown fence, or DOS's end-of-file mark. The line ends stay, so that lines keep their numbers.
    text = re.sub(r"\A\s*```\w*|```\s*\Z|\x1a\Z", "", text)
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        table.delimiter, text = declared[1], text[declared.end() :]
    else:
        suffix = table.path.suffix.lower()
        usual = "\t,;|" if suffix in (".tsv", ".tab") else ",;\t|"
        fits = {delimiter: _fit(text[:_SAMPLE], delimiter, keys) for delimiter in usual}
        table.delimiter = max(fits, key=fits.__getitem__)
        # Spaces also stand inside names, so they count only where nothing else splits the rows.
        if suffix not in (".csv", ".tsv") and _fit(text[:_SAMPLE], " ", keys)[:2] > fits[table.delimiter][:2]:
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
        if "end of data" in str(error):
            raise csv.Error(f"a quote on line {line} is never closed") from None
        raise


def _fit(text: str, delimiter: str, keys: set[str]) -> tuple[int, bool, float, int]:
    """Rank a delimiter: by the wanted names that it shows, then by how evenly it splits the rows."""
    try:
        rows = list(itertools.islice(_split(text, delimiter), HEAD_ROWS))
    except csv.Error:
        rows = []
    start = find_header(rows, keys)
    if start is None:
        return 0, False, 0.0, 0
    names = rows[start][1]
    even = sum(len(cells) == len(names) for _, cells in rows[start:]) / len(rows[start:])
    return count_wanted(names, keys), len(names) > 1 and even > 0.5, even, len(names)
