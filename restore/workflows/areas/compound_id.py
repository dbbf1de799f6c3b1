"""An id that spans columns, such as state and county, as one more column of a table."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from restore.core.text import option
from restore.io.ids import id_key, id_text
from restore.io.tables.table import Table

#: A spreadsheet may have dropped so many leading zeros from every cell of a column, as with 001 to 009.
_LOST_ZEROS = 2


class CompoundId:
    """Codes are padded with zeros and run together, as 01 and 001 make 01001. Names are joined by commas."""

    def __init__(self, table: Table, names: Sequence[str]) -> None:
        self._table, self.name = table, " + ".join(names)
        self.parts = [table.column(name, "id") for name in names]
        texts = [set(map(id_text, table.columns[part][: table.footer.start])) - {""} for part in self.parts]
        are_codes = all(id_key(text).isdecimal() for each in texts for text in each)
        self._widths = [max(map(_digits, each), default=0) for each in texts] if are_codes else None
        self.column = self.add_to(table, self.parts)

    def add_to(self, table: Table, parts: Sequence[int]) -> int:
        table.names.append(self.name)
        table.columns.append(self._spelled(table, parts))
        return len(table.names) - 1

    def add_by_name(self, table: Table) -> None:
        """Give a second table the id, if it has its parts."""
        parts = [table.find(self._table.names[part]) for part in self.parts]
        if None not in parts:
            self.add_to(table, [part for part in parts if part is not None])

    def fit_to_map(self, fields: Table, names: Sequence[str]) -> int | None:
        """Return the map's column of the id: one that holds it whole, or a new one made of its parts."""
        named = [fields.column(name, "map_id") for name in names]
        if len(named) not in (0, 1, len(self.parts)):
            raise ValueError(f"give {option('map_id')} one column, or as many as {option('id')}")
        keys = {index: set(map(id_key, fields.columns[index])) for index in named or range(len(fields.names))}

        def best_column(cells: Sequence[object], name: str = "") -> tuple[int, bool, int]:
            own = set(map(id_key, set(cells))) - {""}
            return max((len(own & keys[index]), index == fields.find(name), index) for index in keys)

        if len(named) < 2:
            spellings = [self._widths]
            if self._widths:
                spellings += [[*self._widths[:-1], self._widths[-1] + k + 1] for k in range(_LOST_ZEROS)]
            scores = []
            for self._widths in spellings:
                scores.append(best_column(self._spelled(self._table, self.parts)))
            shared, _, whole = best = max(scores, key=lambda score: score[0])
            self._widths = spellings[scores.index(best)]
            self._table.columns[self.column] = cells = self._spelled(self._table, self.parts)
            if named or shared >= min(len(set(cells)), len(fields)) / 2:
                return whole
            found = [best_column(self._table.columns[part], self._table.names[part]) for part in self.parts]
            if not all(count for count, *_ in found):
                return None
            named = [index for *_, index in found]
        return self.add_to(fields, named)

    def split(self, id_: str) -> list[str]:
        """Return the parts of an id that no row spells out."""
        if self._widths and id_.isdecimal():
            ends = list(itertools.accumulate(self._widths, initial=0))
            digits = id_.zfill(ends[-1])
            cuts = [0, *(len(digits) - ends[-1] + end for end in ends[1:])]
            return [digits[start:end] for start, end in itertools.pairwise(cuts)]
        return id_.split(", ", len(self.parts) - 1) + [""] * len(self.parts)

    def _spelled(self, table: Table, parts: Sequence[int]) -> list[str]:
        rows = list(zip(*(table.columns[part] for part in parts), strict=True))
        spelled = {row: self._spell(row) for row in set(rows)}
        return [spelled[row] for row in rows]

    def _spell(self, cells: Sequence[object]) -> str:
        keys = list(map(id_key, cells))
        if self._widths and all(map(str.isdecimal, keys)):
            return "".join(key.zfill(width) for key, width in zip(keys, self._widths, strict=True))
        texts = [key if key.isdecimal() else id_text(cell) for key, cell in zip(keys, cells, strict=True)]
        return ", ".join(filter(None, texts))


def _digits(code: str) -> int:
    return len(code if code.isdecimal() else id_key(code))
