"""Adjacency matrices in tables: a square of numbers, with or without ids above it and to its left."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from restore.io.graphs.file import GraphFile, checked_network
from restore.io.ids import id_key, id_text
from restore.io.tables.numerals import is_missing, is_number
from restore.io.tables.table import Table

_EDGE_COLUMNS = 3  # Two ends and a weight.


def read_matrix(table: Table) -> GraphFile | None:
    """Return the graph of a table that was read with no header, or None if it is no matrix."""
    graph = _read_square(table)
    if graph is None and _resembles_matrix(table):
        raise ValueError(
            f"{table.path} looks like an adjacency matrix, but its {len(table):,} rows and "
            f"{len(table.columns):,} columns are not a square of numbers with the same ids above and to the left"
        )
    return graph


def _read_square(table: Table) -> GraphFile | None:
    columns, rows, width = table.columns, len(table), len(table.columns)
    if width < _EDGE_COLUMNS or abs(rows - width) > 1:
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
    # pandas numbers the rows and the columns of a short list of edges just so.
    is_certain = has_both and top[1:] != [str(number) for number in range(width - 1)]
    cells = (id_text(cell) for index in order for cell in body.columns[index])
    if not (is_certain or all(is_missing(cell) or is_number(cell) for cell in cells)):
        return None
    matrix = np.nan_to_num(np.column_stack([body.numbers(index) for index in order]))
    if not (is_certain or _is_adjacency(matrix)):
        return None
    how = "whose nodes are the table's rows in their order" if ids is None else "with its own ids"
    notes = [*table.notes, f"{table.path.name} was read as an adjacency matrix, {how}"]
    nodes = ids or [str(number + 1) for number in range(width)]
    network = checked_network(table.path, nodes, np.argwhere(matrix), matrix[matrix != 0])
    return GraphFile(network, complete=True, notes=notes, by_position=ids is None)


def _resembles_matrix(table: Table) -> bool:
    """Whether it is all 0 and 1, or is names beside a near square of numbers, or repeats its names on top."""
    columns = table.columns
    if len(columns) <= _EDGE_COLUMNS or len(table) < 2:
        return False
    if all(id_key(cell) in ("0", "1") for cells in columns for cell in cells):
        return True
    is_text = [
        not all(is_number(cell) or is_missing(id_text(cell)) for cell in cells[1:]) for cells in columns
    ]
    if is_text[0] and not any(is_text[1:]) and abs(len(table) - len(columns)) < _EDGE_COLUMNS:
        return True
    top = {id_key(cells[0]) for cells in columns if not is_number(cells[0])}
    has_numbers = sum(is_number(cells[-1]) for cells in columns) >= _EDGE_COLUMNS
    return has_numbers and any(len(top & set(map(id_key, cells[1:]))) >= _EDGE_COLUMNS for cells in columns)


def _same_ids(top: list[str], left: list[str]) -> bool:
    return sorted(map(id_key, top)) == sorted(map(id_key, left))


def _place(text: str, top: list[str]) -> int:
    return list(map(id_key, top)).index(id_key(text), 1)


def _is_adjacency(matrix: np.ndarray) -> bool:
    """Tell a matrix from a list of edges that happens to be square."""
    links = matrix != 0
    is_symmetric, has_no_loop = (matrix == matrix.T).all(), not links.diagonal().any()
    if len(matrix) <= _EDGE_COLUMNS:
        return bool(len(matrix) == _EDGE_COLUMNS and has_no_loop and (links == links.T).all())
    # With none of these marks it may be a list of edges with further columns.
    return bool(has_no_loop or is_symmetric or np.isin(matrix, (0, 1)).all())
