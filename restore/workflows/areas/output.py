"""Writing what `restore trend` found: the user's table with more columns, or a map of the areas."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from restore.io.formats import is_map_file
from restore.io.ids import id_text, mended_id
from restore.io.tables.table import Table, fold, free_name
from restore.io.tables.write import typed_column, write_table
from restore.workflows.areas.join import Join, Positions


class Added(NamedTuple):
    """The columns to add, as arrays of objects, and the entry that each row of the table takes."""

    #: One entry for each area, or each row of a long table. A last one serves the rows that have none.
    columns: dict[str, Any]
    entry_of_row: Positions


def write_result(study: Join, result: Added, path: Path) -> list[str]:
    """Return notes on everything that could not be written as it was."""
    return (_write_areas if is_map_file(path) else _write_rows)(study, result, path)


def mended_ids(study: Join, table: Table) -> list[Any]:
    """The table's column of ids, with the damaged ones as the map or the graph spells them."""
    assert study.id_column is not None
    cells = table.columns[study.id_column]
    return [
        mended_id(cell, study.ids[node]) if node >= 0 else cell
        for cell, node in zip(cells, study.node_of_row, strict=True)
    ]


def area_shapes(study: Join) -> Any:
    """One shape for each node, and None for a node that the map lacks."""
    import geopandas
    import shapely

    from restore.graphs.neighbours import repaired

    features, nodes = np.asarray(study.map.shapes.array), study.node_of_feature
    shapes = np.where(study.feature_of_node >= 0, features[study.feature_of_node], np.array(None))
    for node in np.flatnonzero(np.bincount(nodes[nodes >= 0]) > 1):
        shapes[node] = shapely.union_all(repaired(features[nodes == node]))
    return geopandas.GeoSeries(shapes, crs=study.map.shapes.crs)


def _added(result: Added, entries: Positions, taken: set[str]) -> tuple[dict[str, list[Any]], list[str]]:
    names = [free_name(name, taken) for name in result.columns]
    notes = [
        f"{old!r} is taken, so the new column is {new!r}"
        for old, new in zip(result.columns, names, strict=True)
        if old != new
    ]
    return {
        name: cells[entries].tolist() for name, cells in zip(names, result.columns.values(), strict=True)
    }, notes


def _pick(cells: list[Any], positions: Positions) -> list[Any]:
    return [cells[position] if position >= 0 else None for position in positions.tolist()]


def _write_rows(study: Join, result: Added, path: Path) -> list[str]:
    # Padding belongs to the look of a text file, and stays only in a file of the same kind.
    table = study.table if path.suffix.lower() == study.table.path.suffix.lower() else study.table.trimmed()
    columns = list(table.columns)
    if study.id_column is not None:
        columns[study.id_column] = mended_ids(study, table)
    added, notes = _added(result, result.entry_of_row, {name.casefold() for name in table.names})
    wider = replace(table, names=[*table.names, *added], columns=[*columns, *added.values()])
    return notes + write_table(wider, path, study.id_column)


def _write_areas(study: Join, result: Added, path: Path) -> list[str]:
    from restore.io.maps import write_map

    table, attributes = study.table.trimmed(), study.map.table
    nodes = np.flatnonzero(study.feature_of_node >= 0)
    own = [
        (name, _pick(cells, study.feature_of_node[nodes]))
        for name, cells in zip(attributes.names, attributes.columns, strict=True)
    ]
    joined = []
    rows = study.row_of_node[nodes]
    for index, name in enumerate([] if table is attributes else table.names):
        if index != study.id_column:
            joined.append((name, _pick(typed_column(table, index), rows)))
        elif fold(name) != fold(attributes.names[study.map_id]):
            ids = mended_ids(study, table)
            texts = [
                id_text(ids[row]) if row >= 0 else study.ids[node]
                for node, row in zip(nodes, rows, strict=True)
            ]
            joined.append((name, texts))
    # Formats with fields need distinct names, whatever the case. The table's names have the first claim.
    joined = [column for column in joined if column not in own]
    taken: set[str] = set()
    fields, renamed = {}, []
    table_names = [free_name(name if name.strip() else "column", taken) for name, _ in joined]
    map_names = [free_name(f"{name}_map" if name.casefold() in taken else name, taken) for name, _ in own]
    for (name, cells), new in zip(own + joined, map_names + table_names, strict=True):
        fields[new] = cells
        if new != name:
            renamed.append(f"{name!r} -> {new!r}")
    added, notes = _added(result, nodes, taken)
    if renamed:
        notes.append(f"columns that shared a name were renamed: {', '.join(renamed)}")
    feature_id = dict(zip(attributes.names, map_names, strict=True)).get(study.map.feature_id)
    return notes + write_map(path, fields | added, area_shapes(study).iloc[nodes], feature_id)
