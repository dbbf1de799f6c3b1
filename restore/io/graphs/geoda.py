"""GeoDa's files of spatial weights: GAL lists each area's neighbours, and GWT and KWT list pairs of areas."""

from __future__ import annotations

import math
import re
from pathlib import Path

from restore.io.graphs.file import GraphFile, checked_network
from restore.io.text import decode

_COUNT = re.compile(r"\d{1,18}")


def read_gal(path: Path, encoding: str | None) -> GraphFile:
    """After the header, each area has its id, a count, and that many neighbours."""
    count, id_name, lines, notes = _read(path, encoding)
    words = " ".join(lines).split()
    neighbours: dict[str, list[str]] = {}
    start = 0
    while start < len(words):
        node, size = words[start], "".join(words[start + 1 : start + 2])
        if not _COUNT.fullmatch(size) or start + 2 + int(size) > len(words) or node in neighbours:
            raise ValueError(f"{path}: the entry for {node!r} is repeated, cut short, or lacks its count")
        neighbours[node] = words[start + 2 : start + 2 + int(size)]
        start += 2 + int(size)
    if len(neighbours) != count:
        raise ValueError(f"{path} declares {count} areas but lists {len(neighbours)}")
    position = {node: index for index, node in enumerate(neighbours)}
    try:
        edges = [[position[node], position[other]] for node, others in neighbours.items() for other in others]
    except KeyError as error:
        raise ValueError(f"{path}: the neighbour {error} has no entry of its own") from None
    network = checked_network(path, list(position), edges, None)
    return GraphFile(network, complete=True, id_name=id_name, notes=notes)


def read_pairs(path: Path, encoding: str | None) -> GraphFile:
    """After the header, each line has two ids and a number: a distance in GWT, and a weight in KWT."""
    count, id_name, lines, notes = _read(path, encoding)
    position: dict[str, int] = {}
    edges, numbers = [], []
    for line in filter(str.strip, lines):
        try:
            source, target, number = line.split()
            numbers.append(float(number))
        except ValueError:
            raise ValueError(f"{path}: the line {line.strip()[:80]!r} is not two ids and a number") from None
        edges.append([position.setdefault(end, len(position)) for end in (source, target)])
    if len(position) > count:
        raise ValueError(f"{path} declares {count} areas but names {len(position)}")
    has_weights = path.suffix.lower() == ".kwt"
    if not has_weights and not all(math.isclose(number, 1) for number in numbers):
        notes.append(
            f"{path.name}: a GWT file's third column holds distances, so every edge has the weight 1; "
            "weights can be given in a CSV list of edges"
        )
    network = checked_network(path, list(position), edges, numbers if has_weights else None)
    return GraphFile(network, complete=len(position) == count, id_name=id_name, notes=notes)


def _read(path: Path, encoding: str | None) -> tuple[int, str, list[str], list[str]]:
    """Return the number of areas, the name of the id column, the lines below the header, and notes.

    The header is "n" or "0 n layer id".
    """
    decoded = decode(path.read_bytes(), path, encoding)
    header, *lines = re.split(r"[\r\n]+", decoded.text.strip())
    fields = re.findall(r'"[^"]*"|\S+', header)
    count = fields[1] if len(fields) > 1 else header.strip()
    if not _COUNT.fullmatch(count):
        kind = path.suffix[1:].upper()
        raise ValueError(f"{path} is not a {kind} file: its first line must give the number of areas")
    return int(count), fields[-1].strip('"') if len(fields) > 3 else "", lines, decoded.notes
