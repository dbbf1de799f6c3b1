"""`restore trend`: smooth a table's values on a map, on a graph or along its rows."""

from pathlib import Path
from typing import Annotated, Any

import typer

from restore.cli import area_options, options
from restore.cli.area_options import flag
from restore.cli.plots import save_plot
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
from restore.workflows.areas.inputs import AreaInputs, read_days


def trend(
    table: area_options.Table,
    value: Annotated[str | None, flag("--value", "COL", "The column to smooth.")] = None,
    first: Annotated[
        str | None,
        flag("--from", "DATE", "In place of --value, for one cumulative column a date: the first day."),
    ] = None,
    last: Annotated[str | None, flag("--to", "DATE", "The last day, as 2020-07-26. Default: --from.")] = None,
    map_file: area_options.Map = None,
    edges: area_options.Edges = None,
    id_column: Annotated[str | None, flag("--id", "COL", "The table's ids. Default: what matches.")] = None,
    map_id: Annotated[str | None, flag("--map-id", "COL", "The map's ids. Default: what matches.")] = None,
    exposure: Annotated[
        str | None,
        flag("--exposure", "COL", "The population: the values are counts, and the result a rate."),
    ] = None,
    exposure_table: area_options.ExposureTable = None,
    weights: Annotated[str | None, flag("--weights", "COL", "How far to trust each value.")] = None,
    order: Annotated[
        int | None, flag("--order", "K", "0: flat regions; 1 (default): slopes; 2: curves.", min=0)
    ] = None,
    alpha: Annotated[
        float | None, flag("--alpha", "A", "Also shrink towards zero.", callback=options.at_least_zero)
    ] = None,
    contiguity: area_options.Contiguity = None,
    snap: area_options.Snap = None,
    neighbors: area_options.Neighbors = None,
    layer: area_options.Layer = None,
    sheet: area_options.Sheet = None,
    encoding: area_options.Encoding = None,
    decimal: area_options.Decimal = None,
    dates: area_options.Dates = None,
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
        decimal=decimal.sign if decimal else None,
        dates=dates,
    )
    _check_flags(sources)
    arguments |= options.given(order=order, alpha=alpha)
    reporter = Reporter(json, quiet)
    try:
        output = area_options.checked_output(sources, output, plot, force=force)
        status = _run(sources, arguments, output, plot, reporter)
    except Exception as error:
        reporter.failure_record(table, error)
        raise
    raise typer.Exit(status)


def _check_flags(sources: AreaInputs) -> None:
    if (sources.value is None) == (sources.days is None):
        raise ValueError("give either --value COL, or --from DATE --to DATE for one cumulative column a date")
    sources.check()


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
