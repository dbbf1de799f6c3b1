"""`restore trend`: smooth a table's values on a map, on a graph or along its rows."""

import enum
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
from restore.io.formats import is_map_file
from restore.workflows.areas.inputs import AreaInputs, read_days

_NOT_FOR_PIECES = ("beta", "alpha", "period", "noise", "method", "tol", "max_iter")


class Noise(enum.StrEnum):
    gaussian = "gaussian"
    cauchy = "cauchy"


def trend(
    table: area_options.Table,
    value: Annotated[
        list[str] | None, flag("--value", "COL", "The column to smooth. Repeat it for several.")
    ] = None,
    first: Annotated[
        str | None,
        flag("--from", "DATE", "In place of --value, for one cumulative column a date: the first day."),
    ] = None,
    last: Annotated[str | None, flag("--to", "DATE", "The last day, as 2020-07-26. Default: --from.")] = None,
    time: Annotated[
        str | None, flag("--time", "COL", "The dates of a series, or of several told apart by --id.")
    ] = None,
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
    period: Annotated[
        float | None,
        flag(
            "--period",
            "P",
            "Also fit a pattern that repeats every P rows; with --time, P days or units.",
            callback=options.above_zero,
        ),
    ] = None,
    noise: Annotated[Noise | None, flag("--noise", "gaussian|cauchy", "cauchy lets spikes go.")] = None,
    pieces: Annotated[
        bool, typer.Option("--pieces", help="Find change points or regions; with --order 1, kinks.")
    ] = False,
    n_pieces: Annotated[
        int | None, flag("--n-pieces", "N", "The same, with exactly N pieces.", min=1)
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

    Adds the columns `restored` and `restored_filled`, and `season` or `piece` if asked for.
    The suffix of --output picks a table or a map.
    """
    arguments = options.solver_arguments(
        beta, strength, method, tol=tol, max_iter=max_iter, time_limit=time_limit, threads=threads
    )
    values = list(dict.fromkeys(value or []))
    sources = AreaInputs(
        table,
        values[0] if values else None,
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
        time=time,
        more_values=tuple(values[1:]),
    )
    _check_flags(sources)
    arguments |= options.given(order=order, alpha=alpha, period=period, noise=noise and noise.value)
    if pieces or n_pieces:
        if unused := [
            f"--{name.replace('_', '-')}" for name in _NOT_FOR_PIECES if arguments.get(name) is not None
        ]:
            raise ValueError(f"--pieces and --n-pieces cannot be used with {' or '.join(unused)}")
        arguments |= {"pieces": True, "n_pieces": n_pieces}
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
    if sources.time and (sources.map or sources.edges or sources.days or is_map_file(sources.table)):
        raise ValueError(
            "--time is for series in a table with --value; for counts on a map over time, use restore rates"
        )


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
        for note in write_result(smoothed.areas, smoothed.added(), output):
            warn(f"{output.name}: {note}")
    wrote = f"{output}" if plot is None else f"{output} and {plot}"
    lines = [(label, wrapped(text)) for label, text in account.lines()] + smoothed.lines()
    record = {"input": sources.table, "output": output, **result_record(result), **account.record()}
    reporter.summary(
        [*lines, *result_lines(result), ("Wrote", wrote)], record | smoothed.record() | {"warnings": seen}
    )
    return Exit.of(result)
