"""The flags that every command takes, as annotations: write `beta: options.Beta = None`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer


def at_least_zero(value: float | None) -> float | None:
    """Refuse a bad number once, before any file is read."""
    if value is not None and not (math.isfinite(value) and value >= 0):
        raise typer.BadParameter(f"must be finite and not negative, not {value:g}.")
    return value


def above_zero(value: float | None) -> float | None:
    if value is not None and not (math.isfinite(value) and value > 0):
        raise typer.BadParameter(f"must be finite and positive, not {value:g}.")
    return value


Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="PATH",
        readable=False,
        help="Where to write; the suffix picks the format. Default: <name>_restored beside the input.",
    ),
]
Beta = Annotated[
    float | None,
    typer.Option(
        "--beta",
        metavar="B",
        callback=at_least_zero,
        help="Weight of the penalty, in the data's units; larger smooths more. Default: automatic.",
    ),
]
Strength = Annotated[
    float | None,
    typer.Option(
        "--strength",
        metavar="S",
        callback=at_least_zero,
        help="Multiply the automatic weight: 2 smooths more, 0.5 less.",
    ),
]
Method = Annotated[
    str | None,
    typer.Option(
        "--method",
        metavar="M",
        help="The solver, with any options, as in gsom:linear_solver=cg,newton=true,blocks=4. Default: gsom.",
    ),
]
Tol = Annotated[
    float | None,
    typer.Option("--tol", metavar="T", callback=above_zero, help="How exact the answer must be, relatively."),
]
MaxIter = Annotated[
    int | None,
    typer.Option("--max-iter", metavar="N", callback=above_zero, help="Stop a solve after N iterations."),
]
TimeLimit = Annotated[
    float | None,
    typer.Option(
        "--time-limit",
        metavar="SECONDS",
        callback=at_least_zero,
        help="Stop after this long on one table or frame, and write the best point so far.",
    ),
]
Threads = Annotated[
    int | None, typer.Option("--threads", metavar="N", callback=above_zero, help="Default: all cores.")
]
Plot = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", readable=False, help="Also draw the result, as PNG, PDF or SVG."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one line of JSON for each file, not the summary.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
Force = Annotated[bool, typer.Option("--force", help="Replace an output that already exists.")]


def solver_arguments(
    beta: float | None, strength: float | None, method: str | None, **limits: float | None
) -> dict[str, Any]:
    """Return the library's keywords for the flags that were given, so that only it has defaults."""
    if beta is not None and strength is not None:
        raise ValueError("give --beta or --strength, not both: --strength multiplies the automatic beta")
    if method is not None:
        from restore.solvers.registry import as_solver

        as_solver(method)  # A mistyped option is refused once, before any file is read.
    return given(beta=beta, strength=strength, method=method, **limits)


def given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}
