"""What is said about each image file: a few lines, or one of JSON."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from restore.cli.batch import Job
from restore.cli.image_options import usual_strength
from restore.cli.report import Reporter, result_lines, result_record
from restore.core.result import Result, remarks
from restore.core.text import counted
from restore.io.images import Image
from restore.io.images.axes import as_volume, describe_shape
from restore.io.images.formats import FORMATS, split_name
from restore.io.images.reading import ImageFile
from restore.workflows.holes import percent

_WRITTEN = {suffix for known in FORMATS for suffix in known.suffixes}
_APART = {"T": "time points", "C": "channels", "I": "pages"}
_MISMATCH = "overlap_mismatch"


@dataclass(frozen=True)
class Outcome:
    file: ImageFile
    image: Image  # As it was read.
    result: Result
    clipped: int
    suggestions: list[str]
    missing: int
    tiles: int | None = None
    masked_share: float | None = None  # What the user's mask leaves out.
    filled: bool = False
    region: Mapping[str, tuple[int, int]] | None = None  # The image is then this part of the file's.
    strengths: Sequence[float] = ()


def report_outcome(reporter: Reporter, job: Job, outcome: Outcome, warned: list[str]) -> None:
    image, header, notes = outcome.image, outcome.file.headers[0], _notes(outcome)
    read = [f"{outcome.file.format.name} {describe_shape(header.shape)} ({header.axes}) {_depth(image)}"]
    read += _reading(image)
    share = outcome.masked_share
    if outcome.missing:
        how = "missing" if image.alpha is None else "missing or transparent"
        read.append(f"{counted(outcome.missing, 'value')} {how}")
    if image.others:
        read.append(f"and {counted(len(image.others), 'more image')}")
    wrote = str(job.output)
    if outcome.filled:
        wrote += (
            ", with the missing values filled in" if outcome.missing else "; nothing was missing to fill in"
        )
    if outcome.clipped:
        wrote += f"; {counted(outcome.clipped, 'value')} clipped (--dtype float32 keeps them)"
    lines = [
        ("Read", f"{job.source}: {', '.join(read)}"),
        *([("Region", _ranges(outcome.region))] if outcome.region else []),
        *([] if share is None else [("Mask", f"leaves out {percent(share)} of the picture")]),
        *(("Note", note) for note in notes),
        *_solve_lines(outcome),
        ("Wrote", wrote),
        *([("PSF", str(job.psf))] if job.psf else []),
        *([("Plotted", str(job.plot))] if job.plot else []),
        *(("Hint", suggestion) for suggestion in outcome.suggestions),
    ]
    record = {
        "input": job.source,
        "output": job.output,
        **result_record(outcome.result),
        "shape": header.shape,
        "axes": header.axes,
        **({"region": outcome.region} if outcome.region else {}),
        "missing": outcome.missing,
        **({} if share is None else {"masked_share": share}),
        "clipped": outcome.clipped,
        "notes": [*notes, *outcome.suggestions],
        "warnings": warned,
    }
    reporter.summary(lines, record)


def _solve_lines(outcome: Outcome) -> list[tuple[str, str]]:
    from restore.imaging.noise.description import DESCRIBED, describe_noise

    result, lines = outcome.result, []
    if outcome.tiles is not None:
        lines.append(("Tiles", _tiles(outcome.tiles, result.chosen.get(_MISMATCH))))
    if noise := describe_noise(result.chosen):
        lines.append(("Noise", noise))
    unsaid = {name: value for name, value in result.chosen.items() if name not in (*DESCRIBED, _MISMATCH)}
    lines += result_lines(replace(result, chosen=unsaid))
    if caveats := remarks(result.message):
        lines.append(("", caveats))
    return lines


def _ranges(region: Mapping[str, tuple[int, int]]) -> str:
    ranges = ", ".join(f"{letter} {start}:{stop}" for letter, (start, stop) in region.items())
    return f"{ranges}, with the parameters of the whole"


def _tiles(count: int, mismatch: float | list[float] | None) -> str:
    if count == 1:
        return "1"
    if mismatch is None:
        return f"{count:,}, solved as one problem; an iteration is a round over them"
    if isinstance(mismatch, list):  # The result's message speaks of one frame only.
        return f"{count:,}, solved apart; over all frames they differ by at most {np.max(mismatch):.2g}"
    return f"{count:,}, solved apart"


def report_skip(reporter: Reporter, job: Job) -> None:
    output = job.output if job.output.exists() else None
    record = {"input": job.source, "output": output, "status": "skipped", "notes": [job.skip]}
    reporter.summary([("Skipped", f"{job.source}: {job.skip}")], record)


def _depth(image: Image) -> str:
    packing = image._header.packing
    if packing is None:
        return image._header.dtype.name
    return f"{packing.bits}-bit" if packing.bits else f"scaled {packing.dtype.name}"


def _reading(image: Image) -> list[str]:
    """Say what is done with each axis."""
    said = ["colour"] if image.color else []
    if image.alpha is not None:
        said.append("with alpha")
    for letter, size in zip(image.axes, image.data.shape, strict=True):
        if letter in _APART and size > 1:
            said.append(f"{size} {_APART[letter]} kept apart")
    if "Z" in image.axes:
        said.append("smoothed as a volume")
    if image.spacing is not None:
        said.append(f"spacing {':'.join(f'{step:.4g}' for step in image.spacing)}")
    return said


def _notes(outcome: Outcome) -> list[str]:
    file, header = outcome.file, outcome.file.headers[0]
    notes = list(dict.fromkeys(note for one in file.headers for note in one.notes))
    if outcome.region:
        notes += [note for note in outcome.image.notes if note not in notes]
        if len(file.headers) > 1:
            notes.append(
                f"the region is of the first of its {len(file.headers)} images, and the others are left out"
            )
    if len(outcome.strengths) > 1:
        written = usual_strength(outcome.strengths)
        notes.append(f"the plot compares {len(outcome.strengths)} strengths, and the output has {written:g}")
    if header.guessed:
        volume = as_volume(header.axes)
        notes.append(
            f"the file does not name its axes: read as {header.axes}; for a volume pass --axes {volume}"
        )
    suffix = split_name(file.path)[1].lower()
    if suffix in _WRITTEN and suffix not in file.format.suffixes:
        notes.append(f"it is a {file.format.name} file, although its name ends in {suffix}")
    return notes
