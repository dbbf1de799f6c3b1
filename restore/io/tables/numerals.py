"""Numbers as people write them, and what they reveal about a file's decimal mark."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

#: So many cells settle the decimal mark. A later one that disagrees is caught when it is read.
_ENOUGH_CELLS = 100
_MISSING = {"", "-", "--", "–", "—", ".", "..", "...", "…", "?", "na", "n/a", "n.a.", "nan", "null", "none"}
_MISSING |= {"<na>", "\\n", "#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#null!", "#name?"}


def _grammar(mark: str, separator: str) -> re.Pattern[str]:
    # The second kind of grouping is India's: 12,34,567.
    whole = (
        rf"\d+|[1-9]\d{{0,2}}(?:[{separator} '’]\d{{3}})+|[1-9]\d?(?:[{separator}]\d\d)+[{separator}]\d{{3}}"
    )
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def is_missing(text: str) -> bool:
    return text.strip().casefold() in _MISSING


def parse_number(text: str, mark: str) -> float | None:
    """Return the number that `text` spells with this decimal mark, or None."""
    if text.isdecimal():  # Most cells, at a fifth of the cost.
        return float(text)
    text = text.strip()
    if not text.isascii():  # Full-width digits, no-break spaces and the typographic minus.
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    if text[:1] == "(" and text[-1:] == ")":
        text = f"-{text[1:-1]}"
    elif text[-1:] == "-":
        text = f"-{text[:-1]}"
    return float(text.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(text) else None


def without_percent(text: str) -> str:
    return text.rstrip().removesuffix("%")


def _marks_that_fit(text: str) -> list[str]:
    return [mark for mark in ".," if parse_number(without_percent(text), mark) is not None]


def is_number(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if isinstance(cell, str):
        return bool(_marks_that_fit(cell))
    return isinstance(cell, int | float)


def decimal_marks(cells: Sequence[Any]) -> tuple[Counter[str], int | None]:
    """Count the cells that only one decimal mark explains, and find the first that both do, as 1,234."""
    marks: Counter[str] = Counter()
    doubtful = None
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and ("." in cell or "," in cell):
            fits = _marks_that_fit(cell)
            if len(fits) == 1:
                marks[fits[0]] += 1
                if marks[fits[0]] == _ENOUGH_CELLS:
                    break
            elif fits and doubtful is None:
                doubtful = row
    return marks, doubtful
