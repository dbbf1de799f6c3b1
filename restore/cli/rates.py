"""`restore rates`: rates with intervals, from counts on a map, for one period or over time."""

import enum
from pathlib import Path
from typing import Annotated

import typer

from restore.cli import area_options, options
from restore.cli.area_options import flag
from restore.cli.plots import save_plot
from restore.cli.progress import progress
from restore.cli.report import Exit, Reporter, plain_warnings, wrapped
from restore.core.warn import warn
from restore.workflows.areas.inputs import AreaInputs, read_days


class Every(enum.StrEnum):
    day = "day"
    week = "week"
    month = "month"


def rates(
    table: area_options.Table,
    exposure: Annotated[str, flag("--exposure", "COL", "The population, or the expected counts.")],
    value: Annotated[
        str | None, flag("--value", "COL", "The counts. Leave it out if each date has a column.")
    ] = None,
    time: Annotated[
        str | None, flag("--time", "COL", "The dates, in a table of area, date and count.")
    ] = None,
    every: Annotated[
        Every | None, flag("--every", "day|week|month", "Sum the days to periods. Weeks start on Monday.")
    ] = None,
    cumulative: Annotated[bool, typer.Option("--cumulative", help="The counts are running totals.")] = False,
    first: Annotated[
        str | None, flag("--from", "DATE", "The first day. Without --every, the days make one period.")
    ] = None,
    last: Annotated[str | None, flag("--to", "DATE", "The last day, as 2020-07-26. Default: --from.")] = None,
    covariates: Annotated[
        list[str] | None, flag("--covariate", "COL", "A column that may explain the rates. Repeatable.")
    ] = None,
    per: Annotated[
        float | None,
        flag("--per", "N", "Give rates per N of exposure. Default: 1.", callback=options.above_zero),
    ] = None,
    threshold: Annotated[
        float | None,
        flag(
            "--threshold",
            "RATE",
            "Add the probability of a rate above this, per N.",
            callback=options.above_zero,
        ),
    ] = None,
    map_file: area_options.Map = None,
    edges: area_options.Edges = None,
    ids: Annotated[
        list[str] | None,
        flag("--id", "COL", "The table's ids; repeat it if they span columns. Default: what matches."),
    ] = None,
    map_ids: Annotated[
        list[str] | None, flag("--map-id", "COL", "The map's ids, likewise. Default: what matches.")
    ] = None,
    exposure_table: area_options.ExposureTable = None,
    contiguity: area_options.Contiguity = None,
    snap: area_options.Snap = None,
    neighbors: area_options.Neighbors = None,
    layer: area_options.Layer = None,
    sheet: area_options.Sheet = None,
    encoding: area_options.Encoding = None,
    decimal: area_options.Decimal = None,
    dates: area_options.Dates = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            readable=False,
            help="A table, a map, or an .html page. Default: <name>_rates beside the input.",
        ),
    ] = None,
    plot: options.Plot = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
    force: options.Force = False,
) -> None:
    """Estimate rates with 95% intervals, from counts on a map, for one period or over time.

    Writes `rate`, `lower`, `upper` and `trend` for each area and period. A suppressed count is written as <5.
    """
    sources = AreaInputs(
        table,
        value,
        read_days(first, last),
        map=map_file,
        edges=edges,
        exposure=exposure,
        exposure_table=exposure_table,
        contiguity=options.given(rule=contiguity and contiguity.value, snap=snap, neighbors=neighbors),
        layer=layer,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal.sign if decimal else None,
        dates=dates,
        time=time,
        every=every.value if every else None,
        cumulative=cumulative,
        covariates=tuple(covariates or ()),
    ).with_ids(tuple(ids or ()), tuple(map_ids or ()))
    sources.check_counts()
    reporter = Reporter(json, quiet)
    try:
        output = area_options.checked_output(
            sources, output, plot, force=force, ending="rates", pages=[".html"]
        )
        status = _run(sources, per, threshold, output, plot, reporter)
    except Exception as error:
        reporter.failure_record(table, error)
        raise
    raise typer.Exit(status)


def _run(
    sources: AreaInputs,
    per: float | None,
    threshold: float | None,
    output: Path,
    plot: Path | None,
    reporter: Reporter,
) -> Exit:
    from restore.workflows.areas.rate_map import RateMap
    from restore.workflows.areas.rate_output import write_rates
    from restore.workflows.areas.rate_summary import fit_lines, fit_record

    with plain_warnings() as seen:
        found = RateMap.of(
            sources,
            per,
            threshold,
            warn_of_unmatched=reporter.quiet or reporter.json,  # Otherwise the summary lists them.
            progress=lambda: progress(sources.table.name, tol=1.0, quiet=reporter.quiet),
        )
        if plot is not None:  # First, so that an interrupted run leaves no output.
            save_plot(found.figure(), plot)
        for note in write_rates(found, output):
            warn(f"{output.name}: {note}")
    wrote = f"{output}" if plot is None else f"{output} and {plot}"
    lines = [(label, wrapped(text)) for label, text in found.account.lines() + fit_lines(found)]
    record = {"input": sources.table, "output": output, **fit_record(found), **found.account.record()}
    reporter.summary([*lines, ("Wrote", wrote)], record | {"warnings": seen})
    return Exit.DONE if found.rates.converged else Exit.NOT_CONVERGED
