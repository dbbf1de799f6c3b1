"""Adjacency matrices in tables: a square of numbers, with or without ids above it and to its left."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from restore.io.graphs.file import GraphFile, checked_network
from restore.io.ids import id_key, id_text
from restore.io.tables.numerals import is_number
from restore.io.tables.table import Table, is_blank

_EDGE_COLUMNS = 3  # Two ends and a weight.


def read_matrix(table: Table) -> GraphFile | None:
    """Return the graph of a table that was read with no header, or None if it is no matrix."""
    if len(table) != len(table.columns):
        _refuse_oblong(table)
    columns, rows, width = table.columns, len(table), len(table.columns)
    if width < _EDGE_COLUMNS:
        return None
    if abs(rows - width) > 1:
        return None
    top, left = [id_text(cells[0]) for cells in columns], list(map(id_text, columns[0]))
    # A symmetric matrix with no ids also repeats its first row in its first column, but starts with a number.
    has_both = rows == width and not is_number(top[0]) and _same_ids(top[1:], left[1:])
    ids = left[1:] if has_both else top if rows > width else left if rows < width else None
    skipped = int(has_both or rows > width)
    body = replace(table, lines=table.lines[skipped:], columns=[cells[skipped:] for cells in columns])
    if has_both:  # The columns, in the order of the rows.
        order = [top.index(text) if text in top[1:] else _place(text, top) for text in left[1:]]
    else:
        order = list(range(width - len(body), width))
    if not all(is_blank(cell) or is_number(cell) for index in order for cell in body.columns[index]):
        return None
    matrix = np.nan_to_num(np.column_stack([body.numbers(index) for index in order]))
    if not (has_both or _is_adjacency(matrix)):
        return None
    how = "whose nodes are the table's rows in their order" if ids is None else "with its own ids"
    notes = [*table.notes, f"{table.path.name} was read as an adjacency matrix, {how}"]
    nodes = ids or [str(number + 1) for number in range(width)]
    network = checked_network(table.path, nodes, np.argwhere(matrix), matrix[matrix != 0])
    return GraphFile(network, complete=True, notes=notes, by_position=ids is None)


def _refuse_oblong(table: Table) -> None:
    """Refuse many columns of 0 and 1, whose first two would pass for the ends of one edge."""
    cells = (id_key(cell) for column in table.columns for cell in column)
    if len(table.columns) > _EDGE_COLUMNS and all(cell in ("0", "1") for cell in cells):
        raise ValueError(
            f"{table.path} looks like an adjacency matrix, but is not square: "
            f"it has {len(table):,} rows and {len(table.columns):,} columns"
        )


def _same_ids(top: list[str], left: list[str]) -> bool:
    return sorted(map(id_key, top)) == sorted(map(id_key, left))


def _place(text: str, top: list[str]) -> int:
    return list(map(id_key, top)).index(id_key(text), 1)


def _is_adjacency(matrix: np.ndarray) -> bool:
    """Tell a matrix from a list of edges that happens to be square."""
    links = matrix != 0
    is_symmetric, has_no_loop = (links == links.T).all(), not links.diagonal().any()
    if len(matrix) <= _EDGE_COLUMNS:
        return bool(len(matrix) == _EDGE_COLUMNS and is_symmetric and has_no_loop)
    # With none of these marks it may be a list of edges with further columns.
    return bool(has_no_loop or (is_symmetric and not links.all()) or np.isin(matrix, (0, 1)).all())
