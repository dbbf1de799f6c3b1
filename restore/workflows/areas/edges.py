"""Matching a table's rows to the nodes of a graph that comes from a file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from restore.core.text import list_names, option
from restore.graphs.network import Network
from restore.graphs.shared_ids import check_ends
from restore.io.graphs import read_graph
from restore.io.ids import describe_ids, distinct_ids, find_join, id_key, id_text, match_ids
from restore.io.tables.table import Table
from restore.workflows.areas.inputs import AreaInputs


class JoinedGraph(NamedTuple):
    network: Network  # Its nodes are the ids, as text.
    id_column: int | None
    node_of_row: NDArray[np.int64]  # −1 for a row that matches no node.
    notes: list[str]


def join_edges(
    path: Path,
    table: Table,
    sample: Table,
    candidates: Sequence[int],
    id_column: int | None,
    sources: AreaInputs,
) -> JoinedGraph:
    """Join by the best of the columns `candidates`, or else by position. `id_column` is the user's choice.

    The columns are compared on `sample`, which holds one row of `table` for each area.
    """
    known = {id_text(cell) for index in candidates for cell in table.columns[index]}
    graph = read_graph(path, known, encoding=sources.encoding, decimal=sources.decimal)
    notes, size = list(graph.notes), table.footer.start
    ids = [str(node) for node in graph.network.nodes]
    if graph.by_position:
        if len(ids) != size:
            raise ValueError(
                f"{path} is a matrix of {len(ids):,} nodes with no ids, but {table.path} has {size:,} rows; "
                "give the matrix a header of ids, or the table one row for each node"
            )
        ids = [""] * size if id_column is None else list(map(id_text, table.columns[id_column][:size]))
        return JoinedGraph(replace(graph.network, nodes=ids), id_column, np.arange(len(table)), notes)

    check_ends(ids[node] for node in np.flatnonzero(~graph.network.is_island))
    cells: Sequence[Any]
    if found := find_join(sample, candidates, [(graph.id_name or "node", ids)], option("id")):
        id_column = found[0]
        cells = table.columns[id_column]
    elif id_column is None and (first := _first_row_number(ids, size)) is not None:
        notes.append(f"no column holds the nodes' ids, so they are the rows, counted from {first}")
        cells = range(first, first + len(table))
    else:
        raise ValueError(
            f"no ids of {describe_ids(table, id_column)} match the nodes of {path} "
            f"({list_names(ids, 3)}); name the column of ids with {option('id')}"
        )
    if not graph.complete:  # A list of edges has no way to mention an island.
        ids += distinct_ids([cells[row] for row in np.flatnonzero(match_ids(cells, ids)[:size] < 0)])
    return JoinedGraph(replace(graph.network, nodes=ids), id_column, match_ids(cells, ids), notes)


def _first_row_number(ids: Sequence[str], rows: int) -> int | None:
    """Return 0 or 1 if the ids can only be the numbers of the rows counted from there, and otherwise None."""
    numbers = {int(key) if key.isdecimal() else -1 for key in map(id_key, ids)}
    starts = [first for first in (0, 1) if numbers <= set(range(first, first + rows))]
    return starts[0] if len(starts) == 1 else None
