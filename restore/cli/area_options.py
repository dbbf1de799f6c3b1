"""The flags for tables, maps and joins, which `restore trend` and `restore rates` share, and their checks."""

import enum
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from restore.cli import options
from restore.cli.plots import check_plot
from restore.io.atomic import check_writable
from restore.io.formats import MAP_DRIVERS, TABLE_SUFFIXES, WORKBOOK_SUFFIXES, files_of, is_map_file
from restore.workflows.areas.inputs import AreaInputs


class Rule(enum.StrEnum):
    queen = "queen"
    rook = "rook"


class Mark(enum.StrEnum):
    point = "point"
    comma = "comma"

    @property
    def sign(self) -> str:
        return "." if self is Mark.point else ","


class DateOrder(enum.StrEnum):
    mdy = "mdy"
    dmy = "dmy"


def flag(name: str, metavar: str, text: str, **settings: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, **settings)


Table = Annotated[
    Path, typer.Argument(metavar="TABLE", help="CSV, TSV or xlsx, or a map that holds the values.")
]
Map = Annotated[Path | None, flag("--map", "FILE", "GeoJSON, GeoPackage or a shapefile, zipped or not.")]
Edges = Annotated[
    Path | None, flag("--edges", "FILE", "A list of edges, a matrix, or a GAL, GWT or GraphML file.")
]
ExposureTable = Annotated[
    Path | None, flag("--exposure-table", "FILE", "A second table that holds the --exposure column.")
]
Contiguity = Annotated[
    Rule | None, flag("--contiguity", "queen|rook", "Neighbours share a point (default) or a border.")
]
Snap = Annotated[
    float | None,
    flag("--snap", "D", "Close gaps up to D, in the map's units.", callback=options.at_least_zero),
]
Neighbors = Annotated[
    int | None, flag("--neighbors", "K", "Join each feature to its K nearest. For points: 6.", min=1)
]
Layer = Annotated[str | None, flag("--layer", "NAME", "Which layer of the map.")]
Sheet = Annotated[str | None, flag("--sheet", "NAME", "Which sheet of TABLE.")]
Encoding = Annotated[str | None, flag("--encoding", "NAME", "Of text that is not Unicode.")]
Decimal = Annotated[
    Mark | None, flag("--decimal", "point|comma", "The decimal mark, where 1.234 is ambiguous.")
]
Dates = Annotated[
    DateOrder | None, flag("--dates", "mdy|dmy", "The order in date columns, where 1/2/20 is ambiguous.")
]


def checked_output(
    sources: AreaInputs,
    output: Path | None,
    plot: Path | None,
    *,
    force: bool,
    ending: str = "restored",
    pages: Sequence[str] = (),
) -> Path:
    """Return the output's path, once it is clear that every file can be read or written.

    The default name is the table's, with `ending`. `pages` are the suffixes of any further kinds of map.
    """
    table = sources.table
    inputs = [
        path for path in (table, sources.map, sources.edges, sources.exposure_table) if path is not None
    ]
    for path in inputs:
        path.open("rb").close()  # A mistyped input is the first thing to hear of.
    output = _output_path(output, table, ending)
    _check_output(
        output,
        inputs,
        [*MAP_DRIVERS, *pages],
        has_map=sources.map is not None or is_map_file(table),
        force=force,
    )
    if plot is not None:
        check_plot(plot, *inputs, output, force=force)
    return output


def _output_path(output: Path | None, table: Path, ending: str) -> Path:
    if output is not None and not output.is_dir():
        return output
    suffix = table.suffix
    if suffix.lower() not in (*TABLE_SUFFIXES, *MAP_DRIVERS):
        suffix = ".xlsx" if suffix.lower() in WORKBOOK_SUFFIXES else ".csv"
    return (output or table.parent) / f"{table.stem}_{ending}{suffix}"


def _check_output(output: Path, inputs: list[Path], maps: list[str], *, has_map: bool, force: bool) -> None:
    if output.suffix.lower() in maps and not has_map:
        raise ValueError(f"cannot write the map {output} without --map; write a .csv or .xlsx file")
    if output.suffix.lower() not in (*TABLE_SUFFIXES, *maps):
        raise ValueError(f"cannot write {output}: the formats are {', '.join([*TABLE_SUFFIXES, *maps])}")
    for file in files_of(output):
        if file.exists() and any(
            file.samefile(path) for given in inputs for path in files_of(given) if path.exists()
        ):
            # Titles, formats, other sheets and other layers are not copied, and would be lost.
            raise ValueError(f"{file} is also an input; give the output a name of its own")
        check_writable(file, force=force)
