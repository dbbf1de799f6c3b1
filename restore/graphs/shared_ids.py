"""Noticing when one id stands for several areas.

Rows that share an id are normally the parts of one area, such as a county and its islands. They may also be
two areas of the same name, or areas that have no code and carry a placeholder such as -99 in its place.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from restore.core.text import counted, list_names
from restore.core.warn import warn

# "NA" is left out, because it is also the code of Namibia.
_NO_ID = re.compile(r"[-–—?.]*|#?n/a|<na>|nan|null|none|unknown|missing|no ?data", re.IGNORECASE)
_NO_CODE = re.compile(r"-0*(?:1|9{2,}|9)(?:\.0*)?")
_NEGATIVE = re.compile(r"-\d")
# Columns that a GIS fills in for each polygon, and that therefore differ between the parts of one area.
_ABOUT_THE_PART = re.compile(
    r"(?:ogc_)?[fgo]id|objectid(?:_\d+)?|part(?:_?(?:id|no))?|(?:shape_*)?(?:area|perimeter|leng(?:th)?)",
    re.IGNORECASE,
)


def placeholders(ids: Iterable[Hashable]) -> set[Hashable]:
    """Return the ids that stand for "no id": words such as "unknown", and codes such as -99.

    A negative code is a real id where the other ids are negative too.
    """
    texts = {id_: str(id_).strip() for id_ in ids}
    has_negative_ids = any(_NEGATIVE.match(text) and not _NO_CODE.fullmatch(text) for text in texts.values())
    return {
        id_
        for id_, text in texts.items()
        if _NO_ID.fullmatch(text) or (not has_negative_ids and _NO_CODE.fullmatch(text))
    }


def repeated(labels: Iterable[Hashable]) -> dict[Any, list[int]]:
    """Return the positions of each label that occurs more than once."""
    rows: dict[Hashable, list[int]] = {}
    for row, label in enumerate(labels):
        rows.setdefault(label, []).append(row)
    return {label: found for label, found in rows.items() if len(found) > 1}


def disagreements(groups: Mapping[Any, Sequence[int]], columns: Mapping[Any, Sequence[Any]]) -> list[str]:
    """Describe each group of rows that differ in some column, as in "Washington ('state': Maine, Utah)"."""
    telling = {name: cells for name, cells in columns.items() if not _ABOUT_THE_PART.fullmatch(str(name))}
    found = []
    for label, rows in groups.items():
        for name, cells in telling.items():
            if len(values := list(dict.fromkeys(str(cells[row]) for row in rows))) > 1:
                found.append(f"{label} ({name!r}: {list_names([value[:40] for value in values], 3)})")
                break
    return found


def check_index(areas: Any) -> None:
    """Refuse a GeoDataFrame whose index repeats a placeholder, and warn where it may repeat a name."""
    if areas.index.is_unique:
        return
    # NaN differs from itself, so it would not be seen to repeat.
    labels = [
        None if isinstance(label, float) and label != label else label for label in areas.index.tolist()
    ]
    groups = repeated(labels)
    advice = "give each area a label of its own, for example with reset_index()"
    no_ids = placeholders(labels)
    for label, rows in groups.items():
        if label in no_ids:
            raise ValueError(
                f"{len(rows)} rows of the map have the label {areas.index.tolist()[rows[0]]!r}, which stands "
                f"for no id and would make them one area; {advice}"
            )
    names = [name for name, kind in areas.dtypes.items() if kind != "geometry"] if areas.ndim == 2 else []
    if doubtful := disagreements(groups, {name: areas[name].to_numpy() for name in names}):
        warn(
            f"rows of the map with the same label are one area, but they differ for "
            f"{counted(len(doubtful), 'label')}: {list_names(doubtful, 5)}; if they are different areas, {advice}"
        )


def check_ends(nodes: Iterable[Hashable]) -> None:
    """Warn where a list of edges uses a placeholder as a node."""
    if found := sorted(map(repr, placeholders(nodes))):
        warn(
            f"the edges name {list_names(found, 5)}, which looks like a placeholder for no id; all that it stands "
            "for is taken as one node, so remove those edges or give each node an id of its own"
        )
