"""Joining rows to areas by id, also where a spreadsheet has damaged the ids."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from restore.core.text import list_names
from restore.io.tables.dates import is_date
from restore.io.tables.table import Table, fold

_WHOLE = re.compile(r"(\d+)(?:[.,]0*)?|(\d{1,3}(?:[., ]\d{3})+)|(\d(?:[.,]\d+)?e\+\d\d?)", re.ASCII)
_AS_TEXT = re.compile(r"""="(.*)"|'(.+)""")  # Two ways to keep a spreadsheet from dropping zeros.
#: A column still counts as one of ids if a few of them repeat by mistake. A rule of thumb.
_ROWS_PER_ID = 1.05
_SAMPLED_ROWS = 500  # In the search for a column of names: a bound on the time it takes.
_NAME_LENGTH = 60  # The characters of a name that messages show.


def id_text(cell: Any) -> str:
    """Return an id as text, empty for none."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip()


def id_key(cell: Any) -> str:
    """Return what survives of an id in a spreadsheet: "06037", 6037 and "6037.0" have the same key."""
    text = id_text(cell)
    if text.isdigit() and text.isascii():
        return text.lstrip("0") or "0"
    text = fold(text)
    if protected := _AS_TEXT.fullmatch(text):
        text = protected[1] or protected[2] or ""
    number = _WHOLE.fullmatch(text)
    if number is None:
        return text
    if number[3]:
        # 1.2E+10 has lost digits, and must not pass for the area that happens to end in zeros.
        mantissa, exponent = re.sub("[.,]", "", number[3]).split("e+")
        digits = int(exponent) + 1
        is_whole = len(mantissa.rstrip("0")) <= digits <= len(mantissa)
        return mantissa[:digits] if is_whole else text
    return re.sub(r"\D", "", number[1] or number[2]).lstrip("0") or "0"


def match_ids(cells: Sequence[Any], ids: Sequence[str]) -> NDArray[np.int64]:
    """Return the position of each cell among the distinct `ids`, or −1.

    An exact match comes first. A damaged id matches only if just one of `ids` can be meant.
    """
    exact = {text: position for position, text in enumerate(ids) if text}
    loose: dict[str, int] = {}
    for text, position in exact.items():
        key = id_key(text)
        loose[key] = -1 if key in loose else position
    texts = map(id_text, cells)
    return np.array(
        [exact[text] if text in exact else loose.get(id_key(text), -1) for text in texts], dtype=np.int64
    )


def mended_id(cell: Any, id_: str) -> Any:
    """Return the id to write for a cell that matched `id_`: the cell itself, unless it was damaged."""
    text = id_text(cell)
    # The map's may be the damaged one: it is then a number with a point, or with fewer zeros.
    is_worse = id_key(id_).isdigit() and (not id_.isdigit() or (text.isdigit() and len(text) > len(id_)))
    return cell if text == id_ or is_worse else id_


def distinct_ids(cells: Sequence[Any]) -> list[str]:
    return list(dict.fromkeys(text for text in map(id_text, cells) if text))


def id_candidates(table: Table, taken: Sequence[int] = ()) -> list[int]:
    """Return the columns that could identify rows: those whose cells are mostly distinct."""
    candidates = []
    for index, cells in enumerate(table.columns):
        if index not in taken and not is_date(table.names[index]):
            filled = [text for text in map(id_text, cells) if text]
            if filled and len(set(filled)) >= len(filled) / 2:
                candidates.append(index)
    return candidates


def row_names(table: Table, id_column: int | None, sample: Table | None = None) -> list[str]:
    """Return a name for each row to show beside its id, from the column of words that tells most rows apart.

    Where areas have several rows, the column is chosen on a `sample` with one for each.
    """
    sample = table if sample is None else sample

    def variety(index: int) -> int:
        texts = {cell for cell in sample.columns[index][:_SAMPLED_ROWS] if isinstance(cell, str)}
        return sum(not any(map(str.isdigit, text)) and any(map(str.isalpha, text)) for text in texts)

    others = [index for index, name in enumerate(table.names) if index != id_column and not is_date(name)]
    best = max(others, key=variety, default=None)
    if best is None or variety(best) <= min(len(sample), _SAMPLED_ROWS) / 2:
        return [""] * len(table)
    printable = (
        "".join(filter(str.isprintable, " ".join(id_text(cell).split()))) for cell in table.columns[best]
    )
    return [text[:_NAME_LENGTH] for text in printable]


def find_join(
    table: Table, candidates: Sequence[int], targets: Sequence[tuple[str, Sequence[Any]]], remedy: str
) -> tuple[int, int] | None:
    """Return the column of `table` and the (name, ids) in `targets` by which to join, or None.

    A guess must account for half of the smaller side. Two guesses that are as good as each other and join
    the rows differently are an error, which asks the user for `remedy`.
    """
    theirs = [[id_key(cell) for cell in cells] for _, cells in targets]
    rows = [{key: row for row, key in enumerate(keys) if key} for keys in theirs]
    ranks, joins = {}, {}
    for index in candidates:
        own = [id_key(cell) for cell in table.columns[index]]
        for target, (name, _) in enumerate(targets):
            shared = len(rows[target].keys() & own)
            same_name = fold(table.names[index]) == fold(name)
            is_named = len(candidates) == 1 and (same_name or len(targets) == 1)
            if shared and (is_named or shared >= min(len(own), len(theirs[target])) / 2):
                joins[index, target] = join = np.array([rows[target].get(key, -1) for key in own])
                is_unique = np.count_nonzero(join >= 0) <= _ROWS_PER_ID * shared
                # Row numbers and ranks match any small numbers, so they are the last resort.
                size = max(len(own), len(theirs[target]))
                is_telling = not (_all_up_to(own, size) or _all_up_to(theirs[target], size))
                ranks[index, target] = _Rank(is_named, bool(is_unique), is_telling, shared, same_name)
    if not ranks:
        return None
    best = max(ranks, key=ranks.__getitem__)
    matched = joins[best] >= 0
    agreeing = [pair for pair in ranks if (joins[pair] == joins[best])[matched].all()]
    if rivals := [pair for pair in ranks if ranks[pair] == ranks[best] and pair not in agreeing]:
        ways = " or ".join(f"{table.names[i]!r} = {targets[t][0]!r}" for i, t in (best, rivals[0]))
        raise ValueError(f"{table.path} can be joined by {ways}; say which with {remedy}")
    # Where names confirm what numbers say, the numbers also reach the rows whose names are misspelt.
    return max(agreeing, key=lambda pair: (ranks[pair].shared, ranks[pair]))


class _Rank(NamedTuple):
    """What speaks for a pair of columns, the weightiest first."""

    is_named: bool  # The user has left no other choice.
    is_unique: bool  # Hardly any id is on two rows.
    is_telling: bool  # Neither column is just small numbers, such as row numbers.
    shared: int  # How many ids both have.
    same_name: bool


def _all_up_to(keys: Sequence[str], limit: int) -> bool:
    return all(key.isdecimal() and float(key) <= limit for key in keys if key)


def describe_ids(table: Table, column: int | None) -> str:
    """Show, for a message, a few of the table's ids, or its columns if none is known to hold ids."""
    if column is None:
        return f"{table.path} (columns: {list_names(table.names, 12)})"
    return (
        f"{table.path} (column {table.names[column]!r}: {list_names(distinct_ids(table.columns[column]), 3)})"
    )
