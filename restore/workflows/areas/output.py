"""Writing what `restore trend` found: the user's table with two more columns, or a map of the areas."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from restore.core.result import Result
from restore.io.formats import is_map_file
from restore.io.ids import id_text, mended_id
from restore.io.tables.table import Table, fold, free_name
from restore.io.tables.write import typed_column, write_table
from restore.workflows.areas.area_table import AreaTable
from restore.workflows.areas.join import Join, Positions

_ADDED = ("restored", "restored_filled")


def write_result(study: AreaTable, result: Result, path: Path) -> list[str]:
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


def _added(result: Result, nodes: Positions, taken: set[str]) -> tuple[dict[str, list[Any]], list[str]]:
    x = [None if np.isnan(value) else value for value in result.x.tolist()]
    names = [free_name(name, taken) for name in _ADDED]
    notes = [
        f"{old!r} is taken, so the new column is {new!r}"
        for old, new in zip(_ADDED, names, strict=True)
        if old != new
    ]
    filled = (result.filled & ~np.isnan(result.x))[nodes] & (nodes >= 0)
    return {names[0]: _pick(x, nodes), names[1]: filled.tolist()}, notes


def _pick(cells: list[Any], positions: Positions) -> list[Any]:
    return [cells[position] if position >= 0 else None for position in positions.tolist()]


def _write_rows(study: AreaTable, result: Result, path: Path) -> list[str]:
    # Padding belongs to the look of a text file, and stays only in a file of the same kind.
    table = study.table if path.suffix.lower() == study.table.path.suffix.lower() else study.table.trimmed()
    columns = list(table.columns)
    if study.id_column is not None:
        columns[study.id_column] = mended_ids(study, table)
    added, notes = _added(result, study.node_of_row, {name.casefold() for name in table.names})
    wider = replace(table, names=[*table.names, *added], columns=[*columns, *added.values()])
    return notes + write_table(wider, path, study.id_column)


def _write_areas(study: AreaTable, result: Result, path: Path) -> list[str]:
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
