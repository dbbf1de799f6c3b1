"""Reading the rows of an xlsx workbook, from the sheet that has the wanted columns."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

from restore.core.text import option
from restore.io.tables.header import HEAD_ROWS, Row, count_wanted
from restore.io.tables.table import Table, fold

# "Strict Open XML" has the same cells under other namespaces, which openpyxl does not know.
_STRICT = re.compile(rb'(?<=")http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/')
_TRANSITIONAL = rb"http://schemas.openxmlformats.org/\1/2006/"
# How xlsx writes characters that XML cannot hold, in units of UTF-16.
_ESCAPED_RUN = re.compile(r"(?:_x[0-9A-Fa-f]{4}_)+")


def read_sheet(table: Table, keys: set[str], sheet: str | None) -> list[Row]:
    """Return the rows of the named `sheet`, or else of the one with the most of the column names `keys`."""
    path = table.path
    sheets = _load_workbook(path, values=True)
    if sheet is not None:
        names = [name for name in sheets if fold(name) == fold(sheet)]
        if not names:
            raise ValueError(
                f"{option('sheet')}: {path} has no sheet {sheet!r}, only {', '.join(map(repr, sheets))}"
            )
    else:
        fits = {
            name: (max(count_wanted(cells, keys) for _, cells in rows[:HEAD_ROWS]), len(rows) > 1)
            for name, rows in sheets.items()
            if rows
        }
        if not fits:
            return []
        names = [name for name, fit in fits.items() if fit == max(fits.values())]
        if len(names) > 1 and fits[names[0]][0]:
            raise ValueError(
                f"{path}: the sheets {', '.join(map(repr, names))} all have these columns; "
                f"pick one with {option('sheet')}"
            )
        if len(fits) > 1:
            table.notes.append(f"{path.name}: read the sheet {names[0]!r}; {option('sheet')} picks another")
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
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            for page in openpyxl.load_workbook(
                _for_openpyxl(path), read_only=True, data_only=values
            ).worksheets:
                page.reset_dimensions()  # Some programs declare a wrong size.
                rows = [[_cell_value(cell) for cell in cells] for cells in page.iter_rows()]
                width = max(map(len, rows), default=0)
                sheets[page.title] = [
                    (number, cells + [None] * (width - len(cells)))
                    for number, cells in enumerate(rows, 1)
                    if cells
                ]
    except (zipfile.BadZipFile, zlib.error, KeyError, SyntaxError) as error:
        raise ValueError(f"{path} is not an xlsx workbook, or is damaged or encrypted ({error})") from None
    return sheets


def _for_openpyxl(path: Path) -> io.BytesIO:
    """Return the workbook with the usual namespaces, and with its escaped "_" safe from openpyxl.

    openpyxl undoes _x005F_ and no other escape, after which the text _x000D_ and a carriage return look the
    same. It leaves _x005f_ alone, which means the same.
    """
    copy = io.BytesIO()
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(copy, "w") as target:
        for name in dict.fromkeys(source.namelist()):
            if name.lower().endswith((".xml", ".rels")):  # Pictures and macros are not read.
                content = _STRICT.sub(_TRANSITIONAL, source.read(name))
                target.writestr(name, content.replace(b"_x005F_", b"_x005f_"))
    return copy


def _cell_value(cell: Any) -> Any:
    if cell.value is None and cell.data_type == "str":  # A formula whose result is the empty text.
        return ""
    if isinstance(cell.value, str) and "_x" in cell.value:
        return _ESCAPED_RUN.sub(_unescaped, cell.value)
    return cell.value


def _unescaped(run: re.Match[str]) -> str:
    return bytes.fromhex(re.sub("[_x]", "", run[0])).decode("utf-16-be", "replace")
