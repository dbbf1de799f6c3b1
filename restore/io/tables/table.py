"""A table that keeps its cells as the user wrote them, and turns a column into numbers on request."""

from __future__ import annotations

import datetime
import difflib
import json
import numbers
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from restore.core.caching import cached_property
from restore.core.text import list_names, option
from restore.io.tables.numerals import decimal_marks, is_missing, parse_number, without_percent

_SAMPLED_ROWS = 2000  # Of each column, in the search for the decimal mark: a bound on the time it takes.
_TOTAL = re.compile(r"((grand|sub) ?)?(total[se]?|sum|summe|gesamt|insgesamt|totaal|total general):?")


def fold(text: object) -> str:
    """Return a name without what differs between two people's typing of it: case, accents and spacing."""
    plain = str(text)
    if not plain.isascii():
        letters = unicodedata.normalize("NFKD", plain)
        # Only the accents of European scripts: in others a mark makes another letter.
        plain = re.sub("[\u0300-\u036f\u200b\ufeff]", "", letters)
    return " ".join(plain.replace("\0", "").casefold().split())


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def cell_text(cell: Any) -> str:
    """Spell a cell for a format that lacks its type."""
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time() and cell.tzinfo is None:
        return cell.date().isoformat()  # A spreadsheet has no dates but midnights.
    if isinstance(cell, list | dict):  # A nested property of GeoJSON.
        return json.dumps(cell, ensure_ascii=False)
    if isinstance(cell, bytes):
        return cell.hex()
    return "" if cell is None else str(cell)


@dataclass
class Table:
    """Cells are text when read from a text file; elsewhere they keep their types, with None for no value."""

    path: Path
    names: list[str]
    columns: list[list[Any]]
    lines: Sequence[int]  # Where each row stands in its file, from 1.
    unit: str = "line"  # What `lines` counts.
    delimiter: str | None = None  # Of a text file.
    bom: bool = False  # Whether its program needs a byte-order mark to recognise UTF-8.
    decimal: str | None = None  # The decimal mark, if the user has named it.
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def trimmed(self) -> Table:
        """Return the table without its padding, if it was typed with a space after each delimiter."""
        if self.delimiter is None or len(self.names) < 2:
            return self
        rows = self.names, [cells[0] for cells in self.columns]
        if not any(all(cell.startswith(" ") for cell in row[1:]) for row in rows):
            return self
        columns = [[cell.strip(" ") for cell in cells] for cells in self.columns]
        return replace(self, names=[name.strip(" ") for name in self.names], columns=columns)

    def take(self, rows: Sequence[int]) -> Table:
        """Return the table of these rows alone."""
        columns = [[cells[row] for row in rows] for cells in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def find(self, name: str) -> int | None:
        """Return the position of a column: by its exact name, or else whatever the case and accents."""
        found = [index for index, own in enumerate(self.names) if own == name]
        found = found or [index for index, own in enumerate(self.names) if fold(own) == fold(name)]
        if any(self.columns[index] != self.columns[found[0]] for index in found[1:]):
            places = " and ".join(str(index + 1) for index in found)
            raise ValueError(f"{self.path}: columns {places} are all named {name!r}; rename all but one")
        return found[0] if found else None

    def column(self, name: str, role: str) -> int:
        """As `find`, for a column that must exist. `role` is the option that named it, for the message."""
        index = self.find(name)
        if index is None:
            raise ValueError(
                f"{option(role)}: {self.path} has no column {name!r}; {suggest(name, self.names)}"
            )
        return index

    def numbers(
        self, index: int, *, counts: bool = False, known: Mapping[str, float] | None = None
    ) -> NDArray[np.float64]:
        """Return a column as numbers, with NaN where it has none. In `counts`, 1.234 and 1,234 are whole.

        `known` gives the numbers for some texts.
        """
        cells = self.columns[index]
        mark = self.mark_of(index, counts=counts)
        values = np.full(len(cells), np.nan)
        percent = all(cell.rstrip().endswith("%") for cell in cells if _holds_text(cell))
        for row, cell in enumerate(cells):
            if row in self.footer or cell is None:
                continue
            if known and isinstance(cell, str) and cell in known:
                number: float | None = known[cell]
            elif isinstance(cell, str):
                number = parse_number(without_percent(cell) if percent else cell, mark)
                if number is None and is_missing(cell):
                    continue
            else:
                number = float(cell) if isinstance(cell, numbers.Number) else None  # type: ignore[arg-type]
            if number is None or np.isinf(number):
                other = isinstance(cell, str) and parse_number(cell, "," if mark == "." else ".") is not None
                cause = (
                    f"a number with the decimal mark {mark!r} (see {option('decimal')})"
                    if other
                    else "a number"
                )
                limit = "" if known is None else "; a suppressed count is written with its limit, as <5"
                raise ValueError(
                    f"{self._cell(index, row)} is not {cause}; correct it, or leave it empty{limit}"
                )
            values[row] = number
        return values

    def mark_of(self, index: int, *, counts: bool = False) -> str:
        """Return a column's decimal mark, from its own cells, or else from the rest of the file."""
        if self.decimal:
            return self.decimal
        marks, doubtful = decimal_marks(self.columns[index])
        if marks:
            return marks.most_common(1)[0][0]
        if doubtful is None:
            return "."
        cell = self.columns[index][doubtful]
        if len(self.marks) == 1:
            return next(iter(self.marks))
        # Programs that write a decimal comma separate their fields with semicolons, or at times with tabs.
        if self.delimiter == "," or (self.delimiter != ";" and "," not in cell):
            return "."
        if counts:
            return "." if "," in cell else ","
        raise ValueError(
            f"{self._cell(index, doubtful)} may hold a decimal mark or a thousands separator; "
            f"name the decimal mark with {option('decimal', 'point')} or {option('decimal', 'comma')}"
        )

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that the file shows beyond doubt."""
        return {mark for cells in self.columns for mark in decimal_marks(cells[:_SAMPLED_ROWS])[0]}

    @cached_property
    def footer(self) -> range:
        """The last rows, where they are totals or remarks and not data."""
        first = len(self)
        while first > 1 and self._is_footer(first - 1):
            first -= 1
        return range(first, len(self))

    def _is_footer(self, row: int) -> bool:
        filled = [column for column in self.columns if not is_blank(column[row])]
        if self.unit == "feature" or not filled or not isinstance(text := filled[0][row], str):
            return False
        if len(filled) == 1 < len(self.columns) and re.match(r"[#*]|[^\W\d]+: ", text):
            return True
        # "Total" on several rows is a category, such as both sexes.
        return bool(_TOTAL.fullmatch(fold(text))) and filled[0].count(text) == 1

    def _cell(self, index: int, row: int) -> str:
        cell = self.columns[index][row]
        return f"{self.path}, {self.place(row)}, column {self.names[index]!r}: {str(cell)!r}"


def _holds_text(cell: Any) -> bool:
    return isinstance(cell, str) and not is_missing(cell)


def suggest(name: str, names: Sequence[str]) -> str:
    """Say which of `names` are near to `name`, or else what they are."""
    folded = {fold(own): own for own in names if own.strip()}
    near = difflib.get_close_matches(fold(name), folded, n=5) or [own for own in folded if fold(name) in own]
    if near:
        return f"did you mean {' or '.join(repr(folded[own]) for own in near[:5])}?"
    return f"the columns are {list_names([repr(own) for own in folded.values()])}"


def free_name(name: str, taken: set[str]) -> str:
    """Return `name`, numbered if it is among the case-folded names in `taken`, and add it to them."""
    numbered = (name if count == 1 else f"{name}_{count}" for count in range(1, len(taken) + 2))
    found = next(each for each in numbered if each.casefold() not in taken)
    taken.add(found.casefold())
    return found
