"""Finding the row that names the columns, below whatever titles and remarks come first."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from restore.io.tables.numerals import is_number
from restore.io.tables.table import cell_text, fold, is_blank

Row = tuple[int, Sequence[Any]]  # A line number and its cells.

HEAD_ROWS = 200  # The rows in which a header is looked for: an instrument's preamble can be long.


def find_header(rows: Sequence[Row], keys: set[str]) -> int | None:
    """Return the first row that has the most wanted names, or else the first that is as full as the data.

    `keys` holds the wanted names, as `fold` gives them.
    """
    counts = [count_filled(cells) for _, cells in rows]
    if not any(counts):
        return None
    usual = Counter(count for count in reversed(counts) if count).most_common(1)[0][0]
    hits = [count_wanted(cells, keys) for _, cells in rows]
    if any(hits):
        # A title may be the very name of a column, but it is not as wide as the table.
        return max(range(len(rows)), key=lambda row: (hits[row], min(counts[row], usual), -row))
    first = next(row for row, count in enumerate(counts) if count >= usual)
    # A header with an unnamed index column is one cell short.
    if first and counts[first - 1] == usual - 1 > 0 and is_blank(rows[first - 1][1][0]):
        return first - 1 if any(map(is_number, rows[first][1])) else first
    return first


def count_filled(cells: Sequence[Any]) -> int:
    return sum(not is_blank(cell) for cell in cells)


def count_wanted(cells: Sequence[Any], keys: set[str]) -> int:
    return len(keys.intersection(fold(cell_text(cell)) for cell in set(cells))) if keys else 0
