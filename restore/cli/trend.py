"""`restore trend`: smooth a table's values on a map, on a graph or along its rows."""

import datetime
import enum
from pathlib import Path
from typing import Annotated, Any

import typer

from restore.cli import options
from restore.cli.plots import check_plot, save_plot
from restore.cli.progress import progress
from restore.cli.report import (
    Exit,
    Reporter,
    plain_warnings,
    result_lines,
    result_record,
    wrapped,
)
from restore.core.warn import warn
from restore.io.atomic import check_writable
from restore.io.formats import MAP_DRIVERS, TABLE_SUFFIXES, WORKBOOK_SUFFIXES, files_of, is_map_file
from restore.workflows.areas.inputs import AreaInputs


class Rule(enum.StrEnum):
    queen = "queen"
    rook = "rook"


class Mark(enum.StrEnum):
    point = "point"
    comma = "comma"


class DateOrder(enum.StrEnum):
    mdy = "mdy"
    dmy = "dmy"


def _flag(name: str, metavar: str, text: str, **settings: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, **settings)


def trend(
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="CSV, TSV or xlsx, or a map that holds the values.")
    ],
    value: Annotated[str | None, _flag("--value", "COL", "The column to smooth.")] = None,
    first: Annotated[
        str | None,
        _flag("--from", "DATE", "In place of --value, for one cumulative column a date: the first day."),
    ] = None,
    last: Annotated[
        str | None, _flag("--to", "DATE", "The last day, as 2020-07-26. Default: --from.")
    ] = None,
    map_file: Annotated[
        Path | None, _flag("--map", "FILE", "GeoJSON, GeoPackage or a shapefile, zipped or not.")
    ] = None,
    edges: Annotated[
        Path | None, _flag("--edges", "FILE", "A list of edges, a matrix, or a GAL, GWT or GraphML file.")
    ] = None,
    id_column: Annotated[str | None, _flag("--id", "COL", "The table's ids. Default: what matches.")] = None,
    map_id: Annotated[str | None, _flag("--map-id", "COL", "The map's ids. Default: what matches.")] = None,
    exposure: Annotated[
        str | None,
        _flag("--exposure", "COL", "The population: the values are counts, and the result a rate."),
    ] = None,
    exposure_table: Annotated[
        Path | None, _flag("--exposure-table", "FILE", "A second table that holds the --exposure column.")
    ] = None,
    weights: Annotated[str | None, _flag("--weights", "COL", "How far to trust each value.")] = None,
    order: Annotated[
        int | None, _flag("--order", "K", "0: flat regions; 1 (default): slopes; 2: curves.", min=0)
    ] = None,
    alpha: Annotated[
        float | None, _flag("--alpha", "A", "Also shrink towards zero.", callback=options.at_least_zero)
    ] = None,
    contiguity: Annotated[
        Rule | None, _flag("--contiguity", "queen|rook", "Neighbours share a point (default) or a border.")
    ] = None,
    snap: Annotated[
        float | None,
        _flag("--snap", "D", "Close gaps up to D, in the map's units.", callback=options.at_least_zero),
    ] = None,
    neighbors: Annotated[
        int | None, _flag("--neighbors", "K", "Join each feature to its K nearest. For points: 6.", min=1)
    ] = None,
    layer: Annotated[str | None, _flag("--layer", "NAME", "Which layer of the map.")] = None,
    sheet: Annotated[str | None, _flag("--sheet", "NAME", "Which sheet of TABLE.")] = None,
    encoding: Annotated[str | None, _flag("--encoding", "NAME", "Of text that is not Unicode.")] = None,
    decimal: Annotated[
        Mark | None, _flag("--decimal", "point|comma", "The decimal mark, where 1.234 is ambiguous.")
    ] = None,
    dates: Annotated[
        DateOrder | None, _flag("--dates", "mdy|dmy", "The order in date columns, where 1/2/20 is ambiguous.")
    ] = None,
    output: options.Output = None,
    beta: options.Beta = None,
    strength: options.Strength = None,
    method: options.Method = None,
    tol: options.Tol = None,
    max_iter: options.MaxIter = None,
    time_limit: options.TimeLimit = None,
    threads: options.Threads = None,
    plot: options.Plot = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
    force: options.Force = False,
) -> None:
    """Smooth values or rates on a map, on a graph or along a series.

    Adds the columns `restored` and `restored_filled`. The suffix of --output picks a table or a map.
    """
    arguments = options.solver_arguments(
        beta, strength, method, tol=tol, max_iter=max_iter, time_limit=time_limit, threads=threads
    )
    sources = AreaInputs(
        table,
        value,
        read_days(first, last),
        map=map_file,
        edges=edges,
        id=id_column,
        map_id=map_id,
        exposure=exposure,
        exposure_table=exposure_table,
        weights=weights,
        contiguity=options.given(rule=contiguity and contiguity.value, snap=snap, neighbors=neighbors),
        layer=layer,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal and {Mark.point: ".", Mark.comma: ","}[decimal],
        dates=dates,
    )
    _check_flags(sources)
    arguments |= options.given(order=order, alpha=alpha)
    reporter = Reporter(json, quiet)
    try:
        output = _checked_output(sources, output, plot, force=force)
        status = _run(sources, arguments, output, plot, reporter)
    except Exception as error:
        reporter.failure_record(table, error)
        raise
    raise typer.Exit(status)


def read_days(first: str | None, last: str | None) -> tuple[datetime.date, datetime.date] | None:
    if first is None:
        if last is not None:
            raise ValueError("--to needs --from")
        return None
    try:
        return datetime.date.fromisoformat(first), datetime.date.fromisoformat(last or first)
    except ValueError as error:
        raise ValueError(f"--from and --to take dates written as 2020-07-20: {error}") from None


def _check_flags(sources: AreaInputs) -> None:
    if (sources.value is None) == (sources.days is None):
        raise ValueError("give either --value COL, or --from DATE --to DATE for one cumulative column a date")
    if sources.map and sources.edges:
        raise ValueError("give --map or --edges, not both")
    if sources.exposure_table and not sources.exposure:
        raise ValueError("--exposure-table needs --exposure, the name of its column")
    uses_shapes = sources.map or (is_map_file(sources.table) and not sources.edges)
    if (sources.map_id or sources.contiguity) and not uses_shapes:
        raise ValueError("--map-id, --contiguity, --snap and --neighbors need --map")


def _checked_output(sources: AreaInputs, output: Path | None, plot: Path | None, *, force: bool) -> Path:
    """Return the output's path, once it is clear that every file can be read or written."""
    table = sources.table
    inputs = [
        path for path in (table, sources.map, sources.edges, sources.exposure_table) if path is not None
    ]
    for path in inputs:
        path.open("rb").close()  # A mistyped input is the first thing to hear of.
    output = _output_path(output, table)
    _check_output(output, inputs, has_map=sources.map is not None or is_map_file(table), force=force)
    if plot is not None:
        check_plot(plot, *inputs, output, force=force)
    return output


def _output_path(output: Path | None, table: Path) -> Path:
    if output is not None and not output.is_dir():
        return output
    suffix = table.suffix
    if suffix.lower() not in (*TABLE_SUFFIXES, *MAP_DRIVERS):
        suffix = ".xlsx" if suffix.lower() in WORKBOOK_SUFFIXES else ".csv"
    return (output or table.parent) / f"{table.stem}_restored{suffix}"


def _check_output(output: Path, inputs: list[Path], *, has_map: bool, force: bool) -> None:
    if is_map_file(output) and not has_map:
        raise ValueError(f"cannot write the map {output} without --map; write a .csv or .xlsx file")
    if not is_map_file(output) and output.suffix.lower() not in TABLE_SUFFIXES:
        raise ValueError(
            f"cannot write {output}: the formats are {', '.join([*TABLE_SUFFIXES, *MAP_DRIVERS])}"
        )
    for file in files_of(output):
        if file.exists() and any(
            file.samefile(path) for given in inputs for path in files_of(given) if path.exists()
        ):
            # Titles, formats, other sheets and other layers are not copied, and would be lost.
            raise ValueError(f"{file} is also an input; give the output a name of its own")
        check_writable(file, force=force)


def _run(
    sources: AreaInputs, arguments: dict[str, Any], output: Path, plot: Path | None, reporter: Reporter
) -> Exit:
    from restore.tasks.trend_filter import DEFAULT_TOL
    from restore.workflows.areas.output import write_result
    from restore.workflows.areas.smooth import smooth_areas

    tol = arguments.get("tol", DEFAULT_TOL)
    with plain_warnings() as seen:
        smoothed = smooth_areas(
            sources,
            warn_of_unmatched=reporter.quiet or reporter.json,  # Otherwise the summary lists them.
            progress=lambda: progress(sources.table.name, tol=tol, quiet=reporter.quiet),
            **arguments,
        )
        account, result = smoothed.account, smoothed.result
        if plot is not None:  # First, so that an interrupted run leaves no output.
            save_plot(smoothed.figure(), plot)
        for note in write_result(smoothed.areas, result, output):
            warn(f"{output.name}: {note}")
    wrote = f"{output}" if plot is None else f"{output} and {plot}"
    lines = [(label, wrapped(text)) for label, text in account.lines()]
    record = {"input": sources.table, "output": output, **result_record(result), **account.record()}
    reporter.summary([*lines, *result_lines(result), ("Wrote", wrote)], record | {"warnings": seen})
    return Exit.of(result)
