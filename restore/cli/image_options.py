"""The flags that `denoise` and `deconvolve` share, beyond those of every command."""

import enum
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from restore.cli.options import above_zero, at_least_zero
from restore.tasks.models import NOISES

NoiseName = enum.StrEnum("NoiseName", list(NOISES))  # type: ignore[misc]


class DtypeName(enum.StrEnum):
    float32 = enum.auto()
    float64 = enum.auto()


Inputs = Annotated[
    list[Path],
    typer.Argument(
        metavar="IMAGE",
        readable=False,
        help="PNG, JPEG, WebP, BMP, TIFF, HEIC, camera raw, CZI, ND2, LIF, NIfTI, FITS or .npy files, "
        "Zarr stores, or folders.",
    ),
]
# Text, since a Path forgets the final slash that marks a folder.
Output = Annotated[
    str | None,
    typer.Option(
        "--output",
        "-o",
        metavar="PATH",
        help="A file, whose suffix picks the format, or a folder. Default: <name>_restored beside the input.",
    ),
]
Noise = Annotated[
    NoiseName,
    typer.Option("--noise", help="cauchy is for outliers and hot pixels, poisson for photon counts."),
]
Sigma = Annotated[
    float | None,
    typer.Option(
        "--sigma",
        metavar="S",
        callback=at_least_zero,
        help="The noise level in the file's units. Default: estimated.",
    ),
]
CauchyA = Annotated[
    float | None,
    typer.Option(
        "--cauchy-a",
        metavar="A",
        callback=above_zero,
        help="With --noise cauchy: the a of log(a + residual^2), in the file's units squared. Default: automatic.",
    ),
]
Background = Annotated[
    float | None,
    typer.Option(
        "--background",
        metavar="COUNTS",
        callback=at_least_zero,
        help="With --noise poisson: the known counts in each pixel that are not signal.",
    ),
]


def _number_or_auto(text: str | None) -> float | str | None:
    if text is None or text == "auto":
        return text
    try:
        return above_zero(float(text))
    except ValueError:
        raise typer.BadParameter(f"{text!r} is neither a number nor auto") from None


Gain = Annotated[
    str | None,
    typer.Option(
        "--gain",
        metavar="G|auto",
        callback=_number_or_auto,
        help="With --noise poisson: the value that one photon adds. auto estimates it, with the offset. Default: 1.",
    ),
]
Offset = Annotated[
    float | None,
    typer.Option(
        "--offset",
        metavar="VALUE",
        callback=at_least_zero,
        help="With --noise poisson: the value of darkness.",
    ),
]
ReadNoise = Annotated[
    float | None,
    typer.Option(
        "--read-noise",
        metavar="S",
        callback=at_least_zero,
        help="With --noise poisson: the standard deviation of a dark pixel, in the file's units.",
    ),
]
Mask = Annotated[
    Path | None,
    typer.Option(
        "--mask",
        metavar="FILE",
        readable=False,
        help="An image that is not zero at the valid pixels. The rest have no say, and keep their values.",
    ),
]


def _number(text: str | None) -> str | None:
    try:
        float(text if text is not None else 0)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a number") from None
    return text


Nodata = Annotated[
    str | None,
    typer.Option(
        "--nodata",
        metavar="VALUE",
        callback=_number,
        help="A value that marks missing pixels, besides the file's own marker and NaN.",
    ),
]
Fill = Annotated[
    bool,
    typer.Option("--fill", help="Fill in the missing and masked pixels, such as scratches or dead pixels."),
]


def _strengths(text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    try:
        values = tuple(dict.fromkeys(map(float, text.split(","))))
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a number, or several with commas between them") from None
    for value in values:
        at_least_zero(value)
    return values


def usual_strength(strengths: Sequence[float]) -> float:
    """The one that is written: the nearest to the automatic choice."""
    return min(strengths, key=lambda strength: -min(strength, 1 / strength) if strength else 0)


def _ranges(text: str | None) -> tuple[slice, ...] | None:
    if text is None:
        return None
    found = [re.fullmatch(r"(-?\d+)?:(-?\d+)?", part) for part in text.replace(" ", "").split(",")]
    if not all(found):
        raise typer.BadParameter(f"give the rows and then the columns, as in 100:612,200:712, not {text!r}")
    return tuple(slice(*(end and int(end) for end in one.groups())) for one in found if one)


# The parser is given text, and the command gets what the callback makes of it.
Strengths = Annotated[
    Any,
    typer.Option(
        "--strength",
        metavar="S",
        parser=str,
        callback=_strengths,
        help="Multiply the automatic weight: 2 smooths more, 0.5 less. --plot draws several, as 0.5,1,2, side by side.",
    ),
]
Region = Annotated[
    Any,
    typer.Option(
        "--region",
        metavar="Y0:Y1,X0:X1",
        parser=str,
        callback=_ranges,
        help="Restore and write only these rows and columns, with the parameters of the whole. "
        "Ranges of time and Z may come before them.",
    ),
]
Axes = Annotated[
    str | None,
    typer.Option(
        "--axes",
        metavar="LETTERS",
        help="Override the file's axes, such as ZYX. Z, Y and X are smoothed along, S is RGB colour, "
        "and T (time), C (channels) and I (pages) are kept apart.",
    ),
]
Dtype = Annotated[
    DtypeName | None, typer.Option("--dtype", help="Keep the unrounded result. Default: the input's type.")
]
SkipExisting = Annotated[
    bool, typer.Option("--skip-existing", help="Pass over inputs whose output exists, to resume a batch.")
]
MaxPixels = Annotated[
    float | None,
    typer.Option(
        "--max-pixels", metavar="N", callback=above_zero, help="Refuse a file that claims more. Default: 2e9."
    ),
]
Memory = Annotated[
    str | None,
    typer.Option(
        "--memory",
        metavar="SIZE",
        help="The most memory to use, such as 4GB; a larger solve goes in tiles. Default: all there is.",
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        "--scheduler", metavar="ADDRESS", help="Solve in tiles, on the workers of this Dask scheduler."
    ),
]
